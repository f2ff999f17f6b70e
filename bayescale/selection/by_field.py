"""Candidates under the field likelihood."""

from dataclasses import replace
from functools import partial

from bayescale.conditioning.densities import Laplace, laplace, laplace_near
from bayescale.data.frame import ISOTROPIC
from bayescale.likelihood.field import NEIGHBOURS, TOLERATED_DIVERGENCE, enough_neighbours
from bayescale.model.measurements import Direct, KnownErrors
from bayescale.model.model import Model
from bayescale.model.part import Scales
from bayescale.model.prepared import Neighbourhood, Prepared, PreparedField
from bayescale.runtime import progress, thread_map
from bayescale.scaling.design import lag_design
from bayescale.selection.candidates import Candidate, chosen_from
from bayescale.selection.coefficients import Coefficients, coefficients_of
from bayescale.selection.latent import Latent
from bayescale.selection.logs import Log
from bayescale.selection.ml import Estimate, maximum_likelihood
from bayescale.selection.orientation import anisotropy_of, facing
from bayescale.selection.other_fields import OtherFields
from bayescale.selection.pilot import pilot_for, whiten
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales, with_log_scales
from bayescale.selection.selection import Selection
from bayescale.theory.subordinators import FAMILIES


def _maximum_likelihood(count: int, peak: Laplace) -> Estimate:
    return maximum_likelihood(peak.target, peak.mode.u, count, peak.model.published, peak.mode.hessian)


def _candidate(
    prepared: PreparedField,
    scales: Scales,
    anisotropy: dict[str, float],
    coefficients: Coefficients | None,
    model: Model,
    leader: Candidate | None = None,
) -> Candidate:
    """Its mode is sought from that of a `leader` with the same variogram, or else from the usual starts."""
    density = prepared.density(model)
    if leader is None:
        model = facing(model, anisotropy)
        peak = laplace(model, density, model.starts(scales, anisotropy))
    else:
        peak = laplace_near(facing(model, anisotropy_of(leader.peak.theta)), density, leader.peak)
    fit_ml = partial(_maximum_likelihood, int(prepared.plan.predicted.sum()))
    return Candidate(peak.model, prepared, peak, fit_ml, coefficients.at_mode(peak) if coefficients else None)


def select_by_field(given: Prepared, latent: Latent, request: Request, seed: int, log: Log | None) -> Selection:
    layout = given.layout if log is None else log.means
    design, scales = design_and_scales(layout, request.rotated)
    context = Context(layout, scales, measurement=KnownErrors() if layout.has_errors else Direct())
    memory_laws = {}
    if log is not None:
        memory_laws = log.memory_laws
        context = Context(layout, with_log_scales(scales, layout), measurement=log.measurement)
        context = context._replace(has_memory=bool(memory_laws))
    context = context._replace(warp=latent.warp, mean=latent.mean_part)
    coefficients = coefficients_of(latent, given.samples_per_mean)
    families = request.families(layout)
    varying = [family for family in families if FAMILIES[family].varies]
    count = sum(len(request.models(context, family)) for family in families)  # a bad prior fails before the slow part

    notes = []
    white = None
    with progress("Fitting by maximum likelihood", 1 + count) as advance:
        pilot = None if layout.is_log else latent.pilot or pilot_for(layout, request, scales)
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
            search = partial(_candidate, prepared, context.scales, pilot.anisotropy if pilot else {}, coefficients)
            found = thread_map(lambda model: search(model, by_variogram.get(model.variogram)), models)
            advance(len(found))
            return found

        # Off a log each evaluation is costly. So one family is searched, and the rest start from its modes. The first
        # with a W lies between the others, and no outlier upsets it.
        first = (varying or families)[0]
        by_family = {first: fitted(first, [])}
        rest = [family for family in families if family != first]
        leaders = [] if layout.is_log else by_family[first]
        by_family |= zip(rest, thread_map(partial(fitted, leaders=leaders), rest), strict=True)

    candidates = [candidate for family in families for candidate in by_family[family]]
    best = chosen_from(candidates)
    assert isinstance(best.prepared, PreparedField)
    try_model = partial(_candidate, best.prepared, context.scales, pilot.anisotropy if pilot else {}, coefficients)
    others = OtherFields(latent, request.coarsen, log.resolution if log else 1, given.reverse, white)
    return Selection(
        request, seed, context, log, design, candidates, best, try_model, others, coefficients, notes=notes
    )
