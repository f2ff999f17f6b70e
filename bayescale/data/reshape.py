"""Layouts made from other layouts."""

from collections.abc import Sequence

import numpy as np

from bayescale.data.field import Layout, Record
from bayescale.errors import InputError


def coarsened(layout: Layout, factor: int) -> Layout:
    """Means of `factor` consecutive samples. A mean that lacks a sample is missing."""
    if factor == 1:
        return layout
    if layout.steps is None or layout.dim > 1:
        raise InputError("coarsen needs evenly spaced values along a line; leave it out.")
    records = []
    for record in layout.records:
        means = record.values[: len(record.values) // factor * factor].reshape(-1, factor).mean(1)
        if np.isfinite(means).sum() > 1:
            records.append(record._replace(values=means))
    if sum(np.isfinite(record.values).sum() for record in records) < 16:
        raise InputError(f"Fewer than 16 complete means of {factor} samples are left; coarsen less.")
    return Layout(tuple(records), (layout.steps[0] * factor,))


def without_copies(layout: Layout) -> Layout:
    """Drop points that repeat another's position and value, if most repeats do: they are one measurement.

    Kept, they would prove that there is no nugget, and make the likelihood unbounded.
    """
    if layout.steps is not None:
        return layout
    records = []
    for record in layout.records:
        coords = np.asarray(record.coords)
        first = np.sort(np.unique(np.c_[coords, record.values], axis=0, return_index=True)[1])
        mostly = 2 * (len(coords) - len(first)) > len(coords) - len(np.unique(coords, axis=0))
        records.append(record._replace(values=record.values[first], coords=coords[first]) if mostly else record)
    return layout._replace(records=tuple(records))


def reversed_layout(layout: Layout) -> Layout:
    return layout._replace(records=tuple(r._replace(values=np.flip(r.values)) for r in layout.records))


def shifted(layout: Layout, shifts: Sequence[int]) -> Layout:
    pairs = zip(layout.records, shifts, strict=True)
    return layout._replace(records=tuple(record._replace(shift=shift) for record, shift in pairs))


def as_points(layout: Layout) -> Layout:
    if layout.steps is None:
        return layout
    seen = [np.isfinite(record.values) for record in layout.records]
    steps = np.array(layout.steps)
    pairs = zip(layout.records, seen, strict=True)
    return Layout(tuple(Record(r.label, r.values[s], np.argwhere(s) * steps) for r, s in pairs), None)


def per_record(layout: Layout, flat: np.ndarray) -> list[np.ndarray]:
    """Arrays shaped as the records, from one entry for each of `layout.observed`."""
    arrays, start = [], 0
    for record in layout.records:
        seen = np.isfinite(record.values)
        arrays.append(np.full(seen.shape, np.nan))
        arrays[-1][seen] = flat[start : start + seen.sum()]
        start += seen.sum()
    return arrays
