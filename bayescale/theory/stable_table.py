"""Density of x = ln(W χ²_d / d) for a stable W, as a cubic spline in α and x.

The moments of W χ² are products of gamma functions, so an exponentially tilted FFT gives the density.
The right tail comes from the series of residues, and the far left tail from its limit.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special
from scipy.interpolate import make_interp_spline

from bayescale import disk_cache
from bayescale.theory.arrays import Array, lagrange_weights, namespace

#: The table spans this range of 2 - α. Nearer to 2, the density is linear in α.
GAP_RANGE = (1e-6, 1.62)
_POSITIONS = (-5.0, 8.0)
# Rows and columns of a table: for single values, whose density users see, and for the mean squares of segments.
FINE = (120, 1600)
COARSE = (48, 260)


def _row_coordinate(gap: Array) -> Array:
    return namespace(gap).log(gap) + 2 * gap


def _centre_and_width(a: Array, dof: Array) -> tuple[Array, Array]:
    """Where the density's steep left flank lies. Measured from there, it changes slowly with α."""
    xp = namespace(a, dof)
    b = (1 - a) / a
    return b * xp.log(1 - a) + xp.log(a), xp.sqrt(2 / dof) + b


def _log_moment(z: np.ndarray, a: float, half: float) -> np.ndarray:
    chi = special.loggamma(half + z) - special.gammaln(half) - z * np.log(half)
    return special.loggamma(1 - z / a) - special.loggamma(1 - z) + chi


def _right_tail(x: np.ndarray, a: float, half: float) -> np.ndarray:
    k = np.arange(1, 11)
    size = special.gammaln(half + k * a) - special.gammaln(half) - k * a * np.log(half) - special.gammaln(k)
    terms = (-1.0) ** (k - 1) * special.rgamma(1 - k * a) * np.exp(size - (k - 1) * a * x[:, None])
    return np.log(a * terms.sum(1)) - a * x


def _row(a: float, dof: float, positions: np.ndarray, oversample: int) -> np.ndarray:
    half = dof / 2
    centre, width = _centre_and_width(a, dof)
    x = centre + width * np.sinh(positions)
    period = 40 / a + 50
    inside = (x > centre - period / 3) & (x < centre + period / 2)
    tilts = [0.0, -0.6 * half, *([-0.9 * half] if dof >= 4 else [])]
    tilts += [-3 * 5.0**j for j in range(6) if 3 * 5.0**j < half / 2]
    trust = np.zeros(len(x))
    log_density = np.zeros(len(x))
    probe = np.geomspace(1, 2000, 40)
    for tilt in tilts:
        level = _log_moment(np.array(tilt), a, half)
        reach = probe[np.argmax(_log_moment(tilt + 1j * probe, a, half).real - level < -36)]
        omega = 2 * np.pi / period * np.arange(int(reach * period / (2 * np.pi)) + 2)
        origin = centre - period / 3
        transform = np.exp(_log_moment(tilt - 1j * omega, a, half) - level + 1j * omega * origin)
        size = fft.next_fast_len(2 * oversample * len(omega), real=True)
        tilted = fft.irfft(transform, size) * size / period
        index, weights = lagrange_weights((x[inside] - origin) * size / period, size)
        density = np.zeros(len(x))
        density[inside] = (tilted[index] * weights).sum(1)
        # A tilt lengthens the left tail, which then wraps round onto everything right of the mode.
        mode = origin + tilted.argmax() * period / size
        better = (density / tilted.max() > trust) & ((tilt == 0) | (x < mode + width))
        trust[better] = density[better] / tilted.max()
        log_density[better] = np.log(density[better]) + level - tilt * x[better]
    good = trust > 1e-8
    left = x < x[good][0]
    right = x > x[good][-1]
    log_density = np.interp(x, x[good], log_density[good])
    log_density[left] += half * (x[left] - x[good][0])
    log_density[right] = _right_tail(x[right], a, half)
    return log_density


def _spline(dof: float, shape: tuple[int, int]) -> np.ndarray:
    first, last = _row_coordinate(np.array(GAP_RANGE))
    rows = np.linspace(first, last, shape[0])
    gaps = special.lambertw(2 * np.exp(rows)).real / 2
    positions = np.linspace(*_POSITIONS, shape[1])
    table = np.array([_row(1 - gap / 2, dof, positions, 6 if shape == FINE else 2) for gap in gaps])
    margin = 16
    for axis, size in enumerate(shape):  # the filter needs a smooth continuation past each edge
        table = make_interp_spline(np.arange(size), table, 5, axis=axis)(np.arange(-margin, size + margin))
    spline = ndimage.spline_filter(table)
    return spline[margin - 1 : 1 - margin, margin - 1 : 1 - margin].copy()


@lru_cache(maxsize=128)
def coefficients(dof: float, shape: tuple[int, int]) -> np.ndarray:
    """B-spline coefficients of the log density, with one extra on each side."""
    content = disk_cache.kept(f"stable {dof} {shape}", lambda: _spline(dof, shape).tobytes())
    return np.frombuffer(content).reshape(shape[0] + 2, shape[1] + 2).copy()


_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def _knots(value: Array, low: float, high: float, size: int) -> tuple[Array, Array]:
    xp = namespace(value)
    position = (value - low) / (high - low) * (size - 3)
    first = xp.constant(xp.clip(xp.floor(xp.where(position > 0, position, 0.0)), 0, size - 4))
    t = (position - first)[..., None]
    weights = _BASIS[0] + t * (_BASIS[1] + t * (_BASIS[2] + t * _BASIS[3]))
    return first.astype("int64")[..., None] + np.arange(4), weights


def interpolate(tables: Array, which: Array, dof: Array, x: Array, gap: Array) -> Array:
    """The log density at `x` from `tables[which]`, for 2 - α = `gap` inside `GAP_RANGE`."""
    xp = namespace(tables, x, gap)
    a = 1 - gap / 2
    centre, width = _centre_and_width(a, dof)
    standard = (x - centre) / width
    held = xp.clip(standard, *np.sinh(_POSITIONS))
    _, n_rows, n_columns = tables.shape
    low, high = _row_coordinate(np.array(GAP_RANGE))
    row, row_weights = _knots(_row_coordinate(gap), low, high, n_rows)
    column, column_weights = _knots(xp.arcsinh(held), *_POSITIONS, n_columns)
    index = (xp.asarray(which)[..., None] * n_rows + row)[..., :, None] * n_columns + column[..., None, :]
    patch = xp.asarray(tables.reshape(-1))[index]
    inner = ((patch * column_weights[..., None, :]).sum(-1) * row_weights).sum(-1)
    return inner + (standard - held) * width * xp.where(standard < 0, dof / 2, -a)
