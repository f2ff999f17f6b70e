"""From data and a request to candidate models, under the likelihood that suits them."""

from bayescale.data.field import Field, varying_layout
from bayescale.data.filled import LONG_RUN, long_runs, values_within, without_runs
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, measured, without_copies
from bayescale.errors import InputError
from bayescale.fitting.cost import announce_cost
from bayescale.fitting.field_study import FieldStudy
from bayescale.fitting.findings import hidden_tool_warnings
from bayescale.fitting.lag_study import LagStudy, lag_data, log_study
from bayescale.fitting.logs import examined
from bayescale.fitting.request import Request
from bayescale.fitting.study import Study

# The lags reach an eighth of a log and a quarter of a grid, so these give 16 and 8 steps to fit.
_SHORTEST_LOG = 128
_SHORTEST_GRID = 32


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
    longest = max(max(record.values.shape) for record in layout.records)
    if longest < (_SHORTEST_LOG if layout.is_log else _SHORTEST_GRID):
        return "field", "because the records are too short for a range of lags"
    return "lags", "because the sampling is regular"


def prepare(data: Field, request: Request, seed: int) -> Study:
    given = without_copies(varying_layout(data))
    runs = long_runs(given)
    if given.has_errors and not request.measurement.is_point_support:
        raise InputError("Known errors are of single values; drop --coarsen or --error.")
    if request.rotated and given.dim == 1:
        raise InputError("A line has no axes to rotate; give data with two or three coordinates, or drop the rotation.")
    layout = measured(without_runs(given, runs), request.measurement)
    request.families(layout)  # so that an impossible request fails before the slow part
    likelihood, reason = chosen_likelihood(layout, request)
    study: Study
    if not layout.is_log and request.tool not in ("auto", "none"):
        raise InputError("A tool needs evenly spaced values along a line; leave it out.")
    announce_cost(layout, request, likelihood)
    if layout.has_errors:
        study = FieldStudy(as_points(layout), request, seed)
        study.warnings += hidden_tool_warnings(layout)
    elif likelihood == "field":
        study = FieldStudy(layout, request, seed, examined(layout, request, lags=False) if layout.is_log else None)
    elif layout.is_log:
        study = log_study(layout, request, seed)
    else:
        lags = lag_data(layout, request)
        study = LagStudy(lags, lags.white, request, seed)
    study.notes.insert(0, f"The {likelihood.removesuffix('s')} likelihood is used, {reason}.")
    study.left_out = runs
    if runs:
        study.notes.append(
            f"{values_within(runs):,} values are left out, in {len(runs)} constant or straight run(s) of {LONG_RUN} "
            "or more. Such a run is taken as a gap that was filled in."
        )
    if layout.is_points and (copies := data.n - len(layout.observed)):
        study.notes.append(f"{copies} point(s) copy another's position and value, and are counted once.")
    return study
