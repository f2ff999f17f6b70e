"""Priors as PyMC variables, with the very densities that the package samples."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from bayescale.sampling.priors import KINDS, Prior
from bayescale.sampling.space import space_of

_DISTRIBUTIONS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "lognormal": lambda median, sigma: (pm.LogNormal, np.log(median), sigma),
    "normal": lambda mean, sd: (pm.Normal, mean, sd),
    "gamma": lambda shape, rate: (pm.Gamma, shape, rate),
    "beta": lambda a, b: (pm.Beta, a, b),
}


def _variable(name: str, prior: Prior, floor: Any = None) -> Any:
    low, high = (np.float64(bound) for bound in prior.support)
    whole = floor is None and (low, high) == KINDS[prior.kind].support(*prior.arguments)
    low = low if floor is None else pt.maximum(low, floor)
    if prior.kind == "uniform":
        return pm.Uniform(name, low, high)
    if prior.kind == "loguniform":
        transform = Interval(bounds_fn=lambda *inputs: inputs[1:3])

        def dist(a: Any, b: Any, size: Any) -> Any:
            return pt.exp(pm.Uniform.dist(pt.log(a), pt.log(b), size=size))

        return pm.CustomDist(name, low, high, dist=dist, default_transform=transform)
    distribution, *arguments = _DISTRIBUTIONS[prior.kind](*np.array(prior.arguments))
    if whole:
        return distribution(name, *arguments)
    return pm.Truncated(name, distribution.dist(*arguments), lower=low, upper=high if np.isfinite(high) else None)


def prior_vector(priors: dict[str, Prior], signed: Collection[str] = (), ordered: tuple[str, str] | None = None) -> Any:
    """Declare the free parameters in the current model, and return y as `Space` defines it."""
    held, variables, y = space_of(priors, signed).value, dict[str, Any](), []
    for (name, prior), value in zip(priors.items(), held, strict=True):
        if not prior.fixed:
            floor = variables.get(ordered[0]) if ordered and name == ordered[1] else None
            variables[name] = _variable(name, prior, floor)
            value = variables[name] if name in signed else pt.log(variables[name])
        y.append(pt.as_tensor_variable(value))
    return pt.stack(y)


def potential_model(priors: dict[str, Prior], likelihood: Callable[[Any], Any], **space: Any) -> Any:
    with pm.Model() as model:
        pm.Potential("likelihood", likelihood(prior_vector(priors, **space)))
    return model
