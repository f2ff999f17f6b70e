"""A prediction as netCDF, CSV, LAS, GeoTIFF, an ESRI grid, GSLIB or GRDECL."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.axes import TIME, Axis, slots
from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.io.files.output import write_csv
from bayescale.io.writers.cf import with_conventions
from bayescale.io.writers.export import write_netcdf
from bayescale.io.writers.grdecl import keyword_for, write_grdecl
from bayescale.io.writers.grid import Grid
from bayescale.io.writers.gslib import write_gslib
from bayescale.io.writers.raster import has_layers, image_of, layers_of, write_esri, write_geotiff
from bayescale.prediction.drawn import Drawn
from bayescale.prediction.filled_log import write_filled_log
from bayescale.prediction.labels import FLOW_AXIS, named_axes, with_dates

QUANTILES = (0.05, 0.5, 0.95)
FORMATS = ("nc", "csv", "las", "tif", "asc", "gslib", "grdecl")
#: Those that hold one draw at a time.
OF_ONE_DRAW = ("tif", "asc", "grdecl")
OF_GRIDS = (*OF_ONE_DRAW, "gslib")
OTHER_SUFFIXES = {"tiff": "tif"}
KEYWORDS_OF_FLOW = "The conductivities of flow are written as PERMX, PERMY and PERMZ; leave out the keyword."
_NAMES = {"las": "LAS", "tif": "GeoTIFF", "asc": "An ESRI file", "gslib": "GSLIB", "grdecl": "GRDECL"}


def format_of(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    return OTHER_SUFFIXES.get(suffix, suffix)


def files_of(path: Path, data: Field) -> list[Path]:
    """With the file that goes beside it."""
    return [path, path.with_suffix(".prj")] if format_of(path) == "asc" and data.crs else [path]


def quantile_name(probability: float) -> str:
    return f"q{100 * probability:02g}"


def _statistics(summaries: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each at all positions, under the name of its column."""
    found = {"mean": summaries["mean"], "sd": summaries["sd"]}
    for one in summaries.get("quantiles", ()):
        found[quantile_name(float(one["quantile"]))] = one
    for one in summaries.get("exceedance", ()):
        found[f"above_{float(one['threshold']):g}"] = one
    return found


def as_table(summaries: xr.Dataset) -> pd.DataFrame:
    """A row for each position."""
    mean = summaries["mean"]
    labels = sorted(mean.coords, key=lambda name: (name != "record", name != FLOW_AXIS or name not in mean.dims))
    columns = {name: mean[name].broadcast_like(mean).transpose(*mean.dims) for name in labels} | _statistics(summaries)
    return pd.DataFrame({name: column.to_numpy().ravel() for name, column in columns.items()})


def _check_grid(form: str, data: Field, shape: list[int]) -> None:
    if form in ("tif", "asc") and data.dim == 1:
        raise InputError(f"{_NAMES[form]} holds a map or a section, and the prediction is 1-D; write las, nc or csv.")
    if form == "asc" and len(shape) == 3 and min(shape) > 1:
        raise InputError(
            "An ESRI file holds one layer; give --grid one node along an axis, or write tif, nc or grdecl."
        )
    is_map = dict(zip(slots(data._axes), shape, strict=True)).get(2, 1) == 1
    if form == "asc" and data._reference.turn is not None and is_map:
        raise InputError("An ESRI file cannot hold a grid that is turned on the map; write tif, nc or grdecl.")
    if form == "grdecl" and any(axis.role == TIME for axis in data._axes):
        raise InputError("GRDECL has no axis of time; write nc, csv or gslib.")


def check_format(form: str, data: Field, sizes: dict[str, int], records: int) -> None:
    """Whether a prediction whose dimensions have these sizes can be written so."""
    if form not in FORMATS:
        raise InputError(f"A prediction cannot be written as {form!r}; use one of: {', '.join(FORMATS)}.")
    if form in ("nc", "csv"):
        return
    axes = [axis.name for axis in named_axes(data)]
    is_grid = set(axes) <= set(sizes)
    is_volume = sum(sizes.get(axis, 1) > 1 for axis in axes) == 3
    if FLOW_AXIS in set(sizes) - set(axes) and (form in ("las", "asc") or (form == "tif" and is_volume)):
        raise InputError(f"{_NAMES[form]} has no room for the directions of flow; write nc, csv, gslib or grdecl.")
    if form == "las" and not (is_grid or "point" in sizes):
        raise InputError("LAS holds a log, and the prediction is on a model's grid; write nc, csv or modflow.")
    if form == "las" and data.dim != 1:
        raise InputError(f"LAS holds a log, and the prediction is {data.dim}-D; write nc, csv or a format for grids.")
    if form != "las" and not is_grid:
        raise InputError(f"{_NAMES[form]} holds a grid; predict on one with --grid, or write nc or csv.")
    if records > 1:
        raise InputError(f"{_NAMES[form]} holds one record; choose it with --record (record=), or write nc or csv.")
    if form != "las":
        _check_grid(form, data, [sizes[axis] for axis in axes])


def _grid(drawn: Drawn, axes: list[Axis]) -> Grid:
    nodes = [drawn.draws[axis.name].to_numpy() for axis in axes]
    return Grid(axes, nodes, drawn.steps, drawn.data._reference, drawn.data.crs)


def _plain(array: xr.DataArray, axes: list[Axis]) -> np.ndarray:
    """In the order of the data's axes, with no record's dimension, and no copy."""
    array = array.isel(record=0) if "record" in array.dims else array
    return array.transpose(..., *(axis.name for axis in axes)).to_numpy()


def _by_direction(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Each of a flow's, as one for each direction."""
    found: dict[str, xr.DataArray] = {}
    for name, array in arrays.items():
        found |= {f"{name}_along_{axis}": array.sel({FLOW_AXIS: axis}) for axis in array[FLOW_AXIS].to_numpy()}
    return found


def _write_grid(
    path: Path, drawn: Drawn, summaries: xr.Dataset, draw: int | None, keyword: str | None, what: str
) -> list[str]:
    form = format_of(path)
    draws = drawn.draws
    axes = named_axes(drawn.data)
    grid = _grid(drawn, axes)
    unit = draws.attrs.get("units", "")
    title = f"{draws.long_name} ({unit})" if unit else draws.long_name
    arrays = _statistics(summaries) if draw is None else {f"draw_{draw}": drawn.draw(draw)}
    if draw is None and form != "gslib":  # a map's first band is the one that programs show
        arrays = {summaries.mapped: arrays[summaries.mapped]} | arrays
    if form == "gslib":
        arrays |= {f"draw_{number}": one for number, one in enumerate(draws)}
    arrays = _by_direction(arrays) if drawn.is_flow else arrays
    columns = {name: _plain(array, axes) for name, array in arrays.items()}
    first = next(iter(columns.values()))
    if form == "gslib":
        return write_gslib(path, title, grid, columns)
    if form == "grdecl":
        is_flow = drawn.is_flow
        if is_flow and keyword is not None:
            raise InputError(KEYWORDS_OF_FLOW)
        keyword, warnings = keyword_for(draws.long_name, unit, "PERMX" if is_flow else keyword, drawn.are_logarithms)
        keywords = [f"PERM{'XYZ'[slot]}" for slot in slots(axes)] if is_flow else [keyword]
        properties = dict(zip(keywords, columns.values(), strict=False))  # the first statistic's
        return warnings + write_grdecl(path, f"{title}: {what}", grid, properties)
    if form == "asc":
        return write_esri(path, grid, first)
    if has_layers(grid):
        return write_geotiff(path, f"{title}: {what}", grid, layers_of(grid, first))
    return write_geotiff(path, title, grid, {name: image_of(grid, values) for name, values in columns.items()})


def write_prediction(
    path: Path, drawn: Drawn, summaries: xr.Dataset, draw: int | None = None, keyword: str | None = None
) -> list[str]:
    """Gives what the user should know of the file."""
    draws = drawn.draws
    data = drawn.data
    form = format_of(path)
    records = len(set(draws.record.to_numpy().tolist()) - {""}) if "record" in draws.coords else 1
    check_format(form, data, {str(name): size for name, size in draws.sizes.items()}, records)
    if draw is not None and form not in ("las", *OF_ONE_DRAW):
        raise InputError("Only LAS, GeoTIFF, ESRI and GRDECL files hold a single draw; leave draw out.")
    statistic = {"mean": "mean", "q50": "median"}.get(
        summaries.mapped, f"{summaries.mapped[1:].lstrip('0') or 0}% quantile"
    )
    what = f"the {statistic} of {len(draws)} draws" if draw is None else f"draw {draw}"
    if form == "nc":
        axes = named_axes(data)
        grid = _grid(drawn, axes) if set(drawn.axes) <= set(draws.dims) else None
        write_netcdf(path, with_conventions(summaries.assign(draws=draws), axes, data.crs, grid))
    elif form == "csv":
        write_csv(path, with_dates(as_table(summaries), data))
    elif form == "las":
        statistics = _statistics(summaries)
        statistics["mean"] = statistics[summaries.mapped] if draw is None else drawn.draw(draw)
        table = pd.DataFrame({name: values.to_numpy().ravel() for name, values in statistics.items()})
        write_filled_log(path, drawn, table, what, [*summaries.notes.splitlines(), *summaries.warnings.splitlines()])
    else:
        return _write_grid(path, drawn, summaries, draw, keyword, what)
    return []
