"""The part of a model that says how the rock's Gaussian factor G varies with the lag and its direction."""

import math
from dataclasses import dataclass
from typing import ClassVar

from bayescale.model.part import Default, Parameter, Part, Scales
from bayescale.sampling.priors import lognormal, uniform
from bayescale.sampling.theta import ANGLE, SIGNED
from bayescale.theory.arrays import Array
from bayescale.theory.curve import LEAST_H, Curve
from bayescale.theory.modes import MODES, Modes
from bayescale.theory.variograms import TPV, Power, Variogram, power_coefficient

#: The first stays below the second.
CUTOFFS = ("lambda_l", "lambda_u")
RATIOS = ("ratio_1", "ratio_2")
ANGLES = ("angle_1", "angle_2", "angle_3")
_ANGLE_MEANINGS = (
    "Turn of the first axis, from x toward y",
    "Tilt about y, from z toward x",
    "Tilt about x, from y toward z",
)


def _anisotropy(values: dict[str, float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    ratios = tuple(values[name] for name in RATIOS if name in values)
    return ratios, tuple(values[name] for name in ANGLES if name in values)


@dataclass(frozen=True)
class PowerLaw(Part):
    """B s^2H, the limit of Gaussian modes with no cutoffs."""

    modes: str = "gaussian"
    ratios: int = 0  #: how many axes have their own length ratio
    angles: int = 0  #: how many turn those axes
    longest_first: bool = False  #: whether the first of the turned axes is the longest, so that they have one order
    published_range: bool = False  #: whether H is kept above 0 even with cutoffs, as in the papers

    kind = "power"
    coefficient: ClassVar[str] = "B"  #: the amplitude that the papers give
    has_cutoffs: ClassVar[bool] = False
    rows = (
        Parameter("H", SIGNED, symbol="Hurst exponent H", meaning="Hurst exponent, H", calibrated=True, exponent=True),
        Parameter("gamma_ref", role="amplitude", unit="variance"),
        Parameter("A", role="amplitude", unit="coefficient", calibrated=True),
        Parameter("B", role="amplitude", unit="coefficient", calibrated=True),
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
        return "power"

    @property
    def label(self) -> str:
        return "a power variogram"

    @property
    def shape(self) -> Modes:
        return MODES[self.modes]

    @property
    def is_smooth(self) -> bool:
        """Whether it rises as the square of the shortest lags, which makes a covariance with no nugget singular."""
        return self.has_cutoffs and self.shape.p == 2

    @property
    def hurst_range(self) -> tuple[float, float]:
        """The integral over the modes converges only for 2H < p. With no cutoffs, it needs H > 0 too."""
        return LEAST_H if self.has_cutoffs and not self.published_range else 0, self.shape.p / 2

    def defaults(self, scales: Scales) -> dict[str, Default]:
        ratio = lognormal(1, 2).within("ratio", 0, 1) if self.longest_first else lognormal(1, 2)
        # It spans the period, and so has no ends: the search for the mode moves its range to lie about the mode.
        angle = Default(uniform(-90, 90), (-math.inf, math.inf))
        amplitudes = "gamma_ref", "A", "sill" if self.has_cutoffs else "B"
        return (
            {"H": Default(uniform(*self.hurst_range), self.hurst_range)}
            | dict.fromkeys(amplitudes, Default(lognormal(scales.gamma_ref, 3)))
            | dict.fromkeys(RATIOS[: self.ratios], Default(ratio))
            | dict.fromkeys(ANGLES[: self.angles], angle)
        )

    def guesses(self, scales: Scales, greatest_h: float) -> list[dict[str, float]]:
        """From which to seek the mode."""
        return [{"H": 0.4 * greatest_h, "lambda_l": scales.shortest / 4, "lambda_u": scales.longest}]

    def derived(self, curve: Curve) -> dict[str, Array]:
        return {"B": curve.A * power_coefficient(curve.H), "A": curve.A}

    def public(self, values: dict[str, float]) -> Variogram:
        return Power(values["B"], values["H"], values.get("nugget", 0.0), *_anisotropy(values))


@dataclass(frozen=True)
class Truncated(PowerLaw):
    """The modes between two cutoffs (Di Federico and Neuman, 1997)."""

    kind = "tpv"
    coefficient = "A"
    has_cutoffs = True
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
        Parameter("sill", role="amplitude", unit="variance", calibrated=True),
        Parameter("integral_scale", derived=True, unit="length"),
    )

    @property
    def name(self) -> str:
        return f"tpv-{self.modes}"

    @property
    def label(self) -> str:
        return f"a truncated power variogram with {self.shape.label} modes"

    def defaults(self, scales: Scales) -> dict[str, Default]:
        return super().defaults(scales) | {
            "lambda_l": Default(lognormal(scales.shortest / 2, 2)),
            "lambda_u": Default(lognormal(scales.longest / 2, 2)),
        }

    def guesses(self, scales: Scales, greatest_h: float) -> list[dict[str, float]]:
        """A wide range of power-law scaling, and a narrow one."""
        upper = max(scales.longest / 8, scales.shortest * 6)
        narrow = {"H": 0.3 * greatest_h, "lambda_l": scales.shortest * 2, "lambda_u": upper}
        return [*super().guesses(scales, greatest_h), narrow]

    def derived(self, curve: Curve) -> dict[str, Array]:
        sill_over_a = curve.moment(2 * curve.H)
        integral_scale = curve.moment(1 + 2 * curve.H) / sill_over_a
        return {"A": curve.A, "sill": curve.A * sill_over_a, "integral_scale": integral_scale}

    def public(self, values: dict[str, float]) -> Variogram:
        shape = values["H"], values["lambda_l"], values["lambda_u"], self.modes
        return TPV(values["A"], *shape, values.get("nugget", 0.0), *_anisotropy(values))


#: By the names that users choose them by.
VARIOGRAMS = {part.name: part for part in (*map(Truncated, MODES), PowerLaw())}
