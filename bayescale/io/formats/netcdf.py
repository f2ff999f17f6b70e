"""Grids that come as arrays: .npy, .npz, netCDF and xarray objects."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayescale.data.lattice import find_lattice
from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.text import members, parsing

#: Keyword arguments of `Field`.
Parts = dict[str, Any]


def load_npy(stream: IO[bytes], name: str, kind: str = "values") -> np.ndarray:
    """An array, once its header shows that it is numeric and of an acceptable size."""
    major, _ = np.lib.format.read_magic(stream)
    header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds {dtype} entries; save a plain array of real numbers.")
    within_limit(kind, math.prod(shape), name, "cut out the part that you need")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _pick(names: list[str], value: str | int | None, source: str) -> str:
    found = [name for name in names if name == value]
    found = found or [name for name in names if value is None or name.casefold() == str(value).casefold()]
    if len(found) != 1:
        problem = f"no array {value!r}" if value is not None else f"{len(names)} arrays"
        raise InputError(f"{source} has {problem}; give --value one of: {', '.join(names)}.")
    return found[0]


def read_numpy(path: Path, value: str | int | None) -> Parts:
    with parsing(path, "a NumPy file"):
        if not zipfile.is_zipfile(path):
            with path.open("rb") as stream:
                return {"values": load_npy(stream, path.name), "name": path.stem}
        with zipfile.ZipFile(path) as archive:
            names = [info.filename.removesuffix(".npy") for info in members(archive, path.name)]
            name = _pick(names, value, path.name)
            with archive.open(f"{name}.npy") as member:
                return {"values": load_npy(member, path.name), "name": name}


def hdf5_members(path: Path) -> list[str]:
    """The names at the top of an HDF5 file, or none if it is not one.

    Call it before h5netcdf, which prints a traceback from its destructor if it meets a damaged root group.
    """
    import h5py

    with parsing(path, "netCDF"):
        if not h5py.is_hdf5(path):
            return []
        with h5py.File(path) as file:
            list(file.attrs)
            return list(file)


def read_netcdf(path: Path, value: str | int | None, group: str | None) -> Parts:
    import xarray as xr

    hdf5_members(path)
    with parsing(path, "netCDF"), path.open("rb") as stream:
        engine: Any = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
        with xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False) as dataset:
            if not dataset.data_vars:
                raise InputError(f"{path.name} holds no grid. If it is a saved fit, use report or bayescale.load.")
            return from_xarray(dataset, value, group, path.name)


def from_xarray(source: Any, value: str | int | None, group: str | None, label: str) -> Parts:
    if hasattr(source, "data_vars"):
        source = source[_pick([str(n) for n, v in source.data_vars.items() if v.ndim], value, label)]
    within_limit("values", source.size, label, "cut out the part that you need")
    array = source.squeeze(drop=True)
    group = group or ("realization" if "realization" in array.dims else None)
    parts: Parts = {"name": str(array.name or "value"), "unit": str(array.attrs.get("units", ""))}
    if group is not None:
        if group not in array.dims:
            raise InputError(f"{label} has no dimension {group!r}; give --group one of: {list(array.dims)}.")
        array = array.transpose(group, ...)
        parts["groups"] = array[group].to_numpy()
    axes = [dim for dim in array.dims if dim != group]
    placed = [dim for dim in axes if dim in array.coords and array[dim].dtype.kind in "fiu"]
    units = {str(array[dim].attrs.get("units", "")) for dim in placed}
    parts |= {"axes": tuple(map(str, axes)), "length_unit": next(iter(units)) if len(units) == 1 else ""}
    if len(units) > 1:
        parts["warnings"] = (f"The axes have different units ({', '.join(sorted(units))}); none is converted.",)
    positions = [array[dim].to_numpy().astype(float) for dim in placed]
    if not placed or len(placed) < len(axes):
        return parts | {"values": array.to_numpy()}
    lattices = [find_lattice(x[:, None]) for x in positions]
    even = [a.steps[0] for a in lattices if a and (np.abs(np.diff(a.cells[:, 0])) == 1).all()]
    if len(even) == len(axes) > 1:
        return parts | {"values": array.to_numpy(), "spacing": tuple(even)}
    coords = np.stack(np.meshgrid(*positions, indexing="ij"), -1).reshape(-1, len(axes))
    if group is not None:
        parts["groups"], coords = np.repeat(parts["groups"], len(coords)), np.tile(coords, (len(array), 1))
    return parts | {"values": array.to_numpy().ravel(), "coords": coords}
