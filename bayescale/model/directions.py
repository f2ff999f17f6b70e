"""Which axes a ratio or an angle is of, in the data's own names."""

import math
from collections.abc import Collection, Iterator, Sequence

from bayescale.data.axes import Axis, DefaultNames, map_pair
from bayescale.data.field import Field
from bayescale.data.frame import Frame
from bayescale.model.variogram_part import ANGLES, RATIOS

_ORDINALS = ("first", "second", "third")
#: The axes that each angle turns from and toward, as `theory.rotation` has them.
_TURNS = dict(zip(ANGLES, ((0, 1), (2, 0), (1, 2)), strict=True))


def axes_of(name: str, axes: Sequence[Axis], is_rotated: bool) -> str:
    """Of a ratio or an angle, as words that can follow its name; nothing for another parameter."""
    if name in ANGLES:
        start, end = _TURNS[name]
        return f"from {axes[start]} toward {axes[end]}"
    if name not in RATIOS:
        return ""
    number = RATIOS.index(name) + 1
    if is_rotated:
        return f"along the {_ORDINALS[number]} principal axis over that along the first"
    return f"along {axes[number]} over that along {axes[0]}"


def parameter_notes(data: Field, present: Collection[str]) -> Iterator[str]:
    angles = [name for name in ANGLES if name in present]
    ratios = [f"{name} is the length {axes_of(name, data._axes, bool(angles))}" for name in RATIOS if name in present]
    if ratios:
        yield "; ".join(ratios) + ("." if angles else f". Lags and cutoffs are along {data.axes[0]}.")
    if angles:
        turns = ", then ".join(f"by {name} {axes_of(name, data._axes, True)}" for name in angles)
        names = ", ".join(data.axes)
        yield f"The principal axes are {names}, turned {turns}, as in GSTools. An angle means the same 180° on."


def bearing_notes(data: Field, frame: Frame) -> Iterator[str]:
    """Of a rotated anisotropy, on the map."""
    pair = map_pair(data._axes)
    if frame.rotation is None or not pair or isinstance(data.axes, DefaultNames):
        return
    east, north = frame.axes(data.dim)[pair, 0]
    turn = data._reference.turn
    angle = math.degrees(math.atan2(north, east)) + (turn.angle if turn else 0)
    angle = (angle + 90) % 180 - 90
    side = "north" if angle >= 0 else "south"
    yield (
        f"At the posterior medians, the first principal axis runs {abs(angle):.0f}° {side} "
        f"of east on the map, which is an azimuth of {90 - angle:.0f}°."
    )
