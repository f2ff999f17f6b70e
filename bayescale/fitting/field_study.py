"""Candidates under the field likelihood."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.errors import InputError
from bayescale.fitting.candidates import Candidate, chosen_from
from bayescale.fitting.emulation import Training
from bayescale.fitting.logs import Log, with_log_scales
from bayescale.fitting.ml import Estimate, maximum_likelihood
from bayescale.fitting.models import FieldModel
from bayescale.fitting.parameters import Scales
from bayescale.fitting.request import Request
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.study import Study, scales_of
from bayescale.generate.sampler import Batch, FieldSampler, simulated
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.emulator import blank_emulator
from bayescale.likelihood.field import (
    NEIGHBOURS,
    TOLERATED_DIVERGENCE,
    UNWEIGHTED,
    FieldLikelihood,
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
_UNEVEN = 1.2  # the segments' mean variance over their median, below which none dwarfs the rest
_SLOPE_SIMULATIONS = 40


def design_and_scales(layout: Layout) -> tuple[Design | None, Scales]:
    try:
        design = lag_design(layout, least=2)
    except InputError:  # too few pairs for any lag
        extent = float(layout.extents.max())
        spacing = extent / len(layout.observed) ** (1 / layout.dim)
        return None, Scales(spacing, extent, float(layout.observed.var()) / 2)
    return design, scales_of(design, layout.extents.max() / 4)


def saved_weights(state: xr.Dataset) -> Weights:
    """From `Study.state`. The lag likelihood does not weight the directions."""
    return Weights(lengths=float(state.weight), directions=float(state.get("trust", 1)))


def _ml(n: int, candidate: Candidate) -> Estimate:
    return maximum_likelihood(candidate.target, candidate.mode.u, n, candidate.spec.published)


def _target(spec: ModelSpec, likelihood: FieldLikelihood) -> Target:
    return Target(spec.space, FieldModel(spec.parameterization, likelihood))


def _fitted(spec: ModelSpec, likelihood: FieldLikelihood, starts: list[np.ndarray]) -> Candidate:
    spec, target, mode = spec.fitted(FieldModel(spec.parameterization, likelihood), starts)
    return Candidate(spec, target, mode, partial(_ml, int(likelihood.segments.dof.sum())))


def _likelihood_of(candidate: Candidate) -> FieldLikelihood:
    likelihood: FieldLikelihood = candidate.target.likelihood.likelihood
    return likelihood


class Pilot(NamedTuple):
    curve: Curve
    metric: np.ndarray  #: its ratios, rounded to powers of two, for choosing neighbours


def _pilot(layout: Layout, request: Request, scales: Scales) -> Pilot:
    """A Gaussian fit. It is made again if it finds that its neighbours were chosen in the wrong metric."""
    plain = replace(request.with_default_priors(), nugget=True)
    spec = plain.spec(layout, "tpv-gaussian", "gaussian", scales, lags=False)
    values = layout.observed
    metric = np.ones(3)
    starts = spec.starts(scales)[:1]
    for _ in range(2):
        likelihood = field_likelihood(plan_for(layout, metric), values, np.zeros(len(values), int), "gaussian")
        candidate = _fitted(spec, likelihood, starts)
        starts = [candidate.mode.u]
        used = metric
        metric = np.exp2(np.log2(np.asarray(candidate.curve.ratios)).round())
        if np.abs(np.log2(metric / used)).max() < 2:
            break
    return Pilot(spec.rock(candidate.theta), metric)


def whiten(layout: Layout, request: Request, pilot: Pilot | None = None) -> Whitened:
    """Residuals and the segment length: by regression on a lattice, and from a Gaussian fit elsewhere."""
    segment = checked_segment(request.segment)
    if not layout.is_points:
        return whitened(layout, segment, choose=request.segment is None)
    curve, metric = pilot or _pilot(layout, request, design_and_scales(layout)[1])
    residuals = BlockPlan(layout, metric, NEIGHBOURS[0]).residuals(layout.observed, curve)
    segment = segment if request.segment else choose_segments(layout, residuals).segment
    return Whitened(layout, False, segment, residuals)


class FieldStudy(Study):
    likelihood = "field"

    def __init__(self, layout: Layout, request: Request, seed: int, log: Log | None = None) -> None:
        super().__init__(request, seed, log)
        self.layout = layout = layout if log is None else log.means
        self.design, self.scales = design_and_scales(layout)
        if log is not None:
            self.scales = with_log_scales(self.scales, layout)
        self._weights: dict[Candidate, Weights] = {}
        families = request.families(layout)
        specs = [spec for name in families for spec in request.specs(layout, name, self.scales, False, self.parts)]
        with progress("Fitting by maximum likelihood", 1 + len(specs)) as advance:
            self._arrange(segmented=families != ["gaussian"])
            advance(1)
            likelihoods = dict(zip(families, thread_map(self._likelihood, families), strict=True))

            def fit(spec: ModelSpec) -> Candidate:
                candidate = _fitted(spec, likelihoods[spec.family], spec.starts(self.scales))
                advance(1)
                return candidate

            self.candidates = thread_map(fit, specs)
        self.best = chosen_from(self.candidates)

    def _arrange(self, segmented: bool) -> None:
        """Choose the neighbours, the direction and the segments."""
        pilot = None
        self._metric = np.ones(3)
        self._neighbours = NEIGHBOURS[0]
        if not self.layout.is_log:
            pilot = _pilot(self.layout, self.request, self.scales)
            self._metric = pilot.metric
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
            self.design = lag_design(self.layout, least=2)
        self._plan = plan_for(self.layout, self._metric, self._neighbours)
        self._labels = observed_labels(self.layout, self.segment)

    def _likelihood(self, family: str, weights: Weights = UNWEIGHTED) -> FieldLikelihood:
        labels = self._labels * (family != "gaussian")
        return field_likelihood(self._plan, self.layout.observed, labels, family, weights, self.memory_law(family))

    def _direction_weight(self, candidate: Candidate, x: np.ndarray) -> float:
        """The weight that makes the likelihood's curvature match the spread of its slope over exact simulations.

        The conditionals are approximate, and a segment far rougher than the rest magnifies what they miss.
        """
        spec = candidate.spec
        mode = candidate.mode
        layout = self.layout
        shape = [name for name in spec.space.free_names if name not in (spec.amplitude, "alpha", "lambda_w")]
        levels = per_record(layout, np.where(self._plan.predicted, np.exp(x)[self._labels], np.nan))
        draw = FieldSampler(candidate.curve, layout, self.segment).given(levels)

        def slopes(batch: Batch) -> np.ndarray:
            bind = partial(
                field_likelihood, labels=self._labels, family=spec.family, memory=self.memory_law(spec.family)
            )
            bound = (bind(self._plan, values) for values in layout.observed_in(batch))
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
            self._weights[candidate] = Weights(
                lengths=1.0 if self.parts.memory else dependence_weight(self.layout, self.segment, x[np.isfinite(x)]),
                directions=1.0 if even else self._direction_weight(candidate, x),
            )
        return self._weights[candidate]

    def complete(self, candidate: Candidate) -> Candidate:
        weights = self._weights_of(candidate)
        if weights == UNWEIGHTED:
            return candidate
        return _fitted(candidate.spec, self._likelihood(candidate.spec.family, weights), [candidate.mode.u])

    def power_law(self) -> Candidate:
        plain = self.request.with_default_priors()
        spec = plain.spec(self.layout, "power", self.best.spec.family, self.scales, False, self.parts)
        return _fitted(spec, _likelihood_of(self.best), spec.starts(self.scales))

    def w_level(self, theta: Theta, candidate: Candidate) -> float:
        likelihood = _likelihood_of(candidate)
        x = likelihood.log_mean_squares(candidate.spec.curve(theta))
        return float(x[counted_segments(likelihood.segments.dof)].mean())

    @property
    def segment_of_samples(self) -> Segment:
        return self.segment and self.segment * self.resolution

    def state(self, candidate: Candidate) -> xr.Dataset:
        weights = self._weights_of(candidate)
        parts = {
            "metric": ("axis", self._metric),
            "neighbours": self._neighbours,
            "weight": weights.lengths,
            "trust": weights.directions,
        }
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
