"""Which values share one W: runs along a log, tiles on a grid, clusters of scattered points."""

import numpy as np

from bayescale.data.layout import Layout, Record
from bayescale.errors import InputError, whole

#: The number of values in a segment, or None for a whole realization.
Segment = int | None


def checked_segment(segment: int | str | None) -> Segment:
    if segment is None or segment == "realization":
        return None
    if isinstance(segment, str):
        raise InputError(f"segment is {segment!r}; give a number of values, or 'realization'.")
    return whole("segment", segment, 4)


def clusters(coords: np.ndarray, size: int) -> list[np.ndarray]:
    """Split the points into compact sets of at most `size`, cutting across the widest axis each time."""
    done = []
    pending = [np.arange(len(coords))]
    while pending:
        members = pending.pop()
        parts = -(-len(members) // size)
        if parts <= 1:
            done.append(members)
            continue
        points = coords[members]
        ranked = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        cut = len(members) * (parts // 2) // parts
        pending += [ranked[cut:], ranked[:cut]]
    return done


def tiles(shape: tuple[int, ...], segment: Segment, shift: int = 0) -> np.ndarray:
    if segment is None:
        return np.zeros(shape, int)
    side = max(round(segment ** (1 / len(shape))), 2)
    cells = [(index + shift) // side for index in np.indices(shape, sparse=True)]
    return np.asarray(np.ravel_multi_index(cells, [-(-(size + shift) // side) for size in shape]))


def segment_labels(record: Record, segment: Segment) -> np.ndarray:
    """A segment number, from 0, for each entry of `record.values`."""
    if record.coords is None or segment is None:
        return tiles(record.values.shape, segment, record.shift)
    labels = np.zeros(len(record.values), int)
    for label, members in enumerate(clusters(record.coords, segment)):
        labels[members] = label
    return labels


def observed_labels(layout: Layout, segment: Segment) -> np.ndarray:
    """A segment number for each of `layout.observed`. No two records share one."""
    parts = []
    start = 0
    for record in layout.records:
        parts.append(segment_labels(record, segment)[np.isfinite(record.values)] + start)
        start = parts[-1].max() + 1
    return np.concatenate(parts)
