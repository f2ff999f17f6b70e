"""The saved form of a fit: one netCDF file. docs/format.md describes it."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayescale._version import __version__
from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.io.export import write_netcdf
from bayescale.io.formats.netcdf import hdf5_members
from bayescale.io.text import existing_file, parsing

FORMAT_VERSION = 2
_LABELS = ("name", "unit", "length_unit", "axes", "notes", "warnings", "spacing", "origin", "descending", "site")


def library_versions() -> dict[str, str]:
    names = ("pymc", "arviz", "jax", "numpyro", "numpy", "scipy")
    return {"bayescale": __version__} | {name: version(name) for name in names}


def _data_group(data: Field) -> xr.Dataset:
    dims = [f"axis_{k}" for k in range(data.values.ndim)]
    group = xr.Dataset(
        {"value": (dims, data.values)}, attrs={"labels": json.dumps({k: getattr(data, k) for k in _LABELS})}
    )
    if data.coords is not None:
        group["position"] = (dims[0], "axis"), data.coords
    if data.error is not None:
        group["error"] = dims, data.error
    if data.groups is not None:
        numeric = data.groups.dtype.kind in "iuf"
        labels, codes = np.unique(data.groups if numeric else data.groups.astype(str), return_inverse=True)
        group["record"] = dims[0], codes, {"labels": json.dumps(labels.tolist())}
    return group


def _field(group: xr.Dataset) -> Field:
    labels: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(group.attrs["labels"]).items()
    }
    if "position" in group:
        labels["coords"] = group.position.to_numpy()
    if "error" in group:
        labels["error"] = group.error.to_numpy()
    if "record" in group:
        labels["groups"] = np.array(json.loads(group.record.attrs["labels"]))[group.record.to_numpy()]
    return Field(group["value"].to_numpy(), **labels)


def write_fit(path: Path, groups: dict[str, xr.Dataset], data: Field, record: dict[str, Any]) -> None:
    about = xr.Dataset({"format_version": FORMAT_VERSION}, attrs={"record": json.dumps(record, default=float)})
    write_netcdf(path, xr.DataTree.from_dict(groups | {"data": _data_group(data), "bayescale": about}))


def is_saved_fit(path: Path) -> bool:
    return "bayescale" in hdf5_members(path)


def read_fit(source: str | Path) -> tuple[dict[str, xr.Dataset], Field, dict[str, Any]]:
    path = existing_file(source)
    if not is_saved_fit(path):
        raise InputError(f"{path.name} is not a saved fit; give the fit.nc that `bayescale fit --out` writes.")
    with parsing(path, "a saved fit"), xr.open_datatree(path, engine="h5netcdf") as tree:
        if (found := int(tree["bayescale"]["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path.name} has format {found}, which is newer than this release; upgrade bayescale.")
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        return groups, _field(groups.pop("data")), json.loads(groups.pop("bayescale").attrs["record"])
