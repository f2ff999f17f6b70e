"""Dates as positions: the time since the first, in the unit that suits their steps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.errors import InputError

_SECONDS = {"days": 86_400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}
_MONTHS = {"months": 1, "years": 12}
_DRIFT = 2  # days; the middles of months, which stand for monthly means, run from the 14th to the 16th
_EARLY = 0.9  # of a unit; readings that are due once a unit may come this soon


class Calendar(NamedTuple):
    start: pd.Timestamp
    unit: str

    def positions(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """NaN where the date is missing."""
        if self.unit in _SECONDS:
            return (dates - self.start).total_seconds().to_numpy() / _SECONDS[self.unit]
        months = 12 * (dates.year - self.start.year) + dates.month - self.start.month
        return np.asarray(months, float) / _MONTHS[self.unit]

    def dates(self, positions: np.ndarray) -> pd.DatetimeIndex:
        """To the millisecond, which hides the rounding of the positions. NaT where a position is missing."""
        if self.unit in _SECONDS:
            seconds = positions * _SECONDS[self.unit]
        else:
            months = positions * _MONTHS[self.unit]
            known = months[np.isfinite(months)]
            whole = np.arange(np.floor(known.min(initial=0)), np.ceil(known.max(initial=0)) + 1).astype(int)
            step = pd.offsets.MonthEnd if self.start.is_month_end else lambda count: pd.DateOffset(months=count)
            seconds = np.interp(months, whole, [(self.start + step(k) - self.start).total_seconds() for k in whole])
        return pd.DatetimeIndex(self.start.to_datetime64() + np.round(1e3 * seconds).astype("timedelta64[ms]"))

    def position_of(self, date: Any) -> float:
        """Of one date that the user gives."""
        try:
            return float(self.positions(pd.to_datetime([date], format="ISO8601", utc=True).tz_localize(None))[0])
        except (TypeError, ValueError) as error:
            raise InputError(f"{date!r} is not a date; write it as YYYY-MM-DD.") from error

    def note(self, name: str) -> str:
        return f"{name} is counted in {self.unit} from {str(self.start).removesuffix(' 00:00:00')}."


def iso_dates(dates: pd.DatetimeIndex) -> np.ndarray:
    """As text, with the time of day only if some have one. Empty where a date is missing."""
    return np.asarray(pd.Series(dates.astype(str)).str.replace(" ", "T").where(dates.notna(), "").to_numpy(str))


def without_zone(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """In universal time, unless each is at one hour of the local day, which summer time would make uneven."""
    if dates.tz is None:
        return dates
    local = dates.tz_localize(None)
    return local if (local - local.normalize()).nunique() == 1 else dates.tz_convert(None)


def _clock_unit(seconds: np.ndarray) -> str:
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    usual = np.median(steps) if len(steps) else np.inf
    return next((unit for unit, length in _SECONDS.items() if usual >= _EARLY * length), "seconds")


def calendar_of(dates: pd.DatetimeIndex) -> Calendar:
    distinct = dates.dropna().unique().sort_values()
    if distinct.empty:
        raise InputError("Every date is missing; name other positions with --coords.")
    start = distinct[0]
    one_a_month = len(distinct) > 2 and pd.Index(12 * distinct.year + distinct.month).is_unique
    if one_a_month and (np.ptp(distinct.day) <= _DRIFT or distinct.is_month_end.all()):
        return Calendar(start, "years" if distinct.month.nunique() == 1 else "months")
    return Calendar(start, _clock_unit((distinct - start).total_seconds().to_numpy()))


def elapsed(durations: pd.TimedeltaIndex) -> tuple[np.ndarray, str]:
    """Durations as numbers, and their unit."""
    seconds = durations.total_seconds().to_numpy()
    unit = _clock_unit(seconds)
    return seconds / _SECONDS[unit], unit


def holds_times(given: Any) -> bool:
    """Whether an array, index or series is typed as dates, periods or durations."""
    dtype = getattr(given, "dtype", None)
    return isinstance(dtype, pd.PeriodDtype) or getattr(dtype, "kind", "") in ("M", "m")


def time_positions(given: Any) -> tuple[np.ndarray, str, Calendar | None]:
    """What `holds_times`, as numbers, with their unit. Durations have no calendar."""
    times = pd.Index(given)
    if isinstance(times, pd.TimedeltaIndex):
        return *elapsed(times), None
    dates = without_zone(times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times)
    calendar = calendar_of(dates)
    return calendar.positions(dates), calendar.unit, calendar
