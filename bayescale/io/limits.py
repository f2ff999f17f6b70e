"""Limits in a file: a column of flags, a floor or a ceiling, and values that pile up as if on one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayescale.data.censoring import AT_LEAST, AT_MOST, Bounds
from bayescale.data.field import Field, layout_of
from bayescale.errors import InputError

_SINGLE_PRECISION = 1e-7  # to which some files hold a bound such as 0.1
_LEAST_PILE = 5  # values
_LEAST_PILE_SHARE = 0.01
_PILE_FACTOR = 4  # over each of the next few values, which rounding alone would fill as well
_NEXT_VALUES = 3
_LEAST_DISTINCT = 8  # with fewer, the values are classes


def checked_bounds(floor: Any, ceiling: Any) -> Bounds:
    for name, given in (("floor", floor), ("ceiling", ceiling)):
        if given is not None and not (isinstance(given, Real) and math.isfinite(given)):
            raise InputError(f"{name} is {given!r}; give a number, in the unit of the values.")
    bounds = Bounds(-math.inf if floor is None else float(floor), math.inf if ceiling is None else float(ceiling))
    if bounds.floor >= bounds.ceiling:
        raise InputError(f"The floor, {floor:g}, is not below the ceiling, {ceiling:g}; exchange them.")
    return bounds


def bounded(data: Field, bounds: Bounds, warnings: list[str]) -> Field:
    """With the values that are on a bound, or beyond one, as limits there."""
    if bounds == Bounds():
        return data
    values = np.clip(data.values, *bounds)
    flags = np.zeros(values.shape) if data.censored is None else data.censored
    for name, bound in bounds._asdict().items():
        is_rounded = np.isclose(data.values, bound, rtol=_SINGLE_PRECISION, atol=0)
        values[is_rounded] = bound
        beyond = data.values[(values == bound) & (flags == 0) & ~is_rounded]
        if len(beyond):
            farthest = beyond[np.abs(beyond - bound).argmax()]
            warnings.append(
                f"{len(beyond):,} value(s) of {data.name} lie beyond the {name} of {bound:g}, as far as {farthest:g}, "
                "and are taken to be on it."
            )
    on_bounds = bounds.flags_of(values)
    return replace(data, values=values, censored=np.where(on_bounds, on_bounds, flags), _bounds=bounds, warnings=())


def limit_notes(data: Field) -> Iterator[str]:
    layout = layout_of(data)
    for side, word in ((AT_MOST, "at most"), (AT_LEAST, "at least")):
        limits, counts = np.unique(layout.observed[layout.flags == side], return_counts=True)
        if len(limits) > 3:
            yield f"{counts.sum():,} values are limits: {word} {limits[0]:g} to {limits[-1]:g}."
        elif len(limits):
            listed = ", ".join(f"{count:,} {word} {limit:g}" for limit, count in zip(limits, counts, strict=True))
            yield f"{counts.sum():,} value(s) are limits: {listed}."


def pile_warnings(data: Field) -> Iterator[str]:
    layout = layout_of(data)
    values, counts = np.unique(layout.observed[layout.flags == 0], return_counts=True)
    if len(values) < _LEAST_DISTINCT:
        return
    least = max(_LEAST_PILE, _LEAST_PILE_SHARE * counts.sum())
    for name, end, order in (("floor", "least", slice(None)), ("ceiling", "greatest", slice(None, None, -1))):
        pile, *following = counts[order][: _NEXT_VALUES + 1]
        if pile >= max(least, _PILE_FACTOR * max(following)):
            value = values[order][0]
            yield (
                f"{pile:,} values of {data.name} are exactly {value:g}, the {end} of all. If the property or the "
                f"instrument stops there, give --{name} {value:.10g}, and they are fitted as limits."
            )
