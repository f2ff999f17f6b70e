"""The density of a log's local mean squares when W has a memory, and W given them.

The normal score of W, averaged over each cell, is written as a sum of a few autoregressions. A Kalman filter follows
them, and takes in each cell's mean square by quadrature over the score (assumed-density filtering).
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayescale.theory.memory import Memory, averaged
from bayescale.theory.subordinators import FAMILIES, SCORES

_SCORE_STEP = 0.15  # half the least spread that one cell leaves to the next
_GRID = np.arange(-4.8, 5.5, _SCORE_STEP)  # further on the right, where the stable family has its spikes
_POWERS = _GRID[:, None] ** np.arange(3)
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


class _Step(NamedTuple):
    log_density: np.ndarray  #: of the cell, given those before it
    mean: np.ndarray  #: of the autoregressions, given the cell too
    covariance: np.ndarray


def _gamma_terms(link: Link, levels: np.ndarray, dof: float) -> tuple[np.ndarray, ...]:
    """a, h and b, such that the log density of x at each node is a + h x - b exp(x)."""
    half = np.minimum(dof * link.efficiency, link.most_dof) / 2
    excess = levels[:, None] - link.log_mean
    return half * (np.log(half) + excess) - special.gammaln(half), half, half * np.exp(np.minimum(excess, 300))


def _filtered(cells: Cells, scores: Scores, link: Link, levels: np.ndarray) -> Iterator[_Step]:
    """For many models at once, one to a row. `levels` is added to every x."""
    stationary = scores.variances[:, :, None] * np.eye(scores.variances.shape[1])
    kept = scores.persistence[:, :, None] * scores.persistence[:, None, :]
    renewed = stationary * (1 - kept)
    terms = {dof: _gamma_terms(link, levels, dof) for dof in np.unique(cells.dof[cells.dof > 0])}
    mean = np.zeros_like(scores.variances)
    covariance = stationary
    for x, dof, starts in zip(cells.x, cells.dof, cells.starts, strict=True):
        mean = mean * scores.persistence * (not starts)
        covariance = stationary if starts else covariance * kept + renewed
        if dof == 0:
            yield _Step(np.zeros(len(levels)), mean, covariance)
            continue
        with_score = np.einsum("mij->mi", covariance)
        variance = np.einsum("mi->m", with_score) + _LEAST_VARIANCE
        centre = np.einsum("mi->m", mean)
        constant, half, rate = terms[dof]
        log_joint = np.stack([-(centre**2) / 2, centre, np.full_like(centre, -0.5)], 1) / variance[:, None] @ _POWERS.T
        log_joint += constant
        log_joint += half * x
        log_joint -= rate * np.exp(x)
        top = log_joint.max(1)
        log_joint -= top[:, None]
        # Exponentials that underflow are slow, and count for nothing.
        mass, first, second = (np.exp(np.maximum(log_joint, -50, out=log_joint), out=log_joint) @ _POWERS).T
        new_centre = first / mass
        new_variance = second / mass - new_centre**2
        gain = with_score / variance[:, None]
        mean = mean + gain * (new_centre - centre)[:, None]
        covariance = covariance + np.einsum("mi,mj->mij", gain * (new_variance - variance)[:, None], gain)
        yield _Step(top + np.log(mass * _SCORE_STEP / np.sqrt(2 * np.pi * variance)), mean, covariance)


def stacked(parts: list) -> tuple[np.ndarray, ...]:
    """Several `Scores` or `Link`s, one to a row."""
    return tuple(np.stack(column) for column in zip(*parts, strict=True))


def log_density_by_record(cells: Cells, scores: Scores, link: Link, levels: np.ndarray) -> np.ndarray:
    """Of x + level, shaped (models, records). `scores` and `link` have a row for each model."""
    totals = np.zeros((cells.record.max() + 1, len(levels)))
    for record, step in zip(cells.record, _filtered(cells, scores, link, levels), strict=True):
        totals[record] += step.log_density
    return totals.T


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
    steps = list(_filtered(cells, Scores(*stacked([scores])), Link(*stacked([link])), np.array([level])))
    means = [step.mean[0] for step in steps]
    covariances = [step.covariance[0] for step in steps]
    kept = np.outer(scores.persistence, scores.persistence)
    for cell in np.flatnonzero(~cells.starts)[::-1]:
        predicted = covariances[cell - 1] * kept + np.diag(scores.variances) * (1 - kept)
        gain = covariances[cell - 1] * scores.persistence @ np.linalg.pinv(predicted, hermitian=True)
        means[cell - 1] = means[cell - 1] + gain @ (means[cell] - means[cell - 1] * scores.persistence)
        covariances[cell - 1] = covariances[cell - 1] + gain @ (covariances[cell] - predicted) @ gain.T
    sd = np.sqrt(np.maximum(np.sum(covariances, (1, 2)), 0))
    return np.interp(np.sum(means, 1) + special.ndtri(quantiles)[:, None] * sd, _GRID, link.log_mean)
