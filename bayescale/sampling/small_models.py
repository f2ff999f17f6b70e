"""The posterior of a model with a handful of named parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescale.findings import Finding, warnings_of
from bayescale.sampling.compat import to_idata
from bayescale.sampling.identification import prior_findings
from bayescale.sampling.posterior import Derive, Posterior, Sampling
from bayescale.sampling.priors import Prior
from bayescale.sampling.resampling import quickest_posterior
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Likelihood, posterior_mode
from bayescale.sampling.theta import Theta, Transform


@dataclass(repr=False)
class Sampled:
    """The posterior of a small model, as other results hold it.

    Attributes
    ----------
    idata
        The draws, in ArviZ's container.
    model
        The PyMC model whose posterior this is.
    warnings
        About the chains, and about parameters that the data leave open.
    """

    _priors: dict[str, Prior]
    _transforms: Mapping[str, Transform] | None
    _ordered: tuple[str, str] | None
    _likelihood: Likelihood
    _posterior: Posterior

    def summary(self) -> pd.DataFrame:
        """The posterior of each parameter.

        Returns
        -------
        pandas.DataFrame
            As `Fit.summary` gives it.
        """
        return self._posterior.table.copy()

    @cached_property
    def idata(self) -> Any:
        return to_idata(self._posterior.groups)

    @cached_property
    def model(self) -> Any:
        import pymc as pm

        from bayescale.sampling.pymc_priors import declared_theta

        with pm.Model() as model:
            theta = declared_theta(self._priors, self._transforms, self._ordered)
            pm.Potential("likelihood", self._likelihood(theta))
        return model

    @property
    def _findings(self) -> list[Finding]:
        table = self._posterior.table
        named = [name for name in self._priors if name in table.index and name != "tau"]
        found = [one for name in named for one in prior_findings(name, self._priors[name], table.loc[name])]
        return [*self._posterior.findings, *found]

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self._findings)

    def __repr__(self) -> str:
        return repr(self.summary())


def sample_small(
    priors: dict[str, Prior],
    likelihood: Likelihood,
    guesses: Sequence[Mapping[str, float]],
    sampling: Sampling,
    seed: int,
    *,
    transforms: Mapping[str, Transform] | None = None,
    ordered: tuple[str, str] | None = None,
    derive: Derive | None = None,
) -> Sampled:
    """The mode is sought from each of `guesses`. Without `derive`, the free parameters are what is reported."""
    make_space = partial(space_of, transforms=transforms, ordered=ordered)
    starts = [make_space(priors).start(guess) for guess in guesses]
    priors, target, mode = posterior_mode(priors, make_space, likelihood, starts)

    def free_parameters(theta: Theta) -> dict[str, np.ndarray]:
        return {name: theta[name] for name in target.space.free_names}

    posterior = quickest_posterior(target, mode, derive or free_parameters, sampling, seed)
    return Sampled(priors, transforms, ordered, likelihood, posterior)
