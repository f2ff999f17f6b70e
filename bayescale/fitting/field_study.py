"""Candidates under the field likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record
from bayescale.data.segments import checked_segment, observed_labels
from bayescale.errors import InputError
from bayescale.fitting.candidates import Candidate, Request, Study, best_of, scales_of
from bayescale.fitting.emulation import Training
from bayescale.fitting.ml import Estimate, maximum_likelihood
from bayescale.fitting.parameters import NAMES, Parameters, Scales, VariogramModel, starts
from bayescale.generate.sampler import Batch, FieldSampler, simulated
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.emulator import blank_emulator
from bayescale.likelihood.field import NEIGHBOURS, FieldLikelihood, enough_neighbours, field_likelihood, plan_for
from bayescale.likelihood.segmentation import choose_segments
from bayescale.likelihood.spread import dependence_weight
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.runtime import progress, thread_map
from bayescale.sampling.target import Target
from bayescale.scaling.design import Design, lag_design
from bayescale.theory.curve import Curve

#: The solver's `work` above which an emulator repays its training.
_COSTLY = 150_000


def design_and_scales(layout: Layout) -> tuple[Design | None, Scales]:
    try:
        design = lag_design(layout, least=2)
    except InputError:  # too few pairs for any lag
        extent, variance = float(layout.extents.max()), float(layout.observed.var())
        spacing = extent / len(layout.observed) ** (1 / layout.dim)
        return None, Scales(spacing, extent, variance / 2)
    return design, scales_of(design, layout.extents.max() / 4)


def _ml(n: int, candidate: Candidate) -> Estimate:
    return maximum_likelihood(candidate.parameters, candidate.target, candidate.mode, n)


def _target(model: Parameters, likelihood: FieldLikelihood) -> Target:
    return Target(model.space, VariogramModel(model.form, likelihood))


def _fitted(model: Parameters, likelihood: FieldLikelihood, begin: list[np.ndarray]) -> Candidate:
    target = _target(model, likelihood)
    return Candidate(model, target, target.mode(begin), partial(_ml, int(likelihood.spread.dof.sum())))


def _pilot(layout: Layout, request: Request, scales: Scales) -> tuple[Curve, np.ndarray]:
    """A Gaussian fit, and its anisotropy rounded to powers of two as the metric for choosing neighbours."""
    plain = replace(request, priors={}, nugget=True)
    model = plain.model(layout, "tpv-gaussian", "gaussian", scales, lags=False)
    values, metric, begin = layout.observed, np.ones(3), starts(model, scales)[:1]
    for _ in range(2):
        likelihood = field_likelihood(plan_for(layout, metric), values, np.zeros(len(values), int), "gaussian")
        pilot = _fitted(model, likelihood, begin)
        before, metric, begin = metric, np.exp2(np.log2(np.asarray(pilot.curve.ratios)).round()), [pilot.mode.u]
        if np.abs(np.log2(metric / before)).max() < 2:
            break
    return pilot.curve, metric


def whiten(layout: Layout, request: Request, pilot: tuple[Curve, np.ndarray] | None = None) -> Whitened:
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

    def __init__(self, layout: Layout, request: Request, seed: int) -> None:
        super().__init__(request, seed)
        self.layout, (self.design, self.scales) = layout, design_and_scales(layout)
        families = request.families(layout)
        models = {family: request.models(layout, family, self.scales, lags=False) for family in families}
        self._weights: dict[Candidate, tuple[float, float]] = {}
        with progress("Fitting by maximum likelihood", 1 + sum(map(len, models.values()))) as advance:
            self._arrange(segmented=families != ["gaussian"])
            advance(1)
            bound = dict(zip(families, thread_map(self._likelihood, families), strict=True))

            def fit(model: Parameters) -> Candidate:
                candidate = _fitted(model, bound[model.family], starts(model, self.scales))
                advance(1)
                return candidate

            self.candidates = thread_map(fit, [model for family in families for model in models[family]])
        self.best = best_of(self.candidates)

    def _arrange(self, segmented: bool) -> None:
        """Choose the neighbours, the direction and the segments."""
        pilot, self._metric, self._neighbours = None, np.ones(3), NEIGHBOURS[0]
        if not self.layout.is_log:
            pilot = curve, self._metric = _pilot(self.layout, self.request, self.scales)
            self._neighbours, gain = enough_neighbours(self.layout, curve, self._metric)
            if gain > 0.005:
                self.notes.append(
                    f"The likelihood conditions on {self._neighbours} neighbours. More would gain {gain:.3f} nats a "
                    "value, so the intervals are somewhat wider than the exact likelihood's."
                )
        self.segment, self._reverse = None, False
        if segmented:
            self.layout, self._reverse, self.segment, _ = whiten(self.layout, self.request, pilot)
        if self._reverse and self.design is not None:
            self.design = lag_design(self.layout, least=2)
        self._plan = plan_for(self.layout, self._metric, self._neighbours)
        self._labels = observed_labels(self.layout, self.segment)

    def _likelihood(self, family: str, *weights: float) -> FieldLikelihood:
        labels = self._labels * (family != "gaussian")
        return field_likelihood(self._plan, self.layout.observed, labels, family, *weights)

    def _trust(self, candidate: Candidate, x: np.ndarray) -> float:
        """The weight that makes the likelihood's curvature match the spread of its slope over exact simulations.

        The conditionals are approximate, and a segment far rougher than the rest magnifies what they miss.
        """
        model, mode, layout = candidate.parameters, candidate.mode, self.layout
        shape = [k for k in candidate.target.free if NAMES[k] not in ("gamma_ref", "alpha")]
        levels = per_record(layout, np.where(self._plan.predicted, np.exp(x)[self._labels], np.nan))
        draw = FieldSampler(candidate.curve, layout, self.segment).given(levels)

        def slopes(batch: Batch) -> np.ndarray:
            bound = (field_likelihood(self._plan, v, self._labels, model.family) for v in layout.observed_in(batch))
            return np.array([_target(model, likelihood)(mode.u, 0.0)[1] for likelihood in bound])

        found = simulated(draw, slopes, layout, 40, [self.seed, 10])
        worst = np.linalg.eigvals(mode.covariance @ found.T @ found / len(found)).real.max()
        # By chance alone, the greatest eigenvalue of so few simulations is about this far above 1.
        return float(1 / max(worst / (1 + np.sqrt(len(shape) / len(found))), 1))

    def _weights_of(self, candidate: Candidate) -> tuple[float, float]:
        """Of the segments' mean squares, and of their directions."""
        if candidate.parameters.family == "gaussian" or self.segment is None:
            return 1.0, 1.0
        if candidate not in self._weights:
            x = candidate.target.likelihood.data.log_mean_squares(candidate.curve)
            even = np.nanmean(np.exp(x - np.nanmedian(x))) < 1.2
            weight = dependence_weight(self.layout, self.segment, x[np.isfinite(x)])
            self._weights[candidate] = weight, 1.0 if even else self._trust(candidate, x)
        return self._weights[candidate]

    def complete(self, candidate: Candidate) -> Candidate:
        if (weights := self._weights_of(candidate)) == (1, 1):
            return candidate
        model = candidate.parameters
        return _fitted(model, self._likelihood(model.family, *weights), [candidate.mode.u])

    def power_law(self) -> Candidate:
        plain = replace(self.request, priors={})
        model = plain.model(self.layout, "power", self.best.parameters.family, self.scales, lags=False)
        return _fitted(model, self.best.target.likelihood.data, starts(model, self.scales))

    def state(self, candidate: Candidate) -> xr.Dataset:
        weight, trust = self._weights_of(candidate)
        parts = {"metric": ("axis", self._metric), "neighbours": self._neighbours, "weight": weight, "trust": trust}
        return xr.Dataset(parts, attrs=self._arrangement(self._reverse))

    def training(self, candidate: Candidate) -> Training | None:
        likelihood = candidate.target.likelihood.data
        if likelihood.solver.work < _COSTLY:
            return None
        blank = blank_emulator(likelihood, candidate.parameters.family, self.layout, candidate.curve)
        return Training(candidate.target, candidate.mode, blank, self.seed)

    def by_record(self, candidate: Candidate) -> Target:
        """The candidate's target, with no segment across two records."""
        if (model := candidate.parameters).family != "gaussian":
            return candidate.target
        labels = observed_labels(self.layout, None)
        return _target(model, field_likelihood(self._plan, self.layout.observed, labels, model.family))
