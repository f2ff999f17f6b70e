"""The data as a fit has prepared them. With a model, they are all that a likelihood or a prediction needs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import coarser, members_about, numbered, reversed_layout
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.emulator import Emulator
from bayescale.likelihood.field import (
    NEIGHBOURS,
    UNWEIGHTED,
    FieldLikelihood,
    MeanIntegral,
    Plan,
    Weights,
    field_likelihood,
    plan_for,
)
from bayescale.likelihood.lags import LagLikelihood, LagSummary
from bayescale.likelihood.mean_squares import counted_segments
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.model.model import Model
from bayescale.model.parameterization import Parameterization
from bayescale.model.w import ConstantW
from bayescale.sampling.target import Likelihood
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array


class LagDensity(NamedTuple):
    parameterization: Parameterization
    likelihood: LagLikelihood

    def __call__(self, theta: Theta) -> Array:
        curve = self.parameterization.curve(theta)
        return self.likelihood(curve, theta.alpha, theta.tau, theta.log("kappa"), theta.log("lambda_w"))


class FieldDensity(NamedTuple):
    parameterization: Parameterization
    likelihood: FieldLikelihood | Emulator

    def __call__(self, theta: Theta) -> Array:
        return self.likelihood(self.parameterization.curve(theta), theta.alpha, theta.log("lambda_w"))


@dataclass(frozen=True, eq=False)
class Prepared:
    samples: Layout  #: every value that counts as measured, as it was recorded, before any are averaged
    #: Those that are fitted, in the direction of the fit, with the shifts of their segments. They are the field's:
    #: warped, with a draw in place of each limit, and less any mean.
    layout: Layout
    reverse: bool = False  #: whether that direction is backwards
    samples_per_mean: int = 1  #: of a log: the fit knows little of finer scales
    transform: str = ""  #: "log" if the values are the logarithms of a property
    memory: MemoryLaw | None = None  #: what they say of a W with memory, in the model's family
    weights: Weights = UNWEIGHTED  #: that temper the likelihood
    #: A row for each other warp, or other draw beyond the limits: how far it would move the sampler's coordinates.
    #: Only the sampler needs them, so they are not saved.
    mode_shifts: np.ndarray | None = None

    def density(self, model: Model) -> Likelihood:
        """The log likelihood, as a function of the model's parameters."""
        raise NotImplementedError

    def w_level(self, model: Model, theta: Theta) -> float:
        """The mean over the segments of ln(mean square of the innovations), where that of G's is 1."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedLags(Prepared):
    summary: LagSummary
    lags: np.ndarray
    direction: np.ndarray  #: the axis or the diagonal of each lag
    pairs: np.ndarray
    by_warp: np.ndarray | None = None  #: the statistic's slopes in a warp's coefficients; the summary has their spread

    def density(self, model: Model) -> LagDensity:
        return LagDensity(model.parameterization, self.summary.likelihood(model.w.family, self.memory))

    def w_level(self, model: Model, theta: Theta) -> float:
        return -float(theta.log("kappa"))


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The earlier values that each value is conditioned on. They are found when they are first needed."""

    layout: Layout
    metric: Frame
    count: int = NEIGHBOURS[0]

    @cached_property
    def plan(self) -> Plan:
        return plan_for(self.layout, self.metric, self.count)


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedField(Prepared):
    neighbourhood: Neighbourhood
    errors_over_w: tuple[np.ndarray, np.ndarray] | None = None  #: as `BlockPlan.with_errors` takes them
    error_share: float = 0.0  #: that those make up of the innovations' variance
    mean: np.ndarray | float = 0.0  #: in a finished fit, what has been taken from each value of the `layout`
    #: Of a mean's coefficients, for one model. Only the sampler needs it, so it is not saved.
    mean_integral: MeanIntegral | None = None
    _likelihoods: dict[ConstantW, FieldLikelihood] = field(default_factory=dict, init=False)

    @property
    def plan(self) -> Plan:
        plan = self.neighbourhood.plan
        if self.errors_over_w is None:
            return plan
        assert isinstance(plan, BlockPlan)
        return plan.with_errors(*self.errors_over_w)

    @cached_property
    def members(self) -> np.ndarray:
        """For each fitted value, a row with the numbers of the `samples` that it is the mean of."""
        factor = self.layout.coarsen
        means = coarser(numbered(self.samples), factor)
        return members_about((reversed_layout(means) if self.reverse else means).observed, factor)

    def likelihood_of(self, values: np.ndarray, w: ConstantW) -> FieldLikelihood:
        """With these in place of the fitted ones."""
        integral = self.mean_integral
        values = values if integral is None else values * integral.stretch
        given = w.labels(self.layout), w.family, self.weights, self.memory
        return field_likelihood(self.plan, values, *given)._replace(of_mean=integral)

    def likelihood(self, w: ConstantW) -> FieldLikelihood:
        if w not in self._likelihoods:
            self._likelihoods.setdefault(w, self.likelihood_of(self.layout.observed, w))  # one for all threads
        return self._likelihoods[w]

    def density(self, model: Model) -> FieldDensity:
        return FieldDensity(model.parameterization, self.likelihood(model.w))

    def w_level(self, model: Model, theta: Theta) -> float:
        likelihood = self.likelihood(model.w)
        x = likelihood.log_mean_squares(model.curve(theta))
        return float(x[counted_segments(likelihood.segments.dof)].mean())
