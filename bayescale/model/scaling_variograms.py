"""The variograms that have a Hurst exponent: the power law, and the truncated power variograms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayescale.model.part import Default, Parameter, Scales
from bayescale.model.variogram_part import INTEGRAL_SCALE, SILL, Shape, VariogramPart, nugget_and_frame
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.sampling.theta import SIGNED, Theta
from bayescale.theory.arrays import Array
from bayescale.theory.band import LEAST_H, Band
from bayescale.theory.modes import MODES, Modes
from bayescale.theory.variogram_base import Variogram
from bayescale.theory.variograms import TPV, Power, power_coefficient

#: The first stays below the second.
CUTOFFS = ("lambda_l", "lambda_u")


class BandShape(NamedTuple):
    p: Array
    c: Array

    def unit(self, theta: Theta, suffix: str = "") -> Band:
        return Band(1.0, theta.H, theta.log("lambda_l"), theta.log("lambda_u"), self.p, self.c)


@dataclass(frozen=True)
class PowerLaw(VariogramPart):
    """B s^2H, the limit of Gaussian modes with no cutoffs."""

    modes: str = "gaussian"

    kind = "power"
    rows = (
        Parameter("H", SIGNED, symbol="Hurst exponent H", meaning="Hurst exponent, H", calibrated=True, exponent=True),
        Parameter("A", role="amplitude", unit="coefficient", calibrated=True),
        Parameter("B", role="amplitude", unit="coefficient", calibrated=True),
        *VariogramPart.rows,
    )

    @property
    def name(self) -> str:
        return "power"

    @property
    def label(self) -> str:
        return "a power variogram"

    @property
    def shape(self) -> Modes:
        return MODES[self.modes]

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return (BandShape(self.shape.p, self.shape.c),)

    @property
    def coefficient(self) -> str:
        return "A" if self.has_cutoffs else "B"

    @property
    def has_h(self) -> bool:
        return True

    @property
    def has_sill(self) -> bool:
        return self.has_cutoffs

    @property
    def hurst_range(self) -> tuple[float, float]:
        """The integral over the modes converges only for 2H < p. With no cutoffs, it needs H > 0 too."""
        return LEAST_H if self.has_cutoffs and not self.published_range else 0, self.shape.p / 2

    def defaults(self, scales: Scales) -> dict[str, Default]:
        found = super().defaults(scales)
        amplitudes = dict.fromkeys(("A", "sill" if self.has_cutoffs else "B"), found["gamma_ref"])
        return found | amplitudes | {"H": Default(uniform(*self.hurst_range), self.hurst_range)}

    def guesses(self, scales: Scales, priors: Mapping[str, Prior]) -> list[dict[str, float]]:
        return [{"H": 0.4 * priors["H"].support[1], "lambda_l": scales.shortest / 4, "lambda_u": scales.longest}]

    def derived(self, structure: Any) -> dict[str, Array]:
        return {"B": structure.A * power_coefficient(structure.H), "A": structure.A}

    def public(self, values: Mapping[str, float]) -> Variogram:
        return Power(values["B"], values["H"], **nugget_and_frame(values))


@dataclass(frozen=True)
class Truncated(PowerLaw):
    """The modes between two cutoffs (Di Federico and Neuman, 1997)."""

    kind = "tpv"
    rows = (
        *PowerLaw.rows,
        Parameter(
            "lambda_l",
            closed=True,
            absent=0,
            unit="length",
            symbol="lower cutoff λl",
            meaning="Lower cutoff, lambda_l",
            calibrated=True,
        ),
        Parameter(
            "lambda_u",
            absent=math.inf,
            unit="length",
            symbol="upper cutoff λu",
            meaning="Upper cutoff, lambda_u",
            calibrated=True,
        ),
        SILL,
        INTEGRAL_SCALE,
    )

    @property
    def name(self) -> str:
        return f"tpv-{self.modes}"

    @property
    def label(self) -> str:
        return f"a truncated power variogram with {self.shape.label} modes"

    @property
    def has_cutoffs(self) -> bool:
        return True

    @property
    def is_smooth(self) -> bool:
        return self.shape.p == 2

    @property
    def lengths(self) -> tuple[str, ...]:
        return CUTOFFS

    @property
    def ordered(self) -> tuple[str, str]:
        return CUTOFFS

    def defaults(self, scales: Scales) -> dict[str, Default]:
        return super().defaults(scales) | {
            "lambda_l": Default(lognormal(scales.shortest / 2, 2)),
            "lambda_u": Default(lognormal(scales.longest / 2, 2)),
        }

    def guesses(self, scales: Scales, priors: Mapping[str, Prior]) -> list[dict[str, float]]:
        """A wide range of power-law scaling, and a narrow one."""
        upper = max(scales.longest / 8, scales.shortest * 6)
        narrow = {"H": 0.3 * priors["H"].support[1], "lambda_l": scales.shortest * 2, "lambda_u": upper}
        return [*super().guesses(scales, priors), narrow]

    def derived(self, structure: Any) -> dict[str, Array]:
        return {"A": structure.A, "sill": structure.sill, "integral_scale": structure.integral_scale}

    def public(self, values: Mapping[str, float]) -> Variogram:
        shape = values["H"], values["lambda_l"], values["lambda_u"], self.modes
        return TPV(values["A"], *shape, **nugget_and_frame(values))
