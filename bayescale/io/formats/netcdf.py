"""netCDF 3 and 4."""

from pathlib import Path
from typing import Any

from bayescale.errors import InputError
from bayescale.io.labelled import from_xarray
from bayescale.io.source import File, Reading, ReadOptions
from bayescale.io.table import Table
from bayescale.io.text import parsing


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


def recognises(file: File) -> bool:
    return file.signature.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF"))


def read(file: File, options: ReadOptions) -> Table | Reading:
    import xarray as xr

    hdf5_members(file.path)
    engine: Any = {"engine": "h5netcdf", "phony_dims": "sort"}  # plain HDF5 does not name its dimensions
    if file.signature.startswith(b"CDF"):
        engine = {"engine": "scipy"}
    with (
        parsing(file.path, "netCDF"),
        xr.open_dataset(file.path, decode_times=False, decode_timedelta=False, **engine) as dataset,
    ):
        if not dataset.data_vars:
            raise InputError(f"{file.name} holds no grid. If it is a saved fit, use report or bayescale.load.")
        return from_xarray(dataset, options, file.name)
