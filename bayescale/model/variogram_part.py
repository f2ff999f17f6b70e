"""The part of a model that says how the rock's Gaussian factor G varies with the lag and its direction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from bayescale.model.part import Default, Parameter, Part, Scales
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.sampling.theta import ANGLE, Theta
from bayescale.theory.arrays import Array
from bayescale.theory.structure import Structure
from bayescale.theory.variogram_base import Variogram

RATIOS = ("ratio_1", "ratio_2")
ANGLES = ("angle_1", "angle_2", "angle_3")
_ANGLE_MEANINGS = (
    "Turn of the first axis, from x toward y",
    "Tilt about y, from z toward x",
    "Tilt about x, from y toward z",
)
SILL = Parameter("sill", role="amplitude", unit="variance", calibrated=True)
INTEGRAL_SCALE = Parameter("integral_scale", derived=True, unit="length")


class Shape(Protocol):
    """A named tuple of the numbers that say which formula a structure has."""

    def unit(self, theta: Theta, suffix: str = "") -> Structure:
        """With an amplitude of 1. Those of a second structure's parameters end in the `suffix`."""


def nugget_and_frame(values: Mapping[str, float]) -> dict[str, Any]:
    """As the arguments of a public variogram."""
    return {
        "nugget": values.get("nugget", 0.0),
        "anisotropy": tuple(values[name] for name in RATIOS if name in values),
        "angles": tuple(values[name] for name in ANGLES if name in values),
    }


@dataclass(frozen=True, kw_only=True)
class VariogramPart(Part):
    """What every kind has: an amplitude and an anisotropy."""

    ratios: int = 0  #: how many axes have their own length ratio
    angles: int = 0  #: how many turn those axes
    longest_first: bool = False  #: whether the first of the turned axes is the longest, so that they have one order
    published_range: bool = False  #: whether any H is kept above 0 even with cutoffs, as in the papers

    rows: ClassVar[tuple[Parameter, ...]] = (
        Parameter("gamma_ref", role="amplitude", unit="variance"),
        Parameter("ratio_1", absent=1, meaning="Length ratio, second axis to first", calibrated=True),
        Parameter("ratio_2", absent=1, meaning="Length ratio, third axis to first", calibrated=True),
        *(
            Parameter(name, ANGLE, unit="degrees", meaning=meaning, calibrated=True)
            for name, meaning in zip(ANGLES, _ANGLE_MEANINGS, strict=True)
        ),
        # The papers' slopes of ln S¹ against ln lag. They are of the log as it was recorded, and neither is H.
        Parameter("H_within", derived=True, exponent=True),
        Parameter("H_between", derived=True, exponent=True),
    )

    @property
    def name(self) -> str:
        """As users choose it."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def shapes(self) -> tuple[Shape, ...]:
        raise NotImplementedError

    @property
    def coefficient(self) -> str:
        """The amplitude that papers give."""
        return "sill"

    @property
    def has_h(self) -> bool:
        return False

    @property
    def has_cutoffs(self) -> bool:
        return False

    @property
    def has_sill(self) -> bool:
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether it may rise as the square of the shortest lags, which makes a covariance with no nugget singular."""
        return False

    @property
    def lengths(self) -> tuple[str, ...]:
        """Its parameters that are lengths along the first axis."""
        return ()

    @property
    def ordered(self) -> tuple[str, str] | None:
        """Two of those, the first of which stays below the second."""
        return None

    @property
    def unused(self) -> dict[str, Prior]:
        """Parameters that it lacks, but holds fixed so as to share a compiled program with a kind that has them."""
        return {}

    def defaults(self, scales: Scales) -> dict[str, Default]:
        ratio = lognormal(1, 2).within("ratio", 0, 1) if self.longest_first else lognormal(1, 2)
        # It spans the period, and so has no ends: the search for the mode moves its range to lie about the mode.
        angle = Default(uniform(-90, 90), (-math.inf, math.inf))
        return (
            dict.fromkeys(("gamma_ref", self.coefficient), Default(lognormal(scales.gamma_ref, 3)))
            | dict.fromkeys(RATIOS[: self.ratios], Default(ratio))
            | dict.fromkeys(ANGLES[: self.angles], angle)
        )

    def guesses(self, scales: Scales, priors: Mapping[str, Prior]) -> list[dict[str, float]]:
        """From which to seek the mode."""
        raise NotImplementedError

    def derived(self, structure: Any) -> dict[str, Array]:
        return {"sill": structure.sill, "integral_scale": structure.integral_scale}

    def public(self, values: Mapping[str, float]) -> Variogram:
        raise NotImplementedError
