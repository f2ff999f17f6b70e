"""Angles of rotation, in degrees, with the axes and signs of GSTools.

The first turns about z, from x toward y. The second then turns about y, from z toward x, and the third about x, from
y toward z.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayescale.data.frame import Frame, planes
from bayescale.theory.arrays import Array, as_float, namespace

#: The third axis is kept this far from x, where the first and third angles would turn about the same line.
_LEAST_DEGREES_FROM_X = 30


def rotation_matrix(angles: Sequence[Array]) -> Array:
    """From up to three angles. Its columns are the principal axes; with no angle, it is None."""
    xp = namespace(angles)
    rotation = None
    for angle, (i, j), sign in zip(angles, planes(3), (1, -1, 1), strict=False):
        radians = as_float(xp, angle)[..., None, None] * (sign * math.pi / 180)
        first, second = np.eye(3)[[i, j]]
        in_plane = np.diag(first + second)
        quarter_turn = np.outer(second, first) - np.outer(first, second)
        turn = xp.cos(radians) * in_plane + xp.sin(radians) * quarter_turn + (np.eye(3) - in_plane)
        rotation = turn if rotation is None else turn @ rotation
    return rotation


def longest_first(frame: Frame, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The ratios and the angles of the same ellipsoid, with its longest axis first and each angle within ±90°.

    The shortest axis comes last, unless it lies near x.
    """
    order = np.argsort(-frame.ratios[:dim], kind="stable")
    axes = frame.axes(dim)[:, order]
    if dim == 3 and abs(axes[0, 2]) > math.cos(math.radians(_LEAST_DEGREES_FROM_X)):
        order = order[[0, 2, 1]]
        axes = axes[:, [0, 2, 1]]
    ratios = frame.ratios[order[1:]] / frame.ratios[order[0]]
    first = axes[:, 0] * math.copysign(1, axes[0, 0])
    if dim == 2:
        return ratios, np.degrees([math.atan2(first[1], first[0])])
    third = axes[:, 2] * math.copysign(1, axes[2, 2])
    second = np.cross(third, first)
    return ratios, np.degrees([math.atan2(-second[0], first[0]), math.asin(third[0]), math.atan2(-third[1], third[2])])
