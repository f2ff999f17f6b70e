"""Polygons from GeoJSON, shapely or GeoPandas, as cells in the axes of the data."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from bayescale.data.axes import map_pair, xyz_order
from bayescale.data.field import Field
from bayescale.data.matching import in_axes_of
from bayescale.data.projection import WGS84
from bayescale.errors import InputError
from bayescale.io.files.text import decode, existing_file, parsing, unpacked
from bayescale.prediction.cells.geometry import Cells, boxes

SUFFIXES = (".geojson", ".json")
_AREAS = ("Polygon", "MultiPolygon")


class Polygons(NamedTuple):
    outlines: np.ndarray  #: of shapely's, x then y
    labels: pd.DataFrame  #: their properties
    crs: str
    source: str


def _is_shape(given: Any) -> bool:
    return hasattr(given, "__geo_interface__") or (isinstance(given, Mapping) and "type" in given)


def are_polygons(at: Any) -> bool:
    if isinstance(at, str | Path):
        return Path(at).suffix.lower() in SUFFIXES
    is_list = isinstance(at, Sequence) or (isinstance(at, np.ndarray) and at.dtype == object and at.ndim == 1)
    return isinstance(at, Polygons) or _is_shape(at) or (is_list and len(at) > 0 and _is_shape(at[0]))


def _features(given: Any) -> list[tuple[Any, Mapping[str, Any]]]:
    """Each geometry, with its properties."""
    if not _is_shape(given):
        return [feature for one in given for feature in _features(one)]
    given = getattr(given, "__geo_interface__", given)
    if given["type"] == "FeatureCollection":
        return _features(given["features"])
    if given["type"] == "GeometryCollection":
        return _features(given["geometries"])
    if given["type"] == "Feature":
        return [(given["geometry"], given.get("properties") or {})]
    return [(given, {})]


def _outline(geometry: Any, which: str) -> Any:
    kind = geometry["type"] if geometry else "nothing"
    if kind not in _AREAS:
        raise InputError(f"{which} is {'a ' * bool(geometry)}{kind}, and has no area; give only polygons.")
    try:
        with np.errstate(invalid="ignore"):
            outline = shapely.force_2d(shapely.geometry.shape(geometry))
    except (ValueError, TypeError, LookupError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{which} is broken ({error}); mend its coordinates.") from error
    if not outline.is_valid or outline.is_empty:
        reason = "it is empty" if outline.is_empty else shapely.is_valid_reason(outline)
        raise InputError(f"{which} is broken ({reason}); mend it, as shapely.make_valid or QGIS's Fix geometries does.")
    return outline


def _labels(properties: list[Mapping[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(properties, range(len(properties)))
    return table.apply(lambda column: column if column.dtype.kind in "fiu" else column.fillna("").map(str))


def polygons_of(at: Any) -> Polygons:
    if isinstance(at, Polygons):
        return at
    source = Path("the request")
    if isinstance(at, str | Path):
        source = existing_file(at)
        with parsing(source, "GeoJSON"):
            at = json.loads(decode(unpacked(source), source.name))
    with parsing(source, "GeoJSON"):
        features = _features(at) if are_polygons(at) else []
        named = (at.get("crs") or {}).get("properties", {}).get("name") if isinstance(at, Mapping) else None
        outlines = [_outline(one, f"Shape {k + 1} of {source.name}") for k, (one, _) in enumerate(features)]
    if not outlines:
        raise InputError(f"There is no polygon in {source.name}; give GeoJSON that has at least one.")
    crs = str(named or getattr(at, "crs", None) or "")
    return Polygons(np.array(outlines, object), _labels([labels for _, labels in features]), crs, source.name)


def _on_the_map(data: Field, polygons: Polygons, warnings: list[str]) -> np.ndarray:
    """GeoJSON that names no system should be in degrees, but is often in the data's own lengths."""
    pair = map_pair(data._axes)
    west, south, east, north = np.abs(shapely.total_bounds(polygons.outlines))
    may_be_degrees = max(west, east) <= 180 and max(south, north) <= 90
    crs = polygons.crs or WGS84 * bool(data.crs and may_be_degrees and data._reference.projection is None)
    given = [axis._replace(name=axis.role, unit="") for axis in data._axes]

    def moved(corners: np.ndarray) -> np.ndarray:
        positions = in_axes_of(data, given, corners[:, np.argsort(pair)], crs, polygons.source, warnings)
        return data._reference.continuous(positions)[:, pair]

    return np.asarray(shapely.transform(polygons.outlines, moved))


def cells_of_polygons(data: Field, polygons: Polygons, warnings: list[str]) -> tuple[Cells, np.ndarray]:
    """With their outlines in the data's axes."""
    if data.dim != 2:
        raise InputError(f"The fit is {data.dim}-D, and a polygon is flat; give a grid, or a MODFLOW 6 model.")
    outlines = _on_the_map(data, polygons, warnings) if map_pair(data._axes) else polygons.outlines
    cells = boxes(np.zeros((len(outlines), 2)), np.ones(2))
    return cells.with_outlines(outlines, xyz_order(data._axes)), outlines
