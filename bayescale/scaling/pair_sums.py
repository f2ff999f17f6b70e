"""Sums over all pairs of scattered points, tile by tile, in memory that does not grow with the pairs."""

import numpy as np

from bayescale.data.segments import clusters
from bayescale.kernels.jit import jitted
from bayescale.runtime import progress, thread_map

_TILE = 128  # points; the pairs of two tiles then fit the cache


@jitted
def _sums(
    xyz: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    boxes: np.ndarray,
    tiles: np.ndarray,
    edges: np.ndarray,
    orders: np.ndarray,
    direction: np.ndarray,
    cosine: float,
) -> np.ndarray:
    """Rows: the count, then Σ|Δ|^q for each order. A pair of tiles visits only the bins that it can reach."""
    total = np.zeros((len(orders) + 1, len(edges) - 1))
    square = np.empty(_TILE * _TILE)
    size = np.empty(_TILE * _TILE)
    term = np.empty(_TILE * _TILE)
    for a in tiles:
        for b in range(a + 1):
            near = far = 0.0
            for k in range(3):
                near += max(boxes[a, 0, k] - boxes[b, 1, k], boxes[b, 0, k] - boxes[a, 1, k], 0.0) ** 2
                far += max(boxes[a, 1, k] - boxes[b, 0, k], boxes[b, 1, k] - boxes[a, 0, k]) ** 2
            first = max(int(np.searchsorted(edges, near * (1 - 1e-12), "right")) - 1, 0)
            last = min(int(np.searchsorted(edges, far * (1 + 1e-12), "right")), len(edges) - 1)
            if first >= last:
                continue
            n = 0
            for i in range(starts[a], starts[a + 1]):
                stop = i if a == b else starts[b + 1]
                x = xyz[0, starts[b] : stop]
                y = xyz[1, starts[b] : stop]
                z = xyz[2, starts[b] : stop]
                v = values[starts[b] : stop]
                squares = square[n:]
                sizes = size[n:]
                x0 = xyz[0, i]
                y0 = xyz[1, i]
                z0 = xyz[2, i]
                v0 = values[i]
                for j in range(len(v)):
                    squares[j] = (x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2
                    sizes[j] = abs(v[j] - v0)
                for j in range(len(v) if cosine > 0 else 0):
                    along = (x[j] - x0) * direction[0] + (y[j] - y0) * direction[1] + (z[j] - z0) * direction[2]
                    squares[j] = squares[j] if along**2 >= cosine**2 * squares[j] else -1.0
                n += len(v)
            for row in range(len(orders)):
                q = orders[row]
                if q == 2:
                    for j in range(n):
                        term[j] = size[j] * size[j]
                elif q == 1:
                    term[:n] = size[:n]
                else:
                    for j in range(n):
                        term[j] = size[j] ** q
                for k in range(first, last):
                    low = edges[k]
                    high = edges[k + 1]
                    count = 0
                    part = 0.0
                    for j in range(n):
                        inside = (square[j] >= low) & (square[j] < high)
                        count += inside
                        part += term[j] if inside else 0.0
                    total[row + 1, k] += part
                    total[0, k] += count * (row == 0)
    return total


def pair_sums(
    coords: np.ndarray, values: np.ndarray, edges: np.ndarray, orders: np.ndarray, direction: np.ndarray, cosine: float
) -> np.ndarray:
    xyz = np.pad(coords, [(0, 0), (0, 3 - coords.shape[1])])
    parts = clusters(xyz, _TILE)
    order = np.concatenate(parts)
    starts = np.cumsum([0, *map(len, parts)])
    boxes = np.array([[xyz[part].min(0), xyz[part].max(0)] for part in parts])
    points = np.ascontiguousarray(xyz[order].T), values[order], starts, boxes
    # The least square whose root reaches each edge, so that a distance on an edge falls in the upper bin.
    squares = edges**2
    for _ in range(2):
        lower = np.maximum(np.nextafter(squares, -1), 0)
        squares = np.where(np.sqrt(lower) >= edges, lower, squares)
    shares = min(len(parts), 32)
    with progress("Pairs", shares) as advance:

        def share(k: int) -> np.ndarray:
            found = _sums(*points, np.arange(k, len(parts), shares), squares, orders, direction, cosine)
            advance(1)
            return found

        return np.sum(thread_map(share, range(shares)), 0)
