"""Values that stand for "missing" although nothing says so."""

import re
from itertools import product

import numpy as np

_USUAL = (-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.25, -9999.99, -99999.0, -999999.0, -32767.0, -32768.0)
_SMALL = (-9.0, -99.0)
_HUGE = 9e29  # 1e30 is a usual null, and single precision may round it down
_ENDS_OF_INTEGERS = {2.0**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1)}
_ONE_DIGIT_OVER = re.compile(r"9+(\.9+|\.25)?|(7{3,}|8{3,})(\.[78]+)?")
_LEAST_LARGE_CODE = 999  # below this, one value alone is as likely a spike

#: How far a repeated value must lie from the rest, in units of their range: if it looks like a code, and if not.
_REACH_OF_CODE = 2.0
_REACH_OF_ANY = 10.0
_LEAST_DISTINCT = 8  # with fewer other values the data are classes, and their range says nothing
_LEAST_SIGNED = 20  # values, before it means anything that none of them is negative
_MOST_CODES = 3  # at each end of the range
_WIDEST_BLEND = 8  # samples from a gap: half of the longest filter that logs are usually smoothed with
_BLEND_MARGIN = 0.5  # of the other values' range: a real value beside a gap seldom lies further beyond them
_LEAST_BLENDED_CODE = 99  # a smaller one, such as 0, lies where real values may fall off toward a gap


def usual_nulls(values: np.ndarray, small: bool = True) -> list[float]:
    """The usual null codes that occur in `values`, far outside the rest."""
    values = values[np.isfinite(values)]
    codes = _USUAL + (_SMALL if small else ())
    codes += tuple(float(np.float32(code)) for code in codes)
    suspect = np.isin(values, codes) | (np.abs(values) > _HUGE)
    rest = values[~suspect]
    if not suspect.any():
        return []
    if len(rest) == 0:
        return np.unique(values).tolist()
    low, tenth = np.quantile(rest, [0, 0.1])
    found = []
    for code in np.unique(values[suspect]).tolist():
        if abs(code) > _HUGE:
            far = np.abs(rest).max() < 1e-6 * abs(code)
        elif code in _SMALL:
            far = low >= 0 and len(rest) >= _LEAST_SIGNED and np.count_nonzero(values == code) > 1
        else:
            far = low >= 0 or low - code > max(-code / 2, 3 * (tenth - low))
        if far:
            found.append(code)
    return found


def _looks_like_code(value: float) -> bool:
    digits = f"{abs(value):.7g}" if abs(value) < 1e7 else f"{abs(value):.0f}"
    return value in (0, -1) or abs(value) in _ENDS_OF_INTEGERS or _ONE_DIGIT_OVER.fullmatch(digits) is not None


def _stands_apart(value: float, count: int, rest: np.ndarray) -> bool:
    """`rest` are the other distinct values, in order."""
    distance = max(rest[0] - value, value - rest[-1])
    ranges = distance / (rest[-1] - rest[0])
    if not _looks_like_code(value):
        return count > 1 and ranges > _REACH_OF_ANY
    if count == 1:
        return abs(value) >= _LEAST_LARGE_CODE and ranges > _REACH_OF_ANY
    # A skewed positive property has a wide range, but a sharp lower end.
    lowest_tenth = rest[len(rest) // 10] - rest[0]
    below_zero = value < 0 <= rest[0] and len(rest) >= _LEAST_SIGNED and distance > 3 * lowest_tenth
    return ranges > _REACH_OF_CODE or below_zero


def _repeated_far(values: np.ndarray) -> list[float]:
    """One code hides another by widening the range, so the greatest sets of extreme values are tried first."""
    distinct, counts = np.unique(values, return_counts=True)
    for low, high in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        stop = len(distinct) - high
        if stop - low < _LEAST_DISTINCT:
            continue
        ends = [*range(low), *range(stop, len(distinct))]
        if all(_stands_apart(distinct[end], counts[end], distinct[low:stop]) for end in ends):
            return distinct[ends].tolist()
    return []


def blended_with(code: float, values: np.ndarray) -> np.ndarray:
    """Where a log or a grid was resampled or smoothed with its null code still in it.

    Such values adjoin a gap, and lie between the code and all the values that are clear of the gaps.
    """
    absent = np.isnan(values) | (values == code)
    none = np.zeros(values.shape, bool)
    if not absent.any() or not np.isfinite(code) or abs(code) < _LEAST_BLENDED_CODE:
        return none
    from scipy import ndimage

    near = ndimage.maximum_filter(absent, 2 * _WIDEST_BLEND + 1)
    clear = values[~near]
    if len(clear) < max(_LEAST_SIGNED, int(np.count_nonzero(near & ~absent))):
        return none
    margin = _BLEND_MARGIN * np.ptp(clear)
    between = ((values > code) & (values < clear.min() - margin)) | ((values < code) & (values > clear.max() + margin))
    if not between.any():
        return none
    around = np.ones((3,) * values.ndim, bool)
    return ndimage.binary_propagation(absent, around, absent | between) & between


def _likely_codes(values: np.ndarray) -> set[float]:
    ends = (float(np.nanmin(values)), float(np.nanmax(values)))
    return {end for end in ends if _looks_like_code(end) or end in _USUAL}


def undeclared_nulls(values: np.ndarray, in_order: bool = False) -> list[float]:
    """The usual codes, and any value that repeats far from all the rest, however often.

    Where the values are `in_order`, as on a log or a grid, those that are blended with a code do not hide it.
    """
    for code in _likely_codes(values) if in_order else ():
        values = np.where(blended_with(code, values), np.nan, values)
    values = values[np.isfinite(values)]
    usual = usual_nulls(values)
    others = _repeated_far(values[~np.isin(values, usual)])
    if others:  # they may have hidden a usual one
        usual = usual_nulls(values[~np.isin(values, others)])
    return sorted(usual + others)


def doubtful_nulls(values: np.ndarray) -> list[float]:
    """An extreme that repeats and looks like a code, but lies too near the rest to be sure."""
    ends = {float(values.min()), float(values.max())}
    large = [end for end in sorted(ends) if abs(end) >= _LEAST_LARGE_CODE and _looks_like_code(end)]
    return [end for end in large if np.count_nonzero(values == end) > 2]
