"""The notes and the warnings of a prediction."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.findings import Finding
from bayescale.model.rivals import probabilities
from bayescale.prediction.predictor import Predictor, Sites
from bayescale.prediction.semivariances import hides_the_rock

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


def distance_findings(predictor: Predictor, data: Field) -> Iterator[Finding]:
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


def level_findings(samples: Layout, targets: Sites) -> Iterator[Finding]:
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


def coverage_findings(predictor: Predictor) -> Iterator[Finding]:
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


def notes_on(predictor: Predictor, rock: bool, are_averages: bool) -> list[str]:
    notes = []
    these = "The averages are of" if are_averages else "These are"
    has_tool = predictor.fitted.model.measurement.blurs
    if rock and has_tool:
        notes.append(
            f"{these} the rock's own values at points, behind the tool and its noise. Their detail below the tool's "
            "length rests on the prior of lambda_l, and no log can check it."
        )
    elif rock and hides_the_rock(predictor.curve):
        notes.append(f"{these} the rock's own values, with the whole nugget taken as noise of measurement.")
    elif hides_the_rock(predictor.curve):
        notes.append(f"{these} values as {'the tool would record' if has_tool else 'one would measure'} them.")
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


def mean_findings(ruled: int | None, count: int) -> Iterator[Finding]:
    if ruled:
        yield Finding(
            "unstable_mean",
            f"A few draws rule the mean at {ruled:,} of {count:,} positions. The mean and the standard deviation are "
            "unstable there, so quote the median and other quantiles. Maps and figures show the median.",
        )
