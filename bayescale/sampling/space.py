"""The map from unbounded coordinates u to parameters, and the prior density there."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from bayescale.sampling.priors import KINDS, Prior
from bayescale.theory.arrays import FAR, Array, namespace

_TABLE = 2048


def _log(value: float) -> float:
    return -FAR if value <= 0 else min(math.log(value), FAR)


def _soft_clip(u: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """u bent smoothly into (low, high), and the log of the slope."""
    xp = namespace(u, low, high)
    over, under = xp.logaddexp(0.0, u - high), xp.logaddexp(0.0, low - u)
    return u - over + under, xp.log(-xp.expm1(low - high)) - over - under


class Space(NamedTuple):
    """Likelihoods take y: the logarithm of each parameter, or the parameter itself where it is `signed`.

    A fixed parameter keeps its coordinate, as a standard normal that nothing reads, so that all models of
    one kind share a compiled program. The prior of the parameter marked `above` is cut at the one marked `below`.
    """

    free: Array
    signed: Array
    value: Array
    low: Array
    high: Array
    terms: Array
    above: Array
    below: Array
    table: Array  #: rows: y, and ln P(above > y)

    def values(self, u: Array) -> tuple[Array, Array]:
        """y and the log of its slope, for u shaped (..., parameters)."""
        xp = namespace(self, u)
        floor = (_soft_clip(u, self.low, self.high)[0] * self.below).sum(-1, keepdims=True)
        y, log_slope = _soft_clip(u, xp.where(self.above & (floor > self.low), floor, self.low), self.high)
        return xp.where(self.free, y, self.value), log_slope

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """y, and the log prior density of u."""
        xp = namespace(self, u)
        values, log_slope = self.values(u)
        y = xp.where(self.free, values, u)
        floor = (y * self.below).sum()
        x = xp.where(self.signed, y, xp.exp(xp.minimum(y, 300.0)))
        log_rest = xp.log(-xp.expm1(xp.where(self.terms[5] != 0, y, -1.0)))
        log_prior = (self.terms * xp.stack([1 + 0 * y, y, y**2, x, x**2, log_rest])).sum() + log_slope.sum()
        position = xp.clip((floor - self.table[0, 0]) / (self.table[0, 1] - self.table[0, 0]), 0, _TABLE - 1.001)
        cell = xp.constant(xp.floor(position)).astype(int)
        left, right = self.table[1, cell], self.table[1, cell + 1]
        return values, log_prior - left - (position - cell) * (right - left)

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        """The u that gives this y, or one just inside the support."""

        def inverse(low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            margin = np.minimum(0.02, (self.high - low) / 4)
            held = np.clip(np.where(self.free, y, 0), low + margin, self.high - margin)
            return held + np.log(-np.expm1(low - held)) - np.log(-np.expm1(held - self.high)), held

        floor = inverse(self.low)[1] @ self.below
        return inverse(np.where(self.above, np.maximum(floor, self.low), self.low))[0]


def space_of(priors: dict[str, Prior], signed: Collection[str] = (), ordered: tuple[str, str] | None = None) -> Space:
    """`ordered` names two parameters, of which the second is the greater."""
    rows: list[Any] = []
    for name, prior in priors.items():
        bounds = [float(np.clip(b, -FAR, FAR)) if name in signed else _log(b) for b in prior.support]
        if prior.fixed:
            rows.append((False, True, bounds[0], -FAR, FAR, (-math.log(2 * math.pi) / 2, 0, 0, 0, -0.5, 0)))
        else:
            terms = np.array(KINDS[prior.kind].terms(*prior.arguments), float)
            terms[:2] += -math.log(prior.mass), name not in signed
            rows.append((True, name in signed, 0.0, *bounds, terms))
    free, plain, value, low, high, all_terms = (np.array(column) for column in zip(*rows, strict=True))
    table = np.stack([np.arange(_TABLE, dtype=float), np.zeros(_TABLE)])
    below, above = np.zeros((2, len(priors)), bool)
    if ordered and not any(priors[name].fixed for name in ordered):
        below, above = (np.array(list(priors)) == name for name in ordered)
        upper = priors[ordered[1]]
        first, last = np.log(upper.quantile([1e-9, 1 - 1e-9]))
        table[0] = np.linspace(first, last, _TABLE)
        table[1] = np.log(1 - upper.cdf(np.exp(table[0])))
    return Space(free, plain, value, low, high, all_terms.T, above, below.astype(float), table)
