"""From data and a request to candidate models, under the likelihood that suits them."""

import math
from dataclasses import replace

from bayescale.data.field import Field, layout_of, varying_layout
from bayescale.data.filled import LONG_RUN, samples_of
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, coarser
from bayescale.errors import InputError
from bayescale.likelihood.tool_search import Verdict, search_for_tool
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.means import Mean
from bayescale.model.measurements import TOOL_PARAMETERS
from bayescale.model.prepared import Prepared
from bayescale.sampling.priors import lognormal
from bayescale.sampling.target import Z90
from bayescale.selection.by_field import select_by_field
from bayescale.selection.by_lags import design_for, lag_data, select_by_lags, weighted_lags
from bayescale.selection.cost import announce_cost
from bayescale.selection.latent import Latent, latent_field, latent_notes
from bayescale.selection.logs import examine_log, tool_of
from bayescale.selection.mean_estimate import mean_estimate
from bayescale.selection.request import Request
from bayescale.selection.selection import Selection

# The lags reach an eighth of a log and a quarter of a grid, so these give 16 and 8 steps to fit.
_SHORTEST_LOG = 128
_SHORTEST_GRID = 32
#: In the logarithm of a tool's length, from one part of a log to another: the hole and the logging speed change.
_TOOL_CHANGE = 0.15


def chosen_likelihood(layout: Layout, request: Request) -> tuple[str, str]:
    """The likelihood, and why."""
    about_lags = request.lags is not None or request.errors == "independent"
    if request.likelihood == "field" and about_lags:
        raise InputError("The field likelihood uses every scale at once; drop --lags and --errors, or use --coarsen.")
    if layout.has_errors:
        if request.likelihood == "lags" or about_lags or request.tool not in ("auto", "none"):
            raise InputError(
                "Known errors need the field likelihood, with no tool; drop --likelihood, --lags, --errors and --tool. "
                "Or drop --error, and give one error for all as its square, with --prior nugget=."
            )
        return "field", "because the values have known errors"
    if request.likelihood != "auto" or about_lags:
        return "field" if request.likelihood == "field" else "lags", "as asked"
    if layout.is_points:
        return "field", "because the points are scattered"
    # A log's lags give its one length too narrow an interval. But only they can tell a tool from its noise.
    if layout.is_log and request.classical_forms and not tool_of(layout, request, of_lags=False)[1].blurs:
        return "field", "because the variogram has one scale"
    longest = max(max(record.values.shape) for record in layout.records)
    if longest < (_SHORTEST_LOG if layout.is_log else _SHORTEST_GRID):
        return "field", "because the records are too short for a range of lags"
    return "lags", "because the sampling is regular"


def _left_out_notes(data: Field, samples: Layout) -> list[str]:
    count = data.n - len(samples.observed)
    if count and samples.is_points:
        return [f"{count} point(s) copy another's position and value, and are counted once."]
    runs = f"constant or straight runs of {LONG_RUN} or more. Such a run is taken as a gap that was filled in."
    return [f"{count:,} values are left out, in {runs}"] if count else []


def _with_tool_of(whole: Field, request: Request, seed: int) -> tuple[Request, list[str]]:
    """An interval may be too short to show a tool that the rest of its log shows plainly. With a note, if it does."""
    samples = coarser(samples_of(layout_of(whole)), request.coarsen)
    is_open = request.tool in ("auto", "fitted") and request.priors.keys().isdisjoint(TOOL_PARAMETERS)
    if not is_open or search_for_tool(samples, request.asks_for_nugget).verdict is not Verdict.CLEAR:
        return request, []
    plain = Request("tpv-gaussian", "nln", "lags", coarsen=request.coarsen, tool="fitted")
    peak = select(whole, plain, seed).best.peak
    median, low, high = peak.mode.interval(peak.model.space, "tool_length")
    prior = lognormal(median, math.hypot(math.log(high / low) / (2 * Z90), _TOOL_CHANGE))
    note = f"The tool is learnt from the whole log of {whole.n:,} values, which gives tool_length its prior."
    return replace(request, priors=request.priors | {"tool_length": prior}), [note]


def _latent(samples: Layout, terms: MeanTerms | None, request: Request, seed: int, like: Selection | None) -> Latent:
    if like is None:
        first = None if terms is None else mean_estimate(terms, samples.without_flags(), request)
        return latent_field(samples, request, seed, first)
    shared = like.others.latent.with_mean_left_in()
    return shared if terms is None else shared.about(mean_estimate(terms, shared.layout, request))


def select(
    data: Field, request: Request, seed: int, like: Selection | None = None, latent: Latent | None = None
) -> Selection:
    """One that is `like` another shares its warp, its draws beyond limits and its tool, so their evidences compare.

    The `latent` field may be known already.
    """
    samples = samples_of(varying_layout(data))
    terms = MeanTerms(request.mean, data) if isinstance(request.mean, Mean) else None
    if samples.has_errors and request.coarsen > 1:
        raise InputError("Known errors are of single values; drop --coarsen or --error.")
    if request.rotated and samples.dim == 1:
        raise InputError("A line has no axes to rotate; give data with two or three coordinates, or drop the rotation.")
    layout = coarser(samples, request.coarsen)
    request.families(layout)  # so that an impossible request fails before the slow part
    likelihood, reason = chosen_likelihood(layout, request)
    if not layout.is_log and request.tool not in ("auto", "none"):
        raise InputError("A tool needs evenly spaced values along a line; leave it out.")
    announce_cost(layout, request, likelihood)

    of_lags = likelihood == "lags"
    if of_lags and layout.is_log:
        design_for(layout, request)  # so that a bad range of lags fails before the slow part too
    of_whole: list[str] = []
    if like is not None:
        request = replace(request, priors=like.request.priors)  # with any that the whole log gave
    elif data._whole is not None and layout.is_log and not layout.has_errors:
        request, of_whole = _with_tool_of(data._whole, request, seed)
    latent = latent or _latent(samples, terms, replace(request, likelihood=likelihood), seed, like)
    layout = coarser(latent.layout, request.coarsen)
    layout = as_points(layout) if layout.has_errors else layout
    log = examine_log(layout, request, of_lags, like.log if like else None) if layout.is_log else None
    given = Prepared(
        samples, layout, samples_per_mean=(log.means if log else layout).coarsen, transform=data._transform
    )
    if not of_lags:
        selection = select_by_field(given, latent, request, seed, log)
    elif log is not None and log.w is not None:
        selection = select_by_lags(given, latent, weighted_lags(log, request), log.w.white, request, seed, log)
    else:
        lags = lag_data(layout, request, pilot=latent.pilot)
        selection = select_by_lags(given, latent, lags, lags.white, request, seed)
    used = f"The {likelihood.removesuffix('s')} likelihood is used, {reason}."
    notes = [used, *selection.notes, *of_whole, *latent_notes(latent, samples), *_left_out_notes(data, samples)]
    findings = [*selection.findings, *(terms.findings() if terms else ())]
    return replace(selection, notes=notes, findings=findings, learnt=("tool_length",) if of_whole else ())
