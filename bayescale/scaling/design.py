"""A set of lags and the pairs of values at each, for the data and for simulations at the same places."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayescale.data.frame import directions
from bayescale.data.layout import Layout
from bayescale.errors import InputError
from bayescale.scaling.long_logs import LONG_LOG, USUAL_ORDERS, usual_power_sums

_LEAST_PAIRS = 10  # a mean of fewer is too far from normal
_MOST_PAIRS = 12_000  # in a bin; more add little, and slow every simulation
_LAGS_BY_SECTORS = {2: 12, 3: 8, 4: 8, 9: 5}  # along each direction, so that all make a few dozen
_STRETCH = 2**15  # pairs of a log that are taken at a time, so that their powers stay in the cache
_FEW_PAIRS = 0.12  # of a full grid's; the indices of so few take at most twice the room of a mask
_NODES = 12  # lag vectors that stand for a bin of scattered pairs


def _power(powers: dict[float, np.ndarray], q: float) -> np.ndarray:
    """x^q, by products where it can be. `powers` holds x under 1, and keeps what other orders reuse."""
    if q not in powers:
        if q == 0.5:
            powers[q] = np.sqrt(powers[1])
        elif 2 * q % 1 == 0 and q <= 6:
            powers[q] = _power(powers, q - 1) * powers[1]
        else:
            if 0 not in powers:
                with np.errstate(divide="ignore"):
                    powers[0] = np.log(powers[1])
            return np.exp(q * powers[0])
    return powers[q]


def power_sums(magnitudes: np.ndarray, orders: Sequence[float]) -> np.ndarray:
    """Σ x^q along the last axis, for each order; the orders make a new last axis."""
    powers = {1.0: magnitudes}

    def total(q: float) -> np.ndarray:
        if 2 * q % 1 == 0 and 1 < q <= 6:
            return np.einsum("...i,...i->...", _power(powers, q - 1), magnitudes)
        return _power(powers, q).sum(-1)

    return np.stack([total(float(q)) for q in orders], -1)


def offset_difference(values: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Between the cells so many steps apart along each of the last axes."""
    ahead = [slice(step, None) if step >= 0 else slice(None, step) for step in offset]
    behind = [slice(-step, None) if step <= 0 else slice(None, -step) for step in offset]
    leading = [slice(None)] * (values.ndim - len(offset))
    return np.asarray(values[tuple(leading + ahead)] - values[tuple(leading + behind)])


def _stretches(values: np.ndarray, shift: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The increments of a batch of logs, a stretch at a time, each with its place among them all."""
    for start in range(0, max(values.shape[1] - shift, 1), _STRETCH):
        ahead = values[:, start + shift : start + shift + _STRETCH]
        place = slice(start, start + ahead.shape[1])
        yield place, ahead - values[:, place]


@dataclass(frozen=True)
class Design:
    layout: Layout
    lags: np.ndarray
    axis: np.ndarray  #: which of `directions` each lag runs along or nearest to; -1 for all directions
    pairs: np.ndarray
    nodes: np.ndarray  #: lag vectors; `weights @ γ(nodes)` is the expected semivariance at each lag
    weights: np.ndarray
    selectors: list[list[Any]]  #: by lag and record: which differences exist, or the indices of the pairs

    def differences(self, batch: Sequence[np.ndarray], k: int) -> Iterator[np.ndarray]:
        """The increments at lag `k`, shaped (simulations, pairs), in parts."""
        for values, selector in zip(batch, self.selectors[k], strict=True):
            if selector is not None and selector.ndim == 2:
                flat = values.reshape(len(values), -1)
                yield flat.take(selector[0], 1) - flat.take(selector[1], 1)
            elif self.layout.is_log:
                for place, part in _stretches(values, round(self.lags[k] / self.layout.steps[0])):
                    yield part if selector is None else part.compress(selector[place], 1)
            else:
                direction = directions(self.layout.dim)[self.axis[k]]
                shift = round(self.lags[k] / np.linalg.norm(direction * self.layout.steps))
                flat = offset_difference(values, shift * direction).reshape(len(values), -1)
                yield flat if selector is None else flat.compress(selector, 1)

    def increments(self, batch: Sequence[np.ndarray], k: int) -> np.ndarray:
        return np.concatenate(list(self.differences(batch, k)), 1)

    @property
    def _is_one_long_log(self) -> bool:
        """With no gaps."""
        if not self.layout.is_log or len(self.layout.records) > 1 or len(self.layout.records[0].values) < LONG_LOG:
            return False
        return all(selector is None for (selector,) in self.selectors)

    def moments(self, batch: Sequence[np.ndarray], orders: Sequence[float]) -> np.ndarray:
        """Structure functions, shaped (simulations, orders, lags)."""
        if self._is_one_long_log and tuple(orders) == USUAL_ORDERS:
            shifts = (self.lags / self.layout.steps[0]).round().astype(int)
            return usual_power_sums(batch[0], shifts) / self.pairs
        sums = [
            sum(power_sums(np.abs(part, out=part), orders) for part in self.differences(batch, k))
            for k in range(len(self.lags))
        ]
        return np.stack(sums, -1) / self.pairs

    @property
    def data(self) -> list[np.ndarray]:
        """The data as a batch of one."""
        return [record.values[None] for record in self.layout.records]


def lag_range(lags: Any) -> tuple[float, float] | None:
    if lags is None:
        return None
    try:
        low, high = (float(lag) for lag in lags)
    except (TypeError, ValueError) as error:
        raise InputError(f"lags is {lags!r}; give the least and the greatest lag, such as (2, 100).") from error
    if not 0 <= low < high:
        raise InputError(f"The lag range {low:g} to {high:g} is empty; give MIN:MAX with 0 ≤ MIN < MAX.")
    return low, high


def spaced_shifts(first: int, last: int, count: int) -> np.ndarray:
    """About `count` distinct whole numbers from `first` to `last`, as even in the logarithm as can be."""
    shifts = [first] * (first <= last)
    while shifts and shifts[-1] < last:
        left = max(count - len(shifts), 1)
        shifts.append(max(shifts[-1] + 1, round(shifts[-1] * (last / shifts[-1]) ** (1 / left))))
    return np.array(shifts, int)


def _selector(exists: np.ndarray, shape: tuple[int, ...], offset: np.ndarray) -> np.ndarray | None:
    """In a grid that is mostly empty, such as a pore space, picking out the pairs is quicker than subtracting all."""
    if exists.all():
        return None
    if len(shape) == 1 or exists.mean() > _FEW_PAIRS:
        return exists
    behind = np.array(np.unravel_index(np.flatnonzero(exists), shape - np.abs(offset))).T + np.maximum(-offset, 0)
    return np.array([np.ravel_multi_index(tuple(cells.T), shape) for cells in (behind + offset, behind)])


def lattice_design(layout: Layout, shifts: Sequence[np.ndarray], least: int = _LEAST_PAIRS) -> Design:
    """The design for these shifts along each of `directions`, less those with fewer than `least` pairs."""
    rows = []
    selectors = []
    vectors = []
    gaps = [np.where(np.isnan(r.values), np.nan, 0).astype("float32") for r in layout.records]
    for axis, along in enumerate(shifts):
        direction = directions(layout.dim)[axis]
        for shift in along:
            exists = [offset_difference(gap, shift * direction).ravel() == 0 for gap in gaps]
            if (pairs := sum(np.count_nonzero(mask) for mask in exists)) >= least:
                vectors.append(shift * direction * layout.steps)
                rows.append((np.linalg.norm(vectors[-1]), axis, pairs))
                of_records = zip(exists, gaps, strict=True)
                selectors.append([_selector(mask, gap.shape, shift * direction) for mask, gap in of_records])
    lags, axes, counts = np.array(rows).reshape(-1, 3).T
    nodes = np.reshape(vectors, (-1, layout.dim))
    return Design(layout, lags, axes.astype(int), counts.astype(int), nodes, np.eye(len(lags)), selectors)


def candidate_pairs(coords: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """All pairs of a small set; for a large one, near neighbours in ever thinner subsets."""
    chosen = rng.permutation(len(coords))
    found = []
    while len(chosen) > 1300:
        starts = chosen[:20_000]
        near = chosen[KDTree(coords[chosen]).query(coords[starts], 13)[1]]
        found.append(np.stack([np.repeat(starts, 13), near.ravel()]))
        chosen = chosen[: len(chosen) // 3]
    pairs = np.sort(np.concatenate([*found, chosen[np.array(np.triu_indices(len(chosen), 1))]], 1), 0)
    codes = np.sort(pairs[0] * len(coords) + pairs[1])
    is_new = np.diff(codes, prepend=-1) > 0  # several times quicker than np.unique
    return np.array(np.divmod(codes[is_new], len(coords)))


def _point_design(layout: Layout, limits: tuple[float, float] | None, count: int, sectors: int) -> Design:
    rng = np.random.default_rng(0)
    places = [np.asarray(record.coords) for record in layout.records]
    found = [candidate_pairs(coords, rng) for coords in places]
    vectors = np.concatenate([coords[j] - coords[i] for coords, (i, j) in zip(places, found, strict=True)])
    owner = np.repeat(range(len(found)), [f.shape[1] for f in found])
    pairs = np.concatenate(found, 1)
    distance = np.linalg.norm(vectors, axis=1)
    direction = np.full(len(vectors), -1 if layout.dim > 1 else 0)
    if sectors:
        centres = directions(layout.dim)[:sectors]
        direction = np.abs(vectors @ centres.T / np.linalg.norm(centres, axis=1)).argmax(1)
    rows = []
    selectors = []
    nodes = []
    for axis in np.unique(direction):
        mine = np.flatnonzero((direction == axis) & (distance > 0))
        if len(mine) < 60:
            continue
        ranked = np.sort(distance[mine])
        low, high = limits or (ranked[min(len(layout.observed) // 20, len(mine) // 20)], ranked[-1] / 3)
        low = max(low, ranked[0]) * (1 - 1e-6)
        high = min(high, ranked[-1]) * (1 + 1e-6)
        bins = np.digitize(distance[mine], np.geomspace(low, max(high, low), count + 1))
        for index in range(1, count + 1):
            members = np.sort(rng.permutation(mine[bins == index])[:_MOST_PAIRS])
            if len(members) >= 2 * _LEAST_PAIRS:
                rows.append((distance[members].mean(), axis, len(members)))
                selectors.append([pairs[:, members[owner[members] == r]] for r in range(len(found))])
                by_length = members[np.argsort(distance[members])]
                nodes.append(vectors[by_length[((np.arange(_NODES) + 0.5) / _NODES * len(members)).astype(int)]])
    lags, axes, counts = np.array(rows).reshape(-1, 3).T
    weights = np.kron(np.eye(len(lags)), np.full(_NODES, 1 / _NODES))
    every = np.array(nodes).reshape(-1, layout.dim)
    return Design(layout, lags, axes.astype(int), counts.astype(int), every, weights, selectors)


def lag_design(
    layout: Layout,
    lags: Any = None,
    count: int | None = None,
    by_axis: bool = True,
    least: int = 3,
    share: float = 1 / 8,
    diagonals: bool = False,
) -> Design:
    """Log-spaced lags in the range `lags`: by default from one step to `share` of a log, or a quarter of a grid."""
    limits = lag_range(lags)
    by_axis = layout.dim > 1 and (by_axis or not layout.is_points)
    sectors = len(directions(layout.dim)) if diagonals else layout.dim
    count = count or (_LAGS_BY_SECTORS[sectors] if by_axis else 16)
    if layout.is_points:
        design = _point_design(layout, limits, count, sectors * by_axis)
    else:
        shifts = []
        for direction in directions(layout.dim)[:sectors]:
            step = np.linalg.norm(direction * layout.steps)
            size = round((layout.extents / layout.steps)[direction != 0].min())
            usual = max(size * (share if layout.is_log else 1 / 4), min(size / 2, 8))
            low, high = (1, usual) if limits is None else (limits[0] / step, limits[1] / step)
            shifts.append(spaced_shifts(max(int(np.ceil(low - 0.01)), 1), int(min(high + 0.01, size - 1)), count))
        design = lattice_design(layout, shifts)
    if len(design.lags) < least:
        where = "These data have" if limits is None else f"The lag range {limits[0]:g} to {limits[1]:g} has"
        spacing = "" if layout.is_points else f"a step of {min(layout.steps):g} and "
        raise InputError(
            f"{where} {len(design.lags)} usable lag(s), and {least} are needed; choose --lags within the data, "
            f"which have {spacing}an extent of {layout.extents.max():g}."
        )
    return design
