"""The likelihood of α, λw and the level of W, tabulated once so that the sampler need not run the filter.

At each node of a grid over α and λw, it is taken as normal in the level. A cubic spline joins the nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.likelihood.memory_filter import Cells, Link, Scores, link_for, log_density_by_record, scores_for, stacked
from bayescale.theory.arrays import Array, as_float, namespace
from bayescale.theory.subordinators import FAMILIES, SCORES

_ALPHA_NODES = 14
_MEMORY_NODES = 9
_LEAST_GAP = 0.01  # of 2 - α; nearer to 2, W is as good as constant
_GAP_OFFSET = 0.05  # the nodes are even in ln(2 - α + this), which is about how well α is known
_SHORTEST_MEMORY = 4  # samples; a shorter λw is lost in the mean that W is taken over
_LONGEST_MEMORY = 200  # records; the default prior has next to nothing beyond it
_ROUNDS = 6  # of parabolas through three levels; most nodes settle in two
_SPAN = 1.4  # standard deviations between those levels, so that a skewed likelihood is matched in its bulk
_MOST_NARROWING = 4  # of the error in one round; a sharper parabola may have a point on a cliff
_LOST = 5.0  # nats below the best point seen: the last move overshot, and is taken back
_RELEVANT = 40.0  # nats below the best node, beyond which a node need not settle
_DEPTH = 200.0  # nats below the best node, beyond which the spline is of a logarithm, so that far nodes do not ring


def _alpha_coordinate(alpha: Array) -> Array:
    return namespace(alpha).log(2 - alpha + _GAP_OFFSET)


def _depth(drop: np.ndarray) -> np.ndarray:
    return np.asarray(np.arcsinh(drop / _DEPTH))


def _b_splines(position: Array, nodes: int) -> Array:
    """The cubic B-splines about -1 to `nodes`, at a position that is counted in nodes."""
    xp = namespace(position)
    distance = xp.abs(position[..., None] - np.arange(-1.0, nodes + 1))
    return (xp.maximum(2 - distance, 0.0) ** 3 - 4 * xp.maximum(1 - distance, 0.0) ** 3) / 6


def _spline_matrix(nodes: int) -> np.ndarray:
    """From values at the nodes to the coefficients of the not-a-knot spline through them."""
    ends = np.zeros((2, nodes + 2))
    ends[0, :5] = ends[1, -5:] = [1, -4, 6, -4, 1]
    return np.linalg.inv(np.vstack([_b_splines(np.arange(float(nodes)), nodes), ends]))[:, :nodes]


class MemoryLaw(NamedTuple):
    """It stands wherever a `SegmentLaw` does. Of the segments' x, it reads only the mean: the pattern is tabulated."""

    coefficients: Array  #: (surface, α, λw), for the `_depth` of the likelihood, the best level and its log error
    highest: Array  #: the log likelihood of the best node, over all levels
    limits: Array  #: the first and the last node of each coordinate
    dof: Array
    weight: Array  #: 1 for each segment that counts in the mean

    def _basis(self, value: Array, axis: int, nodes: int) -> Array:
        xp = namespace(self, value)
        low = self.limits[axis, 0]
        high = self.limits[axis, 1]
        return _b_splines(xp.clip((as_float(xp, value) - low) / (high - low), 0.0, 1.0) * (nodes - 1), nodes)

    def surfaces(self, alpha: Array, log_memory: Array) -> tuple[Array, Array, Array]:
        """The log likelihood over all levels, the best level, and its log error."""
        xp = namespace(self, alpha, log_memory)
        along_alpha = self._basis(_alpha_coordinate(as_float(xp, alpha)), 0, _ALPHA_NODES)
        along_memory = self._basis(log_memory, 1, _MEMORY_NODES)
        at_memory = (xp.asarray(self.coefficients) * along_memory[..., None, None, :]).sum(-1)
        splines = (at_memory * along_alpha[..., None, :]).sum(-1)
        return self.highest - _DEPTH * xp.sinh(splines[..., 0]), splines[..., 1], splines[..., 2]

    def log_likelihood(self, x: Array, alpha: Array, log_memory: Array) -> Array:
        """Shared evenly among the segments."""
        xp = namespace(self, x, alpha, log_memory)
        share = self.weight / self.weight.sum()
        over_levels, best_level, log_error = self.surfaces(alpha, log_memory)
        score = ((x * share).sum(-1, keepdims=True) - best_level) * xp.exp(-log_error)
        return (over_levels - log_error - (score**2 + np.log(2 * np.pi)) / 2) * share


def memory_law(coefficients: np.ndarray, highest: float, limits: np.ndarray) -> MemoryLaw:
    """For one x that stands for the mean of them all."""
    return MemoryLaw(coefficients, np.float64(highest), limits, np.ones(1), np.ones(1))


def neutral_law(level: float) -> MemoryLaw:
    """One that adds nothing at this level. A likelihood with it shares the compiled program of one with a real law."""
    surfaces = np.array([0.0, level, 0.0])
    coefficients = surfaces[:, None, None] * np.ones((_ALPHA_NODES + 2, _MEMORY_NODES + 2))
    return memory_law(coefficients, np.log(2 * np.pi) / 2, np.array([[0.0, 1.0], [0.0, 1.0]]))


def _first_levels(cells: Cells, log_quantiles: np.ndarray, scores: Scores) -> tuple[float, float]:
    """A guess at the best level, from the lower quartiles, and at its error."""
    seen = cells.dof > 0
    half = np.median(cells.dof[seen]) / 2
    lower, middle = np.interp(special.ndtri([0.25, 0.5]), SCORES, log_quantiles)
    spread = (middle - lower) / special.ndtri(0.75)
    level = middle + special.digamma(half) - np.log(half) - np.median(cells.x[seen])
    independent = np.maximum(seen.sum() * (1 - scores.persistence) / 2, cells.record.max() + 1)
    return level, np.sqrt(spread**2 * (scores.variances / independent).sum() + 1 / (half * seen.sum()))


def _over_levels(cells: Cells, scores: Scores, link: Link, level: np.ndarray, error: np.ndarray) -> np.ndarray:
    """For each model: the log of its likelihood's integral over the level, the best level, and its log error.

    Beyond the range of W the likelihood falls off a cliff, and a parabola through such a point means nothing. The
    best point that was seen stands in for it.
    """
    peak = np.zeros(len(level))
    best_seen = np.full(len(level), -np.inf)
    best_level = level.copy()
    unsettled = np.arange(len(level))
    for _ in range(_ROUNDS):
        rows = np.tile(unsettled, 3)
        step = _SPAN * error[unsettled]
        levels = level[unsettled] + np.array([[-1], [0], [1]]) * step
        models = Scores(*(part[rows] for part in scores)), Link(*(part[rows] for part in link))
        values = log_density_by_record(cells, *models, levels.ravel()).sum(1).reshape(3, -1)
        lost = values.max(0) < best_seen[unsettled] - _LOST
        improved = values.max(0) > best_seen[unsettled]
        best_seen[unsettled[improved]] = values.max(0)[improved]
        best_level[unsettled[improved]] = np.choose(values.argmax(0), levels)[improved]

        below, middle, above = values
        # In steps. A parabola is trusted only so far, in its width and in its move.
        curvature = np.maximum(2 * middle - below - above, _SPAN**2 / 9)
        move = np.clip((above - below) / 2 / curvature, -3, 3)
        narrowing = np.where(lost, _MOST_NARROWING, np.minimum(np.sqrt(curvature) / _SPAN, _MOST_NARROWING))
        trusted = narrowing < _MOST_NARROWING
        vertex = middle + move * (above - below) / 2 - curvature * move**2 / 2
        peak[unsettled] = np.where(trusted, vertex, best_seen[unsettled])
        level[unsettled] = np.where(trusted, level[unsettled] + move * step, best_level[unsettled])
        error[unsettled] /= narrowing

        settled = (np.abs(move) < 0.5) & (np.abs(np.log(narrowing)) < 0.3)
        hopeless = peak[unsettled] + (above - below) ** 2 / 8 / curvature < peak.max() - 10 * _RELEVANT
        unsettled = unsettled[~settled & ~(hopeless & trusted)]
        if not len(unsettled):
            break
    return np.stack([peak + np.log(error * np.sqrt(2 * np.pi)), level, np.log(error)])


def tabulated_law(cells: Cells, family: str) -> MemoryLaw:
    least_alpha, _ = FAMILIES[family].alpha_range
    extent = np.bincount(cells.record).max() * cells.samples
    limits = np.array([
        _alpha_coordinate(np.array([2 - _LEAST_GAP, least_alpha])),
        np.log(np.array([_SHORTEST_MEMORY, _LONGEST_MEMORY * extent]) * cells.sample_step),
    ])  # fmt: skip
    first, last = limits.T
    alphas = 2 + _GAP_OFFSET - np.exp(np.linspace(first[0], last[0], _ALPHA_NODES))
    quantiles = [FAMILIES[family].log_quantiles(alpha) for alpha in alphas]
    lengths = np.exp(np.linspace(first[1], last[1], _MEMORY_NODES))
    scores = [scores_for(cells, family, length) for length in lengths]
    nodes = [(log_quantiles, one) for log_quantiles in quantiles for one in scores]
    level, error = np.transpose([_first_levels(cells, *node) for node in nodes])
    links = Link(*stacked([link_for(*node) for node in nodes]))
    surfaces = _over_levels(cells, Scores(*stacked([one for _, one in nodes])), links, level, error)
    over_levels, best_level, log_error = surfaces.reshape(-1, _ALPHA_NODES, _MEMORY_NODES)
    highest = over_levels.max()
    at_nodes = np.stack([_depth(highest - over_levels), best_level, log_error])
    return memory_law(_spline_matrix(_ALPHA_NODES) @ at_nodes @ _spline_matrix(_MEMORY_NODES).T, highest, limits)
