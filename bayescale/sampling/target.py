"""A posterior density, its mode and the Laplace approximation there."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from bayescale.errors import InputError
from bayescale.runtime import thread_map
from bayescale.sampling.compiling import compiled, on_device
from bayescale.sampling.priors import Prior, uniform
from bayescale.sampling.space import Space
from bayescale.sampling.theta import Transform
from bayescale.theory.arrays import Array

#: A named tuple of arrays that is called on a `Theta`. JAX compiles once for each type and set of shapes.
Likelihood: TypeAlias = Any

#: Half of a normal variable's 90% interval, in standard deviations.
Z90 = 1.645

#: Points that `Target.values` evaluates in one call: enough to hide the cost of the call, within the cache.
BATCH = 128

_GRADIENT_STEP = 1e-5  # near the cube root of the rounding error, which suits central differences
_HESSIAN_STEP = 2e-4  # wider, since a gradient may itself come from differences
_WHITENED_STEP = 1e-4  # in standard deviations
# Flat directions get this much curvature: a standard deviation of 7 in u, or of 100 where there is no prior.
_LEAST_CURVATURE = 0.02
_LEAST_CURVATURE_WITHOUT_PRIOR = 1e-4

# The search for the mode. Gains are in nats.
_RESTARTS = 12  # BFGS learns a curved ridge slowly, so it is given the true Hessian this many times
_STEPS_PER_RESTART = 20
_NEGLIGIBLE_RESTART_GAIN = 1e-3  # far below what changes a ranking
_NEGLIGIBLE_STEP_GAIN = 1e-6
_ROUGH_STEP_GAIN = 0.04  # of a step of a fifth of a standard deviation, which is short enough to be taken on trust
_LONGEST_STEP = 1.5  # in u; a longer one can land where a bound has flattened the slope
_BACKTRACKS = 12  # each keeps a third of the step, so the last is a millionth of the first
_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual share of the gain that the slope promises
_LEAST_SECANT_CURVATURE = 1e-12  # an update with less would not keep the matrix positive definite
_NEARLY_CENTRED = 0.05  # of its period, for an angle's mode; moving the range would gain nothing


def potential(u: Array, space: Space, likelihood: Likelihood, prior_weight: Array) -> Array:
    """Minus the log posterior density of u; with no prior weight, minus the log likelihood."""
    theta, log_prior = space(u)
    return -likelihood(theta) - prior_weight * log_prior


#: Under its own `jit`, so that the search for the mode and NUTS share one trace, which takes most of a second.
potential_and_gradient = jax.jit(jax.value_and_grad(potential))


def _value_and_gradient(u: Array, prior_weight: Array, space: Space, likelihood: Likelihood) -> tuple[Array, Array]:
    value, gradient = potential_and_gradient(u, space, likelihood, prior_weight)
    return value, gradient


def _potentials(points: Array, space: Space, likelihood: Likelihood) -> Array:
    return jax.vmap(lambda u: potential(u, space, likelihood, 1.0))(points)


def in_batches(points: np.ndarray, size: int) -> list[np.ndarray]:
    return [points[start : start + size] for start in range(0, len(points), size)]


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

    def interval(self, space: Space, name: str) -> tuple[float, float, float]:
        """The median and the 90% limits of one parameter, from the Laplace approximation."""
        direction = space.direction(name)
        shift = Z90 * np.sqrt(direction @ self.covariance @ direction) * direction
        median, low, high = space.theta(np.array([self.u, self.u - shift, self.u + shift]))[name].tolist()
        return median, low, high


class _Point(NamedTuple):
    u: np.ndarray
    value: float
    gradient: np.ndarray


def _bfgs_update(inverse_hessian: np.ndarray, step: np.ndarray, gradient_change: np.ndarray) -> np.ndarray:
    curvature = step @ gradient_change
    if curvature <= _LEAST_SECANT_CURVATURE:
        return inverse_hessian
    left = np.eye(len(step)) - np.outer(step, gradient_change) / curvature
    return left @ inverse_hessian @ left.T + np.outer(step, step) / curvature


class Target:
    """Not `compiled`, it takes gradients by differences: for two or three parameters that is quicker."""

    is_costly = False  #: whether the search for the mode should spare its evaluations

    def __init__(self, space: Space, likelihood: Likelihood, compiled: bool = True) -> None:
        self.space = space
        self.likelihood = likelihood
        self.compiled = compiled
        self.free = np.flatnonzero(space.free)

    @cached_property
    def on_device(self) -> tuple[Space, Likelihood]:
        """The space and the likelihood as JAX arrays, copied once."""
        space, likelihood = on_device((self.space, self.likelihood))
        return space, likelihood

    @cached_property
    def _with_gradient(self) -> Callable[..., Any]:
        return compiled(_value_and_gradient).given(self.space, self.likelihood)

    @cached_property
    def _at_each(self) -> Callable[..., Any]:
        return compiled(_potentials).given(self.space, self.likelihood)

    def _by_differences(self, u: np.ndarray, prior_weight: float) -> tuple[float, np.ndarray]:
        shifts = _GRADIENT_STEP * np.eye(len(u))[self.free]
        gradient = np.zeros(len(u))
        with np.errstate(all="ignore"):
            thetas, log_priors = self.space(np.vstack([u, u + shifts, u - shifts]))
            log_likelihoods = np.array([self.likelihood(thetas.draw(point)) for point in range(thetas.size)])
            potentials = -log_likelihoods - prior_weight * log_priors
            ahead, behind = np.split(potentials[1:], 2)
            gradient[self.free] = (ahead - behind) / (2 * _GRADIENT_STEP)
        return potentials[0], gradient

    def _evaluated(self, u: np.ndarray, prior_weight: float) -> tuple[Array, np.ndarray]:
        if not self.compiled:
            return self._by_differences(u, prior_weight)
        value, gradient = self._with_gradient(u, np.float64(prior_weight))
        return np.asarray(value), np.asarray(gradient)

    def _potential(self, u: np.ndarray) -> Array:
        return compiled(potential)(u, *self.on_device, np.float64(1))

    def __call__(self, u: np.ndarray, prior_weight: float = 1.0) -> tuple[float, np.ndarray]:
        """The potential and its gradient; infinite where either cannot be computed."""
        value, gradient = self._evaluated(u, prior_weight)
        if not np.isfinite(value + gradient.sum()):
            return math.inf, np.zeros(len(u))
        return float(value), gradient

    def value(self, u: np.ndarray) -> float:
        """The potential alone, which costs half as much."""
        found = float(self._potential(u))
        return found if math.isfinite(found) else math.inf

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        if not self.compiled:
            with np.errstate(all="ignore"):
                return np.array([potential(u, self.space, self.likelihood, 1.0) for u in points])
        padded = [np.resize(batch, (BATCH, points.shape[1])) for batch in in_batches(points, BATCH)]
        return np.concatenate(thread_map(self._at_each, padded))[: len(points)]

    def values(self, points: np.ndarray) -> np.ndarray:
        """`value` at each row, mostly for a small part of the cost."""
        found = self._potentials(points)
        return np.where(np.isfinite(found), found, math.inf)

    def _hessian(self, u: np.ndarray, prior_weight: float, gradient: np.ndarray | None = None) -> np.ndarray:
        """By differences of the gradient: forward ones if it is given, else central."""
        shifts = _HESSIAN_STEP * np.eye(len(u))[self.free]
        ahead = np.array([self(u + shift, prior_weight)[1] for shift in shifts])
        if gradient is None:
            behind = np.array([self(u - shift, prior_weight)[1] for shift in shifts])
            block = (ahead - behind)[:, self.free] / (2 * _HESSIAN_STEP)
        else:
            block = (ahead - gradient)[:, self.free] / _HESSIAN_STEP
        return self._positive(block, prior_weight)

    def _hessian_near(self, u: np.ndarray, prior_weight: float, gradient: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """By forward differences, which are accurate along the axes of a `rough` one, with a step to suit each."""
        curvatures, axes = np.linalg.eigh(rough[np.ix_(self.free, self.free)])
        steps = _WHITENED_STEP / np.sqrt(np.maximum(curvatures, 1))
        shifts = (axes * steps).T @ np.eye(len(u))[self.free]
        changes = np.array([self(u + shift, prior_weight)[1] - gradient for shift in shifts])
        return self._positive(axes @ (changes[:, self.free] / steps[:, None]), prior_weight)

    def _positive(self, block: np.ndarray, prior_weight: float) -> np.ndarray:
        """From the second derivatives in the free coordinates."""
        curvatures, axes = np.linalg.eigh((block + block.T) / 2)
        least = _LEAST_CURVATURE if prior_weight else _LEAST_CURVATURE_WITHOUT_PRIOR
        hessian = np.eye(len(self.space.free))
        hessian[np.ix_(self.free, self.free)] = axes * np.maximum(np.abs(curvatures), least) @ axes.T
        return hessian

    def _line_search(
        self, u: np.ndarray, value: float, gradient: np.ndarray, step: np.ndarray, prior_weight: float
    ) -> tuple[np.ndarray, float, np.ndarray] | None:
        """As much of `step` as lowers the potential, with the value and the gradient there."""
        step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        for _ in range(_BACKTRACKS):
            new_value, new_gradient = self(u + step, prior_weight)
            if new_value <= value + _SUFFICIENT_DECREASE * step @ gradient:
                return step, new_value, new_gradient
            step = step / 3
        return None

    def _bfgs(
        self, point: _Point, hessian: np.ndarray, prior_weight: float, least_gain: float = _NEGLIGIBLE_STEP_GAIN
    ) -> _Point:
        u, value, gradient = point
        inverse_hessian = np.linalg.inv(hessian)
        for _ in range(_STEPS_PER_RESTART):
            step = -inverse_hessian @ gradient
            if -step @ gradient < least_gain:
                break
            taken = self._line_search(u, value, gradient, step, prior_weight)
            if taken is None:
                break
            step, value, new_gradient = taken
            inverse_hessian = _bfgs_update(inverse_hessian, step, new_gradient - gradient)
            u = u + step
            gradient = new_gradient
        return _Point(u, value, gradient)

    def _descend(self, start: np.ndarray, prior_weight: float, hessian: np.ndarray | None) -> Mode:
        """BFGS with bounded steps, restarted now and then from the Hessian itself. The result has the last one."""
        u = np.where(self.space.free, start, 0.0)
        point = _Point(u, *self(u, prior_weight))
        if point.value == math.inf or not len(self.free):
            return Mode(u, point.value, np.eye(len(u)))
        if hessian is not None:
            point = self._bfgs(point, hessian, prior_weight)
        for _ in range(_RESTARTS):
            at_restart = point.value
            if self.is_costly and hessian is not None:
                hessian = self._hessian_near(point.u, prior_weight, point.gradient, hessian)
            else:
                hessian = self._hessian(point.u, prior_weight, point.gradient)
            point = self._bfgs(point, hessian, prior_weight)
            if at_restart - point.value < _NEGLIGIBLE_RESTART_GAIN:
                break
        assert hessian is not None
        return Mode(point.u, point.value, hessian)

    def shift_from(self, near: Mode) -> np.ndarray:
        """From the mode of a like posterior to this one's, roughly. Newton's step alone can overshoot it by far."""
        point = self._bfgs(_Point(near.u, *self(near.u)), near.hessian, 1.0, _ROUGH_STEP_GAIN)
        last_step = -near.covariance @ point.gradient
        is_short = -last_step @ point.gradient < _ROUGH_STEP_GAIN
        return np.asarray(point.u + last_step * is_short - near.u)

    def mode(self, starts: Iterable[np.ndarray], prior_weight: float = 1.0, hessian: np.ndarray | None = None) -> Mode:
        """The best optimum from these values of u; with no prior weight, the maximum likelihood.

        A costly search begins with the `hessian` of a similar one, if that is given, and ends with its own last.
        """
        hessian = hessian if self.is_costly else None
        best = min((self._descend(start, prior_weight, hessian) for start in starts), key=lambda found: found.value)
        if best.value == math.inf:
            raise InputError("The model cannot be evaluated on these data; allow a nugget, or widen the priors.")
        if self.is_costly or not len(self.free):
            return best
        return best._replace(hessian=self._hessian(best.u, prior_weight))


def centred(prior: Prior, transform: Transform, value: Array) -> Prior:
    """An angle's prior, moved to lie about `value` if it spans a whole period, and does not nearly do so yet."""
    low, high = prior.support
    is_whole = prior.kind == "uniform" and high - low == transform.period
    if not is_whole or abs(value - (low + high) / 2) < _NEARLY_CENTRED * (high - low):
        return prior
    centre = round(float(value))  # a whole degree, so that the width stays exactly one period
    return uniform(centre - (high - low) / 2, centre + (high - low) / 2)


def posterior_mode(
    priors: dict[str, Prior],
    make_space: Callable[[dict[str, Prior]], Space],
    likelihood: Likelihood,
    starts: Iterable[np.ndarray],
    make_target: Callable[[Space, Likelihood], Target] = Target,
    hessian: np.ndarray | None = None,
) -> tuple[dict[str, Prior], Target, Mode]:
    """The mode, with the target and the priors that it belongs to.

    An angle whose prior covers a whole period has no real ends. Its range is moved to lie about the mode, which
    is the same prior, so that the posterior is not cut in two and its quantiles make an interval.
    """
    target = make_target(make_space(priors), likelihood)
    mode = target.mode(starts, hessian=hessian)
    theta = target.space.theta(mode.u)
    angles = [name for name in priors if theta.transform(name).period is not None]
    moved = priors | {name: centred(priors[name], theta.transform(name), theta[name]) for name in angles}
    if moved == priors:
        return priors, target, mode
    target = make_target(make_space(moved), likelihood)
    return moved, target, target.mode([target.space.coordinates(theta)], hessian=mode.hessian)
