"""A request for conditional draws, from its checks to its warnings."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.errors import InputError, choice, whole
from bayescale.findings import Finding
from bayescale.model.fitted import Fitted
from bayescale.prediction.drawn import Drawn
from bayescale.prediction.predictor import Predictor
from bayescale.prediction.results import Prediction
from bayescale.prediction.semivariances import hides_the_rock
from bayescale.prediction.targets import Targets, targets_of
from bayescale.runtime import progress
from bayescale.theory.arrays import FAR
from bayescale.theory.tool import rock_of

_DOUBLE_PRECISION = 30_000_000  # values; more are kept in single precision, to halve the memory
_NEARLY_THE_SILL = 0.95  # the usual definition of the range
_FAR_SHARE = 0.5  # of the data's extent, beyond which no pair of data has shown the variogram
#: By level: a coverage in the trial holes may miss by about three standard errors of the fewest trials.
_TOLERATED_MISSES = {0.5: 0.09, 0.9: 0.06}
_TOLERATED_SKEW = 0.1  # of the share of the trials that lie below their prediction, likewise
_LEAST_TRIALS = 250
_NOTABLE_SHARE = 0.01  # of draws
_POSITIONS_SAMPLED = 5000  # enough to tell such a share, without a copy of all the draws
_ENOUGH_DRAWS = 20  # among fewer, one often makes up most of a mean by chance


def _reach(predictor: Predictor) -> float:
    """The distance beyond which the data no longer say much."""
    extent = float(np.linalg.norm(np.ptp(predictor.data.points[:, :-1], axis=0)))
    lags = np.geomspace(predictor.data.cell, max(_FAR_SHARE * extent, predictor.data.cell), 200)
    curve = predictor.curve
    if rock_of(curve).log_upper >= FAR:
        return float(lags[-1])
    is_level = curve.continuous(np.log(lags)) >= _NEARLY_THE_SILL * (curve.variance - rock_of(curve).nugget)
    return float(lags[is_level].min(initial=lags[-1]))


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
        "are no longer conditioned, but for their general level: they show only what the model allows.",
    )


def _coverage_findings(predictor: Predictor) -> Iterator[Finding]:
    if not predictor.distances.any() or len(levels := predictor.trial_levels) < _LEAST_TRIALS:
        return
    held = {level: float(np.mean(levels < level)) for level in _TOLERATED_MISSES}
    below = float(np.mean(predictor.trial_scores < 0))
    if abs(below - 0.5) > _TOLERATED_SKEW:
        yield Finding(
            "skewed_errors",
            f"In trial holes cut in the data, {below:.0%} of the values lay below their prediction. The errors are "
            "skewed and the draws are not, so the intervals miss more often than they claim; try --transform log.",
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
    if predictor.fine_scales is not None:
        notes.append("The finest scales are taken from the log's own spectrum, which the variogram does not follow.")
    if predictor.added_noise:
        notes.append(
            f"Noise of variance {predictor.added_noise:.2g} is added: the data are rougher than the variogram."
        )
    return notes


def _some_positions(values: np.ndarray) -> np.ndarray:
    return values[:, :: values.shape[1] // _POSITIONS_SAMPLED + 1]


def _exponentiated(values: np.ndarray) -> list[Finding]:
    """In place, with any finding."""
    np.minimum(values, math.log(np.finfo(values.dtype).max) / 2 - math.log(len(values)), out=values)  # for the sd
    np.exp(values, out=values)
    sample = _some_positions(values)
    ruled = np.mean(sample.max(0) > sample.sum(0) / 2) if len(values) >= _ENOUGH_DRAWS else 0.0
    if ruled < _NOTABLE_SHARE:
        return []
    text = (
        f"With the logarithm undone, a single draw makes up most of the mean at {ruled:.0%} of the positions. The "
        "mean and the standard deviation are then unstable, so quote the median and other quantiles."
    )
    return [Finding("unstable_mean", text)]


def _sign_notes(values: np.ndarray, observed: np.ndarray) -> list[str]:
    negative = np.mean(_some_positions(values) < 0)
    if observed.min() < 0 or negative < _NOTABLE_SHARE:
        return []
    return [f"{negative:.0%} of the drawn values are negative, and no datum is; a fit with --transform log has none."]


def checked_targets(data: Field, samples: Layout, at: Any, draws: int, support: str, record: Any) -> Targets:
    """Every check of a request that needs no fit."""
    choice("support", support, ("recorded", "rock"))
    targets = targets_of(data, samples, at, record)
    count = float(whole("draws", draws)) * math.prod(targets.sizes.values())
    within_limit("drawn values", count, "The prediction", "ask for fewer draws or positions")
    return targets


def predict(
    fitted: Fitted, at: Any, draws: int, support: str, record: Any, back_transform: bool, seed: int
) -> Prediction:
    """As `Fit.predict`."""
    data = fitted.data
    layout = fitted.prepared.samples
    targets = checked_targets(data, layout, at, draws, support, record)
    count = int(draws)
    rock = support == "rock"
    if rock and np.any((fitted.draws.H <= 0) & (fitted.draws.lambda_l == 0)):
        raise InputError("With H <= 0 and lambda_l = 0 the rock has no value at a point; fit it with lambda_l > 0.")
    size = len(targets.sites.records)
    values = np.empty((count, size), float if count * size <= _DOUBLE_PRECISION else np.float32)
    with progress("Drawing", 1) as advance:
        predictor = Predictor(fitted, layout, targets.sites, seed)
        predictor.fill(values, rock, advance)
        findings = [Finding("positions", text) for text in targets.warnings]
        findings += [*_distance_findings(predictor, data), *_coverage_findings(predictor)]
    notes = _notes(predictor, rock)
    undone = back_transform and fitted.prepared.transform == "log"
    if undone:
        findings += _exponentiated(values)
        notes.append(f"The fit is of {data.name}. The logarithm is undone draw by draw.")
    else:
        notes += _sign_notes(values, layout.observed)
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
    are_logarithms = fitted.prepared.transform == "log" and not undone
    drawn = Drawn(labelled, data, layout, undone, are_logarithms, at is None, label, targets.steps)
    return Prediction(drawn, notes, [*findings, *fitted.findings_on_predictions()], seed)
