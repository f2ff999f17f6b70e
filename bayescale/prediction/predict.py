"""A request for conditional draws, from its checks to its warnings."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayescale.data.censoring import Bounds
from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError, choice, positive, whole
from bayescale.findings import Finding
from bayescale.io.writers.modflow import to_model_unit
from bayescale.model.fitted import Fitted
from bayescale.prediction.cautions import coverage_findings, distance_findings, level_findings, mean_findings, notes_on
from bayescale.prediction.cells.draws import Job, fill_cells
from bayescale.prediction.cells.request import cell_targets, wants_cells
from bayescale.prediction.cells.resolution import resolution_for
from bayescale.prediction.drawn import Drawn
from bayescale.prediction.labels import FLOW_AXIS
from bayescale.prediction.mean_at_targets import mean_at_targets
from bayescale.prediction.plausibility import implausible_findings, ruled_positions
from bayescale.prediction.predictor import Predictor
from bayescale.prediction.results import Prediction
from bayescale.prediction.targets import Targets, targets_of
from bayescale.runtime import progress

_DOUBLE_PRECISION = 30_000_000  # values; more are kept in single precision, to halve the memory


def _exponentiate(values: np.ndarray, bounds: Bounds) -> None:
    """In place. A value on a bound becomes that bound as it was given, which its logarithm holds only to rounding."""
    on_bounds = [(bound, values == values.dtype.type(bound)) for bound in bounds if math.isfinite(bound)]
    np.minimum(values, math.log(np.finfo(values.dtype).max) / 2 - math.log(len(values)), out=values)  # for the sd
    np.exp(values, out=values)
    for bound, is_on in on_bounds:
        values[is_on] = float(f"{math.exp(bound):.13g}")


def _near_data(targets: Targets, samples: Layout, max_distance: float, unit: str) -> tuple[Targets, str]:
    """Without those that are farther from every datum of their record, in a straight line; and a note of that."""
    records, positions = observed_sites(samples)
    apart = 2 * positive("max_distance", max_distance)  # in a last coordinate, from one record to the next
    wanted = targets.sites
    distances, _ = KDTree(np.c_[positions, records * apart]).query(np.c_[wanted.positions, wanted.records * apart])
    is_near = distances <= max_distance
    length = f"{max_distance:g} {unit}".strip()
    if not is_near.any():
        raise InputError(f"No position is within {length} of a datum; raise max_distance (--max-distance).")
    note = f"{np.count_nonzero(~is_near):,} position(s) are over {length} from all data, and are left empty."
    return targets.keeping(is_near), note


def checked_targets(
    data: Field, samples: Layout, at: Any, draws: int, support: str, record: Any, average: str | None = None
) -> Targets:
    """Every check of a request that needs no fit."""
    choice("support", support, ("recorded", "rock"))
    if wants_cells(at, average):
        targets = cell_targets(data, samples, at, record, average)
    else:
        targets = targets_of(data, samples, at, record)
    count = float(whole("draws", draws)) * math.prod(targets.result_sizes.values())
    within_limit("drawn values", count, "The prediction", "ask for fewer draws or positions")
    return targets


def _labelled(values: np.ndarray, targets: Targets, attributes: dict[str, str]) -> xr.DataArray:
    """`values` are shaped (draws, directions of flow or 1, sites)."""
    if targets.placed is not None:
        placed = values
        values = np.full((*placed.shape[:2], len(targets.placed)), np.nan, placed.dtype)
        values[..., targets.placed] = placed
    sizes = {"draw": len(values)} | targets.result_sizes
    coords = {"draw": np.arange(len(values))} | targets.coords
    coords |= {FLOW_AXIS: list(targets.directions)} if targets.directions else {}
    return xr.DataArray(values.reshape(*sizes.values()), coords, tuple(sizes), attrs=attributes)


def predict(
    fitted: Fitted,
    at: Any,
    draws: int,
    support: str,
    record: Any,
    back_transform: bool,
    seed: int,
    max_distance: float | None = None,
    covariates: Any = None,
    average: str | None = None,
    executor: Any = None,
) -> Prediction:
    """As `Fit.predict`."""
    data = fitted.data
    layout = fitted.prepared.samples
    targets = checked_targets(data, layout, at, draws, support, record, average)
    if executor is not None and average is None:
        raise InputError("Only averages are drawn by other workers; leave out executor.")
    of_places = list(targets.notes)
    if max_distance is not None:
        targets, note = _near_data(targets, layout, max_distance, data.length_unit)
        of_places.append(note)
    rock = support == "rock"
    if rock and "H" in fitted.draws and np.any((fitted.draws.H <= 0) & (fitted.draws.lambda_l == 0)):
        raise InputError("With H <= 0 and lambda_l = 0 the rock has no value at a point; fit it with lambda_l > 0.")
    findings = [Finding("positions", text) for text in targets.warnings]
    bases = mean_in_cells = None
    if (terms := fitted.mean_terms) is not None:
        blur = float(fitted.draws.median().tool_length) / math.sqrt(12) * rock
        targets, at_targets, of_mean, mean_in_cells = mean_at_targets(terms, targets, covariates, blur)
        bases = terms.basis, at_targets
        findings += of_mean
    elif covariates is not None:
        raise InputError("This fit has no mean, so it takes no covariates; leave them out, or fit with --mean (mean=).")

    shape = int(draws), max(len(targets.directions), 1), len(targets.sites.records)
    by_direction = np.empty(shape, float if math.prod(shape) <= _DOUBLE_PRECISION else np.float32)
    values = by_direction.reshape(len(by_direction), -1)
    predictor = Predictor(fitted, layout, targets.sites, seed, bases)
    if average is None or targets.cells is None:
        with progress("Drawing", 1) as advance:
            predictor.fill(values, rock, advance)
    else:
        flow_axes = list(targets.directions.values())
        job = Job(fitted, targets.cells, targets.sites.records, average, flow_axes, rock, seed, mean_in_cells)
        resolution = resolution_for(job)
        fill_cells(job, resolution.points, by_direction, executor)
        of_places.append(resolution.note)
        findings += resolution.findings

    findings += [*distance_findings(predictor, data), *coverage_findings(predictor)]
    findings += level_findings(layout, targets.sites)
    notes = [*notes_on(predictor, rock, average is not None), *of_places]
    is_logarithm = fitted.prepared.transform == "log"
    findings += implausible_findings(values, layout, is_logarithm, fitted.model.warp.bends)
    undone = back_transform and is_logarithm
    if undone:
        _exponentiate(values, data._bounds)
        notes.append(f"The fit is of {data.name}. The logarithm is undone draw by draw.")
    elif is_logarithm and average is not None:
        notes.append("The logarithm is undone before the average is taken. These are the logarithms of the averages.")
    ruled = ruled_positions(values, np.exp(layout.observed) if undone else layout.observed)
    findings += mean_findings(ruled, values.shape[1])
    has_stable_mean = not undone if ruled is None else not ruled
    notes += [axis.calendar.note(axis.name) for axis in data._axes if axis.calendar]
    name, unit = (label.removeprefix("ln ") if undone else label for label in (data.name, data.unit))
    if targets.model is not None:
        factor, about_units = to_model_unit(targets.model, name, unit)
        notes += [about_units] * (factor not in (None, 1))
    attributes = {"long_name": name, "support": support}
    attributes |= {key: text for key, text in {"units": unit, "average": average}.items() if text}
    drawn = Drawn(
        draws=_labelled(by_direction, targets, attributes),
        data=data,
        samples=layout,
        exponentiated=undone,
        are_logarithms=is_logarithm and not undone,
        fills_gaps=at is None,
        record=None if record is None else str(record),
        steps=targets.steps,
        has_stable_mean=has_stable_mean,
        outlines=targets.outlines,
        model=targets.model,
    )
    return Prediction(drawn, notes, [*findings, *fitted.findings_on_predictions()], seed)
