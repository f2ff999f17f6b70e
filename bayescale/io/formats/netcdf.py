"""netCDF 3 and 4."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayescale.errors import InputError
from bayescale.io.cells.table import Table
from bayescale.io.files.checksums import verify_checksum
from bayescale.io.files.text import parsing
from bayescale.io.grids.labelled import from_xarray
from bayescale.io.source import File, Reading, ReadOptions


def hdf5_members(path: Path) -> list[str]:
    """The names at the top of an HDF5 file, or none if it is not one. One of ours is first held to its checksum.

    Call it before h5netcdf, which prints a traceback from its destructor if it meets a damaged root group.
    """
    import h5py

    with parsing(path, "netCDF"):
        verify_checksum(path)
        if not h5py.is_hdf5(path):
            return []
        with h5py.File(path) as file:
            list(file.attrs)
            return list(file)


@contextmanager
def open_netcdf4(path: Path) -> Iterator[Any]:
    """An `h5netcdf.File` that is sure to be closed.

    Given a path, xarray leaves a damaged file open, and then takes a new copy at that path for the old one.
    """
    import h5netcdf
    import h5py

    # Plain HDF5 does not name its dimensions, so it gets phony ones.
    with h5py.File(path) as file, h5netcdf.File(file, "r", phony_dims="sort", decode_vlen_strings=True) as root:
        yield root


def recognises(file: File) -> bool:
    return file.signature.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF"))


def _read_dataset(source: Any, file: File, options: ReadOptions, **engine: Any) -> Table | Reading:
    import xarray as xr

    with xr.open_dataset(source, decode_times=False, decode_timedelta=False, **engine) as dataset:
        if not dataset.data_vars:
            raise InputError(f"{file.name} holds no grid. If it is a saved fit, use report or bayescale.load.")
        return from_xarray(dataset, options, file.name)


def read(file: File, options: ReadOptions) -> Table | Reading:
    from xarray.backends import H5NetCDFStore

    hdf5_members(file.path)
    with parsing(file.path, "netCDF"):
        if file.signature.startswith(b"CDF"):
            return _read_dataset(file.path, file, options, engine="scipy")
        with open_netcdf4(file.path) as root:
            return _read_dataset(H5NetCDFStore(root), file, options)
