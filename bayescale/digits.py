"""Numbers with as many digits as their uncertainty allows, and tables in which each stands beside its interval."""

import math
from typing import Any

import pandas as pd

_WIDE = 3  # an interval that spans this factor is of a scale, and each end has digits of its own
_OF_ORDER_ONE = (0.05, 1.0)  # unless it ends in here, as that of an exponent near 0 does
_PLAIN = (1e-4, 1e6)  # sizes that are written without a power of ten
#: Each estimate's column with those of its ends. "{}" stands for any name.
_INTERVALS = (
    ("{}_median", "{}_q05", "{}_q95"),
    ("{}", "{}_q05", "{}_q95"),
    *((name, "q05", "q95") for name in ("median", "H", "slope", "level")),
    ("{}", "{}_low95", "{}_high95"),
    ("estimate", "low95", "high95"),
)
_ERRORS = (("{}", "{}_se"), ("estimate", "se"))


def _to_place(value: float, place: int, size: float) -> str:
    """Rounded to a multiple of 10^place. `size` is that of the greatest number that it stands beside."""
    rounded = round(value, -place) + 0.0
    if _PLAIN[0] <= size < _PLAIN[1] or rounded == 0:
        return f"{rounded:.{max(-place, 0) if size >= _PLAIN[0] else 0}f}"
    return f"{rounded:.{max(math.floor(math.log10(abs(rounded))) - place, 0)}e}"


def significant(value: float, digits: int = 3) -> str:
    if value == 0 or not math.isfinite(value):
        return "" if math.isnan(value) else f"{value:g}"
    size = abs(float(f"{value:.{digits - 1}e}"))
    return _to_place(value, math.floor(math.log10(size)) - digits + 1, size)


def p_value_text(p: float) -> str:
    """What follows the letter p."""
    return "< 0.001" if p < 0.001 else f"= {p:.3f}"


def probability_text(probability: float) -> str:
    return "over 0.99" if probability > 0.99 else "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def _place_of(margin: float) -> int:
    """That of its first digit; or of its second where the first is 1 or 2, and so says little."""
    return math.floor(math.log10(margin / 3))


def with_interval(value: float, low: float, high: float) -> str:
    """With one end infinite, only the limit at the other."""
    if (low, high) == (-math.inf, math.inf):
        return "not bounded"
    if low == -math.inf or high == math.inf:
        return f"< {significant(high, 2)}" if low == -math.inf else f"> {significant(low, 2)}"
    if not all(map(math.isfinite, (value, low, high))) or low >= high:
        return significant(value)
    numbers = value, low, high
    if high > _WIDE * low > 0 and not _OF_ORDER_ONE[0] < high < _OF_ORDER_ONE[1]:
        texts = [significant(number, 2) for number in numbers]
    else:
        place = _place_of(max(min(value - low, high - value), (high - low) / 10))  # by the nearer end, within reason
        texts = [_to_place(number, place, max(abs(low), abs(high))) for number in numbers]
        if low > 0:  # a length must not seem to be 0
            texts = [text if float(text) else significant(one, 1) for text, one in zip(texts, numbers, strict=True)]
    return "{} ({} to {})".format(*texts)


def with_error(value: float, error: float) -> str:
    if not (math.isfinite(value) and 1e-9 * abs(value) < error < math.inf):
        return significant(value)
    size = max(abs(value), error)
    return " ± ".join(_to_place(number, _place_of(error), size) for number in (value, error))


def _columns(table: pd.DataFrame, pattern: tuple[str, ...]) -> list[list[str]]:
    """Each set of the table's columns that fits the pattern."""
    suffix = pattern[-1].removeprefix("{}")
    stems = [name.removesuffix(suffix) for name in map(str, table.columns) if name.endswith(suffix)]
    sets = [[part.format(stem) for part in pattern] for stem in stems]
    return [names for names in sets if set(names) <= set(table.columns) and table[names[0]].dtype.kind == "f"]


def merged(table: pd.DataFrame) -> pd.DataFrame:
    """With each estimate and its interval or its standard error as one column of text."""
    table = table.copy()
    writers: list[tuple[Any, Any]] = [(with_interval, _INTERVALS), (with_error, _ERRORS)]
    for write, patterns in writers:
        for pattern in patterns:
            for names in _columns(table, pattern):
                table[names[0]] = [write(*row) for row in table[names].to_numpy(float)]
                table = table.drop(columns=names[1:])
    return table
