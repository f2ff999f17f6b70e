"""A request for conditional draws, from its checks to its warnings."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bayescale.data.censoring import Bounds
from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError, choice, positive, whole
from bayescale.findings import Finding
from bayescale.model.fitted import Fitted
from bayescale.model.rivals import probabilities
from bayescale.prediction.drawn import Drawn
from bayescale.prediction.mean_at_targets import mean_at_targets
from bayescale.prediction.plausibility import implausible_findings, ruled_positions
from bayescale.prediction.predictor import Predictor, Sites
from bayescale.prediction.results import Prediction
from bayescale.prediction.semivariances import hides_the_rock
from bayescale.prediction.targets import Targets, targets_of
from bayescale.runtime import progress

_DOUBLE_PRECISION = 30_000_000  # values; more are kept in single precision, to halve the memory
_NEARLY_ALL = 0.95  # as in the usual definition of the range
_DATA_PAIRED = 500  # enough for the mean semivariance between them
#: By level: a coverage in the trial holes may miss by about three standard errors of the fewest trials.
_TOLERATED_MISSES = {0.5: 0.09, 0.9: 0.06}
_TOLERATED_SKEW = 0.1  # of the share of the trials that lie below their prediction, likewise
_LEAST_TRIALS = 250
_LISTED_SHARE = 0.005  # a smaller one would be shown as 0%


def _reach(predictor: Predictor) -> float:
    """The distance at which a value differs from a datum nearly as much as two data do, taken at random."""
    points = predictor.data.points[:, :-1]
    cell = predictor.data.cell
    apart = pdist(points[:: len(points) // _DATA_PAIRED + 1]).clip(min=cell)
    lags = np.geomspace(cell, apart.max(initial=cell), 200)
    curve = predictor.curve
    gamma = curve.continuous(np.log(lags))
    among_data = np.interp(np.log(apart), np.log(lags), gamma).mean()
    return float(lags[gamma >= _NEARLY_ALL * among_data].min(initial=lags[-1]))


def _distance_findings(predictor: Predictor, data: Field) -> Iterator[Finding]:
    reach = _reach(predictor)
    count = int(np.count_nonzero(predictor.distances > reach * (1 + 1e-6)))
    if not count:
        return
    first = data.axes[0] if predictor.curve.frame.rotation is None else "the first principal axis"
    length = f"{reach:.3g} {data.length_unit}".strip() + f" along {first}" * (data.dim > 1)
    yield Finding(
        "far_from_data",
        f"{count:,} of {len(predictor.distances):,} positions are far from all data (over {length}). There the draws "
        "are no longer conditioned, but for their general level: they show only what the model allows. "
        "--max-distance leaves such places empty.",
    )


def _level_findings(samples: Layout, targets: Sites) -> Iterator[Finding]:
    """Each record has a level of its own, which limits on one side alone do not fix."""
    records, _ = observed_sites(samples)
    is_one_sided = np.abs(np.bincount(records, samples.flags)) == np.bincount(records)
    labels = [samples.records[number].label for number in np.unique(targets.records) if is_one_sided[number]]
    if labels:
        yield Finding(
            "unknown_level",
            f"Every value of {len(labels)} record(s), such as {labels[0]!r}, is only a limit. Their draws obey the "
            "limits, but nothing says how far beyond them they should lie, so quote no value or chance from them. "
            "To let the other records speak, read them as one, with --group none and all their --coords.",
        )


def _coverage_findings(predictor: Predictor) -> Iterator[Finding]:
    if not predictor.distances.any() or len(levels := predictor.trial_levels) < _LEAST_TRIALS:
        return
    held = {level: float(np.mean(levels < level)) for level in _TOLERATED_MISSES}
    below = float(np.mean(predictor.trial_scores < 0))
    if abs(below - 0.5) > _TOLERATED_SKEW:
        remedy = "try --transform log" if predictor.fitted.model.warp.bends else "try --warp fitted, or --transform log"
        yield Finding(
            "skewed_errors",
            f"In trial holes cut in the data, {below:.0%} of the values lay below their prediction. The errors are "
            f"more skewed than the draws, so the intervals miss more often than they claim; {remedy}.",
        )
    elif any(abs(held[level] - level) > miss for level, miss in _TOLERATED_MISSES.items()):
        remedy = "" if predictor.w_varies else " A fit with --family nln takes their width from the data."
        yield Finding(
            "missed_coverage",
            f"In trial holes cut in the data, 50% intervals held {held[0.5]:.0%} of the values and 90% intervals "
            f"{held[0.9]:.0%}, so read the intervals as approximate.{remedy}",
        )


def _notes(predictor: Predictor, rock: bool) -> list[str]:
    notes = []
    has_tool = predictor.fitted.model.measurement.blurs
    if rock and has_tool:
        notes.append(
            "These are the rock's own values at points, behind the tool and its noise. Their detail below the tool's "
            "length rests on the prior of lambda_l, and no log can check it."
        )
    elif rock and hides_the_rock(predictor.curve):
        notes.append("These are the rock's own values, with the whole nugget taken as noise of measurement.")
    elif hides_the_rock(predictor.curve):
        notes.append(f"These are values as {'the tool would record' if has_tool else 'one would measure'} them.")
    elif not predictor.data.error_variances.any():
        notes.append("The model has no tool and no nugget, so the recorded values are the rock's own.")
    if predictor.data.error_variances.any():
        notes.append(
            "The data's known errors are allowed for. The draws are free of them, even at the data's positions."
        )
    candidates = predictor.fitted.candidates
    if len(candidates) > 1:
        shares = sorted(zip(probabilities(candidates), (one.model.variogram.name for one in candidates), strict=True))
        listed = ", ".join(f"{name} {share:.0%}" for share, name in reversed(shares) if share >= _LISTED_SHARE)
        notes.append(f"The draws come from each close variogram, as often as it is probable: {listed}.")
    if predictor.fine_scales is not None:
        notes.append("The finest scales are taken from the log's own spectrum, which the variogram does not follow.")
    if predictor.added_noise:
        notes.append(
            f"Noise of variance {predictor.added_noise:.2g} is added: the data are rougher than the variogram."
        )
    return notes


def _exponentiate(values: np.ndarray, bounds: Bounds) -> None:
    """In place. A value on a bound becomes that bound as it was given, which its logarithm holds only to rounding."""
    on_bounds = [(bound, values == values.dtype.type(bound)) for bound in bounds if math.isfinite(bound)]
    np.minimum(values, math.log(np.finfo(values.dtype).max) / 2 - math.log(len(values)), out=values)  # for the sd
    np.exp(values, out=values)
    for bound, is_on in on_bounds:
        values[is_on] = float(f"{math.exp(bound):.13g}")


def _mean_findings(ruled: int | None, count: int) -> Iterator[Finding]:
    if ruled:
        yield Finding(
            "unstable_mean",
            f"A few draws rule the mean at {ruled:,} of {count:,} positions. The mean and the standard deviation are "
            "unstable there, so quote the median and other quantiles. Maps and figures show the median.",
        )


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


def checked_targets(data: Field, samples: Layout, at: Any, draws: int, support: str, record: Any) -> Targets:
    """Every check of a request that needs no fit."""
    choice("support", support, ("recorded", "rock"))
    targets = targets_of(data, samples, at, record)
    count = float(whole("draws", draws)) * math.prod(targets.sizes.values())
    within_limit("drawn values", count, "The prediction", "ask for fewer draws or positions")
    return targets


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
) -> Prediction:
    """As `Fit.predict`."""
    data = fitted.data
    layout = fitted.prepared.samples
    targets = checked_targets(data, layout, at, draws, support, record)
    of_mask: list[str] = []
    if max_distance is not None:
        targets, *of_mask = _near_data(targets, layout, max_distance, data.length_unit)
    count = int(draws)
    rock = support == "rock"
    if rock and "H" in fitted.draws and np.any((fitted.draws.H <= 0) & (fitted.draws.lambda_l == 0)):
        raise InputError("With H <= 0 and lambda_l = 0 the rock has no value at a point; fit it with lambda_l > 0.")
    bases = None
    of_mean: list[Finding] = []
    if (terms := fitted.mean_terms) is not None:
        blur = float(fitted.draws.median().tool_length) / math.sqrt(12) * rock
        targets, at_targets, of_mean = mean_at_targets(terms, targets, covariates, blur)
        bases = terms.basis, at_targets
    elif covariates is not None:
        raise InputError("This fit has no mean, so it takes no covariates; leave them out, or fit with --mean (mean=).")
    size = len(targets.sites.records)
    values = np.empty((count, size), float if count * size <= _DOUBLE_PRECISION else np.float32)
    with progress("Drawing", 1) as advance:
        predictor = Predictor(fitted, layout, targets.sites, seed, bases)
        predictor.fill(values, rock, advance)
        findings = [Finding("positions", text) for text in targets.warnings]
        findings += [*of_mean, *_distance_findings(predictor, data), *_coverage_findings(predictor)]
    findings += _level_findings(layout, targets.sites)
    notes = [*_notes(predictor, rock), *of_mask]
    is_logarithm = fitted.prepared.transform == "log"
    findings += implausible_findings(values, layout, is_logarithm, fitted.model.warp.bends)
    undone = back_transform and is_logarithm
    if undone:
        _exponentiate(values, data._bounds)
        notes.append(f"The fit is of {data.name}. The logarithm is undone draw by draw.")
    ruled = ruled_positions(values, np.exp(layout.observed) if undone else layout.observed)
    findings += _mean_findings(ruled, size)
    has_stable_mean = not undone if ruled is None else not ruled
    if targets.placed is not None:
        placed = values
        values = np.full((count, len(targets.placed)), np.nan, placed.dtype)
        values[:, targets.placed] = placed
    notes += [axis.calendar.note(axis.name) for axis in data._axes if axis.calendar]
    name, unit = (label.removeprefix("ln ") if undone else label for label in (data.name, data.unit))
    attributes = {"long_name": name, "support": support} | ({"units": unit} if unit else {})
    labelled = xr.DataArray(
        values.reshape(count, *targets.sizes.values()),
        {"draw": np.arange(count)} | targets.coords,
        ("draw", *targets.sizes),
        attrs=attributes,
    )
    label = None if record is None else str(record)
    are_logarithms = is_logarithm and not undone
    drawn = Drawn(labelled, data, layout, undone, are_logarithms, at is None, label, targets.steps, has_stable_mean)
    return Prediction(drawn, notes, [*findings, *fitted.findings_on_predictions()], seed)
