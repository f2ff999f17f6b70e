"""Rough models that whiten the field while its warp and its censored values are sought, before any candidate is fitted.

The warp's estimate is consistent under any way of whitening, and a good one only makes it more precise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayescale.conditioning.densities import Laplace, laplace, target_for
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, holding_observed, numbered, per_record, thinned
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS, field_likelihood
from bayescale.likelihood.imputation import Imputer
from bayescale.likelihood.innovations import kriging_innovations, regression_innovations
from bayescale.likelihood.regression import Basis, Estimator, without_terms
from bayescale.likelihood.segmentation import choose_segments
from bayescale.likelihood.warping import WarpLikelihood
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.prepared import FieldDensity
from bayescale.model.w import drawn_alpha
from bayescale.model.warps import NoWarp, Warp
from bayescale.sampling.target import Target
from bayescale.sampling.theta import Theta
from bayescale.selection.orientation import anisotropy_of, facing
from bayescale.selection.pilot import Pilot, pilot_for, pilot_model
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales
from bayescale.theory.subordinators import FAMILIES, GAUSSIAN

_MOST_VALUES = 40_000  # of a lattice; they fix a warp far better than any use of it needs
#: Where innovations are less than this share of the increments, the finest scale is a filter's, which acted on the
#: values as they are and would favour no warp. A fractional Brownian motion with H = 0.9 has 0.6.
_SMOOTH = 0.55
_LEAST_THINNED = 400  # values
_ZONES = 60  # whose scatter measures how much the values say of a warp
_LEAST_ZONE = 16  # values
_SWEEPS = 20  # for each draw of the variogram, since they cost far less
_SETTLING_ROUNDS = 2  # of imputing and refitting in turn
_LEAPS = 3  # of a Hamiltonian move, which together go about a quarter of the way round a normal posterior
_LEAP_LENGTHS = (0.2, 0.6)  # in standard deviations
_START_ALPHA = 1.7


def pilot_family(layout: Layout, request: Request) -> str:
    """The first that the request allows with a W, which lies between the others."""
    return next((family for family in request.families(layout) if FAMILIES[family].varies), GAUSSIAN)


@dataclass(frozen=True, eq=False)
class Working:
    """Its methods are of the field under its `warp`, and each change gives a new one."""

    samples: Layout  #: as they were recorded
    request: Request
    warp: NoWarp
    mean: Estimator

    @property
    def excess(self) -> np.ndarray:
        """By which each value of the field lies beyond its limit."""
        return np.zeros(len(self.samples.observed))

    @cached_property
    def field(self) -> np.ndarray:
        return np.asarray(self.warp.forward(self.samples.observed) + self.excess)

    @cached_property
    def values(self) -> np.ndarray:
        """Of the field about its mean."""
        return self.mean.residual(self.field)

    @property
    def basis(self) -> Basis:
        """Of the mean, at the `samples`."""
        return self.mean.basis

    @cached_property
    def whitening(self) -> sparse.csr_array:
        raise NotImplementedError

    def following(self, warp: NoWarp) -> Self:
        """Fitted again, to the field under this warp."""
        raise NotImplementedError

    @property
    def _given_segment(self) -> Segment:
        segment = checked_segment(self.request.segment)
        return segment and segment * self.request.coarsen

    @cached_property
    def _predicted(self) -> np.ndarray:
        return np.diff(self.whitening.indptr) > 0

    @cached_property
    def segments(self) -> np.ndarray:
        """For each value, a number shared by those that have one W."""
        if pilot_family(self.samples, self.request) == GAUSSIAN:
            return np.zeros(len(self.values), int)
        if self.request.segment is not None:
            return observed_labels(self.samples, self._given_segment)
        found = choose_segments(self.samples, np.where(self._predicted, self.whitening @ self.values, np.nan))
        return observed_labels(found.layout, found.segment)

    @property
    def zones(self) -> np.ndarray:
        """As `WarpLikelihood.weight` takes them."""
        return observed_labels(self.samples, max(len(self.values) // _ZONES, _LEAST_ZONE))[self._predicted]

    def likelihood(self, straight: Warp) -> WarpLikelihood:
        """Of the coefficients of a warp that is laid out as this one is."""
        recorded = self.samples.observed
        jacobian = straight.design[straight.pieces_of(recorded)] * (self.samples.flags == 0)[:, None]
        labels = np.unique(self.segments[self._predicted], return_inverse=True)[1]
        return WarpLikelihood(
            integral=straight.integral(recorded),
            design=straight.design,
            excess=self.excess - self.basis.offset,
            whitening=without_terms(self.whitening[self._predicted], self.basis.columns, self.values, labels),
            jacobian=jacobian[self._predicted],
            labels=labels,
        )


@dataclass(frozen=True, eq=False)
class Regressed(Working):
    """Of a log or a grid whose values are all exact."""

    whole: Layout  #: which the `mean` is of
    stride: int  #: by which that has been thinned to the `samples`

    @cached_property
    def _rows(self) -> np.ndarray:
        return thinned(numbered(self.whole), self.stride).observed.astype(int)

    @cached_property
    def values(self) -> np.ndarray:
        return np.asarray(self.mean.residual(self.warp.forward(self.whole.observed))[self._rows])

    @property
    def basis(self) -> Basis:
        return self.mean.basis.rows(self._rows)

    @cached_property
    def whitening(self) -> sparse.csr_array:
        return regression_innovations(holding_observed(self.samples, self.values))

    def following(self, warp: NoWarp) -> Self:
        return replace(self, warp=warp)

    @property
    def _given_segment(self) -> Segment:
        segment = super()._given_segment
        return segment and max(segment // self.stride**self.samples.dim, 4)

    @property
    def is_smooth(self) -> bool:
        innovations = np.abs(self.whitening @ self.values)[self._predicted]
        records = per_record(self.samples, self.values)
        along_axes = (np.diff(values, axis=axis) for values in records for axis in range(values.ndim))
        increments = np.abs(np.concatenate([part[np.isfinite(part)] for part in along_axes]))
        return bool(innovations.mean() < _SMOOTH * increments.mean())


def regressed(samples: Layout, request: Request, mean: Estimator) -> Regressed | None:
    """Thinned until it is neither too large nor too smooth. None if too few values have a neighbour before them."""
    count = len(samples.observed)
    stride = int(np.ceil((count / _MOST_VALUES) ** (1 / samples.dim)))
    found = None
    while found is None or (found.is_smooth and count / stride**samples.dim >= _LEAST_THINNED):
        working = Regressed(thinned(samples, stride), request, NoWarp(), mean, samples, stride)
        if np.mean(np.diff(working.whitening.indptr) > 0) < 0.5:
            break
        found = working
        stride *= 2
    return found


def _hamiltonian_move(target: Target, u: np.ndarray, factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One step of a Markov chain on this posterior, whose covariance is about `factor` times its transpose."""
    length = rng.uniform(*_LEAP_LENGTHS)
    momentum = rng.standard_normal(len(u))
    potential, gradient = target(u)
    first_energy = potential + momentum @ momentum / 2
    moved = u
    for _ in range(_LEAPS):
        momentum = momentum - length / 2 * gradient @ factor
        moved = moved + length * factor @ momentum
        potential, gradient = target(moved)
        momentum = momentum - length / 2 * gradient @ factor
    return moved if rng.exponential() > potential + momentum @ momentum / 2 - first_energy else u


@dataclass(frozen=True, eq=False)
class Kriged(Working):
    """Of scattered points, or of values with known errors: the pilot's variogram."""

    peak: Laplace
    u: np.ndarray  #: its parameters
    exact_plan: BlockPlan  #: with the known errors of the values as they were recorded

    @cached_property
    def plan(self) -> BlockPlan:
        slopes = np.exp(self.warp.log_slope_at(self.samples.observed))
        return self.exact_plan.with_errors(self.exact_plan.error_variances * slopes**2, None)

    @cached_property
    def whitening(self) -> sparse.csr_array:
        curve = self.peak.model.curve(self.peak.model.space.theta(self.u))
        return kriging_innovations(self.plan, curve)

    @property
    def _labels(self) -> np.ndarray:
        """The segments of its own model."""
        return np.zeros(len(self.values), int)

    @property
    def density(self) -> FieldDensity:
        model = self.peak.model
        return FieldDensity(
            model.parameterization, field_likelihood(self.plan, self.values, self._labels, model.w.family)
        )

    def refitted(self) -> Self:
        peak = laplace(self.peak.model, self.density, [self.u], self.peak.mode.hessian)
        return replace(self, peak=peak, u=peak.mode.u)

    def following(self, warp: NoWarp) -> Self:
        return replace(self, warp=warp).refitted()


@dataclass(frozen=True, eq=False)
class Completed(Kriged):
    """Of values with limits: one state of a Markov chain that draws what lies beyond them, and the variogram, in turn.

    That is data augmentation (Tanner and Wong, 1987).
    """

    imputer: Imputer
    depths: np.ndarray
    labels: np.ndarray
    rng: np.random.Generator

    @property
    def excess(self) -> np.ndarray:
        return self.imputer.excess(self.depths)

    @property
    def _labels(self) -> np.ndarray:
        return self.labels

    def imputed(self) -> Self:
        w = self.peak.model.w
        log_w = w.law.log_quantiles(drawn_alpha(self.peak.model.space.theta(self.u))) if w.varies else None
        about_a_draw = self.values - self.mean.error(self.rng)
        state = self.whitening @ about_a_draw, self.imputer.effects(self.whitening), self.labels, log_w
        moved = replace(self, depths=self.imputer.moved(self.depths, *state, _SWEEPS, self.rng))
        vars(moved).update(plan=self.plan, whitening=self.whitening)  # neither has changed
        return moved

    def with_new_variogram(self) -> Self:
        target = target_for(self.peak.model.space, self.density)
        factor = np.linalg.cholesky(self.peak.mode.covariance)
        return replace(self, u=_hamiltonian_move(target, self.u, factor, self.rng))

    def settled(self) -> Self:
        state = self
        for _ in range(_SETTLING_ROUNDS):
            state = state.imputed().refitted()
        return state

    def following(self, warp: NoWarp) -> Self:
        return replace(self, warp=warp).refitted().imputed().refitted()

    def under(self, model: Model, start: Theta) -> Self:
        """Settled again, with another model in place of its own."""
        density = replace(self, peak=replace(self.peak, model=model)).density
        peak = laplace(model, density, [model.space.coordinates(start)])
        return replace(self, peak=peak, u=peak.mode.u).settled()

    def under_given_priors(self) -> Self:
        """Values drawn under the pilot's priors would bring those into the posterior, as if they were data.

        On a lattice the given ones may be of the rock behind a tool, or of coarser cells, so the pilot stays.
        """
        priors = {name: prior for name, prior in self.request.priors.items() if not PARAMETERS[name].nuisance}
        if not (priors and self.samples.is_points):
            return self
        pilot = self.peak
        scales = design_and_scales(_about(self.samples, self.mean), self.request.rotated)[1]
        model = replace(self.request, priors=priors).models(Context(self.samples, scales), pilot.model.w.family)[0]
        model = facing(model, anisotropy_of(pilot.theta))
        return self.under(model, model.space.theta_of(pilot.model.quantities(pilot.theta)))


def _about(samples: Layout, mean: Estimator) -> Layout:
    return holding_observed(samples, mean.residual(samples.observed))


def kriged(samples: Layout, request: Request, mean: Estimator, pilot: Pilot | None) -> Kriged:
    """The `pilot` of these points may have been fitted already."""
    residual = _about(samples, mean)
    points = as_points(residual)
    pilot = pilot or pilot_for(points, request, design_and_scales(residual, request.rotated)[1])
    plan = BlockPlan(points, pilot.metric, NEIGHBOURS[0])
    return Kriged(samples, request, NoWarp(), mean, pilot.peak, pilot.peak.mode.u, plan)


def completed(samples: Layout, request: Request, mean: Estimator, rng: np.random.Generator) -> Completed:
    """It starts with every value at its limit and one W, and takes the segments once the values have moved."""
    residual = _about(samples, mean)
    points = as_points(residual)
    scales = design_and_scales(residual, request.rotated)[1]
    pilot = pilot_for(points, request, scales)
    imputer = Imputer(samples, pilot.metric)
    one_segment = np.zeros(len(samples.observed), int)
    of_kriged = samples, request, NoWarp(), mean, pilot.peak, pilot.peak.mode.u, imputer.plan
    state = Completed(*of_kriged, imputer, imputer.no_depths, one_segment, rng).settled()
    family = pilot_family(samples, request)
    if family == GAUSSIAN:
        return state.settled()
    theta = state.peak.theta.replace(alpha=_START_ALPHA)
    model = facing(pilot_model(points, request, scales, family), anisotropy_of(theta))
    return replace(state, labels=state.segments).under(model, theta)


def pilot_of(working: Working) -> Pilot | None:
    """For the candidates to start from, where it is the one that they would fit."""
    return Pilot(working.peak) if isinstance(working, Kriged) and working.samples.is_points else None
