"""What `read` does to a field once it has one: null codes, the interval and the transforms."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayescale.data.axes import Axis
from bayescale.data.calendar import Calendar
from bayescale.data.censoring import Bounds
from bayescale.data.entries import covariates_at, positions_along
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Record
from bayescale.data.names import is_coordinate
from bayescale.data.nulls import blended_with, doubtful_nulls, undeclared_nulls
from bayescale.data.reference import Reference
from bayescale.errors import InputError

_LEAST_LONGER = 1.25  # times an interval's values; the rest of a log that has fewer adds too little to its wait
_ROUGH_RELATIVE_ERROR = 0.5  # beyond it, an error is far from normal in the value or in its logarithm


def null_codes(null: Any) -> tuple[list[float], list[str]]:
    codes = []
    words = []
    items: Any = [] if null is None else [null] if np.isscalar(null) else null
    for item in items:
        try:
            codes += [float(item), float(np.float32(item))]
        except ValueError:
            words.append(str(item))
    return codes, words


class ErrorSize(NamedTuple):
    """One standard error for all values."""

    size: float
    is_relative: bool

    def of(self, values: np.ndarray) -> np.ndarray | float:
        return self.size * np.abs(values) if self.is_relative else self.size


def error_size(error: Any) -> ErrorSize | None:
    """None for the name of a column."""
    if not isinstance(error, str | Real | None):
        raise InputError("error is not a name or a number; to give an array, use Field(..., error=).")
    text = str(error).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        return None
    return ErrorSize(size / 100, True) if text.endswith("%") else ErrorSize(size, False)


def _blends(data: Field, codes: list[float], warnings: list[str]) -> np.ndarray:
    values = np.where(np.isin(data.values, codes), np.nan, data.values)
    blended = np.zeros(values.shape, bool)
    for code in set(codes):
        blended |= blended_with(code, values)
    if blended.any():
        some = ", ".join(f"{value:g}" for value in values[blended][:3])
        warnings.append(
            f"{blended.sum():,} value(s) of {data.name} beside gaps ({some}) lie between a null code and all the rest, "
            "as if blended with it by resampling, and are treated as missing. --null nan keeps them."
        )
    return blended


def without_nulls(
    data: Field, codes: list[float], declared: tuple[float, ...], guess: bool, warnings: list[str]
) -> Field:
    """`codes` are the user's, and `declared` the file's, which are NaN by now."""
    in_order = not layout_of(data).is_points
    for code in undeclared_nulls(data.values, in_order) if guess else ():
        codes = [*codes, code]
        warnings.append(
            f"{np.count_nonzero(data.values == code):,} value(s) of {data.name} are {code:g}, far outside the "
            "rest, and are treated as missing. Give --null to name the null codes yourself."
        )
    null = np.isin(data.values, codes)
    if in_order:
        null |= _blends(data, [*codes, *declared] if guess else codes, warnings)
    if null.any():
        data = replace(data, values=np.where(null, np.nan, data.values), warnings=())
    for code in doubtful_nulls(layout_of(data).observed) if guess else ():
        warnings.append(
            f"{np.count_nonzero(data.values == code):,} values of {data.name} are exactly {code:g}, and are kept; "
            f"if that means missing, give --null {code:.10g}."
        )
    return data


def _end_of_interval(end: Any, calendar: Calendar | None) -> float:
    if isinstance(end, Real):
        return float(end)
    if calendar is None:
        raise InputError(f"The interval has the end {end!r}, but the positions are not dates; give two numbers.")
    return calendar.position_of(end)


def _part_along(data: Field, axis: int, is_inside: np.ndarray) -> tuple[Field, np.ndarray]:
    """Only the rows, or a grid's slices, that are inside; and the number of each entry among the flat values."""
    dimension = 0 if data.values.ndim == 1 else data.values.ndim - data.dim + axis
    kept = np.flatnonzero(is_inside)
    entries = np.arange(data.values.size).reshape(data.values.shape).take(kept, dimension)
    parts: dict[str, Any] = {"covariates": covariates_at(data, entries), "warnings": ()}
    parts |= {name: own.ravel()[entries] for name in ("values", "censored") if (own := getattr(data, name)) is not None}
    if dimension == 0:
        parts |= {name: own[kept] for name in ("coords", "groups", "holes") if (own := getattr(data, name)) is not None}
    if data.coords is None:
        origin = list(data.origin or (0.0,) * data.dim)
        origin[axis] = float(positions_along(data, axis).ravel()[kept].min())
        parts["origin"] = origin
    return replace(data, **parts), entries


def within_interval(data: Field, interval: tuple[Any, Any], notes: list[str]) -> tuple[Field, np.ndarray]:
    """Along the axis that is named as a depth, or else the first. With the entries of the data that it has."""
    if len(interval) != 2:
        raise InputError(f"interval is {interval!r}; give the least and the greatest depth.")
    calendar = data._axes[0].calendar
    low, high = sorted(_end_of_interval(end, calendar) for end in interval)
    axis = next((k for k, name in enumerate(data.axes) if is_coordinate(name, "depth") and calendar is None), 0)
    if data.dim > 1:
        notes.append(f"The interval is taken along {data.axes[axis]}.")
    position = positions_along(data, axis)
    is_inside = (position >= low) & (position <= high)
    if not (is_inside & np.isfinite(data.values)).any():
        held = np.broadcast_to(position, data.values.shape)[np.isfinite(data.values)]
        raise InputError(
            f"{data.name} has no values from {low:g} to {high:g}; give an interval within {held.min():g} to "
            f"{held.max():g}."
        )
    return _part_along(data, axis, is_inside)


def whole_log(whole: Field, part: Field, transform: str | None) -> Field | None:
    """The values alone of the log that a `part` was cut from, if it has enough more to say of the tool."""
    if not layout_of(whole).is_log or whole.n < _LEAST_LONGER * part.n or transform == "cumsum":
        return None
    values = np.log(np.where(whole.values > 0, whole.values, np.nan)) if transform == "log" else whole.values
    return replace(whole, values=values, censored=None, covariates=None, _log_file=None)


def logarithm(data: Field, warnings: list[str]) -> Field:
    if count := int((data.values <= 0).sum()):
        raise InputError(
            f"{count} value(s) of {data.name} are zero or negative (the least is {np.nanmin(data.values):g}), so "
            "they have no logarithm; drop --transform log, name them with --null, or give the least that can be "
            "measured with --floor."
        )
    unit = f"ln {data.unit}" if data.unit else ""
    error = None if data.error is None else data.error / data.values
    if error is not None and (count := int((error > _ROUGH_RELATIVE_ERROR).sum())):
        warnings.append(
            f"{count:,} standard error(s) are over {_ROUGH_RELATIVE_ERROR:.0%} of their value. The error of a "
            "logarithm is taken as their ratio, which is rough there; or give the logarithms and their errors yourself."
        )
    with np.errstate(divide="ignore"):
        bounds = Bounds(*np.log(np.maximum(data._bounds, 0)).tolist())
    return replace(data, values=np.log(data.values), error=error, name=f"ln {data.name}", unit=unit, _bounds=bounds)


def summed(data: Field, warnings: list[str]) -> Field:
    layout = layout_of(data)
    if layout.has_errors:
        raise InputError("The errors of a cumulative sum are not independent; drop --error or --transform cumsum.")
    if layout.has_limits or data._bounds != Bounds():
        raise InputError("Values that are limits, or that have a floor or a ceiling, cannot be summed; drop cumsum.")
    if not layout.is_log:
        raise InputError("cumsum needs evenly spaced values along a line; drop --transform cumsum.")
    pieces = []
    for record in layout.records:
        centred = record.values - np.nanmean(record.values)
        edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(centred), False])).reshape(-1, 2)
        for index, (start, stop) in enumerate(edges):
            label = record.label if len(edges) == 1 else f"{record.label} part {index + 1}".strip()
            pieces.append(Record(label, np.cumsum(centred[start:stop])))
    if len(pieces) > len(layout.records):
        warnings.append(f"A sum cannot cross a gap, so the data become {len(pieces)} separate records.")
    # Each piece is counted from its own start, so its positions are no longer dates or places.
    (axis,) = data._axes
    counted = Reference((Axis(axis.name, axis.role),), is_settled=True)
    whole = replace(data, _reference=counted, crs="", warnings=())
    return replace(as_field(layout._replace(records=tuple(pieces)), whole), name=f"cumulative {data.name}")
