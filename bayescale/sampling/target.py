"""A posterior density, its mode and the Laplace approximation there."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from bayescale.errors import InputError
from bayescale.sampling.compiling import compiled
from bayescale.sampling.space import Space
from bayescale.theory.arrays import Array

#: A named tuple of arrays that is called on y. JAX compiles once for each type and set of shapes.
Likelihood: TypeAlias = Any


def potential(u: Array, space: Space, likelihood: Likelihood, prior_weight: Array) -> Array:
    y, log_prior = space(u)
    return -likelihood(y) - prior_weight * log_prior


_value_and_gradient = jax.value_and_grad(potential)


class Mode(NamedTuple):
    u: np.ndarray
    value: float  #: of the potential
    hessian: np.ndarray  #: made positive definite; the identity for fixed parameters

    @property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.hessian)

    @property
    def log_evidence(self) -> float:
        return float(-self.value - np.linalg.slogdet(self.hessian / (2 * math.pi))[1] / 2)


class Target:
    """Not `compiled`, it takes gradients by differences: for two or three parameters that is quicker."""

    def __init__(self, space: Space, likelihood: Likelihood, compiled: bool = True) -> None:
        self.space, self.likelihood, self.compiled = space, likelihood, compiled
        self.free = np.flatnonzero(space.free)
        self._arrays: Any = None

    @property
    def arrays(self) -> Any:
        if self._arrays is None:
            plain = jax.tree.map(np.asarray, (self.space, self.likelihood))
            self._arrays = jax.device_put(plain)
        return self._arrays

    def __call__(self, u: np.ndarray, prior_weight: float = 1.0) -> tuple[float, np.ndarray]:
        """The potential and its gradient; infinite where either cannot be computed."""
        if self.compiled:
            value, gradient = map(np.asarray, compiled(_value_and_gradient)(u, *self.arrays, np.float64(prior_weight)))
        else:
            with np.errstate(all="ignore"):
                shifts = 1e-5 * np.eye(len(u))[self.free]
                value, *near = (
                    potential(u + shift, self.space, self.likelihood, prior_weight) for shift in (0, *shifts, *-shifts)
                )
                gradient = np.subtract(near[: len(shifts)], near[len(shifts) :]) @ shifts / 2e-10
        return (float(value), gradient) if np.isfinite(value + gradient.sum()) else (math.inf, 0 * u)

    def value(self, u: np.ndarray) -> float:
        """The potential alone, which costs half as much."""
        found = float(compiled(potential)(u, *self.arrays, np.float64(1)))
        return found if math.isfinite(found) else math.inf

    def _hessian(self, u: np.ndarray, prior_weight: float, gradient: np.ndarray | None = None) -> np.ndarray:
        """By differences of the gradient: forward ones if it is given, else central."""
        shifts = 2e-4 * np.eye(len(u))[self.free]
        ahead = np.array([self(u + shift, prior_weight)[1] for shift in shifts])
        behind = np.array([self(u - s, prior_weight)[1] for s in shifts]) if gradient is None else gradient
        block = (ahead - behind)[:, self.free] / (4e-4 if gradient is None else 2e-4)
        values, vectors = np.linalg.eigh(block + block.T)
        hessian = np.eye(len(u))
        floor = 0.02 if prior_weight else 1e-4
        hessian[np.ix_(self.free, self.free)] = vectors * np.maximum(np.abs(values) / 2, floor) @ vectors.T
        return hessian

    def _descend(self, u: np.ndarray, prior_weight: float) -> tuple[float, np.ndarray]:
        """BFGS with bounded steps, restarted now and then from the Hessian itself."""
        value, gradient = self(u, prior_weight)
        for _ in range(12 if value < math.inf and len(self.free) else 0):
            inverse, before = np.linalg.inv(self._hessian(u, prior_weight, gradient)), value
            for _ in range(20):
                step = -inverse @ gradient
                if -step @ gradient < 1e-6:
                    break
                step /= max(np.abs(step).max() / 1.5, 1)
                for _ in range(12):
                    new_value, new_gradient = self(u + step, prior_weight)
                    if new_value <= value + 1e-4 * step @ gradient:
                        break
                    step /= 3
                else:
                    break
                change = new_gradient - gradient
                if (curvature := step @ change) > 1e-12:
                    left = np.eye(len(u)) - np.outer(step, change) / curvature
                    inverse = left @ inverse @ left.T + np.outer(step, step) / curvature
                u, value, gradient = u + step, new_value, new_gradient
            if before - value < 1e-3:
                break
        return value, u

    def mode(self, starts: Iterable[np.ndarray], prior_weight: float = 1.0) -> Mode:
        """The best optimum from these values of u; with no prior weight, the maximum likelihood."""
        value, u = min((self._descend(start, prior_weight) for start in starts), key=lambda found: found[0])
        if value == math.inf:
            raise InputError("The model cannot be evaluated on these data; allow a nugget, or widen the priors.")
        return Mode(u, value, self._hessian(u, prior_weight) if len(self.free) else np.eye(len(u)))
