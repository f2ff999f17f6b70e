"""Candidates under the field likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayescale.data.frame import ISOTROPIC, Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.errors import InputError
from bayescale.fitting.candidates import Candidate, chosen_from
from bayescale.fitting.emulation import Training
from bayescale.fitting.known_errors import errors_over_w
from bayescale.fitting.logs import Log, with_log_scales
from bayescale.fitting.ml import Estimate, maximum_likelihood
from bayescale.fitting.models import FieldModel, target_for
from bayescale.fitting.orientation import anisotropy_of, facing, orientation
from bayescale.fitting.parameters import Scales
from bayescale.fitting.request import Request
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.study import Study, scales_of
from bayescale.generate.sampler import Batch, FieldSampler, simulated
from bayescale.likelihood.block_solver import BlockPlan, BlockSolver
from bayescale.likelihood.emulator import blank_emulator
from bayescale.likelihood.field import (
    NEIGHBOURS,
    TOLERATED_DIVERGENCE,
    UNWEIGHTED,
    FieldLikelihood,
    Plan,
    Weights,
    enough_neighbours,
    field_likelihood,
    plan_for,
)
from bayescale.likelihood.mean_squares import counted_segments, dependence_weight
from bayescale.likelihood.segmentation import choose_segments
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.runtime import progress, thread_map
from bayescale.sampling.target import Target
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import Design, lag_design
from bayescale.theory.curve import Curve

#: The solver's `work` above which an emulator repays its training.
_COSTLY = 150_000
_FEW_POINTS = 1000  # with more, the check of the diagonals finds a rotation, and at no cost
_UNEVEN = 1.2  # the segments' mean variance over their median, below which none dwarfs the rest
_SLOPE_SIMULATIONS = 40
_ERROR_ROUNDS = 3  # of estimating W and the variogram in turn
_LEADING_FAMILY = "nln"  # it lies between the others, and no outlier upsets it


def design_and_scales(layout: Layout, diagonals: bool = False) -> tuple[Design | None, Scales]:
    try:
        design = lag_design(layout, least=2, diagonals=diagonals)
    except InputError:  # too few pairs for any lag
        extent = float(layout.extents.max())
        spacing = extent / len(layout.observed) ** (1 / layout.dim)
        return None, Scales(spacing, extent, float(layout.observed.var()) / 2)
    return design, scales_of(design, layout.extents.max() / 4)


def saved_weights(state: xr.Dataset) -> Weights:
    """From `Study.state`. The lag likelihood does not weight the directions."""
    pattern = state.pattern.to_numpy() if "pattern" in state else None
    return Weights(lengths=float(state.weight), directions=float(state.get("trust", 1)), pattern=pattern)


def saved_plan(layout: Layout, state: xr.Dataset) -> Plan:
    """From `FieldStudy.state`."""
    metric = Frame(state.metric.to_numpy(), state.rotation.to_numpy() if "rotation" in state else None)
    plan = plan_for(layout, metric, int(state.neighbours))
    if "error_variance" in state:
        assert isinstance(plan, BlockPlan)
        return plan.with_errors(state.error_variance.to_numpy(), state.error_lags.to_numpy())
    return plan


def _ml(n: int, candidate: Candidate) -> Estimate:
    return maximum_likelihood(candidate.target, candidate.mode.u, n, candidate.spec.published, candidate.mode.hessian)


def _target(spec: ModelSpec, likelihood: FieldLikelihood) -> Target:
    return target_for(spec.space, FieldModel(spec.parameterization, likelihood))


def _fitted(
    spec: ModelSpec, likelihood: FieldLikelihood, starts: list[np.ndarray], hessian: np.ndarray | None = None
) -> Candidate:
    spec, target, mode = spec.fitted(FieldModel(spec.parameterization, likelihood), starts, hessian)
    return Candidate(spec, target, mode, partial(_ml, int(likelihood.segments.dof.sum())))


def _refitted(spec: ModelSpec, likelihood: FieldLikelihood, like: Candidate) -> Candidate:
    """From the mode of a model with the same variogram."""
    spec = facing(spec, anisotropy_of(like.theta))
    is_free = np.outer(spec.space.free, spec.space.free)
    hessian = np.where(is_free, like.mode.hessian, np.eye(len(is_free)))
    start = like.mode.u if spec.priors == like.spec.priors else spec.space.coordinates(like.theta)
    return _fitted(spec, likelihood, [start], hessian)


def _likelihood_of(candidate: Candidate) -> FieldLikelihood:
    likelihood: FieldLikelihood = candidate.target.likelihood.likelihood
    return likelihood


class Pilot(NamedTuple):
    curve: Curve
    metric: Frame  #: its own, with the ratios rounded to powers of two, for choosing neighbours
    anisotropy: dict[str, float]


def _pilot(layout: Layout, request: Request, scales: Scales) -> Pilot:
    """A Gaussian fit. It is made again if it finds that its neighbours were chosen in the wrong metric."""
    plain = replace(request.with_default_priors(), nugget=True)
    spec = plain.spec(layout, "tpv-gaussian", "gaussian", scales, lags=False)
    values = layout.observed
    metric = ISOTROPIC
    starts = spec.starts(scales)[:1]
    for attempt in range(2):
        likelihood = field_likelihood(plan_for(layout, metric), values, np.zeros(len(values), int), "gaussian")
        if spec.is_rotated and attempt == 0:
            spec, _, start = orientation(spec, FieldModel(spec.parameterization, likelihood), scales)
            starts = [start]
        candidate = _fitted(spec, likelihood, starts)
        spec = candidate.spec
        starts = [candidate.mode.u]
        ratios, rotation = candidate.curve.frame
        metric = Frame(np.exp2(np.log2(ratios).round()), rotation)
        if np.abs(np.log2(metric.ratios)).max() < 2:
            break
    return Pilot(spec.rock(candidate.theta), metric, anisotropy_of(candidate.theta))


def whiten(layout: Layout, request: Request, pilot: Pilot | None = None) -> Whitened:
    """Residuals and the segment length: by regression on a lattice, and from a Gaussian fit elsewhere."""
    segment = checked_segment(request.segment)
    if not layout.is_points:
        return whitened(layout, segment, choose=request.segment is None)
    curve, metric, _ = pilot or _pilot(layout, request, design_and_scales(layout)[1])
    residuals = BlockPlan(layout, metric, NEIGHBOURS[0]).residuals(layout.observed, curve)
    segment = segment if request.segment else choose_segments(layout, residuals).segment
    return Whitened(layout, False, segment, residuals)


class FieldStudy(Study):
    likelihood = "field"

    def __init__(self, layout: Layout, request: Request, seed: int, log: Log | None = None) -> None:
        super().__init__(request, seed, log)
        self.layout = layout = layout if log is None else log.means
        self.design, self.scales = design_and_scales(layout, request.rotated)
        if log is not None:
            self.scales = with_log_scales(self.scales, layout)
        self._weights: dict[Candidate, Weights] = {}
        self._local_errors: dict[Candidate, Candidate] = {}
        families = request.families(layout)
        specs = [spec for name in families for spec in request.specs(layout, name, self.scales, False, self.parts)]
        with progress("Fitting by maximum likelihood", 1 + len(specs)) as advance:
            self._arrange(segmented=families != ["gaussian"])
            advance(1)
            self.candidates = self._fit_candidates(specs, advance)
        self.best = chosen_from(self.candidates)

    def _arrange(self, segmented: bool) -> None:
        """Choose the neighbours, the direction and the segments."""
        pilot = None
        self._metric = ISOTROPIC
        self._anisotropy: dict[str, float] = {}
        self._neighbours = NEIGHBOURS[0]
        if not self.layout.is_log:
            pilot = _pilot(self.layout, self.request, self.scales)
            self._metric = pilot.metric
            self._anisotropy = pilot.anisotropy
            self._neighbours, gain = enough_neighbours(self.layout, pilot.curve, pilot.metric)
            if gain > TOLERATED_DIVERGENCE:
                self.notes.append(
                    f"The likelihood conditions on {self._neighbours} neighbours. More would gain {gain:.3f} nats a "
                    "value, so the intervals are somewhat wider than the exact likelihood's."
                )
        self.segment = None
        self._reverse = False
        if self.log is not None and self.log.w is not None:
            _, self._reverse, self.segment, _ = self.log.w.white
        elif segmented:
            self.layout, self._reverse, self.segment, _ = whiten(self.layout, self.request, pilot)
        if self._reverse and self.design is not None:
            self.design = lag_design(self.layout, least=2, diagonals=self.request.rotated)
        self._plan = plan_for(self.layout, self._metric, self._neighbours)
        self._labels = observed_labels(self.layout, self.segment)

    def _likelihood(self, family: str, weights: Weights = UNWEIGHTED, plan: Plan | None = None) -> FieldLikelihood:
        labels = self._labels * (family != "gaussian")
        memory = self.memory_law(family)
        return field_likelihood(plan or self._plan, self.layout.observed, labels, family, weights, memory)

    def _from_the_start(self, spec: ModelSpec, likelihood: FieldLikelihood) -> Candidate:
        spec = facing(spec, self._anisotropy)
        return _fitted(spec, likelihood, spec.starts(self.scales, self._anisotropy))

    def _fit_candidates(self, specs: list[ModelSpec], advance: Callable[[float], None]) -> list[Candidate]:
        """Off a log, where each evaluation is costly, one family is searched, and the rest start from its modes."""
        families = list(dict.fromkeys(spec.family for spec in specs))
        likelihoods = dict(zip(families, thread_map(self._likelihood, families), strict=True))
        leads = not self.layout.is_log and _LEADING_FAMILY in families
        found: dict[tuple[str, str], Candidate] = {}

        def fit(spec: ModelSpec) -> None:
            likelihood = likelihoods[spec.family]
            if leads and spec.family != _LEADING_FAMILY:
                found[spec.family, spec.variogram] = _refitted(spec, likelihood, found[_LEADING_FAMILY, spec.variogram])
            else:
                found[spec.family, spec.variogram] = self._from_the_start(spec, likelihood)
            advance(1)

        thread_map(fit, [spec for spec in specs if spec.family == _LEADING_FAMILY and leads])
        thread_map(fit, [spec for spec in specs if (spec.family, spec.variogram) not in found])
        return [found[spec.family, spec.variogram] for spec in specs]

    def _plan_of(self, candidate: Candidate) -> Plan:
        solver = _likelihood_of(candidate).solver
        return solver.plan if isinstance(solver, BlockSolver) else self._plan

    def _with_local_errors(self, candidate: Candidate) -> Candidate:
        """Refitted where known errors meet a W that varies."""
        if not self.layout.has_errors or candidate.spec.family == "gaussian":
            return candidate
        if candidate not in self._local_errors:
            last = candidate
            for _ in range(_ERROR_ROUNDS):
                plan, self.error_share = errors_over_w(self.layout, self._labels, _likelihood_of(last), last)
                last = _refitted(last.spec, self._likelihood(last.spec.family, plan=plan), last)
            self._local_errors[candidate] = last
        return self._local_errors[candidate]

    def _direction_weight(self, candidate: Candidate, x: np.ndarray) -> float:
        """The weight that makes the likelihood's curvature match the spread of its slope over exact simulations.

        The conditionals are approximate, and a segment far rougher than the rest magnifies what they miss.
        """
        spec = candidate.spec
        mode = candidate.mode
        layout = self.layout
        shape = [name for name in spec.space.free_names if name not in (spec.amplitude, "alpha", "lambda_w")]
        levels = per_record(layout, np.where(self._plan.predicted, np.exp(x)[self._labels], np.nan))
        plan = self._plan_of(candidate)
        # With fewer neighbours than the likelihood, the simulations would show their own errors, and not its.
        draw = FieldSampler(candidate.curve, layout, self.segment, neighbours=2 * self._neighbours).given(levels)

        def slopes(batch: Batch) -> np.ndarray:
            bind = partial(
                field_likelihood, labels=self._labels, family=spec.family, memory=self.memory_law(spec.family)
            )
            bound = (bind(plan, values) for values in layout.observed_in(batch))
            return np.array([_target(spec, likelihood)(mode.u, 0.0)[1] for likelihood in bound])

        found = simulated(draw, slopes, layout, _SLOPE_SIMULATIONS, [self.seed, 10])
        worst = np.linalg.eigvals(mode.covariance @ found.T @ found / len(found)).real.max()
        # By chance alone, the greatest eigenvalue of so few simulations is about this far above 1.
        return float(1 / max(worst / (1 + np.sqrt(len(shape) / len(found))), 1))

    def _weights_of(self, candidate: Candidate) -> Weights:
        if candidate.spec.family == "gaussian" or self.segment is None:
            return UNWEIGHTED
        if candidate not in self._weights:
            x = _likelihood_of(candidate).log_mean_squares(candidate.curve)
            even = np.nanmean(np.exp(x - np.nanmedian(x))) < _UNEVEN
            directions = 1.0 if even else self._direction_weight(candidate, x)
            self._weights[candidate] = Weights(
                lengths=1.0 if self.parts.memory else dependence_weight(self.layout, self.segment, x[np.isfinite(x)]),
                directions=directions,
                pattern=np.nan_to_num(x) if directions < 1 and not self.parts.memory else None,
            )
        return self._weights[candidate]

    def complete(self, candidate: Candidate) -> Candidate:
        candidate = self._with_local_errors(candidate)
        weights = self._weights_of(candidate)
        if weights.lengths == weights.directions == 1:
            return candidate
        likelihood = self._likelihood(candidate.spec.family, weights, self._plan_of(candidate))
        return _refitted(candidate.spec, likelihood, candidate)

    def power_law(self) -> Candidate:
        plain = self.request.with_default_priors()
        spec = plain.spec(self.layout, "power", self.best.spec.family, self.scales, False, self.parts)
        return self._from_the_start(spec, _likelihood_of(self.best))

    def gain_from_rotation(self) -> float | None:
        layout = self.layout
        is_few = layout.is_points and layout.dim > 1 and len(layout.observed) <= _FEW_POINTS
        if not is_few or self.request.rotated or not self.request.anisotropy:
            return None
        best = self._with_local_errors(self.best)
        request = replace(self.request, anisotropy="rotated")
        spec = request.spec(layout, best.spec.variogram, best.spec.family, self.scales, lags=False)
        likelihood = _likelihood_of(best)
        with progress("Trying a rotation", 1):
            spec, _, start = orientation(spec, FieldModel(spec.parameterization, likelihood), self.scales)
        turned = spec.space.theta(start)
        gain = likelihood(spec.curve(turned), turned.alpha) - likelihood(best.curve, best.theta.alpha)
        return float(gain) * self._weights_of(best).directions

    def w_level(self, theta: Theta, candidate: Candidate) -> float:
        likelihood = _likelihood_of(candidate)
        x = likelihood.log_mean_squares(candidate.spec.curve(theta))
        return float(x[counted_segments(likelihood.segments.dof)].mean())

    @property
    def segment_of_samples(self) -> Segment:
        return self.segment and self.segment * self.resolution

    def state(self, candidate: Candidate) -> xr.Dataset:
        candidate = self._with_local_errors(candidate)
        weights = self._weights_of(candidate)
        parts: dict[str, Any] = {
            "metric": ("axis", self._metric.ratios),
            "neighbours": self._neighbours,
            "weight": weights.lengths,
            "trust": weights.directions,
        }
        if weights.pattern is not None:
            parts["pattern"] = "segment", weights.pattern
        if self._metric.rotation is not None:
            parts["rotation"] = ("axis", "principal_axis"), self._metric.rotation
        if isinstance(plan := self._plan_of(candidate), BlockPlan) and plan.error_lags is not None:
            parts["error_variance"] = "value", plan.error_variances
            parts["error_lags"] = ("error_lag", "component"), plan.error_lags
        return xr.Dataset(parts | self._memory_state(candidate.spec.family), attrs=self._arrangement(self._reverse))

    def training(self, candidate: Candidate) -> Training | None:
        likelihood = _likelihood_of(candidate)
        if likelihood.solver.work < _COSTLY:
            return None
        blank = blank_emulator(likelihood, candidate.spec.family, self.layout, candidate.curve)
        return Training(candidate.target, candidate.mode, blank, self.seed)

    def by_record(self, candidate: Candidate) -> Target:
        """The candidate's target, with no segment across two records."""
        if candidate.spec.family != "gaussian":
            return candidate.target
        labels = observed_labels(self.layout, None)
        return _target(candidate.spec, field_likelihood(self._plan, self.layout.observed, labels, "gaussian"))
