"""What H and α would be for the values as they were given, beside those of a warped field."""

from dataclasses import replace

from bayescale.conditioning.densities import laplace_near
from bayescale.data.field import Field
from bayescale.data.reshape import holding_observed
from bayescale.fitting.refit import request_like
from bayescale.model.model import Model
from bayescale.runtime import progress
from bayescale.selection.latent import Latent
from bayescale.selection.pilot import refitted
from bayescale.selection.select import select
from bayescale.selection.selection import Selection

_COMPARED = ("H", "alpha")


def unwarped_estimates(data: Field, selection: Selection, model: Model) -> dict[str, dict[str, float]]:
    """H and α of the same model with no warp, by Laplace's method. Any limits keep the draw that was fitted."""
    names = [name for name in _COMPARED if name in model.space.free_names]
    if not (model.warp.bends and names):
        return {}
    latent = selection.others.latent
    samples = selection.best.prepared.samples.without_flags()
    given = holding_observed(samples, model.warp.inverse(latent.with_mean_left_in().layout.observed))
    as_given = Latent(given).about(latent.mean.refitted(given) if latent.mean else None)
    if as_given.pilot is None and latent.pilot is not None:
        as_given = replace(as_given, pilot=refitted(latent.pilot, as_given.layout))
    request = request_like(model.without_warp(), selection.request.coarsen, selection.request.lags)
    with progress("Fitting the values with no warp", 1):
        unwarped = select(data, request, selection.seed, latent=as_given)
    best = unwarped.best
    _, peak = unwarped.integrated(best.prepared, laplace_near(best.model, best.prepared.density(best.model), best.peak))
    keys = "median", "q05", "q95"
    return {name: dict(zip(keys, peak.mode.interval(peak.model.space, name), strict=True)) for name in names}
