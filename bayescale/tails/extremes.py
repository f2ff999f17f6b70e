"""Extremes: peaks over a threshold, lag by lag."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.field import Field, varying_layout, warnings_as_measured
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError, choice, fraction, positive
from bayescale.findings import warnings_of
from bayescale.runtime import Seed, progress, resolve_seed, working
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.sampling.small_models import Sampled
from bayescale.scaling.series import increment_series
from bayescale.scaling.structure import axis_number
from bayescale.selection.residuals import about_mean
from bayescale.tails.models import tail_posterior, tails_by_lag
from bayescale.tails.peak_scaling import PeakRegimes, peak_regimes, peak_scaling
from bayescale.tails.peaks import LEAST_PEAKS, Peaks, extremal_index, goodness_of_fit
from bayescale.theory import pareto

_REGIME_LAGS = 24, 1 / 8  # how many by default, and up to what share of the record
_OF_ALL_LAGS = "In the model for all lags: "
_TESTS = ("p_fit", "p_ks", "ks_distance", "p_ks_textbook")
_LEAST_LAGS = 4  # for the model of all lags, whose variogram has four parameters


@dataclass(repr=False)
class Extremes(Result):
    """The outcome of `extremes`. Intervals are 90%, and allow for peaks that come in runs.

    Attributes
    ----------
    tails
        For each lag: the threshold, the peaks, the extremal index, ML and posterior shape and scale, and
        the p-values of the fit: `p_fit` by Anderson-Darling and `p_ks` by Kolmogorov-Smirnov.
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
        Their ξ(q) by moments and by ESS, over all the lags. ξ(1) is their H, unless there are two regimes.
    crossover
        The lag between two regimes, or None if there is no clear one.
    by_regime
        Then, the peaks' ξ(q) "within" and "between" layers, each from its own lags.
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
    crossover: float | None
    by_regime: pd.DataFrame | None
    _posteriors: list[Posterior]
    _regimes: PeakRegimes | None
    _axis: int
    _merges_intervals = True

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale extremes --json` prints.
        """
        tails = []
        for row, posterior in zip(self.tails.to_dict("records"), self._posteriors, strict=True):
            keys = ("lag", "threshold", "n", "n_exceed", "extremal_index", "n_effective", *_TESTS)
            tail = {key: row[key] for key in keys}
            tail["ml"] = {name: row[f"ml_{name}"] for name in ("shape", "scale", "shape_se", "scale_se")}
            diverging = posterior.draws.diverging
            tails.append(tail | {"posterior": posterior.table.to_dict("index"), "divergences": int(diverging.sum())})
        joint = self.by_lag and self.by_lag.summary().to_dict("index")
        tables = {"levels": self.levels, "stability": self.stability, "peak_exponents": self.peak_exponents}
        tables |= {"crossover": self.crossover, "by_regime": self.by_regime}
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
            *self._of_the_peaks(),
        ]

    def _of_the_peaks(self) -> list[Section]:
        if self.by_regime is not None:
            return [("Scaling of the peaks, in each regime; ξ(1) is their H", self.by_regime)]
        return [("Scaling of the peaks; ξ(1) is their H", "" if self.peak_exponents is None else self.peak_exponents)]

    def _report_sections(self) -> list[Section]:
        """The model for all lags has an H and cutoffs of its own, which a reader would take for the rock's."""
        return [section for section in super()._report_sections() if not section[0].startswith("One model")]

    def _report_warnings(self) -> list[str]:
        """Likewise. That model's curves are drawn, so what is wrong with its chains is still said."""
        if self.by_lag is None:
            return self.warnings
        of_its_parameters = set(self.by_lag.warnings) - set(warnings_of(self.by_lag._posterior.findings))
        left_out = {_OF_ALL_LAGS + text for text in of_its_parameters}
        return [text for text in self.warnings if text not in left_out]


def _tail_row(peaks: Peaks, posterior: Posterior) -> dict[str, Any]:
    row = {
        "threshold": peaks.threshold,
        "n": len(peaks.series),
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
    crossover: float | None = None,
    draws: int | None = None,
    mean: str | None = None,
    tops: Any = None,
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
    crossover
        The lag at which to part two regimes. By default it is where S¹ of all the increments bends, if it clearly does.
    draws
        For each chain. Left unset, it grows until the diagnostics pass.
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
    Extremes
        The fit at each lag, exceedance levels, and with four lags or more one model for them all.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.extremes(log, lags=[1, 4], random_seed=1).tails.n_exceed.tolist()
    [52, 51]
    """
    data = about_mean(data, mean, tops)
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
    warnings = [*warnings_as_measured(data), *left_out]
    regimes = None
    if of == "increments":
        dense = peaks_by_lag
        if lags is None:
            many = increment_series(data, None, axis, *_REGIME_LAGS, absolute=True)
            dense = _usable_peaks(many, quantile, threshold)[0]
        corner = None if crossover is None else positive("crossover", crossover)
        regimes = peak_regimes(dense, corner)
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
            tests, points = goodness_of_fit(peaks, rng)
            posteriors.append(posterior)
            tails.append({"lag": lag, **_tail_row(peaks, posterior), **tests})
            levels += [{"lag": lag, **row} for row in _levels(peaks, posterior, rng)]
            stability += [{"lag": lag, **row} for row in _stability(peaks)]
            qq.append(pd.DataFrame(points, columns=["model", "observed", "q05", "q95"]).assign(lag=lag))
            warnings += warnings_of(posterior.findings)
            advance(1)
        if len(peaks_by_lag) >= _LEAST_LAGS:
            used = np.array(list(peaks_by_lag))
            every = list(peaks_by_lag.values())
            by_lag = tails_by_lag(used, every, posteriors, sampling, seed)
            peak_structure, peak_exponents = peak_scaling(used, every)
            warnings += [_OF_ALL_LAGS + text for text in by_lag.warnings]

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
        crossover=regimes.crossover if regimes else None,
        by_regime=regimes.table if regimes else None,
        _posteriors=posteriors,
        _regimes=regimes,
        _axis=axis_number(data, axis or 0),
    )
