site_name: bayescale
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Fitting a record: index.md
  - Inputs: inputs.md
  - Priors: priors.md
  - Scaling and extremes: scaling.md
  - Pore spaces: pores.md
  - Theory: theory.md
  - Methods: methods.md
  - Calibration: calibration.md
  - Performance: performance.md
  - Command line: command-line.md
  - Python API: api.md
  - Saved fits: format.md
  - Architecture: architecture.md
