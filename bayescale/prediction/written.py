"""Between positions as the user's file has them, and as the fit's layout does."""

import numpy as np

from bayescale.data.field import Field
from bayescale.data.lattice import JITTER
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites

DECIMALS = 9  #: so that the third step of 0.1 is 0.3
_ROUNDING = 1e-4  # of a step: a position this near a sample's is the sample's


def is_in_record(data: Field, label: str) -> np.ndarray | bool:
    """For each value of a field that has `coords`."""
    return True if data.groups is None else data.groups.astype(str) == label


class Written:
    """Of one record. A file's depths may be rounded, or drift from the even steps that the fit takes them to have."""

    def __init__(self, data: Field, layout: Layout, record: int) -> None:
        self._reference = data._reference
        self._steps = layout.steps
        self._origin = layout.records[record].origin
        self._written: list[np.ndarray] = []
        self._even: list[np.ndarray] = []
        if data.coords is None or layout.is_points:
            return
        rows = np.isfinite(data.values) & is_in_record(data, layout.records[record].label)
        lengths = self._reference.to_lengths(data.coords[rows])
        for axis, step in enumerate(layout.steps):
            written = np.unique(lengths[:, axis])
            cells = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(written) / step), 1))]
            if cells[-1] + 1 != layout.records[record].values.shape[axis]:  # rounded too coarsely to count steps
                cells = np.arange(len(written))
            self._written.append(written)
            self._even.append(self._origin[axis] + cells * step)

    def in_layout(self, positions: np.ndarray) -> np.ndarray:
        positions = self._reference.to_lengths(positions)
        moved = positions.copy()
        for axis, step in enumerate(self._steps):
            tolerance = _ROUNDING
            if self._written:
                drift = self._even[axis] - self._written[axis]
                moved[:, axis] += np.interp(positions[:, axis], self._written[axis], drift)
                tolerance += min(2 * np.abs(np.diff(drift)).max(initial=0) / step, JITTER)
            cells = (moved[:, axis] - self._origin[axis]) / step
            near = np.abs(cells - cells.round()) < tolerance
            moved[near, axis] = self._origin[axis] + cells[near].round() * step
        return moved

    def as_written(self, positions: np.ndarray) -> np.ndarray:
        moved = positions.copy()
        for axis, (written, even) in enumerate(zip(self._written, self._even, strict=True)):
            moved[:, axis] += np.interp(positions[:, axis], even, written - even)
        return np.asarray(self._reference.to_positions(moved).round(DECIMALS))


def written_positions(data: Field, layout: Layout, records: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """From those in the records of the layout that have these numbers."""
    written = positions.copy()
    for number in np.unique(records).tolist():
        written[records == number] = Written(data, layout, number).as_written(positions[records == number])
    return written


def written_sites(data: Field, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """As `observed_sites`, with the positions as the user has them."""
    records, positions = observed_sites(layout)
    return records, written_positions(data, layout, records, positions)
