"""Formations, and which one a position lies in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescale.data.axes import UP, UPRIGHT, index_of
from bayescale.data.field import Field
from bayescale.errors import InputError

#: The names that tops add to a formula.
FORMATION = "formation"
BELOW_TOP = "below_top"
_ROUNDING = 1e-9  # of a depth: a sample that lies on a top belongs to the formation that begins there


class Top(NamedTuple):
    """Where a formation begins, going the way that the axis counts."""

    record: str  #: its label, or "" if it holds for all
    name: str
    depth: float


def named_tops(tops: Any) -> list[tuple[float, str]]:
    """From a list of depths, or a dict of them by name. In order of depth, with "" for no name."""
    try:
        pairs = tops.items() if hasattr(tops, "items") else (("", top) for top in tops)
        named = sorted((float(depth), str(name)) for name, depth in pairs)
    except (TypeError, ValueError) as error:
        raise InputError("The tops are not depths; give a list of numbers, or a dict of them by name.") from error
    depths = [depth for depth, _ in named]
    if not named or not np.isfinite(depths).all() or len(set(depths)) < len(depths):
        raise InputError("The tops are missing, repeated or not finite; give each once, as a number.")
    return named


def checked_tops(tops: Any, records: list[str]) -> tuple[Top, ...]:
    """As `named_tops` takes them, or a dict of those by the label of the record."""
    is_by_record = isinstance(tops, Mapping) and bool(tops) and not any(map(np.isscalar, tops.values()))
    by_record = {str(label): own for label, own in tops.items()} if is_by_record else {"": tops}
    if is_by_record and (lacking := [label for label in records if label not in by_record]):
        raise InputError(f"There are no tops for the record {lacking[0]!r}; give those of each, or one set for all.")
    found = []
    for label, own in by_record.items():
        found += [Top(label, name or f"from {depth:g}", depth) for depth, name in named_tops(own)]
    return tuple(found)


def vertical_axis(data: Field) -> int:
    axis = 0 if data.dim == 1 else index_of(data._axes, *UPRIGHT)
    if axis is None:
        raise InputError(
            "Tops need a depth, and these data are a map; give the rock as a column, as in --mean C(rock)."
        )
    return axis


class Formations:
    """Whatever comes before the first top is a formation too."""

    def __init__(self, tops: tuple[Top, ...], data: Field) -> None:
        self._tops = [Top(*top) for top in tops]
        self.axis = vertical_axis(data)
        self._rises = data._axes[self.axis].role == UP
        first = min(self._tops, key=lambda top: top.depth)
        self._before = f"{'below' if self._rises else 'above'} {first.name.removeprefix('from ')}"
        self._start = float(data._along(self.axis).min())

    @property
    def order(self) -> list[str]:
        """The names, from the top down."""
        names = [self._before, *(top.name for top in sorted(self._tops, key=lambda top: top.depth))]
        return list(dict.fromkeys(names[:: -1 if self._rises else 1]))

    def columns(self, labels: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The name of the formation at each position of these records, and the distance from where it begins."""
        depths = positions[:, self.axis]
        names = np.full(len(depths), "", np.array(self.order).dtype)
        below_top = np.full(len(depths), np.nan)
        for label in dict.fromkeys(top.record for top in self._tops):
            own = [top for top in self._tops if top.record == label]
            rows = labels == label if label else slice(None)
            starts = np.array([top.depth for top in own])
            which = np.searchsorted(starts, depths[rows] + _ROUNDING * np.abs(starts).max(), "right")
            names[rows] = np.array([self._before, *(top.name for top in own)])[which]
            below_top[rows] = depths[rows] - np.r_[min(self._start, starts[0]), starts][which]
        return {FORMATION: names, BELOW_TOP: below_top}
