"""Straight and broken lines on log-log axes."""

from typing import NamedTuple

import numpy as np

#: Below this R², no range counts as a power law.
LEAST_R2 = 0.9
LEAST_REGIME_LAGS = 8  # three for each line, and room for the corner to move
_CORNER = 1.1  # the paper's regimes end at 10 steps and begin at 12


def slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least-squares slopes of y on x along the last axis; the two broadcast."""
    x = x - x.mean(-1, keepdims=True)
    return np.asarray((x * y).sum(-1) / (x * x).sum(-1))


def r_squared(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(slope(x, y) ** 2 * x.var(-1) / y.var(-1))


def best_range(lags: np.ndarray, log_moments: np.ndarray, width: float, least: int = 4) -> tuple[slice, float]:
    """The lags, spanning a factor of at least `width`, where the mean R² over the orders is greatest."""
    x = np.log(lags)
    best = (slice(0, len(lags)), -1.0)
    width = min(width, lags[-1] / lags[0])
    for start in range(len(x)):
        for stop in range(start + min(least, len(x)), len(x) + 1):
            if lags[stop - 1] >= width * lags[start] * (1 - 1e-9):
                score = float(r_squared(x[start:stop], log_moments[..., start:stop]).mean())
                if score > best[1] and (slope(x[start:stop], log_moments[..., start:stop]) > 0).all():
                    best = slice(start, stop), score
    return best[0], max(best[1], 0.0)


class BrokenLine(NamedTuple):
    knot: float
    level: float
    before: float
    after: float
    gain: float  #: the share of a straight line's squared error that the knot removes

    @property
    def clear(self) -> bool:
        return abs(self.before - self.after) > 0.25 and self.gain > 0.85

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.level + np.where(x < self.knot, self.before, self.after) * (x - self.knot)


def either_side(lags: np.ndarray, crossover: float) -> dict[str, np.ndarray]:
    """The rising `lags` of each regime, at least three. As in the borehole paper, those at the corner are left out."""
    within = max(int((lags < crossover / _CORNER).sum()), 3)
    between = max(int((lags > crossover * _CORNER).sum()), 3)
    return {"within": lags[:within], "between": lags[-between:]}


def broken_line(x: np.ndarray, y: np.ndarray) -> BrokenLine:
    """Two joined lines, each through at least three points, by least squares."""
    knots = np.linspace(x[2], x[-3], 120)
    offset = x - knots[:, None]
    basis = np.stack([np.ones_like(offset), np.minimum(offset, 0), np.maximum(offset, 0)], -1)
    fits = np.linalg.solve(basis.mT @ basis, basis.mT @ y[:, None])
    errors = (((basis @ fits)[..., 0] - y) ** 2).sum(1)
    best = errors.argmin()
    straight = len(x) * (y.var() - slope(x, y) ** 2 * x.var())
    return BrokenLine(float(knots[best]), *fits[best, :, 0].tolist(), float(1 - errors[best] / max(straight, 1e-300)))  # type: ignore[call-arg]
