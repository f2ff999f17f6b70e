"""One model: its parts and their priors, and the curve and the quantities that its parameters stand for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.generate.sampler import FieldSampler
from bayescale.likelihood.field import NEIGHBOURS
from bayescale.likelihood.regression import Basis, Regression, reduced
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.model.means import ConstantMean
from bayescale.model.measurements import Direct
from bayescale.model.parameterization import Parameterization
from bayescale.model.parameters import PARAMETERS, Parts, in_summary_order, priors_for
from bayescale.model.part import Scales
from bayescale.model.variogram_part import VariogramPart
from bayescale.model.w import ConstantW
from bayescale.model.warps import NoWarp
from bayescale.sampling.priors import Prior, fixed
from bayescale.sampling.space import Space, space_of
from bayescale.sampling.theta import Theta, Transform
from bayescale.theory.arrays import Array
from bayescale.theory.curve import Curve
from bayescale.theory.tool import TOOL_PER_CUTOFF, SampleCurve, rock_of
from bayescale.theory.variogram_base import Variogram

_NEARLY_ALL = 1 - 1e-6  # of a prior
_FEW_POINTS = 600  # whose coefficients can afford twice the usual neighbours


def transforms_of(names: Iterable[str]) -> dict[str, Transform]:
    return {name: PARAMETERS[name].transform for name in names}


@dataclass(frozen=True)
class Model:
    parts: Parts
    priors: dict[str, Prior]
    present: tuple[str, ...]  #: the parameters that the model has; the rest are fixed where they do nothing
    reference_lag: float  #: of `gamma_ref`

    @property
    def variogram(self) -> VariogramPart:
        return self.parts.variogram

    @property
    def w(self) -> ConstantW:
        return self.parts.w

    @property
    def measurement(self) -> Direct:
        return self.parts.measurement

    @property
    def warp(self) -> NoWarp:
        return self.parts.warp

    @property
    def mean(self) -> ConstantMean:
        return self.parts.mean

    @property
    def label(self) -> str:
        warped = "a warp of " if self.warp.bends else ""
        about = f", about a mean ({self.mean.label})" if self.mean.varies else ""
        return f"{warped}a {self.w.law.label} field with {self.variogram.label}{about}{self.measurement.label}"

    @property
    def amplitude(self) -> str:
        """The name of the one that is sampled."""
        return next(name for name in self.priors if PARAMETERS[name].role == "amplitude")

    @property
    def has_known_variogram(self) -> bool:
        """Whether the user gave the whole of it."""
        of_w = {row.name for row in self.w.rows}
        return all(name in of_w or PARAMETERS[name].nuisance for name in self.space.free_names)

    @cached_property
    def space(self) -> Space:
        smoothing = "tool_length", "lambda_l", TOOL_PER_CUTOFF
        short_tailed = "nugget_share" if self.measurement.blurs else None
        return space_of(self.priors, transforms_of(self.priors), self.variogram.ordered, smoothing, short_tailed)

    @cached_property
    def parameterization(self) -> Parameterization:
        return self.measurement.parameterization(self.variogram.shapes, math.log(self.reference_lag))

    def curve(self, theta: Theta) -> SampleCurve:
        return self.parameterization.curve(theta)

    def rock(self, theta: Theta) -> Curve:
        return rock_of(self.curve(theta))

    def sampler(self, theta: Theta, layout: Layout, **options: Any) -> FieldSampler:
        """Of new fields at these locations. The `options` are those of a `FieldSampler`."""
        return self.w.sampler(self.curve(theta), theta, layout, **options)

    def regression(
        self, layout: Layout, basis: Basis, factor: int, metric: Frame, for_intervals: bool = True
    ) -> Regression:
        """For a mean with this basis. A log's is on means of `factor` values.

        Along a log, the likelihood's own would give too narrow intervals. It trusts the shape and the place of each
        contact's ramp, which are only roughly known. And it trusts calm zones, into which rough ones leak at just the
        scales that show a mean. So one `for_intervals` leaves out the ramps, and weighs all zones alike.
        """
        segment = self.w.segment and USUAL_SEGMENT
        weighs = not (for_intervals and layout.is_log and segment)
        is_solved_once = self.has_known_variogram and not self.w.varies
        few, members = reduced(layout, basis, factor, without_ramps=for_intervals)
        neighbours = NEIGHBOURS[0] * (2 if for_intervals and few.is_points and len(members) <= _FEW_POINTS else 1)
        return Regression(few, members, metric, self.w.varies, segment, weighs, is_solved_once, neighbours)

    def with_priors(self, priors: Mapping[str, Prior]) -> "Model":
        changed = self.priors | dict(priors)
        return self if changed == self.priors else replace(self, priors=changed)

    def without_warp(self) -> "Model":
        return replace(self, parts=self.parts._replace(warp=NoWarp()))

    def holding(self, **values: float) -> "Model":
        """With these parameters fixed."""
        return self.with_priors({name: fixed(value) for name, value in values.items()})

    def with_positive_h(self) -> "Model":
        """With H in the papers' range, unless its prior lies wholly below that."""
        prior = self.priors.get("H")
        if prior is None or prior.fixed or prior.cdf(0.0) > _NEARLY_ALL:
            return self
        return self.with_priors({"H": prior.within("H", 0, math.inf)})

    def derived(self, theta: Theta) -> dict[str, Array]:
        """The amplitudes and scales that follow from the sampled parameters."""
        curve = self.rock(theta)
        found = self.variogram.derived(curve.structure)
        if self.measurement.nugget:
            found["nugget"] = curve.nugget
        return {name: value for name, value in found.items() if name not in theta}

    def quantities(self, theta: Theta) -> dict[str, np.ndarray]:
        """All that a summary shows, in its order."""
        found = {name: theta[name] for name in self.present} | self.derived(theta)
        return {name: found[name] for name in in_summary_order(found)}

    def published(self, theta: Theta) -> dict[str, float]:
        """One value for each free parameter, as the papers give it: A or B stands for the amplitude."""
        quantities = self.quantities(theta)
        by_role = {"amplitude": self.variogram.coefficient, "noise": "nugget", "second amplitude": "sill_2"}
        names = [by_role.get(PARAMETERS[name].role, name) for name in self.space.free_names]
        return {name: float(quantities[name]) for name in names}

    def public_variogram(self, theta: Theta, factor: float = 1.0, **others: float) -> Variogram:
        """As users give one, times `factor`, and then with any `others` in place of its parameters."""
        values = {name: float(value) for name, value in self.quantities(theta).items()}
        scaled = {name: factor * value for name, value in values.items() if PARAMETERS[name].role}
        return self.variogram.public(values | scaled | others)

    def starts(self, scales: Scales, known: Mapping[str, float] | None = None) -> list[np.ndarray]:
        """Values of u from which to seek the mode. All have the `known` values, such as a pilot fit's anisotropy."""
        usual = {name: parameter.start for name, parameter in PARAMETERS.items() if parameter.start is not None}
        guesses = self.measurement.guesses(self.variogram.guesses(scales, self.priors))
        starts = (self.space.start(usual | guess | dict(known or {})) for guess in guesses)
        return [self.levelled(u, scales.shortest, scales.gamma_ref) for u in starts]

    def levelled(self, u: np.ndarray, lag: float, gamma: float) -> np.ndarray:
        """With the amplitude at which γ, less the nugget, has this value at this lag."""
        if self.priors[self.amplitude].fixed:
            return u
        theta = self.space.theta(u)
        shortfall = gamma / self.curve(theta).continuous(np.log(lag))
        return self.space.coordinates(theta.replace(**{self.amplitude: theta[self.amplitude] * shortfall}))


def model_of(parts: Parts, scales: Scales, given: Mapping[str, Any]) -> Model:
    """With its default priors, replaced by those in `given` that it has."""
    return Model(parts, *priors_for(parts, scales, given), scales.shortest)
