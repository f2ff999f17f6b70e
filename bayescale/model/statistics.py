"""The part of a model that says what the likelihood is of: the values themselves, or their sample variogram."""

from dataclasses import dataclass
from typing import ClassVar

from bayescale.model.part import Default, Parameter, Part, Scales
from bayescale.sampling.priors import lognormal

KAPPA_PRIOR = lognormal(1, 5)


@dataclass(frozen=True)
class Values(Part):
    kind = "field"
    of_lags: ClassVar[bool] = False


@dataclass(frozen=True)
class Lags(Values):
    kind = "lags"
    of_lags = True
    rows = (
        # The variogram's relative misfit. A large one smooths the surface while the search is far from the mode.
        Parameter("tau", closed=True, absent=0, start=0.1, nuisance=True),
        # The scale of the whitened increments.
        Parameter("kappa", absent=1, nuisance=True),
    )

    def defaults(self, scales: Scales) -> dict[str, Default]:
        """That of τ is well under any sampling error, so a true model keeps its width."""
        return {"tau": Default(lognormal(0.0003, 2.5)), "kappa": Default(KAPPA_PRIOR)}
