"""The parameters of a candidate model: their priors, and the variogram that they stand for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescale.errors import InputError
from bayescale.sampling.priors import Prior, fixed, lognormal, parse_prior, uniform
from bayescale.sampling.space import Space, space_of
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.curve import Curve
from bayescale.theory.modes import MODES
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.variograms import power_coefficient

VARIOGRAMS = (*(f"tpv-{name}" for name in MODES), "power")
AMPLITUDES = ("gamma_ref", "A", "sill", "B")
#: The order of y. Whichever of `AMPLITUDES` has the prior takes the fourth place, and the fifth is by default
#: `nugget_share`, the nugget over `gamma_ref`: the data fix their sum far better than either part.
NAMES = ("H", "lambda_l", "lambda_u", "gamma_ref", "nugget", "alpha", "tau", "kappa", "ratio_1", "ratio_2")


class Scales(NamedTuple):
    """What the default priors know of the data."""

    shortest: float  #: the lag of `gamma_ref`: the data know γ best there, so the posterior is least curved
    longest: float
    gamma_ref: float


class Form(NamedTuple):
    """How y becomes a curve."""

    p: Array
    c: Array
    log_reference: Array
    direct: Array  #: 1 where the amplitude is A itself
    by_sill: Array
    by_share: Array

    def curve(self, y: Array) -> Curve:
        xp = namespace(self, y)
        x = xp.exp(xp.clip(y, -800.0, 300.0))
        nugget = x[4] * (self.by_share * x[3] + (1 - self.by_share))
        unit = Curve(1.0, x[0], y[1], y[2], self.p, self.c, nugget, xp.stack([1 + 0 * x[8], x[8], x[9]]))
        log_lag = self.log_reference + self.by_sill * (xp.minimum(y[2], 300.0) + 4)
        log_amplitude = y[3] + xp.log1p(-self.by_share * x[4])
        return unit._replace(A=xp.exp(log_amplitude - (1 - self.direct) * xp.log(unit.continuous(log_lag))))


class VariogramModel(NamedTuple):
    form: Form
    data: Any  #: a lag or a field likelihood

    def __call__(self, y: Array) -> Array:
        xp = namespace(y)
        return self.data(self.form.curve(y), xp.exp(y[5]), xp.exp(y[6]), y[7])


@dataclass(frozen=True)
class Parameters:
    variogram: str
    family: str
    priors: dict[str, Prior]  #: in the order of y
    shown: tuple[str, ...]  #: those that the model has; the rest are fixed where they do nothing
    reference: float

    @property
    def modes(self) -> str:
        return "gaussian" if self.variogram == "power" else self.variogram.removeprefix("tpv-")

    @property
    def amplitude(self) -> str:
        return list(self.priors)[3]

    @cached_property
    def space(self) -> Space:
        return space_of(self.priors, ordered=("lambda_l", "lambda_u"))

    @property
    def form(self) -> Form:
        shape, name = MODES[self.modes], self.amplitude
        log_reference = math.log(self.reference) if name == "gamma_ref" else 0.0
        flags = name == "A", name == "sill", "nugget_share" in self.priors
        return Form(shape.p, shape.c, log_reference, *map(float, flags))

    def holding(self, **values: float) -> "Parameters":
        return replace(self, priors=self.priors | {name: fixed(value) for name, value in values.items()})

    def y_of(self, values: dict[str, Any]) -> np.ndarray:
        """y with these natural values, and the prior's median for the rest."""
        with np.errstate(divide="ignore"):
            y = np.log([values.get(name, prior.quantile(0.5)) for name, prior in self.priors.items()])
        return np.where(self.space.free, y, self.space.value)

    def derived(self, y: Array) -> dict[str, Array]:
        """The amplitudes and scales that follow from y, shaped (parameter, ...)."""
        curve = self.form.curve(y)
        if self.variogram == "power":
            found = {"B": curve.A * power_coefficient(curve.H), "A": curve.A}
        else:
            sill = curve.moment(2 * curve.H)
            found = {"A": curve.A, "sill": curve.A * sill, "integral_scale": curve.moment(1 + 2 * curve.H) / sill}
        found |= {"nugget": curve.nugget} if "nugget_share" in self.shown else {}
        return {name: value for name, value in found.items() if name != self.amplitude}

    def quantities(self, y: np.ndarray) -> dict[str, np.ndarray]:
        named = {name: np.exp(row) for name, row in zip(self.priors, y, strict=True) if name in self.shown}
        named |= self.derived(y)
        order = (
            "H",
            "lambda_l",
            "lambda_u",
            "alpha",
            "B",
            "A",
            "sill",
            "integral_scale",
            "nugget",
            "ratio_1",
            "ratio_2",
        )
        return {name: named[name] for name in dict.fromkeys((*order, *named)) if name in named}

    def published(self, y: np.ndarray) -> dict[str, float]:
        """The free parameters as the papers give them, in the order of y: A or B stands for the amplitude."""
        named = self.quantities(y)
        names = list(self.priors)
        names[3:5] = "B" if self.variogram == "power" else "A", "nugget"
        return {name: float(named[name]) for name, free in zip(names, self.space.free, strict=True) if free}


def parameters_for(
    variogram: str, family: str, scales: Scales, given: dict[str, Any], *, lags: bool, nugget: bool, ratios: int
) -> Parameters:
    """Default priors that scale with the data, replaced by those in `given` that this model has."""
    top = 1.0 if variogram == "power" else MODES[variogram.removeprefix("tpv-")].p / 2
    amplitudes = [name for name in AMPLITUDES if name in given]
    if len(amplitudes) > 1:
        raise InputError(f"{' and '.join(amplitudes)} all set the amplitude; give a prior for one of them.")
    amplitude = amplitudes[0] if amplitudes else "gamma_ref"
    if amplitude == ("sill" if variogram == "power" else "B"):
        raise InputError(f"The {variogram} variogram has no {amplitude}; give a prior for A or gamma_ref instead.")
    low, high = FAMILIES[family].alpha_range or (2, 2)
    tpv, share = variogram != "power", amplitude == "gamma_ref" and "nugget" not in given
    noise = "nugget_share" if share else "nugget"
    # Each row: whether the model has it, its default prior, its value otherwise, and its range.
    rows: dict[str, tuple[bool, Prior, float, float, float]] = {
        "H": (True, uniform(0, top), 0, 0, top),
        "lambda_l": (tpv, lognormal(scales.shortest / 2, 2), 0, 0, math.inf),
        "lambda_u": (tpv, lognormal(scales.longest / 2, 2), math.inf, 0, math.inf),
        amplitude: (True, lognormal(scales.gamma_ref, 3), 0, 0, math.inf),
        noise: (
            nugget or noise in given,
            lognormal(0.02 * (1 if share else scales.gamma_ref), 3),
            0,
            0,
            1 if share else math.inf,
        ),
        "alpha": (low < high, uniform(0.5, 2), 2, low, high),
        "tau": (lags, lognormal(0.0003, 2.5), 0, 0, math.inf),
        "kappa": (lags, lognormal(1, 5), 1, 0, math.inf),
        "ratio_1": (ratios > 0, lognormal(1, 2), 1, 0, math.inf),
        "ratio_2": (ratios > 1, lognormal(1, 2), 1, 0, math.inf),
    }
    priors = {}
    for name, (has, default, otherwise, least, most) in rows.items():
        prior = parse_prior(name, given.get(name, default)).within(name, least, most) if has else fixed(otherwise)
        value = prior.arguments[0]
        if has and prior.fixed and name not in ("lambda_l", noise, "tau", "alpha") and not least < value < most:
            raise InputError(f"{name} is fixed at {value:g}; give a value between {least:g} and {most:g}.")
        priors[name] = prior
    lower, upper = priors["lambda_l"], priors["lambda_u"]
    if lower.support[0] >= upper.support[1]:
        raise InputError("The priors put lambda_l above lambda_u; lower the first or raise the second.")
    priors["lambda_l"] = lower.within("lambda_l", 0, upper.support[1])
    priors["lambda_u"] = upper.within("lambda_u", lower.support[0], math.inf)
    shown = tuple(name for name, row in rows.items() if row[0])
    return Parameters(variogram, family, priors, shown, scales.shortest)


def starts(parameters: Parameters, scales: Scales) -> list[np.ndarray]:
    """Values of u from which to seek the mode: a wide power-law range, and a narrow one."""
    top = parameters.priors["H"].support[1]
    guesses: list[dict[str, Any]] = [
        {"H": 0.4 * top, "lambda_l": scales.shortest / 4, "lambda_u": scales.longest},
        {"H": 0.3 * top, "lambda_l": scales.shortest * 2, "lambda_u": max(scales.longest / 8, scales.shortest * 6)},
    ][: 1 if parameters.variogram == "power" else 2]
    found = []
    for guess in guesses:
        y = parameters.y_of({"alpha": 1.7, "tau": 0.1} | guess)
        if parameters.space.free[3]:
            y = parameters.space.values(parameters.space.coordinates(y))[0]
            reached = parameters.form.curve(y).continuous(np.log(scales.shortest))
            y[3] += np.log(scales.gamma_ref / reached)
        found.append(parameters.space.coordinates(y))
    return found
