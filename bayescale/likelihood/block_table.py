"""A variogram as the compiled loop takes it: ln γ at a few distances, from which the loop makes a cubic spline."""

import math
from typing import NamedTuple

import numpy as np

from bayescale.kernels.jit import inner
from bayescale.likelihood.block_graph import log_level_of
from bayescale.theory.arrays import Array, differentiation_matrix, lagrange_weights, namespace
from bayescale.theory.tool import SampleCurve, rock_of

#: γ is a cubic in the squared distance on each of 2^4 pieces to a doubling, which leaves a relative error near 1e-7.
PIECE_BITS = 4
#: Doublings below 1 that the pieces cover: down to distances of 6e-8 of the data's extent.
DOUBLINGS = 48
_PIECES = 2**PIECE_BITS
#: The squared distances at which the pieces meet.
_KNOTS = np.r_[(2.0 ** np.arange(-DOUBLINGS, 0)[:, None] * (1 + np.arange(_PIECES) / _PIECES)).ravel(), 1.0]
_WIDTHS = np.diff(_KNOTS)
#: Piece 0 is for no distance at all, and each other one ends at the knot of its number.
PIECE_COUNT = len(_KNOTS)
# γ is evaluated at three squares to a doubling, and ln γ is carried to the knots by polynomials, to about 1e-9.
_ORDER = 8
_LOG_STEP = math.log(2) / 3
_LOG_SQUARES = _LOG_STEP * np.arange(-3 * DOUBLINGS - 4, 5)
_NEAREST, _WEIGHTS = lagrange_weights((np.log(_KNOTS) - _LOG_SQUARES[0]) / _LOG_STEP, len(_LOG_SQUARES), _ORDER)
_FIRST_NODE = _NEAREST[:, 0].copy()
_SLOPE_WEIGHTS = _WEIGHTS @ differentiation_matrix(_ORDER) / (_LOG_STEP * _KNOTS[:, None])


class Table(NamedTuple):
    log_gamma: Array  #: at the nodes
    nugget: Array  #: γ between two values at one place
    matrix: Array  #: takes positions to isotropic coordinates in which no distance reaches 1
    log_level: Array  #: of the variogram, which the first two have been divided by

    @property
    def stacked(self) -> "Table":
        """As the only one of a batch."""
        return Table(*(np.asarray(part)[None] for part in self))


def table_of(curve: SampleCurve, extents: Array, error_lags: Array = None) -> Table:
    xp = namespace(curve, extents)
    log_level = log_level_of(curve, error_lags)
    matrix = curve.frame.matrix(len(extents))
    log_diameter = xp.log(((extents @ xp.abs(matrix)) ** 2).sum()) / 2
    # A power of two, so that the pieces stay where they are under a small change of the anisotropy.
    unit = xp.constant(xp.exp(math.log(2) * xp.floor(log_diameter / math.log(2) + 1.01)))
    log_gamma = xp.log(curve(unit * np.exp(_LOG_SQUARES / 2)))
    return Table(log_gamma - log_level, rock_of(curve).nugget / xp.exp(log_level), matrix / unit, log_level)


@inner
def _at_knot(log_gamma: np.ndarray, knot: int) -> tuple[float, float]:
    """γ, and its slope in the squared distance."""
    log_value = 0.0
    log_slope = 0.0
    for term in range(_ORDER):
        node = log_gamma[_FIRST_NODE[knot] + term]
        log_value += _WEIGHTS[knot, term] * node
        log_slope += _SLOPE_WEIGHTS[knot, term] * node
    value = math.exp(log_value)
    return value, value * log_slope


@inner
def fill_cubics(log_gamma: np.ndarray, nugget: float, cubics: np.ndarray, rates: np.ndarray) -> None:
    """Hermite's, with a column for each power; and twice their slopes in the squared distance, in the same columns.

    Their slopes agree at the knots. In a borehole, thousands of pairs cross a knot together as a ratio changes, so the
    least kink would be a jump in the likelihood's gradient, and would spoil its Hessian.
    """
    cubics[0, 0] = nugget
    start, start_slope = _at_knot(log_gamma, np.int64(0))
    for piece in range(1, PIECE_COUNT):
        end, end_slope = _at_knot(log_gamma, piece)
        width = _WIDTHS[piece - 1]
        rise = end - start
        cubics[piece, 0] = start
        cubics[piece, 1] = width * start_slope
        cubics[piece, 2] = 3 * rise - width * (2 * start_slope + end_slope)
        cubics[piece, 3] = width * (start_slope + end_slope) - 2 * rise
        per_width = 2 / width
        for power in range(1, 4):
            rates[piece, power] = power * per_width * cubics[piece, power]
        start = end
        start_slope = end_slope


@inner
def add_node_slopes(log_gamma: np.ndarray, of_cubics: np.ndarray, of_log_gamma: np.ndarray) -> None:
    """From slopes in the cubics' coefficients, to those in `log_gamma`."""
    for knot in range(PIECE_COUNT):
        of_value = 0.0
        of_slope = 0.0
        if knot > 0:  # it ends a piece
            of_value += 3 * of_cubics[knot, 2] - 2 * of_cubics[knot, 3]
            of_slope += _WIDTHS[knot - 1] * (of_cubics[knot, 3] - of_cubics[knot, 2])
        piece = knot + 1
        if piece < PIECE_COUNT:  # and starts the next
            of_value += of_cubics[piece, 0] - 3 * of_cubics[piece, 2] + 2 * of_cubics[piece, 3]
            of_slope += _WIDTHS[knot] * (of_cubics[piece, 1] - 2 * of_cubics[piece, 2] + of_cubics[piece, 3])
        if of_value == 0 and of_slope == 0:  # most pieces have no pair
            continue
        value, slope = _at_knot(log_gamma, knot)
        of_log_value = of_value * value + of_slope * slope
        of_log_slope = of_slope * value
        for term in range(_ORDER):
            change = of_log_value * _WEIGHTS[knot, term] + of_log_slope * _SLOPE_WEIGHTS[knot, term]
            of_log_gamma[_FIRST_NODE[knot] + term] += change
