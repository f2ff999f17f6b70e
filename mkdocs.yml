site_name: bayescale
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: hooks/
hooks:
  - docs/hooks/notebooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Fitting a record: index.md
  - Inputs: inputs.md
  - Axes, degrees and wells: axes.md
  - Priors: priors.md
  - Boreholes and maps: maps.md
  - Skewed, bounded and censored values: values.md
  - Trends, covariates and formations: means.md
  - Scaling, or one scale: comparison.md
  - The mean, the variance and the lengths: statistics.md
  - Prediction: prediction.md
  - Cells and effective conductivity: cells.md
  - From boreholes to MODFLOW 6: groundwater.md
  - Scaling and extremes: scaling.md
  - Comparing records: records.md
  - Pore spaces: pores.md
  - Pore-scale flow: flow.md
  - For a paper: papers.md
  - Notebooks:
      - notebooks/1-first-well-log.md
      - notebooks/2-jacksboro-elevation.md
      - notebooks/3-ml-against-the-posterior.md
      - notebooks/4-apparent-multifractality.md
      - notebooks/5-extremes.md
      - notebooks/6-pore-spaces.md
      - notebooks/7-prediction.md
      - notebooks/8-pore-scale-flow.md
      - notebooks/9-boreholes-to-travel-times.md
  - Background:
      - Theory: theory.md
      - Methods: methods.md
      - Calibration: calibration.md
      - Performance: performance.md
  - Reference:
      - Command line: command-line.md
      - Python API: api.md
      - API reference: reference.md
      - Saved fits: format.md
      - Architecture: architecture.md
