"""The density of a log's local mean squares when W has a memory, and W given them.

The normal score of W, averaged over each cell, is written as a sum of a few autoregressions. A Kalman filter follows
them, and takes in each cell's mean square by quadrature over the score (assumed-density filtering).
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayescale.kernels.jit import inner, jitted
from bayescale.theory.memory import Memory, averaged
from bayescale.theory.subordinators import FAMILIES, SCORES

_SCORE_STEP = 0.15  # half the least spread that one cell leaves to the next
_GRID = np.arange(-4.8, 5.5, _SCORE_STEP)  # further on the right, where the stable family has its spikes
_NEGLIGIBLE = 30.0  # nats below the greatest term of a sum over that grid
_SHARPEST = 0.6 * _SCORE_STEP  # a likelihood narrower than this would fall between the nodes
_AUTOREGRESSIONS = 5  # evenly spaced in ln length; they follow the scores' variogram to within 10%
_MATCHED_LAGS = 16
#: Within a cell the score is about a ramp: evenly spread, with unit variance.
_RAMP = np.sqrt(3) * np.polynomial.legendre.leggauss(5)[0]
_RAMP_WEIGHTS = np.polynomial.legendre.leggauss(5)[1] / 2
_LEAST_VARIANCE = 1e-3  # of a score, so that the grid always resolves its law


class Cells(NamedTuple):
    """The records, end to end, cut into cells of equal length."""

    x: np.ndarray  #: the log mean square of the whitened values
    dof: np.ndarray  #: how many there are; 0 in a gap
    record: np.ndarray
    samples: int  #: in each cell
    smear: int  #: the samples over which each whitened value mixes W
    sample_step: float

    @property
    def starts(self) -> np.ndarray:
        return np.diff(self.record, prepend=-1) != 0


class Scores(NamedTuple):
    """The cells' mean scores, as a sum of autoregressions. Each array may have leading axes."""

    persistence: np.ndarray  #: from one cell to the next
    variances: np.ndarray


def scores_for(cells: Cells, family: str, lambda_w: float) -> Scores:
    """With λw = 0, the scores of independent segments that are the cells themselves."""
    if lambda_w == 0:
        return Scores(np.zeros(1), np.ones(1))
    of_samples, of_means = FAMILIES[family].spike_widening
    lambda_w *= of_means if cells.smear > 1 else of_samples
    count = max(int(np.bincount(cells.record).max()), 4)
    covariance = Memory(lambda_w, cells.sample_step).correlation((count + 2) * cells.samples + cells.smear)
    covariance = averaged(averaged(covariance, np.ones(cells.samples)), np.ones(cells.smear))[:: cells.samples]
    longest = np.clip(lambda_w / (cells.samples * cells.sample_step), 2, count)
    persistence = np.r_[np.exp(-1 / np.geomspace(0.5, longest, _AUTOREGRESSIONS)), 1.0]
    lags = np.unique(np.geomspace(1, count, _MATCHED_LAGS).round().astype(int))
    # Each lag's semivariance is matched in proportion, and so is the variance, which has the weight of them all.
    relative = (1 - persistence ** lags[:, None]) / (covariance[0] - covariance[lags])[:, None]
    rows = np.vstack([relative, np.full(len(persistence), len(lags) / covariance[0])])
    return Scores(persistence, optimize.nnls(rows, np.r_[np.ones(len(lags)), len(lags)])[0])


class Link(NamedTuple):
    """What a cell's mean score says of its mean square, at each node of the grid."""

    log_mean: np.ndarray  #: of W over the cell
    efficiency: np.ndarray  #: the share of the degrees of freedom that an uneven W leaves
    most_dof: np.ndarray


def link_for(log_quantiles: np.ndarray, scores: Scores) -> Link:
    within = np.sqrt(max(1 - scores.variances.sum(), 0))
    log_w = np.interp(_GRID[:, None] + within * _RAMP, SCORES, log_quantiles)
    log_mean = special.logsumexp(log_w, 1, _RAMP_WEIGHTS)
    efficiency = 1 / (np.exp(2 * (log_w - log_mean[:, None])) @ _RAMP_WEIGHTS)
    slope = np.maximum(np.gradient(log_mean, _SCORE_STEP), 1e-6)
    return Link(log_mean, efficiency, 2 / (_SHARPEST * slope) ** 2)


class _Filtered(NamedTuple):
    log_densities: np.ndarray  #: (models, cells): of each cell, given those before it
    means: np.ndarray  #: of the last model's autoregressions at each cell, given that cell too
    covariances: np.ndarray


def _gamma_terms(link: Link, levels: np.ndarray, dof: float) -> np.ndarray:
    """a, h and b, such that the log density of x at each node is a + h x - b exp(x). Shaped (models, 3, nodes)."""
    half = np.minimum(dof * link.efficiency, link.most_dof) / 2
    excess = levels[:, None] - link.log_mean
    constant = half * (np.log(half) + excess) - special.gammaln(half)
    return np.stack([constant, half, half * np.exp(np.minimum(excess, 300))], 1)


@inner
def _updated_score(
    centre: float, variance: float, x: float, terms: np.ndarray, log_joint: np.ndarray
) -> tuple[float, float, float]:
    """The log density of a cell's x, and the mean and the variance of its score given x."""
    mean_square = math.exp(x)
    top = -math.inf
    for node in range(len(_GRID)):
        of_cell = terms[0, node] + terms[1, node] * x - terms[2, node] * mean_square
        log_joint[node] = of_cell - (_GRID[node] - centre) ** 2 / (2 * variance)
        top = max(top, log_joint[node])
    mass = first = second = 0.0
    for node in range(len(_GRID)):
        if log_joint[node] > top - _NEGLIGIBLE:
            share = math.exp(log_joint[node] - top)
            mass += share
            first += share * _GRID[node]
            second += share * _GRID[node] ** 2
    log_density = top + math.log(mass * _SCORE_STEP / math.sqrt(2 * math.pi * variance))
    return log_density, first / mass, second / mass - (first / mass) ** 2


@jitted
def _filter(
    x: np.ndarray,
    kinds: np.ndarray,
    starts: np.ndarray,
    scores: Scores,
    terms: np.ndarray,
    found: _Filtered,
    with_score: np.ndarray,
    log_joint: np.ndarray,
) -> None:
    """A cell's kind picks its `terms`, and is negative in a gap. The last two arguments are room to work in."""
    log_densities, means, covariances = found
    models, size = scores.variances.shape
    for model in range(models):
        persistence = scores.persistence[model]
        for cell in range(len(x)):
            centre = 0.0
            variance = _LEAST_VARIANCE
            for i in range(size):
                kept = 0.0 if starts[cell] else persistence[i]
                means[cell, i] = 0.0 if starts[cell] else kept * means[cell - 1, i]
                with_score[i] = 0.0
                for j in range(size):
                    carried = 0.0 if starts[cell] else kept * persistence[j] * covariances[cell - 1, i, j]
                    renewed = scores.variances[model, i] * (1 - kept**2) if i == j else 0.0
                    covariances[cell, i, j] = carried + renewed
                    with_score[i] += carried + renewed
                centre += means[cell, i]
                variance += with_score[i]
            if kinds[cell] < 0:
                continue
            updated = _updated_score(centre, variance, x[cell], terms[kinds[cell], model], log_joint)
            log_densities[model, cell], new_centre, new_variance = updated
            for i in range(size):
                means[cell, i] += with_score[i] * (new_centre - centre) / variance
                for j in range(size):
                    covariances[cell, i, j] += with_score[i] * with_score[j] * (new_variance - variance) / variance**2


def _filtered(cells: Cells, scores: Scores, link: Link, levels: np.ndarray) -> _Filtered:
    """For many models at once, one to a row. `levels` is added to every x."""
    dofs = np.unique(cells.dof[cells.dof > 0])
    kinds = np.where(cells.dof > 0, np.searchsorted(dofs, cells.dof), -1)
    terms = np.array([_gamma_terms(link, levels, dof) for dof in dofs])
    count = len(cells.x)
    size = scores.variances.shape[1]
    found = _Filtered(np.zeros((len(levels), count)), np.zeros((count, size)), np.zeros((count, size, size)))
    _filter(np.array(cells.x), kinds, cells.starts, scores, terms, found, np.zeros(size), np.zeros(len(_GRID)))
    return found


def stacked(parts: list) -> tuple[np.ndarray, ...]:
    """Several `Scores` or `Link`s, one to a row."""
    return tuple(np.stack(column) for column in zip(*parts, strict=True))


def log_density_by_record(cells: Cells, scores: Scores, link: Link, levels: np.ndarray) -> np.ndarray:
    """Of x + level, shaped (models, records). `scores` and `link` have a row for each model."""
    by_cell = _filtered(cells, scores, link, levels).log_densities
    return np.array([np.bincount(cells.record, row) for row in by_cell])


def log_density_of_models(cells: Cells, family: str, models: list[tuple[float, float, float]]) -> np.ndarray:
    """By record, for each α, λw and level. The first two are rounded well within their errors, so that many repeat."""
    quantiles_at = cache(FAMILIES[family].log_quantiles)
    scores_at = cache(partial(scores_for, cells, family))
    scores = [scores_at(float(np.exp(np.log(lambda_w).round(1)))) for _, lambda_w, _ in models]
    links = [link_for(quantiles_at(round(alpha, 2)), one) for (alpha, _, _), one in zip(models, scores, strict=True)]
    levels = np.array([level for _, _, level in models])
    return log_density_by_record(cells, Scores(*stacked(scores)), Link(*stacked(links)), levels)


def smoothed_log_w(
    cells: Cells, family: str, alpha: float, lambda_w: float, level: float, quantiles: list[float]
) -> np.ndarray:
    """These quantiles of ln W in each cell, given all the cells: the Rauch-Tung-Striebel smoother."""
    scores = scores_for(cells, family, lambda_w)
    link = link_for(FAMILIES[family].log_quantiles(alpha), scores)
    _, means, covariances = _filtered(cells, Scores(*stacked([scores])), Link(*stacked([link])), np.array([level]))
    kept = np.outer(scores.persistence, scores.persistence)
    for cell in np.flatnonzero(~cells.starts)[::-1]:
        predicted = covariances[cell - 1] * kept + np.diag(scores.variances) * (1 - kept)
        gain = covariances[cell - 1] * scores.persistence @ np.linalg.pinv(predicted, hermitian=True)
        means[cell - 1] = means[cell - 1] + gain @ (means[cell] - means[cell - 1] * scores.persistence)
        covariances[cell - 1] = covariances[cell - 1] + gain @ (covariances[cell] - predicted) @ gain.T
    sd = np.sqrt(np.maximum(np.sum(covariances, (1, 2)), 0))
    return np.interp(np.sum(means, 1) + special.ndtri(quantiles)[:, None] * sd, _GRID, link.log_mean)
