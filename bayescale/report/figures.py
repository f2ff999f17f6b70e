"""Which figures each result has."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescale.errors import InputError, choice
from bayescale.fitting.parameters import PARAMETERS
from bayescale.report import fit_plots, prediction_plots, scaling_plots, study_plots, variogram_plots

SIZE = (5.4, 4.4)
Plot = Callable[..., Axes]


def _of(attribute: str, draw: Plot) -> Plot:
    return lambda result, ax: draw(getattr(result, attribute), ax)


_INCREMENTS: dict[str, Plot] = {"tail_index": scaling_plots.tail_index, "scale": scaling_plots.scale}
_KINDS: dict[str, dict[str, Plot]] = {
    "Field": {"record": fit_plots.record},
    "DataArray": {"structure": scaling_plots.structure_functions},
    "DataFrame": _INCREMENTS,
    "Fit": {
        "variogram": variogram_plots.variogram,
        "octaves": variogram_plots.octaves,
        "record": _of("data", fit_plots.record),
        "subordinator": fit_plots.subordinator,
        "predictive": fit_plots.predictive,
        "candidates": fit_plots.fit_candidates,
        "posterior": fit_plots.posterior,
    },
    "Comparison": {"candidates": fit_plots.comparison},
    "Prediction": {
        "log": prediction_plots.log,
        "detail": prediction_plots.detail,
        "mean": prediction_plots.mean,
        "sd": prediction_plots.sd,
        "median": prediction_plots.median,
        "width": prediction_plots.width,
        "draw": prediction_plots.one_draw,
    },
    "Validation": {"pit": prediction_plots.pit},
    "VariogramFit": {"variogram": fit_plots.least_squares},
    "Scaling": {
        "structure": scaling_plots.structure,
        "xi": scaling_plots.xi,
        "ess": scaling_plots.ess,
        "gess": scaling_plots.gess,
        "increments": scaling_plots.increments,
        **{name: _of("increments", draw) for name, draw in _INCREMENTS.items()},
    },
    "Regimes": {"regimes": scaling_plots.regimes},
    "Multifractality": {"xi": scaling_plots.envelope},
    "Extremes": {
        "qq": study_plots.qq,
        "stability": study_plots.stability,
        **{name: partial(study_plots.tail_parameter, name) for name in ("shape", "scale")},
    },
    "Calibration": {"ranks": study_plots.ranks},
    "ModelChoice": {"choices": study_plots.choices},
    "PoreSpace": {
        "slice": study_plots.pore_slice,
        **{name: partial(study_plots.pore_profiles, name) for name in ("porosity", "ssa")},
    },
    "PoreFit": {"posterior": study_plots.pore_posterior},
    "PoreSweep": {"H": study_plots.sweep},
}


def _kinds(result: Any) -> dict[str, Plot]:
    if type(result).__name__ not in _KINDS or (isinstance(result, pd.DataFrame) and "tail_index" not in result):
        raise InputError(f"There is no figure for this {type(result).__name__}; give a Field or a result of bayescale.")
    kinds = _KINDS[type(result).__name__]
    if type(result).__name__ == "Prediction":
        return {kind: draw for kind, draw in kinds.items() if (kind in ("log", "detail")) == (len(result._axes) == 1)}
    return kinds


def plot(result: Any, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one figure of a `Field` or of any result.

    The kinds are:

    - a fit: "variogram", "record", "predictive", "candidates", "posterior" (`parameter="H"`); and of a log,
      "octaves" (the variance at each scale) and "subordinator" (W along it)
    - a prediction along a line: "log" (`interval=`), "detail"; of a map: "mean", "sd", "median", "width",
      "draw" (`draw=`)
    - `Fit.cross_validate`: "pit"
    - `analyze_scaling`: "structure", "xi", "ess", "gess", "increments" (`lag=`), "tail_index", "scale"
    - `fit_increments`: "tail_index", "scale"
    - `extremes`: "qq" (`lag=`), "stability" (`lag=`), "shape", "scale"
    - `measure_pores`: "slice", "porosity", "ssa"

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
    'lag'
    """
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
        is_empty["octaves"] = no_pairs or not result._layout.is_log
        is_empty["subordinator"] = "subordinator" not in result._groups
    elif name == "Prediction":  # with a logarithm undone, a few draws rule the moments
        is_empty = dict.fromkeys(("mean", "sd") if result._exponentiated else ("median", "width"), True)
    elif name == "Scaling":
        is_empty = {"ess": len(result.xi) < 2, "gess": len(result.xi) < 3}
    elif name == "Extremes":
        one_lag = len(result.tails) < 2
        is_empty = {"shape": one_lag, "scale": one_lag, "stability": len(result.stability) < 2}
    elif name == "Calibration":
        is_empty = {"ranks": result.ranks.empty}
    return {kind for kind, empty in is_empty.items() if empty}


def panels(result: Any) -> list[Callable[[Axes], Axes]]:
    """Every figure that this result has something to show in."""
    empty = _empty_kinds(result)
    found = {kind: partial(draw, result) for kind, draw in _kinds(result).items() if kind not in empty}
    if type(result).__name__ == "Fit":
        posterior = found.pop("posterior")
        for name in result._spec.space.free_names:
            if PARAMETERS[name].symbol:
                found[name] = partial(posterior, parameter=name)
    return list(found.values())


def sheet(draws: list[Callable[[Axes], Axes]]) -> Figure:
    """The panels side by side, on a figure that pyplot knows nothing of."""
    columns = len(draws) if len(draws) <= 3 else 2 if len(draws) == 4 else 3
    rows = -(-len(draws) // columns)
    figure = Figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    for draw, part in zip(draws, figure.subfigures(rows, columns, squeeze=False).flat, strict=False):
        draw(part.subplots())
    return figure
