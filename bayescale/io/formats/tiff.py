"""TIFF: a grid, with its place on the map if it is a GeoTIFF, or a stack of slices."""

import io
import re
from collections.abc import Sequence
from typing import Any
from warnings import catch_warnings

import numpy as np

from bayescale.data.axes import axis_named
from bayescale.data.limits import within_limit
from bayescale.data.projection import Turn, unit_of_map
from bayescale.errors import InputError
from bayescale.io.files.text import CUT_OUT, parsing, silenced
from bayescale.io.grids.arrays import Nodes, map_reading, placed
from bayescale.io.grids.map_grids import Side, map_nodes, misplacement_warnings, turn_note
from bayescale.io.source import File, Reading, ReadOptions, Volume, Voxels, pick_array

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# GDAL's two tags.
_GDAL_METADATA = 42112
_GDAL_NODATA = 42113
_ALPHA = (1, 2)  # the kinds of extra sample that say how opaque a pixel is
_STACK_AXES = "x runs through the pages of the TIFF, y down each page, and z along each row"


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


def _band(array: np.ndarray, content: Any, value: str | int | None, source: str) -> tuple[np.ndarray, int, Any]:
    """The values, their band's number from 0, and where an alpha band hides them. A band may be chosen by its name."""
    axes = content.series[0].axes
    if "S" not in axes or len(axes) != array.ndim:
        return array, 0, False
    bands = np.moveaxis(array, axes.index("S"), 0)
    has_alpha = any(kind in _ALPHA for kind in content.pages[0].extrasamples[-1:])
    hidden = bands[-1] == 0 if has_alpha else False
    numbers = [str(k + 1) for k in range(len(bands) - (has_alpha and value is None))]
    if value is None and len(bands) >= 3 and (bands[:3] == bands[0]).all():  # grey
        return bands[0], 0, hidden
    metadata = str(content.pages[0].tags.valueof(_GDAL_METADATA, ""))
    named = re.findall(r'<Item name="DESCRIPTION" sample="(\d+)"[^>]*>([^<]*)<', metadata)
    by_name = {name: int(band) for band, name in named}
    chosen = pick_array([*numbers, *by_name] if len(numbers) > 1 else numbers, value, source)
    band = int(chosen) - 1 if chosen in numbers else by_name[chosen]
    return bands[band], band, hidden


def _null_code(tags: Any) -> float:
    return float(str(tags.valueof(_GDAL_NODATA, "nan")).replace(",", "."))


def _physical(array: np.ndarray, tags: Any, band: int) -> np.ndarray:
    """Without GDAL's code for missing, and with its scale and offset."""
    with np.errstate(all="ignore"):
        values = array.astype(float)
        code = _null_code(tags)
        values[np.isclose(values, code, rtol=1e-6 if array.dtype.kind == "f" else 0, atol=0)] = np.nan
    metadata = str(tags.valueof(_GDAL_METADATA, ""))
    items = dict(re.findall(rf'<Item name="(SCALE|OFFSET)" sample="{band}"[^>]*>([^<]*)<', metadata))
    return values * float(items.get("SCALE", 1)) + float(items.get("OFFSET", 0)) if items else values


def _on_the_map(file: File, shape: tuple[int, ...], warnings: list[str]) -> tuple[Nodes, Nodes, str, Turn | None]:
    """The centres of the rows and of the columns, the reference system and any turn, as GDAL finds them."""
    import rasterio

    with (
        silenced("rasterio"),
        catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(file.path.absolute(), driver="GTiff") as raster,
    ):
        transform, system, control_points = raster.transform, raster.crs, raster.gcps[0]
    if transform.is_identity:
        if control_points:
            warnings.append(f"{file.name} is placed only by control points, which are not used; resample it first.")
        return Nodes(axis_named("y")), Nodes(axis_named("x")), "", None
    is_on_earth = bool(system and (system.is_projected or system.is_geographic))
    crs = system.to_string() if is_on_earth else ""
    unit = unit_of_map(system.to_wkt()) if system and not is_on_earth else ""
    steps = np.array(transform.column_vectors[:2])
    lengths = np.linalg.norm(steps, axis=1)
    if not (np.isfinite(transform[:6]).all() and abs(np.linalg.det(steps)) > 0):
        raise ValueError("its cells have no size on the map")
    rows, columns = shape
    sides = [Side(steps[k] / lengths[k], np.full(size, lengths[k])) for k, size in enumerate((columns, rows))]
    corner = np.array(transform.column_vectors[2])
    x, y, turn = map_nodes(corner, sides[0], sides[1], unit)
    if turn is not None and system and system.is_geographic:
        raise InputError(f"{file.name} is in degrees and turned; resample it north up, with gdalwarp for example.")
    end_cells = np.array([[(column, row) for row in (0.5, rows - 0.5)] for column in (0.5, columns - 0.5)])
    ends = (one._replace(positions=np.asarray(one.positions)[[0, -1]]) for one in (x, y))
    warnings += misplacement_warnings(corner + end_cells @ steps, next(ends), next(ends), turn)
    return y, x, crs, turn


def recognises(file: File) -> bool:
    return file.signature.startswith(_SIGNATURES)


def read(file: File, options: ReadOptions) -> Reading:
    import tifffile

    warnings: list[str] = []
    with silenced("tifffile"), parsing(file.path, "TIFF"), tifffile.TiffFile(file.path) as content:
        array = _pixels(content, file.name, "values")
        if array.dtype.kind not in "fiub":
            raise InputError(f"{file.name} holds {array.dtype} entries; save a grid of real numbers.")
        array, band, hidden = _band(array, content, options.value, file.name)
        tags = content.pages[0].tags
        values = np.where(hidden, np.nan, _physical(array, tags, band))
        for mask in (page for page in content.pages if page.is_mask and page.shape == values.shape):
            values[mask.asarray() == 0] = np.nan
        code = _null_code(tags)
        y, x, crs, turn = _on_the_map(file, values.shape[-2:], warnings)
    if values.ndim > 3:
        raise InputError(f"{file.name} has {values.ndim} axes; {CUT_OUT}, with at most three.")
    if values.ndim == 3:
        reading = placed(values, (Nodes(axis_named("z")), y, x), options, crs=crs, turn=turn)
        reading.notes.append(f"Read as TIFF: {len(values):,} slices along z.")
    else:
        reading = map_reading(values, y, x, options, "TIFF", crs, turn)
    if turn is not None:
        reading.notes.append(turn_note(turn))
    reading.warnings += warnings
    reading.nulls = (code,)
    return reading


def recognises_volume(source: Voxels) -> bool:
    """A file with one of these names but no signature is damaged, and must not pass for raw voxels."""
    return source.signature.startswith(_SIGNATURES) or source.name.lower().endswith((".tif", ".tiff", ".npy"))


def _voxel_sizes(file: Any) -> tuple[tuple[float, ...], str]:
    """As ImageJ records them: through the pages, down a page and along a row, with their unit."""
    metadata = file.imagej_metadata or {}
    if "spacing" not in metadata:
        return (), ""
    per_column, per_row = file.pages[0].resolution
    return (abs(float(metadata["spacing"])), 1 / per_row, 1 / per_column), str(metadata.get("unit", ""))


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    import tifffile

    with silenced("tifffile"), tifffile.TiffFile(io.BytesIO(source.load())) as file:
        array = _pixels(file, source.name, "voxels")
        axes = file.series[0].axes
        if "S" in axes and file.pages[0].photometric == tifffile.PHOTOMETRIC.RGB:
            colours = np.moveaxis(array, axes.index("S") - len(axes), 0)[:3]
            if not (colours == colours[0]).all():
                raise InputError(f"{source.name} is a colour picture, not a volume; give a stack of segmented slices.")
            array = colours[0]
        return Volume(array, _STACK_AXES, *_voxel_sizes(file))
