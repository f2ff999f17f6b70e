"""The variograms that have one length."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayescale.model.part import Default, Parameter, Scales
from bayescale.model.variogram_part import INTEGRAL_SCALE, SILL, Shape, VariogramPart, nugget_and_frame
from bayescale.sampling.priors import Prior, fixed, lognormal
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array
from bayescale.theory.classical import CLASSICAL
from bayescale.theory.forms import EXPONENTIAL_NU, FORMS, GREATEST_NU, OneScale, form_number
from bayescale.theory.variogram_base import Variogram


class FormShape(NamedTuple):
    form: Array

    def unit(self, theta: Theta, suffix: str = "") -> OneScale:
        return OneScale(1.0, theta.log(f"length{suffix}"), theta[f"nu{suffix}"], self.form)


@dataclass(frozen=True)
class SingleScale(VariogramPart):
    form: str = "exponential"

    kind = "single scale"
    rows = (
        *VariogramPart.rows,
        Parameter("length", unit="length", symbol="length", meaning="The variogram's length", calibrated=True),
        Parameter("nu", symbol="smoothness ν", meaning="Smoothness, nu", calibrated=True),
        SILL,
        INTEGRAL_SCALE,
    )

    @property
    def name(self) -> str:
        return self.form

    @property
    def label(self) -> str:
        return f"{FORMS[self.form].label} variogram"

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return (FormShape(form_number(self.form)),)

    @property
    def has_nu(self) -> bool:
        return self.form == "matern"

    @property
    def is_smooth(self) -> bool:
        return self.form in ("gaussian", "matern")

    @property
    def lengths(self) -> tuple[str, ...]:
        return ("length",)

    @property
    def unused(self) -> dict[str, Prior]:
        return {} if self.has_nu else {"nu": fixed(EXPONENTIAL_NU)}

    def defaults(self, scales: Scales) -> dict[str, Default]:
        """The length has about the prior of an upper cutoff, so that neither kind of model gains by its prior."""
        own = {"length": Default(lognormal(scales.longest / 2, 2))}
        if self.has_nu:  # nine tenths of it lie from 0.14 to 3.6
            own["nu"] = Default(lognormal(0.7, 1), (0, GREATEST_NU))
        return super().defaults(scales) | own

    def guesses(self, scales: Scales, priors: Mapping[str, Prior]) -> list[dict[str, float]]:
        """A length amid the lags, and one at their end."""
        return [{"length": math.sqrt(scales.shortest * scales.longest)}, {"length": scales.longest}]

    def public(self, values: Mapping[str, float]) -> Variogram:
        own: dict[str, Any] = {name: values[name] for name in ("sill", "length", *["nu"] * self.has_nu)}
        return CLASSICAL[self.form](**own, **nugget_and_frame(values))
