"""Layouts made from other layouts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescale.data.layout import Layout, Record
from bayescale.errors import InputError

_LEAST_MEANS = 16  # as many as any analysis needs


def coarser(layout: Layout, factor: int) -> Layout:
    """Means of so many values of a log, which may be means already. A mean that lacks a value is missing."""
    if factor == 1:
        return layout
    if not layout.is_log:
        raise InputError("coarsen needs evenly spaced values along a line; leave it out.")
    records = []
    for record in layout.records:
        complete = len(record.values) // factor * factor
        means = record.values[:complete].reshape(-1, factor).mean(1)
        if np.isfinite(means).sum() > 1:
            records.append(record._replace(values=means, error=None, censored=None))
    if sum(np.isfinite(record.values).sum() for record in records) < _LEAST_MEANS:
        raise InputError(f"Fewer than {_LEAST_MEANS} complete means of {factor} samples are left; coarsen less.")
    return Layout(tuple(records), (layout.steps[0] * factor,), coarsen=layout.coarsen * factor)


def members_about(middles: np.ndarray, factor: int) -> np.ndarray:
    """For means of so many consecutive numbers, a row of those numbers."""
    return np.asarray((middles[:, None] + np.arange(factor) - (factor - 1) / 2).round().astype(int))


def numbered(layout: Layout) -> Layout:
    """With each value's number among `layout.observed` in its place."""
    return holding_observed(layout, np.arange(len(layout.observed)))


def _share_in_whole_means(layout: Layout, factor: int) -> float:
    """Of a log's values, in means of so many that lack none."""
    blocks = (r.values[: len(r.values) // factor * factor].reshape(-1, factor) for r in layout.records)
    return sum(np.isfinite(block).all(1).sum() for block in blocks) * factor / len(layout.observed)


def longest_whole_mean(layout: Layout, most: int) -> int:
    """The most values to a mean that leave half of a log's values in means that lack none."""
    factor = most
    while factor > 1 and _share_in_whole_means(layout, factor) < 0.5:
        factor -= 1
    return factor


def whole_blocks(layout: Layout, factor: int) -> Layout:
    """A log's records, cut to whole blocks of so many values. One with under two that are complete is left out."""
    if factor == 1:
        return layout
    records = []
    for record in layout.records:
        values = record.values[: len(record.values) // factor * factor]
        if np.isfinite(values.reshape(-1, factor)).all(1).sum() > 1:
            records.append(record._replace(values=values, error=None, censored=None))
    return layout._replace(records=tuple(records))


def _part_of(record: Record, chosen: Any, coords: np.ndarray | None = None) -> Record:
    """The values that this index picks, each with its error and its flag."""
    error, censored = (None if part is None else part[chosen] for part in (record.error, record.censored))
    return Record(record.label, record.values[chosen], coords, error=error, censored=censored)


def without_copies(layout: Layout) -> Layout:
    """Drop points that repeat another's position and value, if most repeats do: they are one measurement.

    Kept, they would prove that there is no nugget, and make the likelihood unbounded.
    """
    if not layout.is_points:
        return layout
    records = []
    for record in layout.records:
        coords = np.asarray(record.coords)
        first = np.sort(np.unique(np.c_[coords, record.values], axis=0, return_index=True)[1])
        mostly = 2 * (len(coords) - len(first)) > len(coords) - len(np.unique(coords, axis=0))
        records.append(_part_of(record, first, coords[first]) if mostly else record)
    return layout._replace(records=tuple(records))


def reversed_layout(layout: Layout) -> Layout:
    records = []
    for record in layout.records:
        error, censored = (None if part is None else np.flip(part) for part in (record.error, record.censored))
        records.append(record._replace(values=np.flip(record.values), error=error, censored=censored))
    return layout._replace(records=tuple(records))


def shifted(layout: Layout, shifts: Sequence[int]) -> Layout:
    pairs = zip(layout.records, shifts, strict=True)
    return layout._replace(records=tuple(record._replace(shift=shift) for record, shift in pairs))


def as_points(layout: Layout) -> Layout:
    """With none missing."""
    if layout.is_points and all(np.isfinite(record.values).all() for record in layout.records):
        return layout
    records = []
    for record in layout.records:
        seen = np.isfinite(record.values)
        coords = np.argwhere(seen) * np.array(layout.steps) if record.coords is None else record.coords[seen]
        records.append(_part_of(record, seen, coords))
    return Layout(tuple(record for record in records if len(record.values)))


def per_record(layout: Layout, flat: np.ndarray) -> list[np.ndarray]:
    """Arrays shaped as the records, from one entry for each of `layout.observed`."""
    arrays = []
    start = 0
    for record in layout.records:
        seen = np.isfinite(record.values)
        arrays.append(np.full(seen.shape, np.nan))
        arrays[-1][seen] = flat[start : start + seen.sum()]
        start += seen.sum()
    return arrays


def holding_observed(layout: Layout, flat: np.ndarray) -> Layout:
    """With these in place of `layout.observed`."""
    return layout.holding(per_record(layout, flat))


def with_data_means(layout: Layout, batch: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The model has no mean, so each simulation of a record takes that of its observed values."""
    moved = []
    for simulations, record in zip(batch, layout.records, strict=True):
        seen = np.isfinite(record.values)
        shifts = record.values[seen].mean() - simulations[:, seen].mean(1)
        moved.append(simulations + shifts.reshape(-1, *[1] * record.values.ndim))
    return moved


def thinned(layout: Layout, stride: int) -> Layout:
    """A log or a grid, with only every so-many-th value along each axis."""
    every = (slice(None, None, stride),) * layout.dim
    records = (_part_of(record, every) for record in layout.records)
    kept = tuple(record for record in records if np.isfinite(record.values).any())
    return Layout(kept, tuple(step * stride for step in layout.steps))


def cell_positions(layout: Layout, record: Record, cells: np.ndarray) -> np.ndarray:
    """Of the cells of a log or a grid with these indices, shaped (cells, dim)."""
    return np.asarray(np.array(record.origin[: layout.dim]) + cells * np.array(layout.steps))


def observed_sites(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The number of the record, and the position, of each of `layout.observed`."""
    positions = []
    for record in layout.records:
        seen = np.isfinite(record.values)
        coords = record.coords
        positions.append(cell_positions(layout, record, np.argwhere(seen)) if coords is None else coords[seen])
    return np.repeat(np.arange(len(positions)), [len(part) for part in positions]), np.concatenate(positions)
