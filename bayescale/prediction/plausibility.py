"""What is wrong with the draws themselves: values that the site cannot have, and a mean that a few of them rule."""

import math
from collections.abc import Iterator

import numpy as np

from bayescale.data.censoring import with_tails_extended
from bayescale.data.layout import Layout
from bayescale.findings import Finding

_NOTABLE_SHARE = 0.01  # of the drawn values
_POSITIONS_SAMPLED = 5000  # enough to tell such a share, without a copy of all the draws
_ENOUGH_DRAWS = 20  # among fewer, a mean cannot be judged
_WILDEST_SHARE = 0.01  # of the draws at a position, on each side
_RULED = 0.5  # of the interquartile range, by which those move the mean
_CHUNK_VALUES = 4_000_000
#: Of logarithms: a field holds more values than the data, and so passes their greatest, but seldom by these factors.
#: Each is for a share of the fields.
_FACTORS = {0.5: 10.0, 0.05: 100.0}
#: Of other values, in ranges of the data.
_RANGES = {0.5: 1.0, 0.05: 2.0}


def _excess_findings(values: np.ndarray, samples: Layout, are_logarithms: bool, remedy: str) -> Iterator[Finding]:
    extended = with_tails_extended(samples)
    spread = np.ptp(extended)
    for side, end, word in ((1, "greatest", "above"), (-1, "least", "below")):
        outermost = np.argmax(side * extended)
        of_data = extended[outermost]
        of_fields = values.max(1) if side > 0 else values.min(1)
        excess = side * (of_fields - of_data)
        tolerated = {share: ranges * spread for share, ranges in _RANGES.items()}
        if are_logarithms and side > 0:  # the mean and the flow are ruled by the greatest
            tolerated = {share: math.log(factor) for share, factor in _FACTORS.items()}
        if all(np.mean(excess > most) <= share for share, most in tolerated.items()):
            continue
        shown = np.array([np.median(of_fields), of_fields[excess.argmax()], of_data], float)
        usual, worst, own = np.exp(shown.clip(max=700)) if are_logarithms else shown
        of_site = f"is {own:.3g}" if samples.flags[outermost] == 0 else f"would be about {own:.2g} with no limit"
        yield Finding(
            "implausible_draws",
            f"The draws go far {word} the data. The {end} value is {usual:.3g} in the median draw and {worst:.3g} in "
            f"the worst, where the data's {of_site}. Look at them before a flow model takes them; {remedy}.",
        )


def implausible_findings(
    values: np.ndarray, samples: Layout, are_logarithms: bool, is_warped: bool
) -> Iterator[Finding]:
    """Of draws (draws, positions), on the scale of the `samples`."""
    remedy = "if the property has bounds, give --floor or --ceiling"
    yield from _excess_findings(
        values, samples, are_logarithms, remedy + ("" if is_warped else ", or try --warp fitted")
    )
    negative = np.mean(values[:, :: values.shape[1] // _POSITIONS_SAMPLED + 1] < 0)
    if not are_logarithms and samples.observed.min() >= 0 and negative >= _NOTABLE_SHARE:
        yield Finding(
            "implausible_draws",
            f"{negative:.0%} of the drawn values are negative, and no datum is. If the property cannot be, give "
            "--floor 0, or --transform log.",
        )


def ruled_positions(values: np.ndarray, recorded: np.ndarray) -> int | None:
    """How many there are where the few wildest draws rule the mean; None if the draws are too few to tell."""
    if len(values) < _ENOUGH_DRAWS:
        return None
    wild = math.ceil(_WILDEST_SHARE * len(values))
    of_data = np.subtract(*np.quantile(recorded, [0.75, 0.25])) or recorded.std()
    width = max(_CHUNK_VALUES // len(values), 1)
    ruled = 0
    for start in range(0, values.shape[1], width):
        ordered = np.sort(values[:, start : start + width].T)
        pull = np.abs(ordered.mean(1, dtype=float) - ordered[:, wild:-wild].mean(1, dtype=float))
        own = ordered[:, len(values) * 3 // 4] - ordered[:, len(values) // 4]
        ruled += int(np.count_nonzero(pull > _RULED * np.maximum(own, of_data)))
    return ruled
