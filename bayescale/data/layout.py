"""A field arranged for analysis: its records, where their values lie, and how they were measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Record(NamedTuple):
    """One log, grid or set of points."""

    label: str
    values: np.ndarray  #: on the lattice, with NaN in the gaps; or (n,) at `coords`
    coords: np.ndarray | None = None
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    shift: int = 0  #: how many of the first segment's values lie before a log's start
    error: np.ndarray | None = None  #: the known standard error of each of `values`
    censored: np.ndarray | None = None  #: for each of `values`: -1 if the truth is at most that, +1 if at least, or 0


class Layout(NamedTuple):
    """Exactly one of `is_log`, `is_grid` and `is_points` holds."""

    records: tuple[Record, ...]
    steps: tuple[float, ...] = ()  #: along each axis; scattered points have none
    dropped: int = 0  #: how many values repeated a position on the lattice
    coarsen: int = 1  #: each value is the mean of this many consecutive samples of a log

    @property
    def is_point_support(self) -> bool:
        """Whether each value is of one sample. If not, `theory.support` turns the rock's variogram into theirs."""
        return self.coarsen == 1

    @property
    def is_log(self) -> bool:
        """Evenly spaced along a line, perhaps with gaps."""
        return len(self.steps) == 1

    @property
    def is_grid(self) -> bool:
        """On a lattice in two or three dimensions."""
        return len(self.steps) > 1

    @property
    def is_points(self) -> bool:
        """Scattered, in any dimension. Irregular depths are points, not a log."""
        return not self.steps

    @property
    def dim(self) -> int:
        first = self.records[0]
        return first.values.ndim if first.coords is None else first.coords.shape[1]

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([record.values[np.isfinite(record.values)] for record in self.records])

    @property
    def has_errors(self) -> bool:
        return self.records[0].error is not None

    @property
    def error_variances(self) -> np.ndarray:
        """Of each of `observed`; 0 where none are known."""
        if not self.has_errors:
            return np.zeros(len(self.observed))
        return np.concatenate([np.asarray(record.error)[np.isfinite(record.values)] for record in self.records]) ** 2

    @property
    def flags(self) -> np.ndarray:
        """The `censored` of each of `observed`."""
        if self.records[0].censored is None:
            return np.zeros(len(self.observed), int)
        parts = [np.asarray(record.censored)[np.isfinite(record.values)] for record in self.records]
        return np.concatenate(parts).astype(int)

    @property
    def has_limits(self) -> bool:
        return self.records[0].censored is not None and bool(self.flags.any())

    def without_flags(self) -> "Layout":
        """With each limit taken for a measurement."""
        return self._replace(records=tuple(record._replace(censored=None) for record in self.records))

    def observed_in(self, batch: Sequence[np.ndarray]) -> np.ndarray:
        """The counterpart of `observed` in each simulation of a batch, one to a row."""
        pairs = zip(batch, self.records, strict=True)
        return np.concatenate([values[:, np.isfinite(record.values)] for values, record in pairs], 1)

    @property
    def extents(self) -> np.ndarray:
        """The size of the largest record along each axis."""
        if self.is_points:
            return np.max([np.ptp(np.asarray(record.coords), axis=0) for record in self.records], 0)
        return np.max([record.values.shape for record in self.records], 0) * np.array(self.steps)

    def holding(self, values: Sequence[np.ndarray]) -> "Layout":
        """The same locations and gaps with other values."""
        records = []
        for record, new in zip(self.records, values, strict=True):
            records.append(record._replace(values=np.where(np.isnan(record.values), np.nan, new)))
        return self._replace(records=tuple(records), dropped=0)
