"""The papers' fits of Gaussian, normal-lognormal and stable laws to the increments at each lag."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from bayescale.data.field import Field, varying_layout
from bayescale.fitting.ml import Estimate, estimate_at, kic
from bayescale.runtime import progress, thread_map, working
from bayescale.sampling.priors import lognormal, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Mode, Target
from bayescale.scaling.dependence import design_effect
from bayescale.scaling.series import increment_series
from bayescale.theory.arrays import lagrange_weights
from bayescale.theory.subordinators import FAMILIES, log_density

_STEP = 0.15


class _Binned(NamedTuple):
    """Σ ln f(|Δ|), interpolated from an even grid in ln |Δ|. y is (ln α, ln scale), with any trailing shape."""

    family: str
    sizes: np.ndarray
    counts: np.ndarray

    def __call__(self, y: np.ndarray) -> np.ndarray:
        alpha, scale = np.exp(y)[..., None]
        return np.asarray(log_density(self.family, self.sizes, alpha, scale) @ self.counts)


def _quantiles(target: Target, mode: Mode) -> np.ndarray:
    """The 5, 50 and 95% points of α and the scale, from a grid about the mode."""
    factor, side = np.linalg.cholesky(mode.covariance), np.linspace(-6, 6, 19)
    u = mode.u + np.stack(np.meshgrid(side, side), -1) @ factor.T
    log_prior = np.array([[target.space(point)[1] for point in row] for row in u])
    density = target.likelihood(np.moveaxis(target.space.values(u)[0], -1, 0)) + log_prior
    fine = np.exp(ndimage.zoom(np.maximum(density - density.max(), -40), 7, mode="nearest")).ravel()
    y = target.space.values(ndimage.zoom(u, (7, 7, 1), order=1))[0].reshape(-1, 2)
    return np.exp(np.quantile(y, [0.05, 0.5, 0.95], 0, weights=fine, method="inverted_cdf"))


def _columns(name: str, quantiles: np.ndarray) -> dict[str, float]:
    return dict(zip((f"{name}_q05", f"{name}_median", f"{name}_q95"), quantiles.tolist(), strict=True))


def _gaussian_row(increments: np.ndarray, most: float) -> dict[str, Any]:
    n, sd = len(increments), float(np.sqrt(np.mean(increments**2)))
    worth, nll = min(n / float(design_effect(increments**2)), most), n * (1 + math.log(2 * math.pi * sd**2))
    limits = sd * np.sqrt(worth / stats.chi2.ppf([0.95, 0.5, 0.05], worth))
    fit = {"n_effective": worth, "scale": sd, "nll": nll, "kic": kic(nll, 1, n, math.log(sd**2 / 2 / n))}
    return fit | _columns("scale", limits)


def maximum_likelihood(family: str, increments: np.ndarray) -> tuple[Estimate, Target, np.ndarray]:
    """The fit as if the increments were independent, its target, and their log sizes over the typical one."""
    sizes = np.abs(increments)
    typical, least = np.median(sizes[sizes > 0]), sizes[sizes > 1e-9 * sizes.mean()].min()
    # An increment that was rounded to zero lies somewhere within half the least step.
    logs = np.log(np.maximum(sizes, max(least / 4, 1e-4 * typical)))
    count = int(np.ptp(logs) / _STEP) + 7
    index, weights = lagrange_weights((logs - logs.min()) / _STEP + 2, count)
    nodes, counts = (
        np.exp(logs.min() + _STEP * (np.arange(count) - 2)),
        np.bincount(index.ravel(), weights.ravel(), count),
    )
    space = space_of({"alpha": uniform(0.5, 2), "scale": lognormal(typical, 5)})
    plain = Target(space, _Binned(family, nodes, counts), compiled=False)
    best = plain.mode([space.coordinates(np.log([1.5, typical]))], prior_weight=0.0)

    def named(u: np.ndarray) -> dict[str, float]:
        return dict(zip(("alpha", "scale"), np.exp(space.values(u)[0]).tolist(), strict=True))

    estimate = estimate_at(named, best.u, plain.free, best.hessian, nll=2 * best.value, n=len(sizes))
    return estimate, plain, logs - np.log(typical)


def _mixture_row(family: str, increments: np.ndarray, most: float) -> dict[str, Any]:
    estimate, plain, logs = maximum_likelihood(family, increments)
    bounded, binned = np.maximum(logs, -1), plain.likelihood
    worth = min(len(logs) / float(design_effect(np.array([bounded, (bounded - bounded.mean()) ** 2])).max()), most)
    weighted = Target(plain.space, binned._replace(counts=binned.counts * worth / len(logs)), compiled=False)
    quantiles = _quantiles(weighted, weighted.mode([plain.space.coordinates(np.log(list(estimate.values.values())))]))
    fit = {"n_effective": worth, **estimate.values, "nll": estimate.nll, "kic": estimate.row()["kic"]}
    return fit | _columns("alpha", quantiles[:, 0]) | _columns("scale", quantiles[:, 1])


def increment_table(series: dict[float, np.ndarray], data: Field) -> pd.DataFrame:
    with progress("Fitting increments", len(series)) as advance:

        def at_lag(lag: float) -> list[dict[str, Any]]:
            values, rows = series[lag], []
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
    """
    varying_layout(data)
    with working(progressbar):
        return increment_table(increment_series(data, lags, axis, 10, 1 / 8), data)
