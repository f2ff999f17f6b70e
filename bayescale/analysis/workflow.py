"""The papers' scaling workflow in one call, with errors from simulations like the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescale.analysis.increments import increment_table
from bayescale.analysis.multifractality import multifractality_of
from bayescale.analysis.normality import normality_of
from bayescale.analysis.power_fits import power_fits
from bayescale.analysis.regimes import Regimes, regimes_of
from bayescale.analysis.scaling_result import Scaling
from bayescale.analysis.skewed_stable import stable_table
from bayescale.analysis.surrogate import Surrogate
from bayescale.data.field import Field, varying_layout, warnings_as_measured
from bayescale.digits import significant
from bayescale.errors import InputError, choice, positive
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.scaling.design import Design, lag_design, lag_range, lattice_design
from bayescale.scaling.direction import Choices, Direction, analyse_direction
from bayescale.scaling.regression import LEAST_R2, LEAST_REGIME_LAGS, either_side
from bayescale.scaling.structure import axis_number, pooled_axes, positive_numbers
from bayescale.selection.residuals import about_mean

ORDERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
_HELPING_ORDERS = (0.1, 0.5, 1.0, 2.0)  # the range, the estimates of H and the power fits need these
_LEAST_REGIME_WIDTH = 3  # over a smaller factor in the lag, any curve looks straight
_NOTABLE_ZEROS = 0.01  # a smaller share of zero increments hardly moves the least order


def _design(surrogate: Surrogate, limits: tuple[float, float] | None, pooled: list[int]) -> Design:
    """Lags over the whole record, and enough of them inside the user's range."""
    layout = surrogate.layout
    if layout.is_points:
        by_axis = len(pooled) < layout.dim
        design = lag_design(layout, None, 12 if by_axis else 20, by_axis)
        covered = limits is None or ((design.lags >= limits[0]) & (design.lags <= limits[1])).sum() >= 4
        return design if covered else lag_design(layout, limits, 12, by_axis)
    if len({layout.steps[axis] for axis in pooled}) > 1:
        raise InputError("The axes have different steps, so they cannot be pooled; choose one, or those with one step.")
    whole = lag_design(layout, None, 24, share=1 / 4)
    inner = lag_design(layout, limits, 16, share=1 / 4)
    shifts = []
    for axis, step in enumerate(layout.steps):
        lags = whole.lags[whole.axis == axis]
        if limits is not None:
            lags = np.r_[lags[(lags < limits[0] / 1.1) | (lags > limits[1] * 1.1)], inner.lags[inner.axis == axis]]
        shifts.append(np.unique(np.round(lags / step)).astype(int))
    if pooled:
        common = min((shifts[axis] for axis in pooled), key=lambda along: along.max(initial=0))
        shifts = [common if axis in pooled else common[:0] for axis in range(layout.dim)]
    return lattice_design(layout, shifts)


def _with_scale(found: Direction, increments: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
    """H from σ(s) beside the other three, and what the tail index says of persistence and of the moments."""
    stable = increments[increments.family == "stable"]
    hurst = found.hurst.copy()
    inside = stable[stable.lag.between(*found.range)] if found.range else stable[:0]
    if len(inside) < 2:
        hurst.loc["slope of σ(s)"] = np.nan
        return hurst, [], []
    row = power_fits({"range": found}, increments).set_index(["statistic", "H_from"]).loc["σ(s)²", "this fit"]
    H = float(row.H)
    half = float(row.H_q95 - H)
    hurst.loc["slope of σ(s)"] = H, H - half, H + half
    alpha = float(inside.tail_index.median())
    warnings = []
    margin = np.hypot(half, (1 / inside.tail_index_q05 - 1 / inside.tail_index_q95).median() / 2)
    kind = "persistent" if 1 / alpha < H else "antipersistent"
    kind = kind if abs(H - 1 / alpha) > margin else "neither clearly persistent nor antipersistent"
    note = (
        f"The stable tail index is about {alpha:.2f}; against 1/α = {1 / alpha:.2f}, increments with H = {H:.2f} "
        f"are {kind}."
    )
    nln = increments[(increments.family == "nln") & increments.lag.isin(inside.lag)]
    if alpha < 1.9 and inside.kic.sum() < nln.kic.sum():
        warnings.append(
            f"If the increments are stable, moments of order {alpha:.2f} and above diverge; trust the lower orders."
        )
    return hurst, [note], warnings


def _lags_by_axis(data: Field, design: Design, pooled: list[int], label: str) -> dict[str, np.ndarray]:
    """Which of the design's lags belong to each direction that has enough for a slope."""
    if pooled:
        members = {label: np.isin(design.axis, [-1, *pooled])}
    else:
        members = {name: design.axis == axis for axis, name in enumerate(data.axes)}
    return {name: mine for name, mine in members.items() if len(np.unique(design.lags[mine])) >= 3}


def _thinned(lags: np.ndarray, count: int) -> np.ndarray:
    return lags[:: math.ceil(len(lags) / count)]


def _series(design: Design, mine: np.ndarray, directions: list[Direction]) -> dict[float, np.ndarray]:
    """The increments at about eight lags overall, and at five across the scaling range and each regime."""
    across = [np.r_[_thinned(one.fitted, 4), one.fitted[-1]] for one in directions]
    lags = np.concatenate([_thinned(directions[0].lags, 8), *across])
    series = {}
    for lag in np.unique(lags):
        entries = np.flatnonzero(mine & (design.lags == lag))
        series[float(lag)] = np.concatenate([design.increments(design.data, int(entry))[0] for entry in entries])
    return series


def _direction_warnings(directions: dict[str, Direction]) -> list[str]:
    warnings = []
    for name, direction in directions.items():
        prefix = f"Along {name}: " if len(directions) > 1 else ""
        warnings += [prefix + text for text in direction.warnings]
    return warnings


def _choices(orders: Sequence[float], reference: float, n: float | None, width: float, in_range: bool) -> Choices:
    shown = np.unique(positive_numbers("orders", orders))
    reference = positive("reference", reference)
    n = (1.0 if reference == 0.5 else 0.5) if n is None else positive("gess_order", n)
    if n == reference:
        raise InputError(f"gess_order and reference are both {n:g}; G-ESS needs two different orders.")
    every = np.unique(np.r_[shown, reference, n, _HELPING_ORDERS])
    return Choices(every, shown, reference, n, positive("min_width", width), in_range)


def _regime_findings(regimes: Regimes, sides: dict[str, Direction]) -> tuple[str, list[str]]:
    within, between = (side.hurst.H.iloc[0] for side in sides.values())
    where = f"{significant(regimes._crossover, 2)} {regimes.length_unit}".strip()
    note = f"There are two regimes: ξ(1) is {within:.2f} below lag {where}, and {between:.2f} above it."
    warnings = list(regimes.warnings)
    for name, side in sides.items():
        width = side.fitted[-1] / side.fitted[0]
        if side.r_squared < LEAST_R2 or width < _LEAST_REGIME_WIDTH:
            fault = f"R² is {side.r_squared:.2f}, over a factor of {significant(width, 2)} in the lag"
            warnings.append(
                f"The regime {name} layers is a poor power law ({fault}), so its exponents are mean slopes."
            )
    return note, warnings


def _gess_warnings(found: Direction, sides: dict[str, Direction]) -> list[str]:
    places = {"over the range": found} | {f"{name} layers": side for name, side in sides.items()}
    linear = [name for name, one in places.items() if one.is_linear]
    where = f" {', and '.join(linear)}" if sides else ""
    warning = f"G-ESS is degenerate{where}: ξ(q) is linear within sampling error, so its column is that straight line."
    return [warning] * bool(linear)


def _regime_table(sides: dict[str, Direction]) -> pd.DataFrame:
    tables = {name: side.xi.assign(first_lag=side.fitted[0], last_lag=side.fitted[-1]) for name, side in sides.items()}
    return pd.concat(tables, names=["regime"])


def analyze_scaling(
    data: Field,
    orders: Sequence[float] = ORDERS,
    lags: tuple[float, float] | None = None,
    *,
    axis: int | str | Sequence[int | str] | None = None,
    reference: float = 1.0,
    ess_lags: str = "auto",
    gess_order: float | None = None,
    min_width: float = 8.0,
    mean: str | None = None,
    tops: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Scaling:
    """Structure functions, ξ(q), H, regimes, the laws of the increments and a test of multifractality.

    Errors are the spread over simulations that share the data's locations, fitted variogram and pattern
    of calm and rough stretches.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    orders
        Of the structure functions; any positive numbers.
    lags
        The scaling range. By default it is the one with the best R² that spans a factor of `min_width`.
    axis
        A name or a number; several, such as ("x", "y"), to pool them; or "pooled" for all. The default is the first
        axis of a grid, and all directions for scattered points.
    reference
        The order whose ξ, by moments, anchors ESS and G-ESS.
    ess_lags
        Those of ESS and G-ESS: the scaling "range", or "all" as in the tuff paper. "auto" is the range if `lags`
        gives one, and otherwise all.
    gess_order
        The n in G^(n,q) = S^q / (S^n)^(q/n). By default 0.5 as published, or 1 if `reference` is 0.5.
    min_width
        The least ratio of the last lag of the range to its first, where the range is searched for.
    mean
        A formula, as in `fit`. The analysis is then of what the values leave about that mean.
    tops
        Likewise, about a level for each formation.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Scaling
        Every table of the workflow.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> scaling = bs.analyze_scaling(log, lags=(1, 32), random_seed=1)
    >>> round(float(scaling.xi.moments[1.0]), 1)
    0.3
    """
    limits = lag_range(lags)
    seed = resolve_seed(random_seed)
    data = about_mean(data, mean, tops)
    layout = varying_layout(data)
    choice("ess_lags", ess_lags, ("auto", "range", "all"))
    in_range = ess_lags == "range" or (ess_lags == "auto" and limits is not None)
    choices = _choices(orders, reference, gess_order, min_width, in_range)
    axes = pooled_axes(data, "pooled" if axis is None and layout.is_points else axis)
    axes = axes or [axis_number(data, axis or 0)]  # type: ignore[arg-type]
    pooled = axes if len(axes) > 1 else []
    chosen = "pooled" if len(pooled) == data.dim else "+".join(data.axes[index] for index in axes)
    lag_design(layout, limits, by_axis=chosen != "pooled")  # so that a bad range fails before the slow part

    with working(progressbar):
        surrogate = Surrogate(data, seed)
        design = _design(surrogate, limits, pooled)
        logs = surrogate.log_moments(design, choices.orders.tolist())
        members = _lags_by_axis(data, design, pooled, chosen)
        if chosen not in members:
            raise InputError(f"There are too few lags along {chosen}; choose another --axis.")

        def along(name: str, choices: Choices, limits: tuple[float, float] | None) -> Direction:
            mine = members[name]
            return analyse_direction(design.lags[mine], design.pairs[mine], logs[..., mine], choices, limits)

        directions = {name: along(name, choices, limits) for name in members}
        found = directions[chosen]
        regimes = None
        sides = {}
        if len(found.lags) >= LEAST_REGIME_LAGS:
            regimes = regimes_of(found.lags, found.logs[1.0][0], found.logs[1.0][1:], seed, data.length_unit)
        if regimes is not None and regimes.clear:
            for name, own in either_side(found.lags, regimes._crossover).items():
                sides[name] = along(chosen, choices._replace(ess_in_range=True), (own[0], own[-1]))
        series = _series(design, members[chosen], [found, *sides.values()])
        increments = increment_table(series, data)
        multifractal = multifractality_of(surrogate, design, members[chosen] & np.isin(design.lags, found.fitted))
        normality = normality_of(surrogate, data, None, None if chosen == "pooled" or data.dim == 1 else axes[0])
        stable = stable_table(data)

    hurst, notes, warnings = _with_scale(found, increments)
    zeros = float(np.mean(series[min(series)] == 0))
    if zeros > _NOTABLE_ZEROS:
        warnings.append(f"{zeros:.0%} of the shortest increments are exactly zero, which biases orders near 0.")
    if regimes is not None and sides:
        note, doubts = _regime_findings(regimes, sides)
        notes.append(note)
        warnings += doubts
    spans = ({"range": found} if found.range and (limits or not sides) else {}) | sides
    found.structure.lag.attrs["units"] = data.length_unit
    found.structure.attrs["unit"] = data.unit
    return Scaling(
        data=data,
        structure=found.structure,
        range=found.range,
        xi=found.xi,
        hurst=hurst,
        by_axis=pd.DataFrame([{"axis": name, **direction.row()} for name, direction in directions.items()]),
        regimes=regimes,
        increments=increments,
        normality=normality,
        stable=stable,
        multifractality=multifractal,
        notes=notes,
        warnings=[
            *warnings_as_measured(data),
            *_direction_warnings(directions),
            *_gess_warnings(found, sides),
            *warnings,
        ],
        seed=seed,
        ess_range=(float(found.ess_lags[0]), float(found.ess_lags[-1])),
        gess_order=choices.gess_order,
        by_regime=_regime_table(sides) if sides else None,
        power_fits=power_fits(spans, increments),
        _series=series,
        _axis=axes[0],
        _gess_base=found.logs[choices.gess_order][0],
        _spans={name: (float(one.fitted[0]), float(one.fitted[-1])) for name, one in spans.items()},
    )
