"""Data that are already in memory: pandas and xarray objects."""

from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.lattice import find_lattice
from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.source import Parts, ReadOptions, pick_array
from bayescale.io.table import Table, split_unit


def from_pandas(source: pd.Series | pd.DataFrame, options: ReadOptions) -> Table:
    """An index with a name becomes a column, and one of real numbers becomes the coordinate."""
    frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    positions = frame.index.dtype.kind == "f"
    keep_index = any(frame.index.names) or positions
    frame = frame.reset_index(drop=not keep_index, allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    units = [split_unit(name)[1] for name in names]
    return Table("The table", frame, names, units, decimal=options.decimal, index=0 if positions else None)


def _even_step(positions: np.ndarray) -> float | None:
    lattice = find_lattice(positions[:, None])
    if lattice is None or (np.abs(np.diff(lattice.cells[:, 0])) != 1).any():
        return None
    return lattice.steps[0]


def from_xarray(source: Any, options: ReadOptions, label: str) -> Parts:
    """A grid where every axis is evenly spaced, and otherwise a position for each value."""
    if hasattr(source, "data_vars"):
        names = [str(name) for name, variable in source.data_vars.items() if variable.ndim]
        source = source[pick_array(names, options.value, label)]
    within_limit("values", source.size, label, "cut out the part that you need")
    array = source.squeeze(drop=True)
    parts: Parts = {"name": str(array.name or "value"), "unit": str(array.attrs.get("units", ""))}

    group = options.group or ("realization" if "realization" in array.dims else None)
    if group is not None:
        if group not in array.dims:
            raise InputError(f"{label} has no dimension {group!r}; give --group one of: {list(array.dims)}.")
        array = array.transpose(group, ...)
        parts["groups"] = array[group].to_numpy()

    axes = [dim for dim in array.dims if dim != group]
    placed = [dim for dim in axes if dim in array.coords and array[dim].dtype.kind in "fiu"]
    units = {str(array[dim].attrs.get("units", "")) for dim in placed}
    parts["axes"] = tuple(map(str, axes))
    parts["length_unit"] = next(iter(units)) if len(units) == 1 else ""
    if len(units) > 1:
        parts["warnings"] = (f"The axes have different units ({', '.join(sorted(units))}); none is converted.",)
    if not placed or len(placed) < len(axes):
        return parts | {"values": array.to_numpy()}

    positions = [array[dim].to_numpy().astype(float) for dim in placed]
    steps = tuple(_even_step(along) for along in positions)
    if len(axes) > 1 and None not in steps:
        return parts | {"values": array.to_numpy(), "spacing": steps}
    coords = np.stack(np.meshgrid(*positions, indexing="ij"), -1).reshape(-1, len(axes))
    if group is not None:
        parts["groups"] = np.repeat(parts["groups"], len(coords))
        coords = np.tile(coords, (len(array), 1))
    return parts | {"values": array.to_numpy().ravel(), "coords": coords}
