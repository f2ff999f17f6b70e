"""The compiled loops: ordinary kriging within a block of sites, and the roughness of a set of data.

A site is a datum or a target. Sites are numbered with the data first, and then the targets in the order that they are
drawn. γ between two sites comes from a `Table` of semivariances.
"""

import numpy as np

from bayescale.kernels.jit import inner, jitted

#: A table has 2^7 cubic pieces to each doubling of the squared distance, which leaves a relative error near 1e-10.
TABLE_BITS = 7
#: So many bits of a double follow those, and the leading ones number its piece without a logarithm.
SPARE_BITS = 52 - TABLE_BITS
_JITTER = 1e-9  # of each contrast's variance: above the table's error, so that smooth fields can be factored


@inner
def _squared_distance(positions: np.ndarray, one: int, other: int) -> float:
    total = 0.0
    for axis in range(positions.shape[1]):
        total += (positions[one, axis] - positions[other, axis]) ** 2
    return total


@inner
def _semivariance(edges: np.ndarray, cubics: np.ndarray, pairing: int, square: float) -> float:
    square = min(max(square, edges[0]), edges[-2])
    piece = (np.float64(square).view(np.int64) >> SPARE_BITS) - (np.float64(edges[0]).view(np.int64) >> SPARE_BITS)
    beyond = square - edges[piece]
    value = cubics[pairing, piece, 0] * beyond + cubics[pairing, piece, 1]
    value = value * beyond + cubics[pairing, piece, 2]
    return value * beyond + cubics[pairing, piece, 3]


@inner
def _add_earlier(candidates: np.ndarray, first: int, seen_by: np.ndarray, sites: np.ndarray, count: int) -> int:
    """Add those before the site `first` that are not among the `sites` yet, and give the new count."""
    for site in candidates:
        if 0 <= site < first and seen_by[site] != first:
            seen_by[site] = first
            sites[count] = site
            count += 1
    return count


@inner
def _factorize(
    positions: np.ndarray,
    is_target: np.ndarray,
    errors: np.ndarray,
    edges: np.ndarray,
    cubics: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Cholesky's factor of the contrasts with the first site. A site that the others determine gets a zero pivot."""
    count = len(positions)
    to_first = np.zeros(count)
    inverse_pivot = np.zeros(count)
    for i in range(1, count):
        to_first[i] = _semivariance(edges, cubics, is_target[i] + is_target[0], _squared_distance(positions, i, 0))
        to_first[i] += errors[0] / 2
        row = factor[i]
        row[0] = 0.0
        left = 2 * to_first[i] * (1 + _JITTER) + errors[i]
        for j in range(1, i):
            between = _semivariance(edges, cubics, is_target[i] + is_target[j], _squared_distance(positions, i, j))
            row[j] = to_first[i] + to_first[j] - between
        for j in range(1, i):
            earlier = factor[j]
            explained = 0.0
            for k in range(j):
                explained += row[k] * earlier[k]
            row[j] = (row[j] - explained) * inverse_pivot[j]
            left -= row[j] ** 2
        row[i] = 0.0
        if left > _JITTER * to_first[i]:
            row[i] = np.sqrt(left)
            inverse_pivot[i] = 1 / row[i]


@inner
def _add_multiple(total: np.ndarray, multiple: float, terms: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += multiple * terms[k]


@inner
def _weights(factor: np.ndarray, site: int, known: int) -> np.ndarray:
    """Of the first `known` sites, in kriging this one. They sum to 1."""
    weights = factor[site, :known].copy()
    for j in range(known - 1, 0, -1):
        weights[j] = weights[j] / factor[j, j] if factor[j, j] > 0 else 0.0
        _add_multiple(weights[:j], -weights[j], factor[j])
    weights[0] = 1 - weights[1:].sum()
    return weights


@jitted
def draw_blocks(
    positions: np.ndarray,
    error_variances: np.ndarray,
    starts: np.ndarray,
    shared: np.ndarray,
    own: np.ndarray,
    edges: np.ndarray,
    cubics: np.ndarray,
    values: np.ndarray,
) -> None:
    """Turn the targets' rows of `values` (sites, draws) from innovations into draws, block by block.

    Block b holds the sites from starts[b] up to starts[b + 1]. It is conditioned on the earlier sites among
    shared[b], and among the `own` neighbours of its members. Each datum has one of `error_variances`.
    """
    sites = np.empty(len(positions), np.int64)
    seen_by = np.full(len(positions), -1)
    for block in range(len(shared)):
        first = starts[block]
        known = _add_earlier(shared[block], first, seen_by, sites, 0)
        for member in range(first, starts[block + 1]):
            known = _add_earlier(own[member - starts[0]], first, seen_by, sites, known)
        count = known + starts[block + 1] - first
        local = np.empty((count, positions.shape[1]))
        is_target = np.empty(count, np.int64)
        errors = np.empty(count)
        for i in range(count):
            if i >= known:
                sites[i] = first + i - known
            is_target[i] = sites[i] >= len(error_variances)
            errors[i] = 0.0 if is_target[i] else error_variances[sites[i]]
            for axis in range(positions.shape[1]):
                local[i, axis] = positions[sites[i], axis]
        factor = np.empty((count, count))
        _factorize(local, is_target, errors, edges, cubics, factor)

        innovations = values[first : starts[block + 1]].copy()
        for i in range(known, count):
            weights = _weights(factor, i, known)
            drawn = values[sites[i]]
            drawn[:] = 0.0
            for j in range(known):
                _add_multiple(drawn, weights[j], values[sites[j]])
            for j in range(known, i + 1):
                _add_multiple(drawn, factor[i, j], innovations[j - known])


@jitted
def roughness(
    positions: np.ndarray,
    values: np.ndarray,
    sets: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    cubics: np.ndarray,
) -> np.ndarray:
    """Two means of |increment| / √(2γ) for each set of data, or NaN if it has no pair. -1 pads a set.

    The first is over all pairs, each with the product of its `weights`. The second pairs each datum with its nearest.
    """
    found = np.full((len(sets), 2), np.nan)
    least_square = np.empty(sets.shape[1])
    to_nearest = np.empty(sets.shape[1])
    for index in range(len(sets)):
        members = sets[index]
        count = 0
        while count < len(members) and members[count] >= 0:
            least_square[count] = np.inf
            count += 1
        if count < 2:
            continue
        total = 0.0
        total_weight = 0.0
        for i in range(count):
            for j in range(i):
                square = _squared_distance(positions, members[i], members[j])
                size = abs(values[members[i]] - values[members[j]])
                size /= np.sqrt(2 * _semivariance(edges, cubics, 0, square))
                total += weights[index, i] * weights[index, j] * size
                total_weight += weights[index, i] * weights[index, j]
                for end in (i, j):
                    if square < least_square[end]:
                        least_square[end] = square
                        to_nearest[end] = size
        found[index, 0] = total / total_weight
        found[index, 1] = to_nearest[:count].mean()
    return found
