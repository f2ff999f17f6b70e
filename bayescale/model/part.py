"""What every part of a model has: its rows of the table of parameters, and their default priors."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from bayescale.sampling.priors import Prior
from bayescale.sampling.theta import POSITIVE, Transform


class Scales(NamedTuple):
    """What the default priors know of the data."""

    shortest: float  #: the lag of `gamma_ref`: the data know γ best there, so the posterior is least curved
    longest: float
    gamma_ref: float
    resolution: float = math.nan  #: of a log: the length of the means that are fitted
    extent: float = math.nan


@dataclass(frozen=True)
class Parameter:
    name: str
    transform: Transform = POSITIVE
    derived: bool = False  #: whether it is never sampled, and only follows from the others
    closed: bool = False  #: whether it may be fixed at one of its limits
    #: Where it has no effect. A model that lacks it holds it there, and so shares the compiled program of one that has
    #: it. With None, such a model has no coordinate for it.
    absent: float | None = None
    #: Parameters with one role say the same thing in different ways. One is sampled, and the rest are derived.
    role: str = ""
    start: float | None = None  #: for the search for the mode, in place of the prior's median
    unit: str = ""  #: "length", "variance", "coefficient", or the unit itself
    symbol: str = ""  #: its name in figures. A parameter that has one gets a panel and a trace in the report
    meaning: str = ""  #: its name in the report's table of what to quote
    calibrated: bool = False  #: whether `calibrate` measures its coverage
    exponent: bool = False  #: a pure number of order 1, which has no scale
    nuisance: bool = False  #: of the likelihood, not of the field

    @property
    def relative_error(self) -> bool:
        """Whether its errors are told as ratios, not as differences."""
        return self.transform.logarithmic and not self.exponent


class Default(NamedTuple):
    """A lognormal prior with a sigma of 2 spans a factor of 50 either way (95%), and one with 3 a factor of 360."""

    prior: Prior
    limits: tuple[float, float] = (0, math.inf)  #: of any prior that a user gives in its place


@dataclass(frozen=True)
class Part:
    """Its fields are numbers, flags, text and tuples of numbers, and are saved with its `kind`."""

    kind: ClassVar[str]
    rows: ClassVar[tuple[Parameter, ...]] = ()

    @property
    def own_rows(self) -> tuple[Parameter, ...]:
        """With those of any parts that it is made of."""
        return self.rows

    def defaults(self, scales: Scales) -> dict[str, Default]:
        """For each of its rows that this one has. One for a row of an earlier part replaces that part's."""
        return {}
