"""Which figures each result has."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescale.data.field import layout_of
from bayescale.errors import InputError, choice
from bayescale.fitting.results import fitted_of
from bayescale.model.parameters import PARAMETERS
from bayescale.report import (
    anisotropy_plots,
    cell_plots,
    fit_plots,
    flow_plots,
    law_plots,
    mean_plots,
    pore_plots,
    prediction_plots,
    recipe_plots,
    record_plots,
    scaling_plots,
    study_plots,
    tail_plots,
    value_plots,
    variogram_plots,
)

SIZE = (5.4, 4.4)
Plot = Callable[..., Axes]
Panel = Callable[[Axes], Axes]
#: A plain table is known by a column that only it has.
_TABLES = {"tail_index": "increments table", "se": "stable table", "p_textbook": "normality table"}


def _of(attribute: str, draw: Plot) -> Plot:
    return lambda result, ax, **options: draw(getattr(result, attribute), ax, **options)


def _each(draw: Plot, *names: str) -> dict[str, Plot]:
    return {name: partial(draw, name) for name in names}


def _of_one_sheet(draw: Plot) -> Plot:
    def drawn(prediction: Any, ax: Axes, axis: str | None = None, layer: int | None = None, **options: Any) -> Axes:
        return draw(prediction_plots.one_sheet(prediction, axis, layer), ax, **options)

    return drawn


_INCREMENTS: dict[str, Plot] = {"tail_index": law_plots.tail_index, "scale": law_plots.scale}
_VALUES: dict[str, Plot] = {"values": law_plots.values, "qq": law_plots.values_qq}
_VARIOGRAMS = ("TPV", "Power", "Exponential", "Spherical", "Gaussian", "Matern", "Nested")
_KINDS: dict[str, dict[str, Plot]] = {
    "Field": {"record": fit_plots.record},
    **{name: {"variogram": recipe_plots.model} for name in _VARIOGRAMS},
    "DataArray": {"structure": scaling_plots.structure_functions, "pairs": scaling_plots.pairs},
    "increments table": _INCREMENTS,
    "stable table": _VALUES,
    "normality table": {"normality": law_plots.normality},
    "Fit": {
        "variogram": variogram_plots.variogram,
        "octaves": variogram_plots.octaves,
        "record": _of("data", fit_plots.record),
        "map": anisotropy_plots.semivariance_map,
        "subordinator": fit_plots.subordinator,
        "predictive": fit_plots.predictive,
        "values": value_plots.values,
        "warp": value_plots.warp,
        "mean": mean_plots.mean,
        "candidates": fit_plots.fit_candidates,
        "posterior": fit_plots.posterior,
    },
    "Sampled": {"posterior": fit_plots.small_posterior},
    "Comparison": {"candidates": fit_plots.comparison},
    "Prediction": {
        "log": _of_one_sheet(prediction_plots.log),
        "detail": _of_one_sheet(prediction_plots.detail),
        "mean": _of_one_sheet(prediction_plots.mean),
        "sd": _of_one_sheet(prediction_plots.sd),
        "median": _of_one_sheet(prediction_plots.median),
        "width": _of_one_sheet(prediction_plots.width),
        "draw": _of_one_sheet(prediction_plots.one_draw),
        "exceedance": _of_one_sheet(prediction_plots.exceedance),
    },
    "Upscaled": {"size": cell_plots.conductivity, "variance": cell_plots.variance},
    "Dispersivity": {"distance": cell_plots.dispersivity},
    "Validation": {"pit": prediction_plots.pit},
    "VariogramFit": {"variogram": recipe_plots.least_squares, "by_axis": recipe_plots.by_axis},
    "Scaling": {
        "structure": scaling_plots.structure,
        "xi": scaling_plots.xi,
        "regime_xi": scaling_plots.regime_xi,
        "ess": scaling_plots.ess,
        "gess": scaling_plots.gess,
        **_each(scaling_plots.ratios, "beta", "rho"),
        "power_fits": scaling_plots.power_fits,
        "pairs": _of("structure", scaling_plots.pairs),
        **{name: _of("stable", draw) for name, draw in _VALUES.items()},
        "series": law_plots.series,
        "increments": law_plots.increments,
        **{name: _of("increments", draw) for name, draw in _INCREMENTS.items()},
    },
    "Regimes": {"regimes": scaling_plots.regimes},
    "Multifractality": {"xi": scaling_plots.envelope},
    "Extremes": {
        "qq": tail_plots.qq,
        "stability": tail_plots.stability,
        **_each(tail_plots.tail_parameter, "shape", "scale"),
        "peaks": tail_plots.peaks,
        "structure": tail_plots.peak_structure,
        "xi": tail_plots.peak_xi,
    },
    "Pooled": {
        "forest": record_plots.pooled_forest,
        "variograms": _of("fits", record_plots.variograms),
        "covariate": record_plots.against_covariate,
    },
    "Windows": {"tracks": record_plots.tracks, "variograms": _of("fits", record_plots.variograms)},
    "several Fit": {"forest": record_plots.forest, "variograms": record_plots.variograms},
    "several Scaling": {
        "xi": partial(record_plots.exponents, "ess"),
        **_each(record_plots.exponents, "moments", "beta", "rho"),
        **_each(record_plots.increments, *_INCREMENTS),
    },
    "several increments table": _each(record_plots.increments, *_INCREMENTS),
    "several Extremes": _each(record_plots.tails, "shape", "scale"),
    "several VariogramFit": {"variogram": record_plots.least_squares},
    "Calibration": {"ranks": study_plots.ranks},
    "ModelChoice": {"choices": study_plots.choices},
    "PoreSpace": {
        "slice": pore_plots.pore_slice,
        **_each(pore_plots.pore_profiles, "porosity", "ssa"),
        "structure": pore_plots.structure,
        "ess": pore_plots.ess,
        "xi": pore_plots.xi,
    },
    "PoreFit": {"posterior": pore_plots.pore_posterior},
    "PoreSweep": {"H": pore_plots.sweep, "length": pore_plots.sweep_lengths},
    "Flow": {"speed": flow_plots.speed, "velocities": flow_plots.velocities, "pressures": flow_plots.pressures},
    "Blocks": {"size": flow_plots.against_size, "porosity": flow_plots.against_porosity},
    "FlowCheck": {"permeability": flow_plots.beside_generated},
}


def _drawn(result: Any) -> Any:
    """Several results are a dict by name, less the reasons that `fit_many` gives for its failures."""
    result = result.results if type(result).__name__ == "SideBySide" else result
    if isinstance(result, Mapping):
        return {str(name): one for name, one in result.items() if not isinstance(one, str)}
    return result


def _sort_of(result: Any) -> str:
    if isinstance(result, dict):
        return f"several {' and '.join(sorted({_sort_of(one) for one in result.values()})) or 'failures'}"
    if isinstance(result, pd.DataFrame):
        return next((sort for column, sort in _TABLES.items() if column in result), "DataFrame")
    return type(result).__name__


def _centre_shown(prediction: Any) -> str:
    """With a logarithm undone the median is the better picture, even where the mean is stable."""
    drawn = prediction._drawn
    return "mean" if drawn.has_stable_mean and not drawn.exponentiated else "median"


def _kinds(result: Any) -> dict[str, Plot]:
    sort = _sort_of(result)
    if sort not in _KINDS:
        remedy = "plot each on the same axes" if isinstance(result, dict) else "give a Field or a result of bayescale"
        raise InputError(f"There is no figure for {'this ' * (not isinstance(result, dict))}{sort}; {remedy}.")
    kinds = _KINDS[sort]
    if sort == "Prediction":
        of_lines = ["log", "detail"]
        of_maps = [kind for kind in kinds if kind not in of_lines]
        names = [*of_lines, "exceedance"] if len(result._drawn.axes) == 1 else [_centre_shown(result), *of_maps]
        return {kind: kinds[kind] for kind in names}
    return kinds


def plot(result: Any, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one figure of a `Field` or of any result.

    The kinds are:

    - a fit: "variogram", "record", "predictive", "values" (their histogram beside that of simulated fields), "warp",
      "mean", "candidates", "posterior" (`parameter="H"`); and of a log,
      "octaves" (the variance at each scale) and "subordinator" (W along it); of a plane or a volume, "map"
      (the variogram map and the fitted ellipse, with `plane="xy"`, "xz" or "yz")
    - a prediction along a line: "log" (`interval=`), "detail"; of a map: "mean", "sd", "median", "width",
      "draw" (`draw=`); of either, "exceedance" (`threshold=`). A map's default is the median if a few draws rule the
      mean, or a logarithm was undone. `axis=` chooses the direction of a flow, and `layer=` that of a MODFLOW model
    - `upscale`: "size" (the effective conductivity against the size of a cell), "variance"
    - `Fit.dispersivity`: "distance"
    - `Fit.cross_validate`: "pit"
    - `analyze_scaling`: "structure", "xi", "regime_xi", "ess" and "gess" (`regime="within"`), "beta", "rho",
      "power_fits" (`statistic="S2"`), "pairs", "values" (`log=True`), "qq", "series" and "increments" (`lag=`),
      "tail_index", "scale"
    - `structure_functions`: "structure", "pairs"
    - `fit_increments`: "tail_index", "scale"
    - `fit_stable`: "values" (`log=True`), "qq"
    - `fit_variogram`: "variogram", "by_axis" (`axis=`)
    - `extremes`: "qq", "stability" and "peaks" (`lag=`), "shape", "scale", "structure", "xi"
    - `fit_many` and `pool`: "forest" (`parameter="H"`), "variograms"; and with a covariate, "covariate"
    - `fit_windows`: "tracks", which adds axes beside the log's; "variograms"
    - `side_by_side`, or a dict of results: of `analyze_scaling`, "xi" (by ESS), "moments", "beta", "rho",
      "tail_index", "scale"; of `extremes`, "shape", "scale"; of `fit_variogram`, "variogram"
    - `measure_pores`: "slice", "porosity", "ssa", "structure" and "ess" (`quantity=`, `axis=`), "xi"
    - `sweep_pores`: "H", "length"
    - `solve_flow`, each with `axis=`: "speed" (`normal=` and `index=` choose the slice), "velocities", "pressures";
      its `blocks`: "size", "porosity" (`axis=`); its `check`: "permeability"
    - a `TPV` or a `Power`: "variogram" (`order=`)

    Parameters
    ----------
    result
        A `Field`, or what any analysis returned.
    kind
        Which figure. The first listed is the default, and an unknown one gives the list.
    ax
        The matplotlib axes to draw on; new ones by default.
    **options
        Those that the kind takes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.plot(bs.structure_functions(log)).get_xlabel()
    'lag $s$'
    """
    result = _drawn(result)
    kinds = _kinds(result)
    draw = kinds[choice("kind of figure", kind or next(iter(kinds)), kinds)]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    return draw(result, ax, **options)


def _empty_kinds(result: Any) -> set[str]:
    name = type(result).__name__
    is_empty = {}
    if name == "Fit":
        no_pairs = result.checks.empty
        is_empty = {"variogram": no_pairs, "predictive": no_pairs, "candidates": result.ml.variogram.nunique() < 2}
        is_empty["octaves"] = no_pairs or not fitted_of(result).prepared.layout.is_log
        is_empty["map"] = no_pairs or result.data.dim == 1
        is_empty["subordinator"] = "subordinator" not in fitted_of(result).groups
        is_empty["values"] = "value_quantiles" not in fitted_of(result).groups
        is_empty["mean"] = not fitted_of(result).model.mean.varies
        is_empty["warp"] = not fitted_of(result).model.warp.bends
    elif name == "Prediction":
        is_empty = dict.fromkeys(("mean", "sd") if _centre_shown(result) == "median" else ("median", "width"), True)
    elif name == "Scaling":
        is_empty = {"ess": len(result.xi) < 2, "gess": len(result.xi) < 3, "regime_xi": result.by_regime is None}
        is_empty |= {"power_fits": result.power_fits.empty, "series": layout_of(result.data).is_points}
        is_empty |= dict.fromkeys(("beta", "rho", "pairs"), True)  # the tables say as much
    elif name == "Extremes":
        one_lag = len(result.tails) < 2
        is_empty = {"shape": one_lag, "scale": one_lag, "stability": len(result.stability) < 2}
        is_empty |= dict.fromkeys(("structure", "xi"), result.peak_structure is None and result.by_regime is None)
        is_empty["peaks"] = layout_of(result.data).is_points
    elif name == "VariogramFit":
        is_empty = {"by_axis": len(result.table) < 2}
    elif name == "Pooled":
        is_empty = {"covariate": "H_slope" not in result._groups["posterior"]}
    elif name == "PoreSpace":
        is_empty = dict.fromkeys(("structure", "ess", "xi"), result.table.H.isna().iloc[0])
    elif name == "Calibration":
        is_empty = {"ranks": result.ranks.empty}
    return {kind for kind, empty in is_empty.items() if empty}


def _variants(result: Any) -> dict[str, tuple[str, list[Any]]]:
    """The kinds that are drawn more than once: the option, and its values."""
    name = type(result).__name__
    if name == "Fit":
        shown = [one for one in fitted_of(result).model.space.free_names if PARAMETERS[one].symbol]
        planes = {"map": ("plane", anisotropy_plots.plane_names(3))} if result.data.dim == 3 else {}
        return {"posterior": ("parameter", shown)} | planes
    if name == "Prediction":  # only the command line has been given thresholds
        return {
            "exceedance": (
                "threshold",
                [] if result._shown is None else list(np.array(result._shown.get("threshold", []))),
            )
        }
    if name == "Pooled":
        return {"forest": ("parameter", list(result._populations))}
    if name == "Scaling" and result._is_split:
        return dict.fromkeys(("ess", "gess"), ("regime", ["within", "between"]))
    if name == "Flow":
        return dict.fromkeys(_KINDS[name], ("axis", [axis for axis, flow in result._flows.items() if flow.has_path]))
    if name == "Blocks":
        return {"porosity": ("axis", list(result._whole))}
    return {}


def panels(result: Any) -> dict[str, Panel]:
    """Every figure that this result has something to show in, by a name that suits a file."""
    drawn = _drawn(result)
    if isinstance(drawn, dict) and _sort_of(drawn) not in _KINDS:
        return {}
    empty = _empty_kinds(drawn)
    variants = _variants(drawn)
    found: dict[str, Panel] = {}
    for kind, draw in _kinds(drawn).items():
        if kind in variants and kind not in empty:
            option, values = variants[kind]
            found |= {f"{kind}-{value}": partial(draw, drawn, **{option: value}) for value in values}
        elif kind not in empty:
            found[kind] = partial(draw, drawn)
    return found


def sheet(draws: dict[str, Panel]) -> Figure:
    """The panels side by side, on a figure that pyplot knows nothing of."""
    columns = len(draws) if len(draws) <= 3 else 2 if len(draws) == 4 else 3
    rows = -(-len(draws) // columns)
    figure = Figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    for draw, part in zip(draws.values(), figure.subfigures(rows, columns, squeeze=False).flat, strict=False):
        draw(part.subplots())
    return figure
