"""Candidates under the lag likelihood: a pilot fit, simulations from it, and the fits that they allow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayescale.conditioning.densities import Laplace, laplace
from bayescale.data.layout import Layout
from bayescale.findings import Finding
from bayescale.likelihood.field import Weights
from bayescale.likelihood.lags import LagData, LagSummary
from bayescale.likelihood.memory_law import neutral_law
from bayescale.likelihood.weighted_lags import WeightedLags
from bayescale.likelihood.whitening import Whitened
from bayescale.model.model import Model
from bayescale.model.prepared import LagDensity, Prepared, PreparedLags
from bayescale.model.statistics import Lags
from bayescale.runtime import progress
from bayescale.scaling.design import Design, lag_design
from bayescale.selection.candidates import NOTABLE_MISFIT, Candidate, chosen_from
from bayescale.selection.coefficients import coefficients_of
from bayescale.selection.families import rank_families
from bayescale.selection.latent import Latent
from bayescale.selection.logs import Log
from bayescale.selection.ml import Estimate, least_squares
from bayescale.selection.orientation import anisotropy_of, facing, orientation
from bayescale.selection.other_fields import OtherFields
from bayescale.selection.pilot import Pilot, whiten
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import scales_of, with_log_scales
from bayescale.selection.selection import Selection
from bayescale.theory.evidence import CLEAR_EVIDENCE
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.tool import SampleCurve

_LEAST_LAGS = 5
_SIMULATIONS_PER_LAG = 8  # with fewer, the covariance needs too great an inflation
_CHEAP_LOG = 5000  # values; more simulations make the answer depend less on the seed
_LEAST_TILES = 8  # for their spread to be worth correcting
_FAR_LESS = 0.25  # of a misfit
_TOO_SMOOTH = 0.005  # of the increments: residuals this small are mostly the whitening's own error


def _least_squares(summary: LagSummary, errors: str, peak: Laplace) -> Estimate:
    """Generalised least squares on ln γ with V = Σ + τ² I at the mode's own τ, or the papers' V = I on γ."""
    model = peak.model.holding(tau=0.0)
    theta = peak.theta
    observed = summary.statistic - summary.bias + theta.log("kappa")

    def expected(curve: SampleCurve) -> np.ndarray:
        return summary.weights @ curve.along(summary.nodes)

    if errors == "independent":
        sample = np.exp(summary.statistic - (summary.statistic - observed).mean())
        model = model.with_positive_h()
        return least_squares(model, lambda curve: sample - expected(curve), model.space.coordinates(theta))
    factor = np.linalg.cholesky(summary.covariance + theta.tau**2 * np.eye(len(observed)))
    whitening = linalg.inv(factor)
    log_det_v = 2 * np.log(factor.diagonal()).sum()
    return least_squares(model, lambda curve: whitening @ (observed - np.log(expected(curve))), peak.mode.u, log_det_v)


def _candidate(
    prepared: PreparedLags, context: Context, of_segments: dict[str, float], errors: str, model: Model
) -> Candidate:
    """The variogram's factor of the likelihood, with α, κ and λw held at `of_segments`."""
    summary = prepared.summary
    reference = int(np.flatnonzero(prepared.lags == context.scales.shortest)[0])
    gamma_ref = np.exp(summary.statistic - summary.bias)[reference] * of_segments["kappa"]
    scales = context.scales._replace(gamma_ref=gamma_ref)
    held = model.holding(**of_segments)
    stand_in = neutral_law(-np.log(of_segments["kappa"])) if context.has_memory else None
    density = LagDensity(held.parameterization, summary.likelihood(None, stand_in))
    if model.variogram.angles:
        held, anisotropy, start = orientation(held, density, scales)
        starts = [start, *held.starts(scales, anisotropy)[1:]]  # the search began from the first
    else:
        starts = held.starts(scales)
    peak = laplace(held, density, starts)
    return Candidate(facing(model, anisotropy_of(peak.theta)), prepared, peak, partial(_least_squares, summary, errors))


def pilot_curve(candidate: Candidate) -> Any:
    """Its variogram over κ, which is what the simulations are drawn from."""
    return candidate.peak.curve.scaled(1 / candidate.peak.theta.kappa)


def design_for(layout: Layout, request: Request, least: int = _LEAST_LAGS) -> Design:
    return lag_design(layout, request.lags, by_axis=bool(request.anisotropy), least=least, diagonals=request.rotated)


def lag_data(layout: Layout, request: Request, least: int = _LEAST_LAGS, pilot: Pilot | None = None) -> LagData:
    """The plain sample variogram, with simulations that keep each segment's mean square."""
    design = design_for(layout, request, least)  # first, so that a bad range fails before the slow part
    white = whiten(layout, request, pilot)
    design = design_for(white.layout, request, least) if white.reverse else replace(design, layout=white.layout)
    return LagData(design, white)


def weighted_lags(log: Log, request: Request) -> WeightedLags:
    assert log.w is not None
    samples = log.samples if log.measurement.blurs else None
    shortest = request.lags[0] if request.lags else 0.0
    return WeightedLags(design_for(log.means, request), log.w.white.scales, samples, shortest)


def _simulation_count(data: LagData | WeightedLags) -> int:
    """Fewer for large data sets, where each simulation costs more."""
    design = data.design
    cells = sum(record.values.size for record in design.layout.records)
    if isinstance(data, WeightedLags) and cells < _CHEAP_LOG:
        return 1200
    affordable = 400 if cells < 30_000 else 240 if cells < 300_000 else 120
    return max(affordable, _SIMULATIONS_PER_LAG * len(design.lags))


def _better_family(candidates: list[Candidate], best: Candidate, families: pd.DataFrame) -> Candidate | None:
    """The families are ranked without the variogram. A narrow winner that misses it gives way to one that fits."""
    evidence = families.set_index("family").log_evidence.sort_values(ascending=False)
    if len(evidence) < 2 or evidence.iloc[0] - evidence.iloc[1] > CLEAR_EVIDENCE:
        return None
    rival = chosen_from([one for one in candidates if one.model.w.family == evidence.index[1]])
    misfit = best.peak.theta.tau
    return rival if misfit > NOTABLE_MISFIT and rival.peak.theta.tau < _FAR_LESS * misfit else None


def _smoothness_findings(white: Whitened) -> list[Finding]:
    typical_increment = np.median(np.abs(np.diff(white.layout.observed)))
    if np.nanmedian(np.abs(white.residuals)) >= _TOO_SMOOTH * typical_increment:
        return []
    text = (
        "The record is so smooth that earlier values predict each one almost exactly, so the family, the amplitude "
        "and lambda_u are unreliable. Fit means of several samples with --coarsen."
    )
    return [Finding("too_smooth", text)]


def select_by_lags(
    given: Prepared,
    latent: Latent,
    data: LagData | WeightedLags,
    white: Whitened,
    request: Request,
    seed: int,
    log: Log | None = None,
) -> Selection:
    design = data.design
    segment = white.segment and white.segment * white.layout.coarsen
    context = Context(design.layout, scales_of(design, design.lags.max()), Lags(), segment=segment)
    memory_laws = {}
    if log is not None:  # the model is fitted, and so checked, down to the samples
        memory_laws = log.memory_laws
        scales = with_log_scales(context.scales, log.means)
        context = Context(log.samples, scales, Lags(), log.measurement, segment, bool(memory_laws))
        design = design_for(log.samples, request) if log.resolution > 1 else design
    context = context._replace(warp=latent.warp, mean=latent.mean_part)
    given = replace(given, layout=context.layout, reverse=white.reverse)
    others = OtherFields(latent, request.coarsen, log.resolution if log else 1, white.reverse, white)
    models = {family: request.models(context, family) for family in request.families(context.layout)}
    ranking = rank_families(models, data.scales, memory_laws)
    if log is not None and not (log.measurement.blurs or memory_laws) and FAMILIES[ranking.best].order != 2:
        # Past the sharp edge of a stable segment, the residuals are mostly the whitening's own error. Their signs
        # then tell too little of the finest lags, and simulations that keep only the mean squares do better.
        data = LagData(data.design, white)
    data.mean = others.estimator_in(data.design.layout)

    def search(family: str, summary: LagSummary, by_warp: np.ndarray | None = None) -> Callable[[Model], Candidate]:
        summary = replace(summary, weight=1.0) if memory_laws else summary
        common = vars(replace(given, memory=memory_laws.get(family), weights=Weights(lengths=summary.weight)))
        prepared = PreparedLags(
            **common, summary=summary, lags=data.lags, direction=data.axis, pairs=data.pairs, by_warp=by_warp
        )
        return partial(_candidate, prepared, context, ranking.modes[family], request.errors)

    def pilot_from(summary: LagSummary) -> Any:
        return pilot_curve(chosen_from(list(map(search(ranking.best, summary), models[ranking.best]))))

    with progress("Fitting by maximum likelihood", 3) as advance:
        count = _simulation_count(data)
        order = FAMILIES[ranking.best].order
        pilot = pilot_from(data.rough(order))
        advance(1)
        pilot = pilot_from(data.summaries(pilot, [order], max(count // 4, 4 * len(data.design.lags)), seed + 1)[order])
        advance(1)
        if isinstance(data, LagData) and context.layout.is_grid and len(data.scales.x) >= _LEAST_TILES:
            data.restore_spread(pilot, seed)
            ranking = rank_families(models, data.scales, memory_laws)
        summaries = data.summaries(pilot, sorted({FAMILIES[family].order for family in models}), count, seed)
        if isinstance(data, LagData) and (order := FAMILIES[ranking.best].order) != 2:
            summaries[order] = data.straightened(summaries[order], pilot, order, count // 5, seed)
        widened = {order: others.widened(summary, data, order) for order, summary in summaries.items()}
        searches = {family: search(family, *widened[FAMILIES[family].order]) for family in models}
        candidates = [searches[family](model) for family in models for model in models[family]]
        advance(1)

    best = chosen_from([one for one in candidates if one.model.w.family == ranking.best])
    notes = []
    if rival := _better_family(candidates, best, ranking.table):
        notes.append(
            f"The {ranking.best} family has a little more evidence, but misses its sample variogram by "
            f"{best.peak.theta.tau:.0%}; {rival.model.w.family} is sampled."
        )
        best = rival
    return Selection(
        request,
        seed,
        context,
        log,
        design,
        candidates,
        best,
        try_model=searches[best.model.w.family],
        others=others,
        coefficients=coefficients_of(latent, given.samples_per_mean),
        families=ranking.table,
        weighs_pairs=isinstance(data, WeightedLags),
        notes=notes,
        findings=_smoothness_findings(white),
    )
