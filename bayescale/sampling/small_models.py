"""The posterior of a model with a handful of named parameters."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescale.sampling.compat import to_idata
from bayescale.sampling.identification import prior_warning
from bayescale.sampling.posterior import Derive, Posterior, Sampling, sample
from bayescale.sampling.priors import Prior
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Likelihood, Target


@dataclass(repr=False)
class Sampled:
    """`summary()` has the medians and 90% intervals, `idata` the draws, and `model` the PyMC model."""

    _priors: dict[str, Prior]
    _likelihood: Any
    _layout: dict[str, Any]
    _posterior: Posterior

    def summary(self) -> pd.DataFrame:
        return self._posterior.table.copy()

    @cached_property
    def idata(self) -> Any:
        return to_idata(self._posterior.groups)

    @cached_property
    def model(self) -> Any:
        from bayescale.sampling.pymc_priors import potential_model

        return potential_model(self._priors, self._likelihood, **self._layout)

    @property
    def warnings(self) -> list[str]:
        table = self._posterior.table
        named = [name for name in self._priors if name in table.index and name != "tau"]
        found = [prior_warning(name, self._priors[name], table.loc[name]) for name in named]
        return [*self._posterior.warnings, *filter(None, found)]

    def _thinned(self, count: int = 200) -> np.ndarray:
        """Draws of y, one to a row."""
        y = self._posterior.y.reshape(len(self._priors), -1).T
        return y[:: max(len(y) // count, 1)]

    def __repr__(self) -> str:
        return repr(self.summary())


def sample_small(
    priors: dict[str, Prior],
    likelihood: Likelihood,
    guesses: list[dict[str, float]],
    sampling: Sampling,
    seed: int,
    signed: Collection[str] = (),
    ordered: tuple[str, str] | None = None,
    derive: Derive | None = None,
) -> Sampled:
    space = space_of(priors, signed, ordered)
    target, begin = Target(space, likelihood), []
    for guess in guesses:
        values = {name: float(guess.get(name, prior.quantile(0.5))) for name, prior in priors.items()}
        begin.append(space.coordinates(np.array([v if k in signed else np.log(v + 1e-300) for k, v in values.items()])))

    def named(y: np.ndarray) -> dict[str, np.ndarray]:
        rows = zip(priors.items(), y, strict=True)
        return {name: row if name in signed else np.exp(row) for (name, prior), row in rows if not prior.fixed}

    posterior = sample(target, target.mode(begin), derive or named, sampling, seed)
    return Sampled(priors, likelihood, {"signed": signed, "ordered": ordered}, posterior)
