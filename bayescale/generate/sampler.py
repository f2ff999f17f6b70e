"""Draw sub-Gaussian fields at the locations of a layout, many at a time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from bayescale.data.layout import Layout, Record
from bayescale.data.segments import Segment, segment_labels, tiles
from bayescale.generate.grid import Grid
from bayescale.generate.line import Line
from bayescale.generate.memory import MemoryRing
from bayescale.generate.noise import NoiseLaw, tool_noise
from bayescale.generate.points import NEIGHBOURS, Points, accurate_points
from bayescale.runtime import progress, thread_map
from bayescale.theory.memory import Memory
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.tool import Recorded, SampleCurve, rock_of

_DENSE_IN_A_FIT = 1200  # points; a fit builds many generators, and each must be quick

#: For each record, an array with one simulation along its first axis.
Batch = list[np.ndarray]
Draw = Callable[[int, np.random.Generator], Batch]


class Generator(Protocol):
    size: tuple[int, ...]  #: of the innovations; the record's own come first along each axis

    @property
    def error(self) -> float:
        """The greatest relative error of the variogram, at the lags or pairs where it was measured."""

    def colour(self, innovations: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Fields from innovations (count, *size). `scale` (count,) is the √W of what they do not drive."""


def _padded_tiles(record: Record, size: tuple[int, ...], segment: Segment) -> np.ndarray:
    """Segments on a torus of this size. The padding shares the nearest one's W, as the likelihood knows no other."""
    if segment is None:
        return tiles(size, None)
    nearest = (
        np.where(np.arange(whole) < (n + whole) / 2, np.arange(whole).clip(max=n - 1), 0)
        for n, whole in zip(record.values.shape, size, strict=True)
    )
    return segment_labels(record, segment)[np.ix_(*nearest)]


class FieldSampler:
    """With `stationary`, a TPV field has mean 0 and its sill as variance; without, only increments count.

    A log's W may have a `memory`, which takes the place of the segments. A tool's `noise` may then follow its own law.
    """

    def __init__(
        self,
        curve: SampleCurve,
        layout: Layout,
        segment: Segment,
        family: str = "gaussian",
        alpha: float = 2.0,
        stationary: bool = False,
        memory: Memory | None = None,
        noise: NoiseLaw | None = None,
        neighbours: int = NEIGHBOURS,
    ) -> None:
        self._family = family
        self._alpha = alpha
        self._noise = None
        if noise is not None and isinstance(curve, Recorded):
            self._noise = partial(tool_noise, curve, layout.steps[0], noise)
            curve = curve._replace(rock=curve.rock._replace(nugget=0.0))
        rock = rock_of(curve)
        sill = float(curve.variance) if stationary and rock.is_bounded else 0.0

        def build(record: Record) -> tuple[Generator, np.ndarray]:
            if record.coords is not None:
                if stationary:
                    points = accurate_points(rock, sill, record.coords)
                else:
                    points = Points(rock, sill, record.coords, _DENSE_IN_A_FIT, neighbours)
                return points, segment_labels(record, segment)
            generator: Generator
            if layout.is_log:
                generator = Line(curve, sill, len(record.values), layout.steps[0], layout.coarsen)
            else:
                generator = Grid(rock, sill, record.values.shape, layout.steps, segment is not None)
            return generator, _padded_tiles(record, generator.size, segment)

        built: dict[object, tuple[Generator, np.ndarray]] = {}
        self.layout = layout
        self.parts = []
        for record in layout.records:
            key = (record.values.shape, record.shift) if record.coords is None else record.coords.tobytes()
            self.parts.append(built[key] if key in built else built.setdefault(key, build(record)))
        sizes = {generator.size[0] for generator, _ in built.values()}
        self._rings = {size: MemoryRing(memory, size, layout.coarsen) for size in sizes} if memory else {}

    @property
    def error(self) -> float:
        return max(generator.error for generator, _ in self.parts)

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        batch = []
        for generator, labels in self.parts:
            if self._rings:
                variance = self._rings[generator.size[0]].draw(count, rng, self._family, self._alpha)
            else:
                variance = FAMILIES[self._family].sample(self._alpha, (count, labels.max() + 1), rng)
            innovations = rng.standard_normal((count, *generator.size))
            if self._alpha < 2:
                innovations *= np.sqrt(variance) if self._rings else np.sqrt(variance)[:, labels]
            values = generator.colour(innovations, np.sqrt(variance.mean(1)), rng)
            if self._noise is not None:
                values += self._noise(variance, rng)[:, : values.shape[1]]
            batch.append(values)
        return self._with_errors(batch, rng)

    def _with_errors(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Known errors of measurement owe nothing to W."""
        for values, record in zip(batch, self.layout.records, strict=True):
            if record.error is not None:
                values += np.nan_to_num(record.error) * rng.standard_normal(values.shape)
        return batch

    def given(self, levels: Sequence[np.ndarray]) -> Draw:
        """A way to draw fields whose segments have the mean square innovations in `levels`.

        `levels` is shaped as the records, with NaN where no innovation was seen. A segment with none
        borrows the level of a random other one.
        """
        everywhere = np.concatenate([np.unique(level[level > 0]) for level in levels])
        # A grid's transforms take half the time in single precision, which errs less than its kernels' cut tails do.
        precision = np.float32 if self.layout.is_grid else np.float64
        plans = []
        for (generator, labels), level in zip(self.parts, levels, strict=True):
            cells = np.ravel_multi_index(np.nonzero(level > 0), generator.size)
            ranked = np.argsort(labels.flat[cells], kind="stable")
            known, starts, counts = np.unique(labels.flat[cells][ranked], return_index=True, return_counts=True)
            plans.append((cells[ranked], known, starts, counts, level[level > 0][ranked][starts]))

        def draw(count: int, rng: np.random.Generator) -> Batch:
            batch = []
            for (generator, labels), (cells, known, starts, counts, level) in zip(self.parts, plans, strict=True):
                variance = rng.choice(level if len(level) else everywhere, (count, labels.max() + 1))
                variance[:, known] = level
                innovations = rng.standard_normal((count, labels.size), precision)
                if len(level):
                    seen = innovations.take(cells, 1)
                    norms = np.sqrt(counts / np.add.reduceat(seen**2, starts, 1))
                    innovations[:, cells] = seen * np.repeat(norms, counts, 1)
                innovations *= np.sqrt(variance, dtype=precision).take(labels.ravel(), 1)
                scale = np.sqrt(variance.mean(1))
                batch.append(generator.colour(innovations.reshape(count, *generator.size), scale, rng))
            return self._with_errors(batch, rng)

        return draw


def simulated(
    draw: Draw, statistic: Callable[[Batch], np.ndarray], layout: Layout, count: int, seed: Sequence[int]
) -> np.ndarray:
    """A statistic of `count` simulations, made in batches that fit the cache. Threads do not change it."""
    cells = sum(record.values.size for record in layout.records)
    typical = cells / len(layout.records)
    size = int(np.clip(min(60_000 / typical, 4e6 / cells), 1, 50))
    if layout.is_points:
        size = int(np.clip(2e6 / cells, 1, 50))
    with progress("Simulating", count) as advance:

        def one(index: int) -> np.ndarray:
            result = statistic(draw(min(size, count - index * size), np.random.default_rng([*seed, index])))
            advance(len(result))
            return result

        return np.concatenate(thread_map(one, range(math.ceil(count / size))))
