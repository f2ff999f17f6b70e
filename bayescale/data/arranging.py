"""Values and their positions, arranged as the records of a layout."""

import numpy as np
import pandas as pd

from bayescale.data.lattice import find_lattice
from bayescale.data.layout import Layout, Record


def trimmed(label: str, values: np.ndarray, steps: tuple[float, ...], corner: tuple[float, ...]) -> Record:
    seen = np.isfinite(values)
    axes = range(values.ndim)
    spans = [np.flatnonzero(seen.any(tuple(a for a in axes if a != axis)))[[0, -1]] for axis in axes]
    origin = tuple(float(start + span[0] * step) for start, span, step in zip(corner, spans, steps, strict=True))
    return Record(label, values[tuple(slice(first, last + 1) for first, last in spans)], None, origin)


def on_lattice(points: list[Record], is_expected: bool = False) -> Layout | None:
    records = []
    steps = []
    dropped = 0
    for label, values, coords, *_ in points:
        assert coords is not None
        lattice = find_lattice(coords, is_expected)
        if lattice is None:
            return None
        grid = np.full(lattice.cells.max(0) + 1, np.nan)
        cells, first = np.unique(np.ravel_multi_index(tuple(lattice.cells.T), grid.shape), return_index=True)
        grid.flat[cells] = values[first]
        dropped += len(values) - len(cells)
        records.append(Record(label, grid, None, tuple(coords.min(0).tolist())))
        steps.append(lattice.steps)
    common = pd.DataFrame(steps).median().to_numpy()
    if np.isnan(common).any() or (np.abs(np.array(steps) / common - 1) > 0.005).any():
        return None
    return Layout(tuple(records), tuple(common.tolist()), dropped)
