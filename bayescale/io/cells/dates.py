"""Dates and times of day, from the ways in which tables spell them."""

import calendar
import re

import numpy as np
import pandas as pd

from bayescale.data.calendar import holds_times
from bayescale.data.names import suggests
from bayescale.errors import InputError
from bayescale.io.cells.table import Table, is_missing

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(
    ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"), 1
)}  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_NUMBERS)})[a-z]*\.?"
_TIME = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
_ZONE = r"\s*(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
_DAY = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}[-/]\d\d|\d\d?/\d{{4}}|\d{{8}}(?=[t ]\d)"
    rf"|(?:\d{{1,4}}[-/. ]*)?{_MONTH}[-/, ]*\d{{1,4}}(?:[-/, ]+\d{{2,4}})?"
)
_DATE = re.compile(rf"(?P<day>{_DAY})(?:(?:t|,?\s+){_TIME}{_ZONE})?")
_CLOCK = re.compile(_TIME)
#: Dates written as whole numbers, by their count of digits.
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = (1600, 2300)  # outside these, a whole number is not taken for a date
_CENTURY_TURNS = 40  # a record whose two-digit years start below this began after 2000
_HALF_DAY = 43_200  # seconds


def looks_like_date(cell: str) -> bool:
    return _DATE.fullmatch(cell.strip().casefold()) is not None


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    if table.frame.iloc[:, column].dtype.kind in "fiub":
        return False
    cells = table.sample(column)
    return sum(pattern.fullmatch(cell.casefold()) is not None for cell in cells) > len(cells) / 2


def is_clock(table: Table, column: int) -> bool:
    """Whether a column holds times of day."""
    return _mostly(table, column, _CLOCK)


def is_dated(table: Table, column: int) -> bool:
    """Whether a column is typed or spelt as dates. Whole numbers are left to `compact_dates`."""
    return holds_times(table.frame.iloc[:, column]) or _mostly(table, column, _DATE)


def compact_dates(numbers: np.ndarray, name: str) -> pd.DatetimeIndex | None:
    """Numbers such as 20110301 as dates, if every one of them is a date."""
    known = np.isfinite(numbers)
    present = numbers[known]
    if len(present) == 0 or present.min() <= 0 or (present % 1).any():
        return None
    digits = len(f"{present.max():.0f}")
    # Depths in tenths of an inch have six digits too, and seconds since 1970 have ten.
    if digits not in _COMPACT or (digits != 8 and not suggests(name, "date")):
        return None
    years = present // 10 ** (digits - 4)
    if years.min() < _YEARS[0] or years.max() > _YEARS[1]:
        return None
    text = pd.Series(np.where(known, numbers, 0).astype("int64")).astype(str).where(known)
    dates = pd.DatetimeIndex(pd.to_datetime(text, format=_COMPACT[digits], errors="coerce"))
    return dates if dates.notna().sum() == len(present) else None


def _full_years(years: pd.Series) -> pd.Series:
    """Two-digit years go into the century, or the two, in which they lie closest together."""
    short = np.unique(years[years < 100])
    if len(short) == 0:
        return years
    first = short[np.argmax(np.diff(short, prepend=short[-1] - 100))]
    start = first + (2000 if first < _CENTURY_TURNS else 1900)
    return years.where(years >= 100, start + (years - first) % 100)


def assembled(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.DatetimeIndex:
    """NaT where there is no such day."""
    year = _full_years(year)
    valid = year.between(1, 9999) & month.between(1, 12) & day.between(1, 31)
    months = (12 * (year - 1970) + month - 1).where(valid, 0).to_numpy("int64").astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day.where(valid, 1).to_numpy("int64") - 1)
    exists = valid.to_numpy() & (days.astype("datetime64[M]") == months)
    return pd.DatetimeIndex(days.astype("datetime64[us]")).where(exists)


def _readings(days: pd.Series) -> dict[str, pd.DatetimeIndex]:
    """The dates under each order that their spelling allows."""
    days = days.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    text = days.str.extract(r"([a-z]+|\d+)[^a-z\d]*([a-z]+|\d+)[^a-z\d]*(\d+)?")
    named = [text[k].str.match("[a-z]", na=False).all() for k in (0, 1)]
    first, second, third = (pd.to_numeric(text[k].str[:4].replace(_month_words(text[k]))) for k in range(3))
    year_first = (first > 99).all()
    if third.isna().all():  # a month, with no day
        one = pd.Series(1, first.index)
        return {"ymd": assembled(first, second, one)} if year_first else {"mdy": assembled(second, first, one)}
    fields = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    allowed = ["ymd"] if year_first else ["mdy"] if named[0] else ["dmy"] if named[1] else ["dmy", "mdy"]
    if not (year_first or named[0] or (third > 99).any()):
        allowed.append("ymd")
    return {order: assembled(*fields[order]) for order in allowed}


def _month_words(cells: pd.Series) -> dict[str, str]:
    found = (word[:4] for word in cells.dropna().unique() if word[:3] in _MONTH_NUMBERS)
    return {word: _MONTH_NUMBERS[word[:3]] for word in found}


def _one_reading(days: pd.Series, name: str, order: str | None) -> pd.DatetimeIndex:
    """With NaT for the cells that are no dates, under the order that fails least."""
    readings = _readings(days)
    if order in readings:
        return readings[order]
    least = min(dates.isna().sum() for dates in readings.values())
    best = {order: dates for order, dates in readings.items() if dates.isna().sum() == least}
    spans = {order: dates.max() - dates.min() for order, dates in best.items()}
    if "ymd" in best and any(spans[other] <= spans["ymd"] for other in best if other != "ymd"):
        del best["ymd"]  # two-digit years seldom come first, and would scatter these days over decades
    chosen, *others = best.values()
    differing = [np.flatnonzero(chosen != other) for other in others if not least and not chosen.equals(other)]
    if differing:
        row = differing[0][0]
        meanings = dict.fromkeys(
            f"{d[row].day} {calendar.month_name[d[row].month]} {d[row].year}" for d in best.values()
        )
        raise InputError(
            f"In {name}, {days.iloc[row]!r} could be {' or '.join(meanings)}; give the order of day, month and "
            f"year with --date-order {' or '.join(best)}."
        )
    return chosen


def _seconds(parts: pd.DataFrame) -> pd.Series:
    """Since midnight."""
    hour, minute = (pd.to_numeric(parts[name]) for name in ("hour", "minute"))
    second = pd.to_numeric(parts["second"].str.replace(",", ".")).fillna(0)
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
    return 3600 * hour + 60 * minute + second


def _matched(table: Table, column: int, pattern: re.Pattern[str]) -> tuple[pd.Series, pd.DataFrame]:
    """The cells that are not missing, and the pattern's groups in each."""
    cells = pd.Series(table.labels(column), dtype=object)
    cells = cells[~is_missing(cells)]
    return cells, cells.str.casefold().str.extract(rf"^(?:{pattern.pattern})$").astype(object)


def _refuse_first(bad: np.ndarray, cells: pd.Series, name: str, kind: str) -> None:
    if bad.any():
        row = cells.index[bad.argmax()]
        raise InputError(
            f"{name} holds {cells[row][:30]!r} in data row {row + 1}, which is not a {kind} like the others; "
            "correct it, or name other positions with --coords."
        )


def column_dates(table: Table, column: int, order: str | None) -> pd.DatetimeIndex:
    """Of a column that is spelt as dates. Those with a time zone are in universal time."""
    name = table.names[column]
    cells, parts = _matched(table, column, _DATE)
    _refuse_first(parts["day"].isna().to_numpy(), cells, name, "date")
    days = _one_reading(parts["day"], name, order)
    _refuse_first(days.isna(), cells, name, "date")
    seconds = _seconds(parts).fillna(0)
    if seconds.nunique() > 1:  # as in `without_zone`
        offset = 3600 * pd.to_numeric(parts["zone_hour"]) + 60 * pd.to_numeric(parts["zone_minute"]).fillna(0)
        seconds -= offset.where(parts["sign"] == "+", -offset).fillna(0)
    dates = pd.Series(days + durations(seconds.to_numpy()), cells.index)
    return pd.DatetimeIndex(dates.reindex(range(len(table.frame))))


def durations(seconds: np.ndarray) -> pd.TimedeltaIndex:
    """To the microsecond, which lets dates lie in any century."""
    return pd.TimedeltaIndex(np.round(1e6 * seconds).astype("timedelta64[us]"))


def column_clock(table: Table, column: int, dated: bool) -> pd.TimedeltaIndex:
    """Of a column of times of day. If no dates go with them, each passing of midnight starts a new day."""
    cells, parts = _matched(table, column, _CLOCK)
    _refuse_first(parts["hour"].isna().to_numpy(), cells, table.names[column], "time")
    seconds = _seconds(parts)
    if not dated:
        seconds += 2 * _HALF_DAY * (seconds.diff() < -_HALF_DAY).cumsum()
    return durations(seconds.reindex(range(len(table.frame))).to_numpy(float))
