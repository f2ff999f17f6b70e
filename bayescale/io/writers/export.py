"""netCDF and VTK files. Each is written whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescale.io.files.checksums import add_checksum
from bayescale.io.files.output import replacing
from bayescale.io.writers.numbers import words
from bayescale.spelling import one_line

_IN_MEMORY = 100 * 2**20  # bytes of netCDF
_VTK_TITLE = 255  # characters, by the format
_VTK_TYPES = {"float32": "float", "uint8": "unsigned_char"}


class GridGeometry(NamedTuple):
    shape: tuple[int, ...]
    origin: tuple[float, ...]  #: the centre of the first cell
    steps: tuple[float, ...]


def _with_checksums(content: xr.Dataset) -> xr.Dataset:
    """HDF5's own, which other programs check too."""
    content = content.copy()
    for variable in content.variables.values():
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size:
            variable.encoding = variable.encoding | {"fletcher32": True, "contiguous": False}
    return content


def write_netcdf(path: Path, content: xr.Dataset | xr.DataTree) -> None:
    """HDF5 crashes the interpreter if a disk fills up under it, so it writes to memory, or after a check for room."""
    content = _with_checksums(content) if isinstance(content, xr.Dataset) else content
    with replacing(path) as temporary:
        if content.nbytes < _IN_MEMORY:
            # Copied, because Python 3.13 prints a BufferError if xarray's view of its buffer lives on in a traceback.
            image = bytes(content.to_netcdf(engine="h5netcdf"))
            temporary.write_bytes(image)
        elif shutil.disk_usage(path.parent).free < content.nbytes + _IN_MEMORY:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        else:
            content.to_netcdf(temporary, engine="h5netcdf")
        add_checksum(temporary)


def write_vtk(path: Path, title: str, grid: GridGeometry, arrays: Iterable[tuple[str, list[np.ndarray]]]) -> None:
    """VTK's legacy format, which is big-endian with x fastest. Each array has one component or three, in the cells."""
    corner = [centre - step / 2 for centre, step in zip(grid.origin, grid.steps, strict=True)]
    header = [
        "# vtk DataFile Version 3.0",
        one_line(title).replace("µ", "u").replace("μ", "u")[:_VTK_TITLE],
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        f"DIMENSIONS {words([size + 1 for size in grid.shape])}",
        f"ORIGIN {words(corner)}",
        f"SPACING {words(grid.steps)}",
        f"CELL_DATA {np.prod(grid.shape)}",
    ]
    with replacing(path) as temporary, temporary.open("wb") as stream:
        stream.write("\n".join(header).encode("ascii", "replace"))
        for name, components in arrays:
            dtype = components[0].dtype
            if len(components) == 1:
                stream.write(f"\nSCALARS {name} {_VTK_TYPES[dtype.name]} 1\nLOOKUP_TABLE default\n".encode())
            else:
                stream.write(f"\nVECTORS {name} {_VTK_TYPES[dtype.name]}\n".encode())
            for layer in range(grid.shape[2]):
                plane = np.stack([values[..., layer].T for values in components], -1)
                stream.write(plane.astype(dtype.newbyteorder(">")).tobytes())
        stream.write(b"\n")
