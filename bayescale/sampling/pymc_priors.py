"""Priors as PyMC variables, with the very densities that the package samples."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from scipy import special, stats

from bayescale.sampling.priors import KINDS, Prior
from bayescale.sampling.space import space_of
from bayescale.sampling.theta import Theta, Transform

_DISTRIBUTIONS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "lognormal": lambda median, sigma: (pm.LogNormal, np.log(median), sigma),
    "normal": lambda mean, sd: (pm.Normal, mean, sd),
    "gamma": lambda shape, rate: (pm.Gamma, shape, rate),
    "beta": lambda a, b: (pm.Beta, a, b),
}


def _log_uniform(name: str, low: Any, high: Any) -> Any:
    """By its density, since PyMC 5 cannot give a transform to the exponential of a uniform variable."""

    def logp(value: Any, low: Any, high: Any) -> Any:
        return pt.switch((value >= low) & (value <= high), -pt.log(value * pt.log(high / low)), -np.inf)

    def random(low: Any, high: Any, rng: Any = None, size: Any = None) -> Any:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    def support_point(variable: Any, size: Any, low: Any, high: Any) -> Any:
        return pt.sqrt(low * high)

    transform = Interval(bounds_fn=lambda *inputs: inputs[-2:])
    return pm.CustomDist(
        name, low, high, logp=logp, random=random, support_point=support_point, default_transform=transform
    )


def _normal_above(name: str, prior: Prior, low: Any) -> Any:
    """A normal or lognormal prior whose lower limit is a variable.

    By its density, since that of `pm.Truncated` calls erfcx, which PyMC 5 cannot hand to NumPyro.
    """
    is_logged = prior.kind == "lognormal"
    centre, spread = np.array(prior.arguments)
    distribution, *arguments = _DISTRIBUTIONS[prior.kind](centre, spread)
    high = np.float64(prior.support[1])

    def score(value: Any) -> Any:
        return np.log(value / centre) / spread if is_logged else (value - centre) / spread

    def logp(value: Any, low: Any) -> Any:
        mass = pt.erfc(score(low) / np.sqrt(2)) / 2 - special.ndtr(-score(high))
        density = pm.logp(distribution.dist(*arguments), value) - pt.log(mass)
        return pt.switch((value >= low) & (value <= high), density, -np.inf)

    def random(low: Any, rng: Any = None, size: Any = None) -> Any:
        scores = stats.truncnorm.rvs(score(low), score(high), size=size, random_state=rng)
        return centre * np.exp(spread * scores) if is_logged else centre + spread * scores

    def support_point(variable: Any, size: Any, low: Any) -> Any:
        return pt.minimum(pt.maximum(centre, 2 * low), (low + high) / 2)

    transform = Interval(bounds_fn=lambda *inputs: (inputs[-1], high if np.isfinite(high) else None))
    return pm.CustomDist(name, low, logp=logp, random=random, support_point=support_point, default_transform=transform)


def _variable(name: str, prior: Prior, floor: Any = None) -> Any:
    low, high = (np.float64(bound) for bound in prior.support)
    whole = floor is None and (low, high) == KINDS[prior.kind].support(*prior.arguments)
    low = low if floor is None else pt.maximum(low, floor)
    if prior.kind == "uniform":
        return pm.Uniform(name, low, high)
    if prior.kind == "loguniform":
        return _log_uniform(name, low, high)
    if floor is not None and prior.kind in ("normal", "lognormal"):
        return _normal_above(name, prior, low)
    distribution, *arguments = _DISTRIBUTIONS[prior.kind](*np.array(prior.arguments))
    if whole:
        return distribution(name, *arguments)
    lower = None if floor is None and np.isinf(low) else low
    upper = None if np.isinf(high) else high
    return pm.Truncated(name, distribution.dist(*arguments), lower=lower, upper=upper)


def declared_theta(
    priors: dict[str, Prior], transforms: Mapping[str, Transform] | None, ordered: tuple[str, str] | None
) -> Theta:
    """Declare the free parameters in the current model. The arguments are those of `space_of`."""
    lower, upper = ordered or ("", "")
    variables: dict[str, Any] = {}
    for name, prior in priors.items():
        if not prior.fixed:
            variables[name] = _variable(name, prior, floor=variables.get(lower) if name == upper else None)
    return space_of(priors, transforms).theta_of(variables)
