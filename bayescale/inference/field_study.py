"""Candidates under the field likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import xarray as xr

from bayescale.data.field import Layout
from bayescale.data.reshape import per_record
from bayescale.data.segments import checked_segment, observed_labels
from bayescale.errors import InputError
from bayescale.generate.sampler import Batch, Draw, FieldSampler, simulated
from bayescale.inference.candidates import Candidate, Request, Study, best_of, scales_of
from bayescale.inference.ml import Estimate, maximum_likelihood
from bayescale.inference.parameters import NAMES, Parameters, Scales, VariogramModel, starts
from bayescale.inference.target import Target
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS, FieldLikelihood, enough_neighbours, field_likelihood, plan_for
from bayescale.likelihood.spread import choose_segment, dependence_weight
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.runtime import progress, thread_map
from bayescale.scaling.design import Design, lag_design
from bayescale.theory.curve import Curve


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


def _fitted(model: Parameters, likelihood: FieldLikelihood, begin: list[np.ndarray]) -> Candidate:
    target = Target(model.space, VariogramModel(model.form, likelihood))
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
    if layout.steps is not None:
        return whitened(layout, segment, choose=request.segment is None)
    curve, metric = pilot or _pilot(layout, request, design_and_scales(layout)[1])
    residuals = BlockPlan(layout, metric, NEIGHBOURS[0]).residuals(layout.observed, curve)
    return Whitened(layout, False, segment if request.segment else choose_segment(layout, residuals)[0], residuals)


def _trust(candidate: Candidate, draw: Draw, layout: Layout, bind: Callable, seed: int) -> float:
    """The weight that makes the likelihood's curvature match the spread of its slope over exact simulations.

    The conditionals are approximate, and a segment far rougher than the rest magnifies what they miss.
    """
    model, mode = candidate.parameters, candidate.mode
    shape = [k for k in candidate.target.free if NAMES[k] not in ("gamma_ref", "alpha")]

    def slopes(batch: Batch) -> np.ndarray:
        values = np.concatenate([v[:, np.isfinite(r.values)] for v, r in zip(batch, layout.records, strict=True)], 1)
        return np.array([Target(model.space, VariogramModel(model.form, bind(v)))(mode.u, 0.0)[1] for v in values])

    found = simulated(draw, slopes, layout, 40, [seed, 10])
    worst = np.linalg.eigvals(mode.covariance @ found.T @ found / len(found)).real.max()
    # By chance alone, the greatest eigenvalue of so few simulations is about this far above 1.
    return float(1 / max(worst / (1 + np.sqrt(len(shape) / len(found))), 1))


def field_study(layout: Layout, request: Request, seed: int) -> Study:
    families, notes = request.families(layout), []
    design, scales = design_and_scales(layout)
    models = {family: request.models(layout, family, scales, lags=False) for family in families}
    with progress("Fitting by maximum likelihood", 1 + sum(map(len, models.values()))) as advance:
        pilot, metric, neighbours = None, np.ones(3), NEIGHBOURS[0]
        if layout.steps is None or layout.dim > 1:
            pilot = curve, metric = _pilot(layout, request, scales)
            neighbours, gain = enough_neighbours(layout, curve, metric)
            if gain > 0.005:
                notes.append(
                    f"The likelihood conditions on {neighbours} neighbours. More would gain {gain:.3f} nats a "
                    "value, so the intervals are somewhat wider than the exact likelihood's."
                )
        segment, reverse = None, False
        if families != ["gaussian"]:
            layout, reverse, segment, _ = whiten(layout, request, pilot)
            design = design and lag_design(layout, least=2)
        plan, values = plan_for(layout, metric, neighbours, request.coarsen), layout.observed
        advance(1)

        labels = observed_labels(layout, segment)

        def likelihood(family: str, *weights: float) -> FieldLikelihood:
            return field_likelihood(plan, values, labels * (family != "gaussian"), family, *weights)

        def fit_family(family: str) -> list[Candidate]:
            bound, found = likelihood(family), []
            for model in models[family]:
                found.append(_fitted(model, bound, starts(model, scales)))
                advance(1)
            return found

        candidates = [candidate for group in thread_map(fit_family, families) for candidate in group]

    @cache
    def weights_of(index: int) -> tuple[float, float]:
        """Of the segments' mean squares, and of their directions."""
        candidate = candidates[index]
        if (family := candidate.parameters.family) == "gaussian" or segment is None:
            return 1.0, 1.0
        x = candidate.target.likelihood.data.log_mean_squares(candidate.curve)
        weight = dependence_weight(layout, segment, x[np.isfinite(x)])
        if np.nanmean(np.exp(x - np.nanmedian(x))) < 1.2:
            return weight, 1.0
        levels = per_record(layout, np.where(plan.predicted, np.exp(x)[labels], np.nan))
        draw = FieldSampler(candidate.curve, layout, segment, request.coarsen).given(levels)
        return weight, _trust(
            candidate, draw, layout, partial(field_likelihood, plan, labels=labels, family=family), seed
        )

    def complete(candidate: Candidate) -> Candidate:
        if (weights := weights_of(candidates.index(candidate))) == (1, 1):
            return candidate
        return _fitted(candidate.parameters, likelihood(candidate.parameters.family, *weights), [candidate.mode.u])

    best = best_of(candidates)

    def power_law() -> Candidate:
        model = replace(request, priors={}).model(layout, "power", best.parameters.family, scales, lags=False)
        return _fitted(model, best.target.likelihood.data, starts(model, scales))

    def by_record(candidate: Candidate) -> Target:
        model = candidate.parameters
        if model.family != "gaussian":
            return candidate.target
        split = field_likelihood(plan, values, observed_labels(layout, None), model.family)
        return Target(model.space, VariogramModel(model.form, split))

    def state(candidate: Candidate) -> xr.Dataset:
        weight, trust = weights_of(candidates.index(candidate))
        parts = {"metric": ("axis", metric), "neighbours": neighbours, "weight": weight, "trust": trust}
        return xr.Dataset(parts, attrs={"reverse": int(reverse)})

    return Study(
        "field", layout, design, scales, segment, candidates, best, complete, power_law, state, None, notes, by_record
    )
