"""The papers' scaling workflow in one call, with errors from simulations like the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.analysis.increments import increment_table
from bayescale.analysis.multifractality import Multifractality, multifractality_of
from bayescale.analysis.normality import normality_of
from bayescale.analysis.regimes import LEAST_REGIME_LAGS, Regimes, regimes_of
from bayescale.analysis.skewed_stable import fit_stable
from bayescale.analysis.surrogate import Surrogate
from bayescale.data.field import Field, varying_layout
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError, positive
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.scaling.design import Design, lag_design, lag_range, lattice_design
from bayescale.scaling.direction import Direction, analyse_direction
from bayescale.scaling.regression import slope
from bayescale.scaling.structure import axis_number, positive_numbers

ORDERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
_HELPING_ORDERS = (0.1, 0.5, 1.0)  # the range and the four estimates of H need these, whatever is asked for
_NOTABLE_ZEROS = 0.01  # a smaller share of zero increments hardly moves the least order


@dataclass(repr=False)
class Scaling(Result):
    """The outcome of `analyze_scaling`. All but `by_axis` are for the chosen axis.

    Attributes
    ----------
    structure
        S^q over (order, lag), with the `pairs` and the standard error `log_se` of its logarithm.
    range
        The least and the greatest lag of the power law, or None where there is none.
    xi
        ξ(q) by moments, ESS and G-ESS, with standard errors, and the ESS ratio `beta` to the order before.
    hurst
        H four ways, with 90% limits.
    by_axis
        The range, H and ξ(q) along every axis.
    regimes
        As `fit_regimes` gives it, or None with fewer than 8 lags.
    increments
        As `fit_increments` gives it.
    normality
        As `normality_tests` gives it.
    stable
        As `fit_stable` gives it.
    multifractality
        As `multifractality` gives it.
    """

    data: Field
    structure: xr.DataArray
    range: tuple[float, float] | None
    xi: pd.DataFrame
    hurst: pd.DataFrame
    by_axis: pd.DataFrame
    regimes: Regimes | None
    increments: pd.DataFrame
    normality: pd.DataFrame
    stable: pd.DataFrame
    multifractality: Multifractality
    notes: list[str]
    warnings: list[str]
    seed: int
    _series: dict[float, np.ndarray]

    @property
    def _headlines(self) -> list[str]:
        text = "The structure functions have no power-law range."
        if self.range:
            low, high = self.range
            H, least, most = self.hurst.iloc[0]
            span = f"{low:.3g} to {high:.3g} {self.data.length_unit}".strip()
            text = (
                f"From lag {span}, the mean size of the increments grows with exponent {H:.2f} ({least:.2f} to "
                f"{most:.2f})."
            )
        return [text, *self.notes, self.multifractality.verdict]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale scaling --json` prints.
        """
        structure = self.structure
        return plain({
            "seed": self.seed,
            "orders": self.xi.index.to_numpy(),
            "range": self.range,
            "xi": self.xi.to_dict("list"),
            "H": self.hurst.to_dict("index"),
            "structure": {"lags": structure.lag.values, "pairs": structure.pairs.values, "values": structure.values},
            "axes": self.by_axis,
            "regimes": self.regimes and self.regimes.to_dict(),
            "increments": self.increments,
            "normality": self.normality,
            "stable": {"parameterisation": "S0", **self.stable.to_dict("index")},
            "multifractality": self.multifractality.to_dict(),
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    def _sections(self) -> list[Section]:
        return [
            ("Data", describe_data(self.data.describe())),
            ("Scaling range", self.by_axis.drop(columns="xi")),
            ("Scaling exponents ξ(q)", self.xi),
            ("H, with 90% limits", self.hurst.dropna(how="all")),
            *(self.regimes._sections() if self.regimes and self.regimes.clear else ()),
            ("Increments", self.increments.drop(columns=["n", "tail_index_median", "scale_median"])),
            ("Normality", self.normality),
            ("A stable law for the values", self.stable),
            ("Findings", "\n".join([*self._headlines, f"Seed {self.seed}."])),
        ]


def _design(surrogate: Surrogate, limits: tuple[float, float] | None, pooled: bool) -> Design:
    """Lags over the whole record, and enough of them inside the user's range."""
    layout = surrogate.layout
    if layout.is_points:
        design = lag_design(layout, None, 20 if pooled else 12, not pooled)
        covered = limits is None or ((design.lags >= limits[0]) & (design.lags <= limits[1])).sum() >= 4
        return design if covered else lag_design(layout, limits, 12, not pooled)
    if pooled and len(set(layout.steps)) > 1:
        raise InputError("The axes have different steps, so they cannot be pooled; choose one axis.")
    whole = lag_design(layout, None, 24, share=1 / 4)
    inner = lag_design(layout, limits, 16, share=1 / 4)
    shifts = []
    for axis, step in enumerate(layout.steps):
        lags = whole.lags[whole.axis == axis]
        if limits is not None:
            lags = np.r_[lags[(lags < limits[0] / 1.1) | (lags > limits[1] * 1.1)], inner.lags[inner.axis == axis]]
        shifts.append(np.unique(np.round(lags / step)).astype(int))
    return lattice_design(layout, [min(shifts, key=lambda s: s.max(initial=0))] * layout.dim if pooled else shifts)


def _with_scale(found: Direction, increments: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
    """H from σ(s) beside the other three, and what the tail index says of persistence and of the moments."""
    stable = increments[increments.family == "stable"]
    hurst = found.hurst.copy()
    inside = stable[stable.lag.between(*found.range)] if found.range else stable[:0]
    if len(inside) < 2:
        hurst.loc["slope of σ(s)"] = np.nan
        return hurst, [], []
    H = float(slope(np.log(inside.lag.to_numpy()), np.log(inside.scale.to_numpy())))
    half = found.robust_margin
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


def _lags_by_axis(data: Field, design: Design, pooled: bool) -> dict[str, np.ndarray]:
    """Which of the design's lags belong to each direction that has enough for a slope."""
    if pooled:
        members = {"pooled": np.ones(len(design.lags), bool)}
    else:
        members = {name: design.axis == axis for axis, name in enumerate(data.axes)}
    return {name: mine for name, mine in members.items() if len(np.unique(design.lags[mine])) >= 3}


def _thinned(lags: np.ndarray, count: int) -> np.ndarray:
    return lags[:: math.ceil(len(lags) / count)]


def _series(design: Design, mine: np.ndarray, direction: Direction) -> dict[float, np.ndarray]:
    """The increments at about eight lags overall, and at five across the scaling range."""
    lags = np.r_[_thinned(direction.lags, 8), _thinned(direction.fitted, 4), direction.fitted[-1]]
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


def analyze_scaling(
    data: Field,
    orders: Sequence[float] = ORDERS,
    lags: tuple[float, float] | None = None,
    *,
    axis: int | str | None = None,
    reference: float = 1.0,
    min_width: float = 8.0,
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
        A name or a number, or "pooled". The default is the first axis of a grid, and all directions
        for scattered points.
    reference
        The order whose ξ, by moments, anchors ESS and G-ESS.
    min_width
        The least ratio of the last lag of the range to its first, where the range is searched for.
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
    asked = np.unique(positive_numbers("orders", orders))
    limits = lag_range(lags)
    seed = resolve_seed(random_seed)
    layout = varying_layout(data)
    width = positive("min_width", min_width)
    pooled = data.dim > 1 and (axis == "pooled" or (axis is None and layout.is_points))
    chosen = "pooled" if pooled else data.axes[axis_number(data, 0 if axis in (None, "pooled") else axis)]
    all_orders = np.unique(np.r_[asked, positive("reference", reference), _HELPING_ORDERS])
    lag_design(layout, limits, by_axis=not pooled)  # so that a bad range fails before the slow part

    with working(progressbar):
        surrogate = Surrogate(data, seed)
        design = _design(surrogate, limits, pooled)
        logs = surrogate.log_moments(design, all_orders.tolist())
        members = _lags_by_axis(data, design, pooled)
        directions = {}
        for name, mine in members.items():
            directions[name] = analyse_direction(
                design.lags[mine], design.pairs[mine], logs[..., mine], all_orders, asked, reference, limits, width
            )
        if chosen not in directions:
            raise InputError(f"There are too few lags along {chosen}; choose another --axis.")
        found = directions[chosen]
        series = _series(design, members[chosen], found)
        increments = increment_table(series, data)
        regimes = None
        if len(found.lags) >= LEAST_REGIME_LAGS:
            regimes = regimes_of(found.lags, found.first_order[0], found.first_order[1:], seed, data.length_unit)
        multifractal = multifractality_of(surrogate, design, members[chosen] & np.isin(design.lags, found.fitted))
        normality = normality_of(surrogate, data, None, None if pooled or data.dim == 1 else chosen)
        stable = fit_stable(data)

    hurst, notes, warnings = _with_scale(found, increments)
    zeros = float(np.mean(series[min(series)] == 0))
    if zeros > _NOTABLE_ZEROS:
        warnings.append(f"{zeros:.0%} of the shortest increments are exactly zero, which biases orders near 0.")
    if regimes is not None and regimes.clear:
        within, between, lag = regimes.table.regression[["H_within", "H_between", "crossover"]]
        notes.append(f"There are two regimes: H is {within:.2f} below lag {lag:.3g}, and {between:.2f} above it.")
        warnings += regimes.warnings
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
        warnings=[*data.warnings, *_direction_warnings(directions), *warnings],
        seed=seed,
        _series=series,
    )
