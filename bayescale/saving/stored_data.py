"""A field as groups of a saved fit. docs/format.md describes them."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.covariates.expressions import is_text
from bayescale.data.axes import DOWN, HOLE, DefaultNames, axis_named
from bayescale.data.calendar import Calendar
from bayescale.data.censoring import Bounds
from bayescale.data.field import Field
from bayescale.data.log_file import LogFile
from bayescale.data.names import kind_of_depth
from bayescale.data.reference import Reference

_LABELS = ("name", "unit", "length_unit", "axes", "notes", "warnings", "spacing", "origin", "descending", "site", "crs")
_LABELLED = {"record": "groups", "hole": "holes"}  # by the name of the variable, that of the field's attribute
_PACKED = {"zlib": True, "complevel": 1, "shuffle": False}  # shuffling doubles the size of numbers with few digits


def _coded(labels: np.ndarray, dimension: str) -> xr.Variable:
    distinct, codes = np.unique(labels if labels.dtype.kind in "iuf" else labels.astype(str), return_inverse=True)
    return xr.Variable(dimension, codes, {"labels": json.dumps(distinct.tolist())})


def _decoded(variable: xr.DataArray) -> np.ndarray:
    return np.asarray(np.array(json.loads(variable.attrs["labels"]))[variable.to_numpy()])


def data_group(data: Field) -> xr.Dataset:
    dims = [f"axis_{k}" for k in range(data.values.ndim)]
    attributes = {"labels": json.dumps({name: getattr(data, name) for name in _LABELS})}
    attributes["reference"] = json.dumps(data._reference)
    attributes["default_names"] = json.dumps(isinstance(data.axes, DefaultNames))
    group = xr.Dataset({"value": (dims, data.values)}, attrs=attributes)
    if data.coords is not None:
        group["position"] = (dims[0], "axis"), data.coords
    if data.error is not None:
        group["error"] = dims, data.error
    if data.censored is not None:
        group["censored"] = dims, data.censored
    if data._bounds != Bounds():
        group["bounds"] = "end", list(data._bounds)
    for name, attribute in _LABELLED.items():
        if (labels := getattr(data, attribute)) is not None:
            group[name] = _coded(labels, dims[0])
    return group


def _covariates_group(columns: dict[str, np.ndarray]) -> xr.Dataset:
    group = xr.Dataset(attrs={"names": json.dumps(list(columns))})
    for number, column in enumerate(columns.values()):
        flat = column.ravel()
        group[f"column_{number}"] = _coded(flat, "entry") if is_text(flat) else xr.Variable("entry", flat)
    return group


def field_groups(data: Field) -> dict[str, xr.Dataset]:
    """By name. Those of other fields have a group each."""
    covariates = data.covariates or {}
    columns = {name: one for name, one in covariates.items() if not isinstance(one, Field)}
    groups = {"data": data_group(data)}
    for number, name in enumerate(name for name in covariates if name not in columns):
        groups[f"covariate_{number}"] = data_group(covariates[name]).assign_attrs(covariate=json.dumps(name))
    if columns:
        groups["covariates"] = _covariates_group(columns)
    if data._whole is not None:
        groups["whole_log"] = data_group(data._whole)
    if data._log_file is not None:
        groups["log_file"] = log_file_group(data._log_file)
    return groups


def log_file_group(source: LogFile) -> xr.Dataset:
    group = xr.Dataset(attrs={"header": json.dumps(source._replace(rows=None)._asdict())})
    for number, (_, column) in enumerate(source.rows.items()):
        if column.dtype.kind in "fiu":
            group[f"curve_{number}"] = xr.Variable("row", column.to_numpy(float), encoding=_PACKED)
        else:
            group[f"curve_{number}"] = _coded(column.astype(object).fillna("").to_numpy(), "row")
    return group


def _log_file(group: xr.Dataset) -> LogFile:
    curves = (group[f"curve_{number}"] for number in range(len(group.data_vars)))
    columns = [_decoded(curve) if "labels" in curve.attrs else curve.to_numpy() for curve in curves]
    return LogFile(**json.loads(group.attrs["header"]) | {"rows": pd.DataFrame(dict(enumerate(columns)))})


def _earlier_reference(names: tuple[str, ...], notes: tuple[str, ...]) -> Reference:
    """Formats 1 and 2 have only the axes' names and the reader's notes. They were fitted with degrees as lengths."""
    told = "\n".join(notes)
    axes = []
    for name in names:
        axis = axis_named(name)._replace(unit="")
        if dated := re.search(rf"^{re.escape(name)} is counted in (\w+) from (.+)\.$", told, re.MULTILINE):
            axis = axis_named(name, calendar=Calendar(pd.Timestamp(dated[2]), dated[1]))
        elif "Read as GRDECL" in told and name == "z":
            axis = axis._replace(role=DOWN)
        elif re.search("Read as (LAS|GEF)", told) and axis.role == DOWN and not kind_of_depth(name):
            axis = axis._replace(role=HOLE)
        axes.append(axis)
    return Reference(tuple(axes), is_settled=True)


def field_of(group: xr.Dataset, **more: Any) -> Field:
    labels = json.loads(group.attrs["labels"])
    parts: dict[str, Any] = {name: tuple(one) if isinstance(one, list) else one for name, one in labels.items()}
    if "reference" in group.attrs:
        parts["_reference"] = Reference.from_json(json.loads(group.attrs["reference"]))
    else:
        parts["_reference"] = _earlier_reference(parts["axes"], parts["notes"])
    if json.loads(group.attrs.get("default_names", "false")):
        parts["axes"] = DefaultNames(parts["axes"])
    if "position" in group:
        parts["coords"] = group.position.to_numpy()
    parts |= {name: group[name].to_numpy() for name in ("error", "censored") if name in group}
    if "bounds" in group:
        parts["_bounds"] = Bounds(*group["bounds"].to_numpy().tolist())
    parts |= {attribute: _decoded(group[name]) for name, attribute in _LABELLED.items() if name in group}
    return Field(group["value"].to_numpy(), **parts, **more)


def saved_field(groups: dict[str, xr.Dataset]) -> Field:
    """It takes its own out of these groups."""
    more: dict[str, Any] = {"covariates": {}}
    if (group := groups.pop("covariates", None)) is not None:
        for number, name in enumerate(json.loads(group.attrs["names"])):
            column = group[f"column_{number}"]
            more["covariates"][name] = _decoded(column) if "labels" in column.attrs else column.to_numpy()
    for name in [name for name in groups if name.startswith("covariate_")]:
        more["covariates"][json.loads(groups[name].attrs["covariate"])] = field_of(groups[name])
        del groups[name]
    if "whole_log" in groups:
        more["_whole"] = field_of(groups.pop("whole_log"))
    if "log_file" in groups:
        more["_log_file"] = _log_file(groups.pop("log_file"))
    return field_of(groups.pop("data"), **more)
