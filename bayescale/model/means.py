"""The part of a model that says what the field varies about."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from bayescale.covariates.formations import Top
from bayescale.model.part import Part

#: The names of coefficients begin with these, so that a covariate such as B or H is not taken for a parameter.
TERM = "mean["
LEVEL = "level["
INTERCEPT = f"{TERM}Intercept]"


def is_coefficient(name: object) -> bool:
    return str(name).startswith((TERM, LEVEL))


@dataclass(frozen=True)
class ConstantMean(Part):
    """Each record has a level of its own, which no likelihood sees."""

    kind = "constant mean"
    varies: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "constant"

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`."""
        return {"mean": None, "tops": None}

    def as_asked(self) -> "ConstantMean":
        """Without what a fit has taken from the data."""
        return self


@dataclass(frozen=True)
class Mean(ConstantMean):
    """A sum of terms with unknown coefficients, which are integrated out and have no coordinate in the sampler."""

    formula: str = ""  #: without the levels that the `tops` add
    tops: tuple[Top, ...] = ()
    #: The user's: the name of a coefficient, and the mean and the standard deviation of its normal prior.
    priors: tuple[tuple[str, float, float], ...] = ()
    spread: float = math.nan  #: the standard deviation of the values, which scales the default prior
    contact: float = 0.0  #: along a log, the standard deviation of the ramp from one category to the next

    kind = "formula"
    varies = True

    @property
    def label(self) -> str:
        return " + ".join(["formations"] * bool(self.tops) + [self.formula] * bool(self.formula))

    def settings(self) -> dict[str, Any]:
        by_record: dict[str, Any] = {}
        for record, name, depth in self.tops:
            by_record.setdefault(record, {})[name] = depth
        return {"mean": self.formula or None, "tops": by_record.get("", by_record) or None}

    def as_asked(self) -> "Mean":
        return Mean(self.formula, self.tops, self.priors)
