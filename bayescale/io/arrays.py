"""An array with the positions along its axes, as a grid where they are even and as points where they are not."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescale.data.lattice import find_lattice
from bayescale.errors import InputError
from bayescale.io.source import Reading, ReadOptions

OWN_COORDINATES = "The data have their own coordinates; leave out --spacing."


class Axis(NamedTuple):
    name: str
    positions: np.ndarray | None = None
    unit: str = ""


def even_axis(name: str, first: float, step: float, size: int, source: str, unit: str = "") -> Axis:
    """From a header's numbers. A negative step runs backwards."""
    with np.errstate(all="ignore"):
        positions = first + step * np.arange(size)
    if not np.isfinite(positions).all() or (np.diff(positions) == 0).any():
        raise InputError(f"The header of {source} starts {name} at {first:g} with a step of {step:g}; correct it.")
    return Axis(name, positions, unit)


def is_counter(labels: np.ndarray) -> bool:
    return len(labels) > 0 and labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def reshaped(values: np.ndarray, shape: Sequence[int], x_fastest: bool, source: str) -> np.ndarray:
    if math.prod(shape) != values.size:
        raise InputError(
            f"{source} has {values.size:,} values, but the shape {'×'.join(map(str, shape))} needs "
            f"{math.prod(shape):,}; correct --shape, or copy the file again if it is cut short."
        )
    return values.reshape(shape, order="F" if x_fastest else "C").squeeze()


def common_unit(units: Sequence[str], warnings: list[str]) -> str:
    if len({unit.casefold() for unit in units if unit}) > 1:
        warnings.append(f"The coordinates have different units ({', '.join(units)}); none is converted.")
        return ""
    return units[0] if units else ""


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


def placed(values: np.ndarray, axes: Sequence[Axis], options: ReadOptions, groups: np.ndarray | None = None) -> Reading:
    """`groups` label a leading axis, which has no `Axis`. The user's spacing overrules the positions."""
    lead = () if groups is None else (len(groups),)
    sizes = values.shape[len(lead) :]
    axes = [axis for axis, size in zip(axes, sizes, strict=True) if size > 1]
    sizes = tuple(size for size in sizes if size > 1)
    values = values.reshape(lead + sizes)
    reading = Reading({"values": values, "groups": groups, "axes": tuple(axis.name for axis in axes)})
    known = [axis for axis in axes if axis.positions is not None]
    if not known:
        return reading

    pairs = zip(axes, sizes, strict=True)
    positions = [np.arange(float(size)) if axis.positions is None else axis.positions for axis, size in pairs]
    if not all(np.isfinite(along).all() for along in positions):
        raise InputError("Some positions along an axis are missing; fill them in, or remove those rows.")
    steps = [_even_step(along) for along in positions]
    names = ", ".join(axis.name for axis in known)
    if options.spacing is not None and not _repeats_own_steps(options.spacing, steps):
        reading.warnings.append(f"The source's own positions ({names}) are not used, since --spacing is given.")
        return reading
    if options.spacing is None and len(known) < len(axes):
        unknown = ", ".join(axis.name for axis in axes if axis.positions is None)
        reading.warnings.append(
            f"There are positions along {names}, but none along {unknown}, where the step is taken as 1; "
            "give every step with --spacing."
        )

    reading.parts["length_unit"] = common_unit([axis.unit for axis in known], reading.warnings)
    if None in steps or (len(axes) == 1 and options.spacing is None):
        reading.parts |= _as_points(values, positions, groups)
    else:
        reading.parts["spacing"] = tuple(steps)
        reading.parts["origin"] = tuple(along.min() for along in positions)
        reading.parts["descending"] = tuple(k for k, along in enumerate(positions) if along[0] > along[-1])
    return reading


def map_reading(values: np.ndarray, y: Axis, x: Axis, options: ReadOptions, kind: str) -> Reading:
    """Of a raster, whose rows stay as the file has them."""
    reading = placed(values, (y, x), options)
    reading.notes.append(f"Read as {kind}: {values.shape[0]:,} rows along y, and {values.shape[1]:,} columns along x.")
    return reading
