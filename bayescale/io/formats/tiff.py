"""TIFF: a grid, with its place on the map if it is a GeoTIFF, or a stack of slices."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.arrays import Axis, even_axis, map_reading, placed
from bayescale.io.source import File, Reading, ReadOptions, Voxels, pick_array
from bayescale.io.text import CUT_OUT, parsing, silenced

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# The tags and keys of the GeoTIFF standard, and GDAL's two.
_PIXEL_SCALE = 33550
_TIE_POINTS = 33922
_TRANSFORMATION = 34264
_GEO_KEYS = 34735
_GDAL_METADATA = 42112
_GDAL_NODATA = 42113
_MODEL_KEY = 1024
_RASTER_KEY = 1025
_UNIT_KEY = 3076
_GEOGRAPHIC = 2
_PIXEL_IS_POINT = 2
_UNITS = {9001: "m", 9002: "ft", 9003: "ft"}


def _declared_slices(file: Any) -> int:
    by_imagej = (file.imagej_metadata or {}).get("images")
    by_tifffile = (file.shaped_metadata or [{}])[0].get("shape", [0])[:1]
    return int(by_imagej or np.prod(by_tifffile))


def _pixels(file: Any, name: str, limit: str) -> np.ndarray:
    """Of every page but the overviews and the masks."""
    pages = [page for page in file.pages if not (page.is_reduced or page.is_mask)]
    first = file.series[0]
    within_limit(limit, max(first.size, len(pages) * pages[0].size), name, "crop it")
    for page in pages:  # tifffile would fill what lies past the end with zeros
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file.filehandle.size:
            raise InputError(f"{name} is cut short; copy it again.")
    if len(file.series) > 1 and len(pages) > 1:
        return np.stack([page.asarray() for page in pages])
    declared = _declared_slices(file)
    array = first.asarray()
    if array.ndim == 3 and len(array) < declared and "S" not in first.axes:
        raise InputError(f"{name} holds {len(array)} of its {declared} slices; copy it again.")
    return np.asarray(array)


def _band(array: np.ndarray, axes: str, value: str | int | None, source: str) -> tuple[np.ndarray, int]:
    if "S" not in axes or len(axes) != array.ndim:
        return array, 0
    bands = np.moveaxis(array, axes.index("S"), 0)
    grey = value is None and len(bands) >= 3 and (bands[:3] == bands[0]).all()
    band = 0 if grey else int(pick_array([str(k + 1) for k in range(len(bands))], value, source)) - 1
    return bands[band], band


def _physical(array: np.ndarray, tags: Any, band: int) -> np.ndarray:
    """Without GDAL's code for missing, and with its scale and offset."""
    with np.errstate(all="ignore"):
        values = array.astype(float)
        code = float(str(tags.valueof(_GDAL_NODATA, "nan")).replace(",", "."))
        values[np.isclose(values, code, rtol=1e-6 if array.dtype.kind == "f" else 0, atol=0)] = np.nan
    metadata = str(tags.valueof(_GDAL_METADATA, ""))
    items = dict(re.findall(rf'<Item name="(SCALE|OFFSET)" sample="{band}"[^>]*>([^<]*)<', metadata))
    return values * float(items.get("SCALE", 1)) + float(items.get("OFFSET", 0)) if items else values


def _map_axes(tags: Any, shape: tuple[int, ...], source: str, warnings: list[str]) -> tuple[Axis, Axis]:
    """The centres of the rows and of the columns."""
    entries = np.reshape(tags.valueof(_GEO_KEYS, ()), (-1, 4))[1:]
    keys = {int(key): int(value) for key, place, _, value in entries if place == 0}
    half = 0.0 if keys.get(_RASTER_KEY) == _PIXEL_IS_POINT else 0.5
    if (matrix := tags.valueof(_TRANSFORMATION)) is not None:
        (dx, x_by_row, _, left), (y_by_column, dy, _, top) = np.reshape(matrix, (4, 4))[:2]
        if x_by_row or y_by_column:
            warnings.append("The grid is turned on the map, so x and y here run along its own columns and rows.")
            dx = math.hypot(dx, y_by_column)
            dy = -math.hypot(dy, x_by_row)
    elif (scale := tags.valueof(_PIXEL_SCALE)) is not None:
        column, row, _, east, north, _ = tags.valueof(_TIE_POINTS, (0,) * 6)[:6]
        dx = scale[0]
        dy = -scale[1]
        left = east - column * dx
        top = north - row * dy
    else:
        return Axis("y"), Axis("x")
    unit = _UNITS.get(keys.get(_UNIT_KEY, 0), "")
    if keys.get(_MODEL_KEY) == _GEOGRAPHIC:
        unit = "degree"
        warnings.append("Longitude and latitude are taken as lengths; project the grid for true distances.")
    y = even_axis("y", top + half * dy, dy, shape[0], source, unit)
    return y, even_axis("x", left + half * dx, dx, shape[1], source, unit)


def recognises(file: File) -> bool:
    return file.signature.startswith(_SIGNATURES)


def read(file: File, options: ReadOptions) -> Reading:
    import tifffile

    warnings: list[str] = []
    with silenced("tifffile"), parsing(file.path, "TIFF"), tifffile.TiffFile(file.path) as content:
        array = _pixels(content, file.name, "values")
        if array.dtype.kind not in "fiub":
            raise InputError(f"{file.name} holds {array.dtype} entries; save a grid of real numbers.")
        array, band = _band(array, content.series[0].axes, options.value, file.name)
        tags = content.pages[0].tags
        values = _physical(array, tags, band)
        for mask in (page for page in content.pages if page.is_mask and page.shape == values.shape):
            values[mask.asarray() == 0] = np.nan
        y, x = _map_axes(tags, values.shape[-2:], file.name, warnings)
    if values.ndim > 3:
        raise InputError(f"{file.name} has {values.ndim} axes; {CUT_OUT}, with at most three.")
    if values.ndim == 3:
        reading = placed(values, (Axis("z"), y, x), options)
        reading.notes.append(f"Read as TIFF: {len(values):,} slices along z.")
    else:
        reading = map_reading(values, y, x, options, "TIFF")
    reading.warnings += warnings
    return reading


def recognises_volume(source: Voxels) -> bool:
    """A file with one of these names but no signature is damaged, and must not pass for raw voxels."""
    return source.signature.startswith(_SIGNATURES) or source.name.lower().endswith((".tif", ".tiff", ".npy"))


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    import tifffile

    with silenced("tifffile"), tifffile.TiffFile(io.BytesIO(source.load())) as file:
        return _pixels(file, source.name, "voxels")
