"""A log cut into windows, or at its formation tops."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayescale.covariates.formations import named_tops
from bayescale.data.entries import covariates_at, entries_of
from bayescale.data.field import Field, varying_layout
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError, positive

LEAST_VALUES = 256  # in a zone; fewer say next to nothing of H behind a tool
_USUAL_VALUES = 1500  # give H to about ±0.15 behind a tool
_MOST_USUAL_WINDOWS = 8


class Zone(NamedTuple):
    top: float
    base: float
    data: Field | None  #: None if it has too few values
    n: int


def _window_edges(depths: np.ndarray, window: float | None) -> np.ndarray:
    """From the first value down. What is left at the base joins the last window if it is under half of one."""
    first, last = depths.min(), depths.max()
    if window is None:
        return np.linspace(first, last, int(np.clip(len(depths) // _USUAL_VALUES, 2, _MOST_USUAL_WINDOWS)) + 1)
    count = round((last - first) / positive("window", window))
    if not 2 <= count <= 2 * len(depths) / LEAST_VALUES:
        least = LEAST_VALUES * (last - first) / len(depths)
        raise InputError(
            f"A window of {window:g} cuts {len(depths):,} values into {max(count, 1):,}; it needs two windows or more, "
            f"each of {LEAST_VALUES} values. Give a --window from {least:.4g} to {(last - first) / 2:.4g}."
        )
    return np.r_[first + window * np.arange(count), last]


def zones_of(data: Field, window: float | None, tops: Any) -> dict[str, Zone]:
    """By name, from the top down. A value at a boundary belongs to the zone below it."""
    layout = varying_layout(data)
    if data.dim > 1 or len(layout.records) > 1:
        raise InputError("Windows need one record along a line; choose one well, or compare several with pool.")
    if window is not None and tops is not None:
        raise InputError("Give a window or tops, but not both.")
    depths = observed_sites(layout)[1][:, 0]
    first, last = depths.min(), depths.max()
    if tops is None:
        starts = [(float(top), "") for top in _window_edges(depths, window)[:-1]]
    else:
        named = named_tops(tops)
        above = [name for depth, name in named if depth <= first]
        starts = [(first, above[-1] if above else ""), *(top for top in named if first < top[0] < last)]
    zones = {}
    entries = entries_of(data, layout)
    rounding = 1e-9 * (last - first)
    for (top, name), (base, _) in pairwise([*starts, (last, "")]):
        inside = (depths >= top - rounding) & ((depths < base - rounding) | (base == last))
        part = None
        if inside.sum() >= LEAST_VALUES:
            placed: dict[str, Any] = {"spacing": None, "origin": None, "descending": (), "groups": None, "holes": None}
            placed["error"] = np.sqrt(layout.error_variances[inside]) if layout.has_errors else None
            placed["censored"] = layout.flags[inside]
            placed["covariates"] = covariates_at(data, entries[inside])
            part = replace(
                data,
                values=layout.observed[inside],
                coords=data._reference.to_positions(depths[inside, None]),
                warnings=(),
                _whole=None,
                **placed,
            )
        zones[name or f"{top:.6g}–{base:.6g}"] = Zone(float(top), float(base), part, int(inside.sum()))
    if sum(zone.data is not None for zone in zones.values()) < 2:
        raise InputError(
            f"Fewer than two zones hold {LEAST_VALUES} values; the log has {len(depths):,}, from {first:g} to "
            f"{last:g}. Give tops within it, in its unit, or longer windows."
        )
    return zones
