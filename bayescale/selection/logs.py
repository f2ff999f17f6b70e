"""What is settled about a log before any variogram is fitted: its tool, its resolution and how its W varies."""

from dataclasses import dataclass

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.reshape import coarser, reversed_layout, whole_blocks
from bayescale.data.segments import checked_segment
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.likelihood.tool_search import Search, Verdict, resolution, search_for_tool
from bayescale.model.measurements import TOOL_PARAMETERS, Direct, Tool
from bayescale.model.part import Scales
from bayescale.model.statistics import Lags
from bayescale.sampling.priors import Prior
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import with_log_scales
from bayescale.selection.w_models import WModel, choose_w_model
from bayescale.theory.subordinators import FAMILIES

_LEAST_LAGS = 8  # of the means, within the range that was asked for
_LEAST_SEGMENT = 4  # means


@dataclass(frozen=True)
class Log:
    samples: Layout  #: the values as they were given, cut to whole means, in the direction of the fit
    means: Layout  #: of `resolution` samples each, with any shifts of the segments
    resolution: int
    verdict: Verdict
    measurement: Direct
    w: WModel | None  #: None where no family has a W, and the likelihood needs no whitening

    @property
    def memory_laws(self) -> dict[str, MemoryLaw]:
        """By family; empty unless W has a memory."""
        return {} if self.w is None else self.w.laws


def _search(layout: Layout, request: Request) -> Search:
    if request.tool == "none":
        return Search(Verdict.NONE)
    if request.tool != "auto" or any(name in request.priors for name in TOOL_PARAMETERS):
        return Search(Verdict.CLEAR)
    return search_for_tool(layout, request.asks_for_nugget, request.classical_forms)


def _resolution(layout: Layout, request: Request, tool_length: float) -> int:
    """Few enough samples to leave a range of lags, and if possible a number that divides a given segment."""
    most = request.lags[1] / layout.steps[0] / _LEAST_LAGS if request.lags else np.inf
    segment = checked_segment(request.segment)
    if segment is None:
        return resolution(layout, most, tool_length)
    found = resolution(layout, min(most, segment / _LEAST_SEGMENT), tool_length)
    return next((factor for factor in range(found, found // 2, -1) if segment % factor == 0), found)


def tool_of(layout: Layout, request: Request, of_lags: bool) -> tuple[Verdict, Direct, int]:
    """With the number of values in a mean."""
    verdict, tool_length = _search(layout, request)
    if verdict not in (Verdict.POSSIBLE, Verdict.CLEAR):
        return verdict, Direct(), 1
    measurement = Tool(doubtful=verdict is Verdict.POSSIBLE, filtered=of_lags)
    return verdict, measurement, _resolution(layout, request, tool_length)


def examine_log(layout: Layout, request: Request, of_lags: bool, like: Log | None = None) -> Log:
    """It takes the tool and the means of one that it is `like`."""
    if like is None:
        verdict, measurement, factor = tool_of(layout, request, of_lags)
    else:
        verdict, measurement, factor = like.verdict, like.measurement, like.resolution
    samples = whole_blocks(layout, factor)
    means = coarser(samples, factor)
    if not of_lags and not any(FAMILIES[family].varies for family in request.families(layout)):
        return Log(samples, means, factor, verdict, measurement, None)

    def priors_of(family: str) -> dict[str, Prior]:
        scales = with_log_scales(Scales(means.steps[0], float(means.extents[0]), 1.0), means)
        return request.models(Context(means, scales, Lags(), measurement, has_memory=True), family)[0].priors

    w = choose_w_model(means, request, factor, priors_of)
    samples = reversed_layout(samples) if w.white.reverse else samples
    means = w.white.layout
    return Log(samples if factor > 1 else means, means, factor, verdict, measurement, w)
