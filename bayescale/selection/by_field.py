"""Candidates under the field likelihood."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescale.conditioning.densities import Laplace, laplace, laplace_near
from bayescale.data.frame import ISOTROPIC, Frame
from bayescale.data.layout import Layout
from bayescale.data.segments import checked_segment
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS, TOLERATED_DIVERGENCE, enough_neighbours
from bayescale.likelihood.segmentation import choose_segments
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.model.measurements import Direct, KnownErrors
from bayescale.model.model import Model
from bayescale.model.part import Scales
from bayescale.model.prepared import Neighbourhood, Prepared, PreparedField
from bayescale.runtime import progress, thread_map
from bayescale.scaling.design import lag_design
from bayescale.selection.candidates import Candidate, chosen_from
from bayescale.selection.logs import Log
from bayescale.selection.ml import Estimate, maximum_likelihood
from bayescale.selection.orientation import anisotropy_of, facing, orientation
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales, with_log_scales
from bayescale.selection.selection import Selection
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import FAMILIES, GAUSSIAN


class Pilot(NamedTuple):
    curve: Curve
    metric: Frame  #: its own, with the ratios rounded to powers of two, for choosing neighbours
    anisotropy: dict[str, float]


def _pilot(layout: Layout, request: Request, scales: Scales) -> Pilot:
    """A Gaussian fit. It is made again if it finds that its neighbours were chosen in the wrong metric."""
    plain = replace(request.with_default_priors(), nugget=True)
    model = plain.model(Context(layout, scales), "tpv-gaussian", GAUSSIAN)
    metric = ISOTROPIC
    start = model.starts(scales)[0]
    for attempt in range(2):
        density = PreparedField(layout, layout, neighbourhood=Neighbourhood(layout, metric)).density(model)
        if model.variogram.angles and attempt == 0:
            model, _, start = orientation(model, density, scales)
        peak = laplace(model, density, [start])
        model = peak.model
        start = peak.mode.u
        ratios, rotation = peak.curve.frame
        metric = Frame(np.exp2(np.log2(ratios).round()), rotation)
        if np.abs(np.log2(metric.ratios)).max() < 2:
            break
    return Pilot(model.rock(peak.theta), metric, anisotropy_of(peak.theta))


def whiten(layout: Layout, request: Request, pilot: Pilot | None = None) -> Whitened:
    """Residuals and the segment length: by regression on a lattice, and from a Gaussian fit elsewhere."""
    segment = checked_segment(request.segment)
    if not layout.is_points:
        return whitened(layout, segment, choose=request.segment is None)
    curve, metric, _ = pilot or _pilot(layout, request, design_and_scales(layout)[1])
    residuals = BlockPlan(layout, metric, NEIGHBOURS[0]).residuals(layout.observed, curve)
    segment = segment if request.segment else choose_segments(layout, residuals).segment
    return Whitened(layout, False, segment, residuals)


def _maximum_likelihood(count: int, peak: Laplace) -> Estimate:
    return maximum_likelihood(peak.target, peak.mode.u, count, peak.model.published, peak.mode.hessian)


def _candidate(
    prepared: PreparedField, scales: Scales, anisotropy: dict[str, float], model: Model, leader: Candidate | None = None
) -> Candidate:
    """Its mode is sought from that of a `leader` with the same variogram, or else from the usual starts."""
    density = prepared.density(model)
    if leader is None:
        model = facing(model, anisotropy)
        peak = laplace(model, density, model.starts(scales, anisotropy))
    else:
        peak = laplace_near(facing(model, anisotropy_of(leader.peak.theta)), density, leader.peak)
    return Candidate(peak.model, prepared, peak, partial(_maximum_likelihood, int(prepared.plan.predicted.sum())))


def select_by_field(given: Prepared, request: Request, seed: int, log: Log | None) -> Selection:
    layout = given.layout if log is None else log.means
    design, scales = design_and_scales(layout, request.rotated)
    context = Context(layout, scales, measurement=KnownErrors() if layout.has_errors else Direct())
    memory_laws = {}
    if log is not None:
        memory_laws = log.memory_laws
        context = Context(layout, with_log_scales(scales, layout), measurement=log.measurement)
        context = context._replace(has_memory=bool(memory_laws))
    families = request.families(layout)
    varying = [family for family in families if FAMILIES[family].varies]
    count = sum(len(request.models(context, family)) for family in families)  # a bad prior fails before the slow part

    notes = []
    with progress("Fitting by maximum likelihood", 1 + count) as advance:
        pilot = None if layout.is_log else _pilot(layout, request, scales)
        neighbours, gain = enough_neighbours(layout, pilot.curve, pilot.metric) if pilot else (NEIGHBOURS[0], 0.0)
        if gain > TOLERATED_DIVERGENCE:
            notes.append(
                f"The likelihood conditions on {neighbours} neighbours. More would gain {gain:.3f} nats a value, so "
                "the intervals are somewhat wider than the exact likelihood's."
            )
        if varying:
            white = log.w.white if log and log.w else whiten(layout, request, pilot)
            layout = white.layout
            given = replace(given, reverse=white.reverse)
            context = context._replace(layout=layout, segment=white.segment and white.segment * layout.coarsen)
        if given.reverse and design is not None:
            design = lag_design(layout, least=2, diagonals=request.rotated)
        neighbourhood = Neighbourhood(layout, pilot.metric if pilot else ISOTROPIC, neighbours)
        common = PreparedField(**vars(replace(given, layout=layout)), neighbourhood=neighbourhood)
        advance(1)

        def fitted(family: str, leaders: list[Candidate]) -> list[Candidate]:
            models = request.models(context, family)
            prepared = replace(common, memory=memory_laws.get(family))
            prepared.likelihood(models[0].w)  # once, and not in each thread
            by_variogram = {leader.model.variogram: leader for leader in leaders}
            search = partial(_candidate, prepared, context.scales, pilot.anisotropy if pilot else {})
            found = thread_map(lambda model: search(model, by_variogram.get(model.variogram)), models)
            advance(len(found))
            return found

        # Off a log each evaluation is costly. So one family is searched, and the rest start from its modes. The first
        # with a W lies between the others, and no outlier upsets it.
        first = (varying or families)[0]
        by_family = {first: fitted(first, [])}
        others = [family for family in families if family != first]
        leaders = [] if layout.is_log else by_family[first]
        by_family |= zip(others, thread_map(partial(fitted, leaders=leaders), others), strict=True)

    candidates = [candidate for family in families for candidate in by_family[family]]
    best = chosen_from(candidates)
    assert isinstance(best.prepared, PreparedField)
    try_model = partial(_candidate, best.prepared, context.scales, pilot.anisotropy if pilot else {})
    return Selection(request, seed, context, log, design, candidates, best, try_model, notes=notes)
