"""Maximum likelihood as the papers report it: NLL, confidence limits, det Q and KIC."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from bayescale.fitting.parameters import Parameters
from bayescale.sampling.target import Mode, Target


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

    @property
    def unresolved(self) -> list[str]:
        return [name for name, error in self.errors.items() if math.isnan(error)]

    def row(self) -> dict[str, Any]:
        count = len(self.values)
        return {
            "nll": self.nll,
            "aic": self.nll + 2 * count,
            "bic": self.nll + count * math.log(self.n),
            "kic": kic(self.nll, count - len(self.unresolved), self.n, self.log_det_q),
            "j_min": self.j_min,
            "det_q": math.exp(min(self.log_det_q, 700)),
            "n": self.n,
            "estimates": self.values,
            "limits": {k: [v - 1.96 * self.errors[k], v + 1.96 * self.errors[k]] for k, v in self.values.items()},
            "unresolved": self.unresolved,
        }


def estimate_at(
    named: Callable[[np.ndarray], dict[str, float]],
    u: np.ndarray,
    free: np.ndarray,
    information: np.ndarray,
    **fit: Any,
) -> Estimate:
    """Carry the information about the `free` entries of u over to the parameters that `named` gives for them."""
    kept = list(range(len(free)))
    while kept:
        covariance = np.linalg.inv(information[np.ix_(kept, kept)] + 1e-6 * np.eye(len(kept)))
        if covariance.diagonal().max() < 8**2:  # u is a logarithm, so an error beyond this means nothing
            break
        kept.pop(int(covariance.diagonal().argmax()))
    values = named(u)
    errors, log_det_q = np.full(len(free), np.nan), 0.0
    if kept:
        shifts = 1e-5 * np.eye(len(u))[free[kept]]
        size = np.abs(list(values.values())) + 1e-300
        slopes = np.array([np.subtract([*named(u + s).values()], [*named(u - s).values()]) for s in shifts])
        slopes, size = (slopes / size / 2e-5).T[kept], size[kept]
        errors[kept] = size * np.sqrt((slopes @ covariance * slopes).sum(1))
        log_det_q = np.linalg.slogdet(covariance)[1] + 2 * np.linalg.slogdet(slopes)[1] + 2 * np.log(size).sum()
    return Estimate(values, dict(zip(values, errors.tolist(), strict=True)), log_det_q=float(log_det_q), **fit)


def _published(parameters: Parameters) -> Callable[[np.ndarray], dict[str, float]]:
    return lambda u: parameters.published(parameters.space.values(u)[0])


def maximum_likelihood(parameters: Parameters, target: Target, mode: Mode, n: int) -> Estimate:
    best, free = target.mode([mode.u], prior_weight=0.0), target.free
    return estimate_at(_published(parameters), best.u, free, best.hessian[np.ix_(free, free)], nll=2 * best.value, n=n)


def least_squares(
    parameters: Parameters, residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, log_det_v: float = 0.0
) -> Estimate:
    """Minimise J = |residuals(y)|², which are already whitened by V, with σ² = J_min / n."""
    space, free = parameters.space, np.flatnonzero(parameters.space.free)
    unit = float(np.abs(residuals(space.values(start)[0])).max()) + 1e-300

    def placed(shift: np.ndarray) -> np.ndarray:
        return start + shift @ np.eye(len(start))[free]

    with np.errstate(all="ignore"):
        result = optimize.least_squares(
            lambda shift: residuals(space.values(placed(shift))[0]) / unit,
            np.zeros(len(free)),
            bounds=(-12, 12),
            ftol=1e-7,
            gtol=1e-12,
            max_nfev=60,
        )
    n = len(result.fun)
    variance = max(2 * result.cost / n, 1e-24)
    nll = least_squares_nll(n, variance * unit**2, log_det_v)
    information = result.jac.T @ result.jac / variance
    return estimate_at(
        _published(parameters), placed(result.x), free, information, nll=nll, n=n, j_min=n * variance * unit**2
    )
