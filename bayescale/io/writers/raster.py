"""GeoTIFF and ESRI ASCII grids. A map has north at the top, and a section has its highest cells there."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayescale.data.axes import DOWNWARD, UPRIGHT
from bayescale.data.projection import parsed_crs
from bayescale.io.files.output import replacing, write_text
from bayescale.io.writers.grid import Edge, Grid
from bayescale.io.writers.numbers import POSITION, write_table
from bayescale.spelling import one_line

_SQUARE = 1e-3  # of a cell: how far the last row may stray if the cells are written as squares
_NO_DATA = -3.4028235e38  # no cell is missing, but some programs need a code


class _Plane(NamedTuple):
    across: Edge
    up: Edge
    normal: int  #: which of x, y and z it lacks

    @property
    def is_map(self) -> bool:
        return self.normal == 2


def _plane(grid: Grid) -> _Plane:
    if grid.z.size > 1 and grid.y.size == 1:
        return _Plane(grid.x, grid.z, 1)
    if grid.z.size > 1 and grid.x.size == 1:
        return _Plane(grid.y, grid.z, 0)
    return _Plane(grid.x, grid.y, 2)


def has_layers(grid: Grid) -> bool:
    return min(grid.shape) > 1


def _images(grid: Grid, values: np.ndarray) -> np.ndarray:
    """Shaped (layer, row, column), with the lowest layer first."""
    return np.moveaxis(grid.arranged(values), _plane(grid).normal, 0).swapaxes(1, 2)[:, ::-1]


def _corner(grid: Grid, column: int, row: int) -> np.ndarray:
    """Of a cell, on the map or in the section."""
    plane = _plane(grid)
    across = np.array(plane.across.faces[0] + column * plane.across.step)
    up = np.array(plane.up.faces[-1] - row * plane.up.step)
    return np.array(grid.on_the_map(across, up)) * grid.map_scale if plane.is_map else np.array([across, up])


def layers_of(grid: Grid, values: np.ndarray) -> dict[str, np.ndarray]:
    """A volume as bands, from the top down, each named by its level."""
    axis = grid.z.axis
    assert axis is not None
    levels = 0 - grid.z.centres if axis.role in DOWNWARD else grid.z.centres
    texts = [POSITION % level for level in levels] if axis.calendar is None else axis.calendar.dates(levels).astype(str)
    bands = [(f"{axis.name} = {text}", image) for text, image in zip(texts, _images(grid, values), strict=True)]
    return dict(bands[::-1] if axis.role in UPRIGHT else bands)


def image_of(grid: Grid, values: np.ndarray) -> np.ndarray:
    """Of a map or a section."""
    return np.asarray(_images(grid, values)[0])


def _cell_sides(grid: Grid) -> tuple[float, float]:
    """Along a row and up a column, in the unit of the map or the section."""
    plane = _plane(grid)
    scale = grid.map_scale if plane.is_map else 1
    return plane.across.step * scale, plane.up.step * scale


def _transform(grid: Grid) -> list[float]:
    """From a column and a row to a place, as the six numbers of `rasterio.Affine`."""
    corner = _corner(grid, 0, 0)
    along_row = _corner(grid, 1, 0) - corner
    down_column = _corner(grid, 0, 1) - corner
    if grid.turn is None:  # free of the rounding in a difference of two eastings
        width, height = _cell_sides(grid)
        along_row[0] = width
        down_column[1] = -height
    return [float(number) for number in np.column_stack([along_row, down_column, corner]).ravel()]


def write_geotiff(path: Path, title: str, grid: Grid, bands: Mapping[str, np.ndarray]) -> list[str]:
    """Through memory, since GDAL reports a full disk only in its log."""
    import rasterio

    first = next(iter(bands.values()))
    profile = {
        "driver": "GTiff",
        "height": len(first),
        "width": first.shape[1],
        "count": len(bands),
        "dtype": "float32",
        "compress": "deflate",
        "bigtiff": "if_safer",
        "photometric": "minisblack",
        "nodata": math.nan,
        "crs": parsed_crs(grid.crs).to_wkt() if grid.crs and _plane(grid).is_map else None,
        "transform": rasterio.Affine(*_transform(grid)),
    }
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=one_line(title))
            for number, (name, image) in enumerate(bands.items(), 1):
                raster.write(image.astype("float32"), number)
                raster.set_band_description(number, one_line(name))
        with replacing(path) as temporary:
            temporary.write_bytes(memory.read())
    return grid.warnings()


def write_esri(path: Path, grid: Grid, values: np.ndarray) -> list[str]:
    """With the reference system, if there is one, in a .prj file beside it."""
    plane = _plane(grid)
    west, south = _corner(grid, 0, plane.up.size)
    dx, dy = _cell_sides(grid)
    is_square = abs(dx - dy) * plane.up.size <= _SQUARE * dy
    header = {"ncols": plane.across.size, "nrows": plane.up.size, "xllcorner": west, "yllcorner": south}
    header |= {"cellsize": dx} if is_square else {"dx": dx, "dy": dy}
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as stream:
        stream.writelines(f"{key} {POSITION % number}\n" for key, number in header.items())
        stream.write(f"NODATA_value {_NO_DATA}\n")
        write_table(stream, np.nan_to_num(image_of(grid, values), nan=_NO_DATA))
    warnings = grid.warnings()
    beside = path.with_suffix(".prj")
    if grid.crs and plane.is_map:
        write_text(beside, parsed_crs(grid.crs).to_wkt("WKT1_ESRI") or parsed_crs(grid.crs).to_wkt())
    if not is_square:
        warnings.append(
            "The ESRI grid's cells are not square. GDAL and QGIS read that, but ArcGIS does not; for it, give --grid "
            "equal steps, or write tif."
        )
    return warnings
