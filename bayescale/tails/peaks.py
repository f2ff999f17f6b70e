"""Peaks over a threshold: their generalized Pareto fit by maximum likelihood, and how they cluster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from bayescale.scaling.dependence import design_effect
from bayescale.theory import pareto

LEAST_PEAKS = 15  # fewer say next to nothing of a shape


def pareto_ml(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape (at least -1) and scale along the last axis. Given their ratio, both have a closed form (Grimshaw)."""
    top = excess.max(-1, keepdims=True)
    relative = excess / top
    centre = np.full(top.shape, 5.0)
    reach = 15.0
    for _ in range(9):
        grid = centre + reach * np.linspace(-1, 1, 13)
        ratio = np.expm1(np.where(np.abs(grid) < 1e-9, 1e-9, grid))
        shape = np.log1p(ratio[..., None] * relative[..., None, :]).mean(-1)
        best = np.where(shape > -1, np.log(shape / ratio) + shape, np.inf).argmin(-1)[..., None]
        centre = np.take_along_axis(grid, best, -1)
        reach = reach / 5
    shape, ratio = (np.take_along_axis(array, best, -1)[..., 0] for array in (shape, ratio))
    return shape, shape / ratio * top[..., 0]


def extremal_index(positions: np.ndarray) -> float:
    """1 over the mean size of a run of peaks, by the intervals estimator (Ferro and Segers, 2003)."""
    gaps = np.diff(positions).astype(float)
    if gaps.max() <= 2:
        return float(min(2 * gaps.mean() ** 2 / (gaps**2).mean(), 1))
    return float(min(2 * (gaps - 1).mean() ** 2 / ((gaps - 1) * (gaps - 2)).mean(), 1))


@dataclass(frozen=True)
class Peaks:
    series: np.ndarray  #: in spatial order
    threshold: float

    @cached_property
    def positions(self) -> np.ndarray:
        return np.flatnonzero(self.series > self.threshold)

    @cached_property
    def excess(self) -> np.ndarray:
        return self.series[self.positions] - self.threshold

    @cached_property
    def ml(self) -> tuple[float, float]:
        shape, scale = pareto_ml(self.excess)
        return float(shape), float(scale)

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Each peak's score and the observed information, in shape and ln scale."""
        shape, scale = self.ml

        def density(shift: np.ndarray) -> np.ndarray:
            return pareto.log_density(self.excess, shape + shift[0], scale * np.exp(shift[1]))

        def scores(at: np.ndarray) -> np.ndarray:
            return np.array([density(at + step) - density(at - step) for step in 1e-5 * np.eye(2)]) / 2e-5

        if shape > -0.5:
            information = -np.array([(scores(s) - scores(-s)).sum(1) for s in 1e-4 * np.eye(2)]) / 2e-4
            if np.isfinite(information).all() and (np.linalg.eigvalsh(information) > 0).all():
                return scores(np.zeros(2)), information
        # Below -1/2 the estimate is not regular; the exponential law's scores still show the dependence.
        z = self.excess / self.excess.mean()
        return np.array([z**2 / 2 - z, z - 1]), np.full((2, 2), np.nan)

    @property
    def errors(self) -> np.ndarray:
        """Of shape and scale, if the peaks were independent."""
        return np.asarray(np.sqrt(np.linalg.inv(self._derivatives[1]).diagonal()) * [1, self.ml[1]])

    @cached_property
    def influence(self) -> np.ndarray:
        """What each entry of the series adds to the estimates of shape and ln scale."""
        scores, information = self._derivatives
        result = np.zeros((2, len(self.series)))
        result[:, self.positions] = np.linalg.solve(
            information if np.isfinite(information).all() else scores @ scores.T, scores
        )
        return result

    @cached_property
    def weight(self) -> float:
        """The share of an independent peak that each one is worth."""
        return float(1 / design_effect(self.influence).max())

    @property
    def rate_weight(self) -> float:
        return float(1 / design_effect((self.series > self.threshold).astype(float)))


def anderson_darling(excess: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A² / n along the last axis."""
    hazard = np.clip(pareto.hazard(np.sort(excess, -1), shape[..., None], scale[..., None]), 1e-12, 30)
    n = excess.shape[-1]
    terms = (2 * np.arange(n) + 1) * (np.log(-np.expm1(-hazard)) - hazard[..., ::-1])
    return np.asarray(-1 - terms.sum(-1) / n**2)


def kolmogorov_distance(excess: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """D along the last axis."""
    share = -np.expm1(-np.clip(pareto.hazard(np.sort(excess, -1), shape[..., None], scale[..., None]), 0, 30))
    n = excess.shape[-1]
    return np.asarray(np.abs(share - (np.arange(n) + 0.5) / n).max(-1) + 0.5 / n)


def run_maxima(peaks: Peaks) -> np.ndarray:
    """The greatest excess of each run. The longest gaps part the runs, as many as the extremal index implies."""
    gaps = np.diff(peaks.positions)
    cuts = np.argsort(-gaps, kind="stable")[: max(round(extremal_index(peaks.positions) * len(peaks.excess)) - 1, 0)]
    return np.maximum.reduceat(peaks.excess, np.r_[0, np.sort(cuts) + 1])


def goodness_of_fit(peaks: Peaks, rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    """The tests, and rows for a Q-Q plot: model, observed, and a 90% band.

    Anderson-Darling's and Kolmogorov-Smirnov's are on the maxima of the runs, against samples that are each fitted
    anew. The textbook p-value, which the paper gives, is of all the peaks, as if they were independent and not fitted.
    The band is that of as many independent peaks as these are worth.
    """
    maxima = run_maxima(peaks)
    distance = float(kolmogorov_distance(peaks.excess, *map(np.asarray, peaks.ml)))
    tests = {"p_fit": np.nan, "p_ks": np.nan}
    tests |= {"ks_distance": distance, "p_ks_textbook": float(stats.kstwo.sf(distance, len(peaks.excess)))}
    if len(maxima) >= 10:
        fitted = pareto_ml(maxima)
        size = min(len(maxima), 500)
        samples = pareto.level(rng.standard_exponential((199, size)), *fitted)
        refitted = pareto_ml(samples)
        for name, statistic, power in (("p_fit", anderson_darling, 1), ("p_ks", kolmogorov_distance, 0.5)):
            null = size**power * statistic(samples, *refitted)
            tests[name] = (np.count_nonzero(null >= len(maxima) ** power * statistic(maxima, *fitted)) + 1) / 200
    shape, scale = peaks.ml
    n = len(peaks.excess)
    worth = max(n * peaks.weight, 8)
    ranks = np.unique(np.round(n + 1 - np.geomspace(1, n, 120)).astype(int))
    share = ranks / (n + 1)
    band = np.quantile(rng.beta(share * (worth + 1), (1 - share) * (worth + 1), (2000, len(ranks))), [0.05, 0.95], 0)
    model, low, high = pareto.level(-np.log1p(-np.minimum(np.vstack([share, band]), 1 - 1e-12)), shape, scale)
    return tests, peaks.threshold + np.c_[model, np.sort(peaks.excess)[ranks - 1], low, high]
