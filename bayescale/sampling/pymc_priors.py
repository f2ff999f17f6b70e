"""Priors as PyMC variables, with the very densities that the package samples."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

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


def _variable(name: str, prior: Prior, floor: Any = None) -> Any:
    low, high = (np.float64(bound) for bound in prior.support)
    whole = floor is None and (low, high) == KINDS[prior.kind].support(*prior.arguments)
    low = low if floor is None else pt.maximum(low, floor)
    if prior.kind == "uniform":
        return pm.Uniform(name, low, high)
    if prior.kind == "loguniform":
        return _log_uniform(name, low, high)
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
