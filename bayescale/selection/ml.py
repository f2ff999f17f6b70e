"""Maximum likelihood as the papers report it: NLL, confidence limits, det Q and KIC."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from bayescale.model.model import Model
from bayescale.sampling.space import Space
from bayescale.sampling.target import Target
from bayescale.sampling.theta import Theta
from bayescale.theory.tool import SampleCurve

_Z95 = 1.96  # the papers give 95% limits
_GREATEST_LOG = 700  # its exponential is still finite
_UNRESOLVED_ERROR = 8.0  # in u, which is a logarithm: a factor of 3,000 means that the data say nothing
_RIDGE = 1e-6  # lets a singular information matrix be inverted, to find which parameter is to blame
_STEP = 1e-5  # in u, for central differences
_REACH = 12.0  # how far least squares may move in u, so that a parameter that runs off stays finite
# The start is near the optimum, so more steps would only follow a flat ridge. A tool always has one.
_STEPS = 60
_STEPS_WITH_TOOL = 15
_LEAST_VARIANCE = 1e-24  # of the scaled residuals, so that a perfect fit has a finite NLL


def least_squares_nll(n: int, variance: float, log_det_v: float = 0.0) -> float:
    """-2 ln L of n residuals at their least squares, with `variance` = J_min / n."""
    return n * (1 + math.log(2 * math.pi * variance)) + log_det_v


def kic(nll: float, parameters: int, n: int, log_det_q: float) -> float:
    """Kashyap's criterion as published. It changes with the units of the parameters."""
    return nll + parameters * math.log(n / (2 * math.pi)) - log_det_q


@dataclass(frozen=True)
class Estimate:
    """A parameter that ran to a bound, or that the data leave free, has no error and is left out of Q and M."""

    values: dict[str, float]
    errors: dict[str, float]
    nll: float
    n: int
    log_det_q: float
    j_min: float = math.nan
    u: np.ndarray | None = None  #: the coordinates at the maximum
    unlisted: int = 0  #: further parameters that were fitted, which the criteria count

    @property
    def unresolved(self) -> list[str]:
        return [name for name, error in self.errors.items() if math.isnan(error)]

    def beside(self, covariance: np.ndarray) -> "Estimate":
        """With further parameters, which have this covariance."""
        log_det_q = self.log_det_q + np.linalg.slogdet(covariance)[1]
        return replace(self, log_det_q=log_det_q, unlisted=self.unlisted + len(covariance))

    def row(self) -> dict[str, Any]:
        count = len(self.values) + self.unlisted
        return {
            "nll": self.nll,
            "aic": self.nll + 2 * count,
            "bic": self.nll + count * math.log(self.n),
            "kic": kic(self.nll, count - len(self.unresolved), self.n, self.log_det_q),
            "j_min": self.j_min,
            "det_q": math.exp(min(self.log_det_q, _GREATEST_LOG)),
            "n": self.n,
            "estimates": self.values,
            "limits": {k: [v - _Z95 * self.errors[k], v + _Z95 * self.errors[k]] for k, v in self.values.items()},
            "unresolved": self.unresolved,
        }


def _resolved(information: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The rows that the data determine, and their covariance. The vaguest is dropped until none is too vague."""
    kept = list(range(len(information)))
    while kept:
        covariance = np.linalg.inv(information[np.ix_(kept, kept)] + _RIDGE * np.eye(len(kept)))
        if covariance.diagonal().max() < _UNRESOLVED_ERROR**2:
            return kept, covariance
        kept.pop(int(covariance.diagonal().argmax()))
    return kept, np.zeros((0, 0))


def estimate_at(
    space: Space,
    u: np.ndarray,
    information: np.ndarray,
    published: Callable[[Theta], dict[str, float]] | None = None,
    **criteria: Any,
) -> Estimate:
    """Carry the information about the free coordinates over to the parameters, by the delta method.

    `published` gives one value to stand for each free parameter, in their order; by default, the parameter itself.
    """

    def values_at(point: np.ndarray) -> dict[str, float]:
        theta = space.theta(point)
        return published(theta) if published else {name: float(theta[name]) for name in space.free_names}

    def slopes_along(name: str) -> np.ndarray:
        shift = _STEP * space.direction(name)
        ahead = list(values_at(u + shift).values())
        behind = list(values_at(u - shift).values())
        return np.subtract(ahead, behind) / (2 * _STEP)

    values = values_at(u)
    errors = np.full(len(values), np.nan)
    log_det_q = 0.0
    kept, covariance = _resolved(information)
    if kept:
        jacobian = np.array([slopes_along(space.free_names[row]) for row in kept]).T[kept]
        # Parameters may differ in size by many decades, so each row is scaled to about 1.
        scale = np.abs(jacobian).max(1) + np.finfo(float).tiny
        jacobian = jacobian / scale[:, None]
        errors[kept] = scale * np.sqrt((jacobian @ covariance * jacobian).sum(1))
        log_det_jacobian = np.linalg.slogdet(jacobian)[1] + np.log(scale).sum()
        log_det_q = np.linalg.slogdet(covariance)[1] + 2 * log_det_jacobian
    return Estimate(
        values, dict(zip(values, errors.tolist(), strict=True)), log_det_q=float(log_det_q), u=u, **criteria
    )


def maximum_likelihood(
    target: Target,
    start: np.ndarray,
    n: int,
    published: Callable[[Theta], dict[str, float]] | None = None,
    hessian: np.ndarray | None = None,
) -> Estimate:
    best = target.mode([start], prior_weight=0.0, hessian=hessian)
    information = best.hessian[np.ix_(target.free, target.free)]
    return estimate_at(target.space, best.u, information, published, nll=2 * best.value, n=n)


def least_squares(
    model: Model, residuals: Callable[[SampleCurve], np.ndarray], start: np.ndarray, log_det_v: float = 0.0
) -> Estimate:
    """Minimise J = |residuals|², which are already whitened by V, with σ² = J_min / n."""
    space = model.space
    directions = np.eye(len(start))[space.free]

    def residuals_at(shift: np.ndarray) -> np.ndarray:
        return residuals(model.curve(space.theta(start + shift @ directions)))

    no_shift = np.zeros(len(directions))
    unit = float(np.abs(residuals_at(no_shift)).max()) + np.finfo(float).tiny
    with np.errstate(all="ignore"):
        result = optimize.least_squares(
            lambda shift: residuals_at(shift) / unit,
            no_shift,
            bounds=(-_REACH, _REACH),
            ftol=1e-7,
            gtol=1e-12,
            max_nfev=_STEPS_WITH_TOOL if model.measurement.blurs else _STEPS,
        )
    n = len(result.fun)
    scaled_variance = max(2 * result.cost / n, _LEAST_VARIANCE)
    variance = scaled_variance * unit**2
    return estimate_at(
        space,
        start + result.x @ directions,
        result.jac.T @ result.jac / scaled_variance,
        model.published,
        nll=least_squares_nll(n, variance, log_det_v),
        n=n,
        j_min=n * variance,
    )
