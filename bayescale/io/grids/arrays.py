"""An array with the positions along its axes, as a grid where they are even and as points where they are not."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescale.data.axes import EAST, Axis, Fixed, axis_named, counts_backward, sign_note
from bayescale.data.lattice import find_lattice
from bayescale.data.projection import Turn
from bayescale.data.reference import Reference, says_degrees
from bayescale.errors import InputError
from bayescale.io.source import Reading, ReadOptions

OWN_COORDINATES = "The data have their own coordinates; leave out --spacing."


class Nodes(NamedTuple):
    """An axis of an array, with the positions along it if the source has them."""

    axis: Axis
    positions: np.ndarray | None = None
    size: float = 0.0  #: of a cell, which the positions do not show if there is only one

    @property
    def is_descending(self) -> bool:
        return self.positions is not None and bool(self.positions[0] > self.positions[-1])


def even_nodes(name: str, first: float, step: float, size: int, source: str) -> Nodes:
    """From a header's numbers. A negative step runs backwards."""
    with np.errstate(all="ignore"):
        positions = first + step * np.arange(size)
    if not np.isfinite(positions).all() or (np.diff(positions) == 0).any():
        raise InputError(f"The header of {source} starts {name} at {first:g} with a step of {step:g}; correct it.")
    return Nodes(axis_named(name), positions, abs(step))


def is_counter(labels: np.ndarray) -> bool:
    return len(labels) > 0 and labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def reshaped(values: np.ndarray, shape: Sequence[int], x_fastest: bool, source: str) -> np.ndarray:
    if math.prod(shape) != values.size:
        raise InputError(
            f"{source} has {values.size:,} values, but the shape {'×'.join(map(str, shape))} needs "
            f"{math.prod(shape):,}; correct --shape, or copy the file again if it is cut short."
        )
    return values.reshape(shape, order="F" if x_fastest else "C").squeeze()


def _even_step(positions: np.ndarray) -> float | None:
    lattice = find_lattice(positions[:, None])
    if lattice is None or set(np.diff(lattice.cells[:, 0]).tolist()) not in ({1}, {-1}):
        return None
    return lattice.steps[0]


def _as_points(values: np.ndarray, positions: list[np.ndarray], groups: np.ndarray | None) -> dict[str, Any]:
    coords = np.stack(np.meshgrid(*positions, indexing="ij"), -1).reshape(-1, len(positions))
    if groups is None:
        return {"values": values.ravel(), "coords": coords}
    labels = np.repeat(groups, len(coords))
    return {"values": values.ravel(), "coords": np.tile(coords, (len(groups), 1)), "groups": labels}


def _repeats_own_steps(spacing: Any, steps: list[float | None]) -> bool:
    given = np.atleast_1d(spacing)
    return None not in steps and len(given) in (1, len(steps)) and np.allclose(given, np.array(steps), 1e-3, 0)


def _positions(nodes: Nodes, size: int, in_degrees: bool) -> np.ndarray:
    if nodes.positions is None:
        return np.arange(float(size))
    if not np.isfinite(nodes.positions).all():
        raise InputError("Some positions along an axis are missing; fill them in, or remove those rows.")
    return np.unwrap(nodes.positions, period=360) if in_degrees and nodes.axis.role == EAST else nodes.positions


def _signed(nodes: Nodes, notes: list[str]) -> Nodes:
    """With any degrees counted to the east and the north."""
    if nodes.positions is None or not counts_backward(nodes.axis, nodes.positions):
        return nodes
    notes.append(sign_note(nodes.axis))
    return nodes._replace(positions=-nodes.positions)


def placed(
    values: np.ndarray,
    nodes: Sequence[Nodes],
    options: ReadOptions,
    groups: np.ndarray | None = None,
    crs: str = "",
    turn: Turn | None = None,
    falling: tuple[str, ...] = (),
) -> Reading:
    """`groups` label a leading axis, which has no `Nodes`. The user's spacing overrules the positions."""
    notes: list[str] = []
    nodes = [_signed(one, notes) for one in nodes]
    lead = () if groups is None else (len(groups),)
    in_degrees = says_degrees([one.axis for one in nodes], crs)
    pairs = list(zip(nodes, values.shape[len(lead) :], strict=True))
    single = [one for one, size in pairs if size == 1]
    fixed = tuple(Fixed(one.axis, float(one.positions[0]), one.size) for one in single if one.positions is not None)
    pairs = [(one, size) for one, size in pairs if size > 1]
    nodes = [one for one, _ in pairs]
    values = values.reshape(lead + tuple(size for _, size in pairs))
    reading = Reading({"values": values, "groups": groups, "axes": tuple(one.axis.name for one in nodes)})
    reading.parts["_reference"] = Reference(tuple(Axis(one.axis.name, one.axis.role) for one in nodes))
    reading.notes += notes
    known = [one for one in nodes if one.positions is not None]
    if not known:
        return reading

    positions = [_positions(one, size, in_degrees) for one, size in pairs]
    steps = [_even_step(along) for along in positions]
    names = ", ".join(one.axis.name for one in known)
    if options.spacing is not None and not _repeats_own_steps(options.spacing, steps):
        reading.warnings.append(f"The source's own positions ({names}) are not used, since --spacing is given.")
        return reading
    if options.spacing is None and len(known) < len(nodes):
        unknown = ", ".join(one.axis.name for one in nodes if one.positions is None)
        reading.warnings.append(
            f"There are positions along {names}, but none along {unknown}, where the step is taken as 1; "
            "give every step with --spacing."
        )

    reading.parts |= {"crs": crs, "_reference": Reference(tuple(one.axis for one in nodes), fixed, turn, falling)}
    if None in steps or (len(nodes) == 1 and options.spacing is None):
        reading.parts |= _as_points(values, positions, groups)
    else:
        reading.parts["spacing"] = tuple(steps)
        reading.parts["origin"] = tuple(along.min() for along in positions)
        reading.parts["descending"] = tuple(k for k, along in enumerate(positions) if along[0] > along[-1])
    return reading


def map_reading(
    values: np.ndarray, y: Nodes, x: Nodes, options: ReadOptions, kind: str, crs: str, turn: Turn | None = None
) -> Reading:
    """Of a raster, whose rows stay as the file has them."""
    reading = placed(values, (y, x), options, crs=crs, turn=turn)
    rows, columns = values.shape
    reading.notes.append(
        f"Read as {kind}: {rows:,} rows along {y.axis.name}, and {columns:,} columns along {x.axis.name}."
    )
    return reading
