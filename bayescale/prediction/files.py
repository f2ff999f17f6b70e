"""A prediction as netCDF, CSV, LAS, GSLIB or GRDECL."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import InputError
from bayescale.io.export import GridGeometry, write_grdecl, write_gslib, write_las, write_netcdf
from bayescale.io.output import write_csv

if TYPE_CHECKING:
    from bayescale.prediction.results import Prediction

QUANTILES = (0.05, 0.5, 0.95)
FORMATS = ("nc", "csv", "las", "gslib", "grdecl")
_DEPTH_DECIMALS = 6  # to which a position must match a sample's
_KEYWORD_LENGTH = 8  # Eclipse's limit


def _statistics(summaries: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each at all positions, under the name of its column."""
    found = {"mean": summaries["mean"], "sd": summaries["sd"]}
    for one in summaries.get("quantiles", ()):
        found[f"q{100 * float(one['quantile']):02g}"] = one
    for one in summaries.get("exceedance", ()):
        found[f"above_{float(one['threshold']):g}"] = one
    return found


def as_table(summaries: xr.Dataset) -> pd.DataFrame:
    """A row for each position."""
    mean = summaries["mean"]
    labels = sorted(mean.coords, key=lambda name: name != "record")
    columns = {name: mean[name].broadcast_like(mean).transpose(*mean.dims) for name in labels} | _statistics(summaries)
    return pd.DataFrame({name: column.to_numpy().ravel() for name, column in columns.items()})


def check_format(form: str, dim: int, is_grid: bool, records: int) -> None:
    """Whether a prediction of this kind can be written so."""
    if form not in FORMATS:
        raise InputError(f"A prediction cannot be written as {form!r}; use one of: {', '.join(FORMATS)}.")
    if form == "las" and dim != 1:
        raise InputError(f"LAS holds a log, and the prediction is {dim}-D; write nc, csv, gslib or grdecl.")
    if form in ("gslib", "grdecl") and not is_grid:
        raise InputError(f"{form.upper()} holds a grid; predict on one with --grid, or write nc or csv.")
    if form not in ("nc", "csv") and records > 1:
        raise InputError(f"{form.upper()} holds one record; choose it with --record (record=), or write nc or csv.")


def checked_keyword(keyword: str) -> str:
    if not re.fullmatch(rf"[A-Z][A-Z0-9_]{{1,{_KEYWORD_LENGTH - 1}}}", keyword):
        raise InputError(f"The keyword is {keyword!r}; give 2 to {_KEYWORD_LENGTH} capitals or digits, such as PERMX.")
    return keyword


def _mnemonic(name: str) -> str:
    letters = re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_")
    return letters if letters[:1].isalpha() else f"V{letters}"


def _write_log(path: Path, prediction: "Prediction", summaries: xr.Dataset, chosen: xr.DataArray, what: str) -> None:
    """Where gaps were asked for, the recorded values stand between them."""
    (depth,) = prediction._axes
    table = as_table(summaries)
    table["mean"] = chosen.to_numpy().ravel()
    table["filled"] = 1.0
    labels = table.pop("record") if "record" in table else None
    statistics = [name for name in table.columns if name not in (depth, "mean", "filled")]
    label = prediction._record if labels is None else labels[0]
    observed = prediction._observed
    observed = observed if label is None else observed[observed.record == label]
    is_recorded = prediction.draws.support == "recorded"
    if is_recorded:
        table.loc[table[depth].round(_DEPTH_DECIMALS).isin(observed[depth].round(_DEPTH_DECIMALS)), "filled"] = 0.0
    if is_recorded and prediction._fills_gaps:
        known = observed[[depth, "mean"]].assign(filled=0.0)
        for name in statistics:
            if name.startswith("above_"):
                known[name] = (known["mean"] > float(name.removeprefix("above_"))).astype(float)
            else:
                known[name] = 0.0 if name == "sd" else known["mean"]
        table = pd.concat([table, known])
    table = table.sort_values(depth, kind="stable")
    name = _mnemonic(prediction.draws.long_name)
    unit = prediction.draws.attrs.get("units", "")
    curves = [("DEPT", prediction._data.length_unit, depth, table[depth].to_numpy())]
    curves.append((name, unit, f"{prediction.draws.long_name}, with {what} where filled", table["mean"].to_numpy()))
    for column in statistics:
        of_column = "" if column.startswith("above_") else unit
        suffix = column.upper().replace(".", "P")
        curves.append((f"{name}_{suffix}", of_column, f"{column} of the draws", table[column].to_numpy()))
    curves.append(("FILLED", "", "1 where predicted, 0 where recorded", table["filled"].to_numpy()))
    write_las(
        path,
        curves,
        label or prediction._data.site,
        [*prediction.notes, *prediction.warnings],
    )


def _ascending(array: xr.DataArray, axes: list[str]) -> np.ndarray:
    """With no record's dimension, and no copy."""
    array = array.isel(record=0) if "record" in array.dims else array
    return array.isel({name: slice(None, None, -1) for name in axes if array[name][0] > array[name][-1]}).to_numpy()


def _geometry(mean: xr.DataArray, axes: list[str]) -> GridGeometry:
    along = [mean[name].to_numpy() for name in axes]
    steps = [float(np.ptp(nodes)) / (len(nodes) - 1) if len(nodes) > 1 else 1.0 for nodes in along]
    return GridGeometry(tuple(map(len, along)), tuple(float(nodes.min()) for nodes in along), tuple(steps))


def write_prediction(
    path: Path, prediction: "Prediction", summaries: xr.Dataset, draw: int | None = None, keyword: str | None = None
) -> None:
    draws = prediction.draws
    axes = prediction._axes
    form = path.suffix.lower().removeprefix(".")
    records = len(np.unique(draws.record)) if "record" in draws.coords else 1
    check_format(form, len(axes), "point" not in draws.dims, records)
    if draw is not None and form not in ("las", "grdecl"):
        raise InputError("Only LAS and GRDECL files hold a single draw; leave draw out.")
    chosen = summaries["mean"] if draw is None else prediction._draw(draw)
    what = f"the mean of {len(draws)} draws" if draw is None else f"draw {draw}"
    title = f"{draws.long_name} ({draws.units})" if "units" in draws.attrs else draws.long_name
    if form == "nc":
        write_netcdf(path, summaries.assign(draws=draws))
    elif form == "csv":
        write_csv(path, as_table(summaries))
    elif form == "las":
        _write_log(path, prediction, summaries, chosen, what)
    elif form == "gslib":
        columns = {name: _ascending(array, axes) for name, array in _statistics(summaries).items()}
        columns |= {f"draw_{number}": values for number, values in enumerate(_ascending(draws, axes))}
        write_gslib(path, title, _geometry(chosen, axes), columns)
    else:
        default = _mnemonic(draws.long_name).ljust(2, "_")[:_KEYWORD_LENGTH]
        keyword = checked_keyword(default if keyword is None else keyword)
        write_grdecl(path, f"{title}: {what}", _geometry(chosen, axes), keyword, _ascending(chosen, axes))
