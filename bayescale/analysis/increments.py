"""The papers' fits of Gaussian, normal-lognormal and stable laws to the increments at each lag."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from bayescale.data.censoring import warn_of_limits
from bayescale.data.field import Field, varying_layout
from bayescale.runtime import progress, thread_map, working
from bayescale.sampling.priors import lognormal, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Mode, Target
from bayescale.sampling.theta import Theta
from bayescale.scaling.dependence import design_effect
from bayescale.scaling.series import increment_series
from bayescale.selection.ml import Estimate, kic, maximum_likelihood
from bayescale.theory.arrays import lagrange_weights
from bayescale.theory.subordinators import FAMILIES, log_density

_STEP = 0.15  # of the grid in ln |Δ|; the log densities are smooth enough for that
_MARGIN = 2  # nodes below the least increment, and five more above the greatest, for the six-point interpolation
_REACH = 6  # of the posterior's grid, in standard deviations
_GRID = 19  # nodes a side at which the posterior is computed
_REFINEMENT = 7  # and the factor by which they are interpolated
_DEPTH = 40  # nats below the peak at which the surface is cut off, so that the spline does not ring


class _Binned(NamedTuple):
    """Σ ln f(|Δ|), interpolated from an even grid in ln |Δ|. The parameters may be arrays of any one shape."""

    family: str
    sizes: np.ndarray
    counts: np.ndarray

    def __call__(self, theta: Theta) -> np.ndarray:
        alpha = np.expand_dims(theta.alpha, -1)
        scale = np.expand_dims(theta.scale, -1)
        return np.asarray(log_density(self.family, self.sizes, alpha, scale) @ self.counts)


def _posterior_columns(target: Target, mode: Mode) -> dict[str, float]:
    """The 5, 50 and 95% points of α and the scale, from a grid about the mode."""
    side = np.linspace(-_REACH, _REACH, _GRID)
    u = mode.u + np.stack(np.meshgrid(side, side), -1) @ np.linalg.cholesky(mode.covariance).T
    theta, log_prior = target.space(u)
    log_posterior = target.likelihood(theta) + log_prior
    log_posterior = np.maximum(log_posterior - log_posterior.max(), -_DEPTH)
    weights = np.exp(ndimage.zoom(log_posterior, _REFINEMENT, mode="nearest")).ravel()
    theta = target.space.theta(ndimage.zoom(u, (_REFINEMENT, _REFINEMENT, 1), order=1))
    columns: dict[str, float] = {}
    for name in ("alpha", "scale"):
        quantiles = np.quantile(theta[name].ravel(), [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        columns |= _columns(name, quantiles)
    return columns


def _columns(name: str, quantiles: np.ndarray) -> dict[str, float]:
    return dict(zip((f"{name}_q05", f"{name}_median", f"{name}_q95"), quantiles.tolist(), strict=True))


def _gaussian_row(increments: np.ndarray, most: float) -> dict[str, Any]:
    n = len(increments)
    sd = float(np.sqrt(np.mean(increments**2)))
    worth = min(n / float(design_effect(increments**2)), most)
    nll = n * (1 + math.log(2 * math.pi * sd**2))
    limits = sd * np.sqrt(worth / stats.chi2.ppf([0.95, 0.5, 0.05], worth))
    fit = {"n_effective": worth, "scale": sd, "nll": nll, "kic": kic(nll, 1, n, math.log(sd**2 / 2 / n))}
    return fit | _columns("scale", limits)


def independent_fit(family: str, increments: np.ndarray) -> tuple[Estimate, Target, np.ndarray]:
    """The ML fit as if the increments were independent, its target, and their log sizes over the typical one."""
    sizes = np.abs(increments)
    typical = np.median(sizes[sizes > 0])
    least = sizes[sizes > 1e-9 * sizes.mean()].min()
    # An increment that was rounded to zero lies somewhere within half the least step.
    logs = np.log(np.maximum(sizes, max(least / 4, 1e-4 * typical)))
    count = int(np.ptp(logs) / _STEP) + _MARGIN + 5
    index, weights = lagrange_weights((logs - logs.min()) / _STEP + _MARGIN, count)
    nodes = np.exp(logs.min() + _STEP * (np.arange(count) - _MARGIN))
    counts = np.bincount(index.ravel(), weights.ravel(), count)
    space = space_of({"alpha": uniform(0.5, 2), "scale": lognormal(typical, 5)})
    target = Target(space, _Binned(family, nodes, counts), compiled=False)
    estimate = maximum_likelihood(target, space.start({"alpha": 1.5, "scale": typical}), len(sizes))
    return estimate, target, logs - np.log(typical)


def _mixture_row(family: str, increments: np.ndarray, most: float) -> dict[str, Any]:
    estimate, plain, logs = independent_fit(family, increments)
    # The level and the spread of the log sizes stand for the scores. The near-zero ones say little, and are capped.
    bounded = np.maximum(logs, -1)
    effect = float(design_effect(np.array([bounded, (bounded - bounded.mean()) ** 2])).max())
    worth = min(len(logs) / effect, most)
    binned = plain.likelihood._replace(counts=plain.likelihood.counts * worth / len(logs))
    weighted = Target(plain.space, binned, compiled=False)
    mode = weighted.mode([plain.space.start(estimate.values)])
    fit = {"n_effective": worth, **estimate.values, "nll": estimate.nll, "kic": estimate.row()["kic"]}
    return fit | _posterior_columns(weighted, mode)


def increment_table(series: dict[float, np.ndarray], data: Field) -> pd.DataFrame:
    with progress("Fitting increments", len(series)) as advance:

        def at_lag(lag: float) -> list[dict[str, Any]]:
            values = series[lag]
            rows = []
            for name, family in FAMILIES.items() if values.any() else ():
                row = _mixture_row(name, values, data.n) if family.alpha_range else _gaussian_row(values, data.n)
                rows.append({"lag": lag, "family": name, "n": len(values), **row})
            advance(1)
            return rows

        table = pd.DataFrame([row for rows in thread_map(at_lag, series) for row in rows])
    table.attrs = {"unit": data.unit, "length_unit": data.length_unit}
    first = "lag family n n_effective alpha scale nll kic alpha_q05 alpha_median alpha_q95"
    ordered = table[list(dict.fromkeys([*first.split(), *table.columns]))]
    return ordered.rename(columns=lambda name: name.replace("alpha", "tail_index"))


def fit_increments(
    data: Field, lags: Sequence[float] | None = None, *, axis: int | str | None = None, progressbar: bool = True
) -> pd.DataFrame:
    """α(s) and σ(s): each family's fit to the increments at each lag, with mean zero.

    `tail_index`, `scale`, `nll` and `kic` are by maximum likelihood, as published, which takes the
    increments as independent. The medians and 90% limits are of a posterior whose likelihood is weighted
    by `n_effective`. The tail index changes with the lag, and is not the subordinator's `alpha`.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    lags
        In the data's unit; by default about ten, from one step to an eighth of the record.
    axis
        The name or the number of an axis. The default is the first of a grid, and all directions for points.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each lag and family.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.fit_increments(log, lags=[1]).family.tolist()
    ['gaussian', 'nln', 'stable']
    """
    warn_of_limits(varying_layout(data))
    with working(progressbar):
        return increment_table(increment_series(data, lags, axis, 10, 1 / 8), data)
