"""One model: its variogram, family and priors, and the curve and the quantities that its parameters stand for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescale.data.layout import Layout
from bayescale.fitting.models import target_for
from bayescale.fitting.parameterization import Parameterization, ToolParameterization
from bayescale.fitting.parameters import (
    ANGLES,
    CUTOFFS,
    PARAMETERS,
    RATIOS,
    Context,
    Scales,
    in_summary_order,
    priors_for,
)
from bayescale.sampling.priors import Prior, fixed
from bayescale.sampling.space import Space, space_of
from bayescale.sampling.target import Likelihood, Mode, Target, posterior_mode
from bayescale.sampling.theta import Theta, Transform
from bayescale.theory.arrays import Array
from bayescale.theory.curve import Curve
from bayescale.theory.memory import Memory, sample_step
from bayescale.theory.modes import MODES, modes_of
from bayescale.theory.tool import TOOL_PER_CUTOFF, SampleCurve, rock_of
from bayescale.theory.variograms import TPV, Power, Variogram, power_coefficient

_NEARLY_ALL = 1 - 1e-6  # of a prior


def drawn_alpha(theta: Theta) -> float:
    """α as the generator takes it. Rounding can leave a draw a hair above 2."""
    return min(float(theta.alpha), 2.0)


def _space_for(priors: dict[str, Prior]) -> Space:
    smoothing = "tool_length", "lambda_l", TOOL_PER_CUTOFF
    has_tool = priors["tool_length"].support[1] > 0
    return space_of(priors, transforms_of(priors), CUTOFFS, smoothing, "nugget_share" if has_tool else None)


def transforms_of(names: Iterable[str]) -> dict[str, Transform]:
    return {name: PARAMETERS[name].transform for name in names}


@dataclass(frozen=True)
class ModelSpec:
    variogram: str
    family: str
    priors: dict[str, Prior]
    present: tuple[str, ...]  #: the parameters that the model has; the rest are fixed where they do nothing
    reference_lag: float  #: of `gamma_ref`
    longest_first: bool = False  #: as in `Context`

    @property
    def modes(self) -> str:
        return modes_of(self.variogram)

    @property
    def amplitude(self) -> str:
        """The name of the one that is sampled."""
        return next(name for name in self.priors if PARAMETERS[name].role == "amplitude")

    @cached_property
    def space(self) -> Space:
        return _space_for(self.priors)

    @cached_property
    def parameterization(self) -> Parameterization:
        shape = MODES[self.modes]
        kind = ToolParameterization if self.has_tool else Parameterization
        return kind(shape.p, shape.c, math.log(self.reference_lag))

    @property
    def has_tool(self) -> bool:
        return "tool_length" in self.present

    @property
    def is_rotated(self) -> bool:
        return "angle_1" in self.present

    def curve(self, theta: Theta) -> SampleCurve:
        return self.parameterization.curve(theta)

    def rock(self, theta: Theta) -> Curve:
        return rock_of(self.curve(theta))

    def memory(self, theta: Theta, layout: Layout) -> Memory | None:
        return Memory(float(theta.lambda_w), sample_step(layout)) if "lambda_w" in self.present else None

    def holding(self, **values: float) -> "ModelSpec":
        """With these parameters fixed."""
        return replace(self, priors=self.priors | {name: fixed(value) for name, value in values.items()})

    def with_positive_h(self) -> "ModelSpec":
        """With H in the papers' range, unless its prior lies wholly below that."""
        prior = self.priors["H"]
        if prior.fixed or prior.cdf(0.0) > _NEARLY_ALL:
            return self
        return replace(self, priors=self.priors | {"H": prior.within("H", 0, math.inf)})

    def fitted(
        self, likelihood: Likelihood, starts: Iterable[np.ndarray], hessian: np.ndarray | None = None
    ) -> tuple["ModelSpec", Target, Mode]:
        """The posterior's mode and density. The model comes back too, with any angle's range about the mode."""
        priors, target, mode = posterior_mode(self.priors, _space_for, likelihood, starts, target_for, hessian)
        return self if priors == self.priors else replace(self, priors=priors), target, mode

    def derived(self, theta: Theta) -> dict[str, Array]:
        """The amplitudes and scales that follow from the sampled parameters."""
        curve = self.rock(theta)
        if self.variogram == "power":
            found = {"B": curve.A * power_coefficient(curve.H), "A": curve.A}
        else:
            sill_over_a = curve.moment(2 * curve.H)
            integral_scale = curve.moment(1 + 2 * curve.H) / sill_over_a
            found = {"A": curve.A, "sill": curve.A * sill_over_a, "integral_scale": integral_scale}
        if "nugget_share" in self.present:
            found["nugget"] = curve.nugget
        return {name: value for name, value in found.items() if name not in theta}

    def quantities(self, theta: Theta) -> dict[str, np.ndarray]:
        """All that a summary shows, in its order."""
        found = {name: theta[name] for name in self.present} | self.derived(theta)
        return {name: found[name] for name in in_summary_order(found)}

    def published(self, theta: Theta) -> dict[str, float]:
        """One value for each free parameter, as the papers give it: A or B stands for the amplitude."""
        quantities = self.quantities(theta)
        by_role = {"amplitude": "B" if self.variogram == "power" else "A", "noise": "nugget"}
        names = [by_role.get(PARAMETERS[name].role, name) for name in self.space.free_names]
        return {name: float(quantities[name]) for name in names}

    def public_variogram(self, theta: Theta, factor: float = 1.0) -> Variogram:
        """As a `TPV` or a `Power`, times `factor`."""
        values = {name: float(value) for name, value in self.quantities(theta).items()}
        ratios = tuple(values[name] for name in RATIOS if name in values)
        angles = tuple(values[name] for name in ANGLES if name in values)
        nugget = values.get("nugget", 0.0) * factor
        if self.variogram == "power":
            return Power(values["B"] * factor, values["H"], nugget, ratios, angles)
        cutoffs = values["lambda_l"], values["lambda_u"]
        return TPV(values["A"] * factor, values["H"], *cutoffs, self.modes, nugget, ratios, angles)

    def starts(self, scales: Scales, known: Mapping[str, float] | None = None) -> list[np.ndarray]:
        """Values of u from which to seek the mode: a wide power-law range, and for a TPV also a narrow one.

        All have the `known` values, such as the anisotropy of a pilot fit.
        """
        greatest_h = self.priors["H"].support[1]
        wide = {"H": 0.4 * greatest_h, "lambda_l": scales.shortest / 4, "lambda_u": scales.longest}
        narrow = {
            "H": 0.3 * greatest_h,
            "lambda_l": scales.shortest * 2,
            "lambda_u": max(scales.longest / 8, scales.shortest * 6),
        }
        if self.has_tool:  # the smoothing is the tool's, and the prior's median serves for the lower cutoff
            wide = {"H": 0.2, "lambda_u": scales.longest}
            narrow = {"H": 0.0, "lambda_u": narrow["lambda_u"]}
        guesses = [wide] if self.variogram == "power" else [wide, narrow]
        if self.has_tool:  # or the finest scales are mostly filtered noise, which is a mode of its own
            guesses.append(wide | {"nugget_share": 0.6, "noise_filter": 0.7})
        return [self._start(guess | dict(known or {}), scales) for guess in guesses]

    def _start(self, guess: dict[str, float], scales: Scales) -> np.ndarray:
        """With the amplitude that takes the curve through the data's γ at the shortest lag."""
        usual = {name: parameter.start for name, parameter in PARAMETERS.items() if parameter.start is not None}
        u = self.space.start(usual | guess)
        return self.levelled(u, scales.shortest, scales.gamma_ref)

    def levelled(self, u: np.ndarray, lag: float, gamma: float) -> np.ndarray:
        """With the amplitude at which γ, less the nugget, has this value at this lag."""
        if self.priors[self.amplitude].fixed:
            return u
        theta = self.space.theta(u)
        shortfall = gamma / self.curve(theta).continuous(np.log(lag))
        return self.space.coordinates(theta.replace(**{self.amplitude: theta[self.amplitude] * shortfall}))


def spec_for(context: Context, given: Mapping[str, Any]) -> ModelSpec:
    """The model with its default priors, replaced by those in `given` that it has."""
    priors, present = priors_for(context, given)
    return ModelSpec(context.variogram, context.family, priors, present, context.scales.shortest, context.longest_first)
