"""Extremes: peaks over a threshold, lag by lag."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.field import Field, varying_layout
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError, choice, fraction
from bayescale.runtime import Seed, progress, resolve_seed, working
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.sampling.small_models import Sampled
from bayescale.scaling.exponents import ess_ratios, recursion
from bayescale.scaling.regression import slope
from bayescale.scaling.series import increment_series
from bayescale.tails.models import tail_posterior, tails_by_lag
from bayescale.tails.peaks import LEAST_PEAKS, Peaks, extremal_index, goodness_of_fit
from bayescale.theory import pareto

_ORDERS = np.array([0.5, 1.0, 1.5, 2.0])
_LEAST_LAGS = 4  # for the model of all lags, whose variogram has four parameters


@dataclass(repr=False)
class Extremes(Result):
    """The outcome of `extremes`. Intervals are 90%, and allow for peaks that come in runs.

    Attributes
    ----------
    tails
        For each lag: the threshold, the peaks, the extremal index, ML and posterior shape and scale, and
        the p-value of the fit.
    levels
        The levels passed by one in so many.
    stability
        The ML fit at other thresholds.
    qq
        The points of a Q-Q plot, with a band.
    by_lag
        With four lags or more, the posterior of one model for them all, with `summary()`, `idata` and `model`.
    peak_structure
        Structure functions of the peaks.
    peak_exponents
        Their ξ(q) by moments and by ESS. ξ(1) is their H.
    """

    data: Field
    tails: pd.DataFrame
    levels: pd.DataFrame
    stability: pd.DataFrame
    qq: pd.DataFrame
    by_lag: Sampled | None
    peak_structure: xr.DataArray | None
    peak_exponents: pd.DataFrame | None
    warnings: list[str]
    seed: int
    _posteriors: list[Posterior]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale extremes --json` prints.
        """
        tails = []
        for row, posterior in zip(self.tails.to_dict("records"), self._posteriors, strict=True):
            tail = {key: row[key] for key in ("lag", "threshold", "n_exceed", "extremal_index", "n_effective", "p_fit")}
            tail["ml"] = {name: row[f"ml_{name}"] for name in ("shape", "scale", "shape_se", "scale_se")}
            diverging = posterior.draws.diverging
            tails.append(tail | {"posterior": posterior.table.to_dict("index"), "divergences": int(diverging.sum())})
        joint = self.by_lag and self.by_lag.summary().to_dict("index")
        tables = {"levels": self.levels, "stability": self.stability, "peak_exponents": self.peak_exponents}
        return plain({"seed": self.seed, "tails": tails, "by_lag": joint, **tables, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        tails = self.tails.dropna(axis=1, how="all")
        posterior = [name for name in tails if name.startswith(("shape", "scale"))]
        return [
            ("Data", f"{describe_data(self.data.describe())}\nSeed {self.seed}."),
            ("Peaks, by maximum likelihood (errors as if they were independent)", tails.drop(columns=posterior)),
            ("Posterior medians and 90% intervals", tails.filter(["lag", *posterior])),
            ("The level passed by one in so many", self.levels.dropna(axis=1, how="all")),
            ("One model for all lags: scale² follows a TPV", self.by_lag.summary() if self.by_lag else ""),
            ("Scaling of the peaks; ξ(1) is their H", "" if self.peak_exponents is None else self.peak_exponents),
        ]


def _tail_row(peaks: Peaks, posterior: Posterior) -> dict[str, Any]:
    row = {
        "threshold": peaks.threshold,
        "n_exceed": len(peaks.excess),
        "extremal_index": extremal_index(peaks.positions),
    }
    row["n_effective"] = len(peaks.excess) * peaks.weight
    row |= dict(zip(("ml_shape", "ml_scale", "ml_shape_se", "ml_scale_se"), (*peaks.ml, *peaks.errors), strict=True))
    for name, found in posterior.table.iterrows():
        row |= {str(name): found["median"], f"{name}_q05": found.q05, f"{name}_q95": found.q95}
    return row


def _levels(peaks: Peaks, posterior: Posterior, rng: np.random.Generator) -> list[dict[str, float]]:
    shape, scale = (posterior.dataset[name].to_numpy().ravel() for name in ("shape", "scale"))
    count = len(peaks.excess)
    total = len(peaks.series)
    weight = peaks.rate_weight
    rate = rng.beta(count * weight + 0.5, (total - count) * weight + 0.5, len(shape))
    rows = []
    for period in [10**k for k in range(2, 10) if 10**k > 2 * total / count][:3]:
        level = peaks.threshold + pareto.level(np.log(rate * period), shape, scale)
        rows.append(
            {"one_in": period} | dict(zip(("level", "q05", "q95"), np.quantile(level, [0.5, 0.05, 0.95]), strict=True))
        )
    return rows


def _stability(peaks: Peaks) -> list[dict[str, float]]:
    """Above a sound threshold, neither the shape nor scale - shape · threshold changes."""
    rows = []
    for share in len(peaks.excess) / len(peaks.series) * np.array([4, 2, 1, 0.5, 0.25]):
        threshold = float(np.quantile(peaks.series, 1 - share)) if share < 1 else np.inf
        if len(np.unique((other := Peaks(peaks.series, threshold)).excess)) >= LEAST_PEAKS:
            shape, scale = other.ml
            error = other.errors[0] / np.sqrt(other.weight)
            found = {"shape": shape, "shape_se": error, "modified_scale": scale - shape * threshold}
            rows.append({"threshold": threshold, "n_exceed": len(other.excess), **found})
    return rows


def _peak_scaling(lags: np.ndarray, every: list[Peaks]) -> tuple[xr.DataArray, pd.DataFrame]:
    """Errors are by the jackknife, leaving out a sixteenth of the record at a time."""
    logs = np.empty((17, len(_ORDERS), len(lags)))
    for k, peaks in enumerate(every):
        kept = peaks.positions * 16 // len(peaks.series) != np.arange(-1, 16)[:, None]
        kept |= ~kept.any(1, keepdims=True)
        logs[..., k] = np.log(kept @ peaks.series[peaks.positions][:, None] ** _ORDERS / kept.sum(1)[:, None])
    moments = slope(np.log(lags), logs)
    table = pd.DataFrame(index=pd.Index(_ORDERS, name="order"))
    for name, xi in (("moments", moments), ("ess", recursion(ess_ratios(logs), 1, moments[:, 1]))):
        table[name] = xi[0]
        table[f"{name}_se"] = np.sqrt(15) * xi[1:].std(0)
    return xr.DataArray(np.exp(logs[0]), {"order": _ORDERS, "lag": lags}, ("order", "lag")), table


def _tail_warnings(tails: pd.DataFrame) -> list[str]:
    def where(rows: pd.Series) -> str:
        return "" if tails.lag.isna().all() else f" at lag {', '.join(f'{lag:.4g}' for lag in tails.lag[rows])}"

    found = []
    if (rows := tails.p_fit <= 0.01).any():
        found.append(
            f"The generalized Pareto law does not fit the peaks{where(rows)} (p ≤ 0.01); try a higher threshold."
        )
    if (rows := tails.n_effective < 20).any():
        found.append(f"The peaks{where(rows)} are worth fewer than 20 independent ones, so their intervals are rough.")
    if (rows := tails.ml_shape <= -0.5).any():
        found.append(f"The ML shape{where(rows)} is below -0.5, where it has no standard error; use the posterior.")
    return found


def _usable_peaks(
    series: dict[float, np.ndarray], quantile: float, threshold: float | None
) -> tuple[dict[float, Peaks], list[str]]:
    """The peaks at each lag that has enough of them, and a warning for each that has not."""
    usable = {}
    warnings = []
    for lag, values in series.items():
        level = np.quantile(values, fraction("quantile", quantile)) if threshold is None else threshold
        peaks = Peaks(values, float(level))
        if len(peaks.excess) >= LEAST_PEAKS and len(np.unique(peaks.excess)) > 3:
            usable[lag] = peaks
        else:
            warnings.append(f"Lag {lag:.4g} is left out: it has too few distinct peaks.")
    if not usable:
        raise InputError(
            f"Fewer than {LEAST_PEAKS} distinct peaks lie above the threshold; lower --threshold or --quantile."
        )
    return usable, warnings


def extremes(
    data: Field,
    lags: Sequence[float] | None = None,
    *,
    of: str = "increments",
    quantile: float = 0.95,
    threshold: float | None = None,
    axis: int | str | None = None,
    draws: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Extremes:
    """Fit generalized Pareto tails to the peaks over a threshold (Guadagnini and others, 2015).

    Every peak is kept. Where they come in runs, the likelihood is weighted down to what they are worth.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    lags
        The lags to analyse; by default about eight, from one step to 1/64 of the record.
    of
        "increments", taken in absolute value, or "values".
    quantile
        Peaks lie strictly above this quantile at each lag.
    threshold
        Or above this value, if it is given.
    axis
        Of a grid; the first by default.
    draws
        For each chain. Left unset, it grows until the diagnostics pass.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Extremes
        The fit at each lag, exceedance levels, and with four lags or more one model for them all.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.extremes(log, lags=[1, 4], random_seed=1).tails.n_exceed.tolist()
    [52, 51]
    """
    layout = varying_layout(data)
    seed = resolve_seed(random_seed)
    sampling = Sampling(draws)
    if choice("`of`", of, ("increments", "values")) == "increments":
        series = increment_series(data, lags, axis, count=8, share=1 / 64, absolute=True)
    elif lags is None:
        series = {np.nan: layout.observed}
    else:
        raise InputError("The values themselves have no lag; leave out --lags.")
    peaks_by_lag, left_out = _usable_peaks(series, quantile, threshold)
    warnings = [*data.warnings, *left_out]
    rng = np.random.default_rng(seed)

    posteriors = []
    tails = []
    levels = []
    stability = []
    qq = []
    by_lag = peak_structure = peak_exponents = None
    with working(progressbar), progress("Fitting tails", len(peaks_by_lag) + 1) as advance:
        for lag, peaks in peaks_by_lag.items():
            posterior = tail_posterior(peaks, sampling, seed)
            p_value, points = goodness_of_fit(peaks, rng)
            posteriors.append(posterior)
            tails.append({"lag": lag, **_tail_row(peaks, posterior), "p_fit": p_value})
            levels += [{"lag": lag, **row} for row in _levels(peaks, posterior, rng)]
            stability += [{"lag": lag, **row} for row in _stability(peaks)]
            qq.append(pd.DataFrame(points, columns=["model", "observed", "q05", "q95"]).assign(lag=lag))
            warnings += posterior.warnings
            advance(1)
        if len(peaks_by_lag) >= _LEAST_LAGS:
            used = np.array(list(peaks_by_lag))
            every = list(peaks_by_lag.values())
            by_lag = tails_by_lag(used, every, posteriors, sampling, seed)
            peak_structure, peak_exponents = _peak_scaling(used, every)
            warnings += [f"In the model for all lags: {text}" for text in by_lag.warnings]

    table = pd.DataFrame(tails)
    if layout.is_points:
        warnings.append("Scattered points have no order, so the allowance for runs of peaks is only approximate.")
    return Extremes(
        data=data,
        tails=table,
        levels=pd.DataFrame(levels),
        stability=pd.DataFrame(stability),
        qq=pd.concat(qq, ignore_index=True),
        by_lag=by_lag,
        peak_structure=peak_structure,
        peak_exponents=peak_exponents,
        warnings=list(dict.fromkeys(warnings + _tail_warnings(table))),
        seed=seed,
        _posteriors=posteriors,
    )
