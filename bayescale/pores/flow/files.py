"""The fields of a flow and of its blocks as netCDF, and as VTK for ParaView."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayescale.errors import InputError
from bayescale.io.writers.export import GridGeometry, write_netcdf, write_vtk
from bayescale.pores.flow.along import AxisFlow
from bayescale.pores.flow.blocks import Blocks
from bayescale.pores.flow.units import Scale
from bayescale.pores.mask import AXES

PER_UNIT_DRIVE = (
    "For a viscosity and a mean pressure gradient of 1: multiply a velocity by the gradient over the viscosity, and "
    "a pressure by the gradient."
)
_PACKED = {"zlib": True, "complevel": 1}  # most of a rock is solid, which the quickest level packs well


def _suffixed(flows: Mapping[str, AxisFlow]) -> Iterator[tuple[str, AxisFlow]]:
    """With several axes, each name ends in that of its flow."""
    for axis, flow in flows.items():
        if flow.has_path:
            yield f"_along_{axis}" if len(flows) > 1 else "", flow


def _centres(shape: tuple[int, ...], step: float, unit: str) -> dict[str, xr.Variable]:
    sizes = zip(AXES, shape, strict=True)
    return {axis: xr.Variable(axis, (np.arange(size) + 0.5) * step, {"units": unit}) for axis, size in sizes}


def _dataset(pores: np.ndarray, flows: Mapping[str, AxisFlow], scale: Scale, facts: dict[str, Any]) -> xr.Dataset:
    variables = {}
    for suffix, flow in _suffixed(flows):
        named = {f"velocity_{axis}": values for axis, values in zip(AXES, flow.velocities, strict=True)}
        for name, values in (named | {"pressure": flow.pressures}).items():
            power, unit = (1, scale.unit) if name == "pressure" else (2, f"{scale.unit}2")
            grid = flow.on_grid((values * scale.side**power).astype("float32"))
            variables[name + suffix] = xr.Variable(AXES, grid, {"units": unit}, _PACKED)
    variables["pores"] = xr.Variable(AXES, pores.astype("uint8"), {}, _PACKED)
    return xr.Dataset(
        variables, _centres(pores.shape, scale.step, scale.length_unit), {"comment": PER_UNIT_DRIVE, **facts}
    )


def _arrays(pores: np.ndarray, flows: Mapping[str, AxisFlow], scale: Scale) -> Iterator[tuple[str, list[np.ndarray]]]:
    """The velocity is 0 outside the flow, where a missing value would spoil streamlines."""
    for suffix, flow in _suffixed(flows):
        velocities = (flow.velocities * scale.side**2).astype("float32")
        yield f"velocity{suffix}", [flow.on_grid(values, 0.0) for values in velocities]
        yield f"pressure{suffix}", [flow.on_grid((flow.pressures * scale.side).astype("float32"))]
    yield "pores", [pores.astype("uint8")]


def write_fields(
    path: Path, pores: np.ndarray, flows: Mapping[str, AxisFlow], scale: Scale, facts: dict[str, Any]
) -> None:
    if path.suffix.lower() == ".nc":
        write_netcdf(path, _dataset(pores, flows, scale, facts))
    elif path.suffix.lower() == ".vtk":
        title = f"Stokes flow. Positions in {scale.length_unit}, velocity in {scale.unit}2, pressure in {scale.unit}."
        grid = GridGeometry(pores.shape, (scale.step / 2,) * 3, (scale.step,) * 3)
        write_vtk(path, f"{title} {PER_UNIT_DRIVE}", grid, _arrays(pores, flows, scale))
    else:
        raise InputError(f"{path.name} names no format for a flow; end it in .nc or .vtk.")


def write_blocks(path: Path, blocks: Blocks, size: int) -> None:
    """k and ln k along each axis, where a block has one."""
    variables = {}
    for axis, rows in blocks.table[blocks.table["size"] == size].groupby("axis"):
        for log in (False, True):
            if (rows.permeability > 0 if log else rows.permeability.notna()).any():
                field = blocks.field(size, str(axis), log=log)
                attributes = {"units": field.unit.replace("²", "2")}
                variables[field.name.replace(" ", "_")] = xr.Variable(AXES, field.values, attributes)
    if variables:
        write_netcdf(path, xr.Dataset(variables, _centres(field.values.shape, field.spacing, field.length_unit)))
