"""The saved form of a fit: one netCDF file. docs/format.md describes it."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from bayescale._version import __version__
from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.io.files.checksums import has_checksum
from bayescale.io.files.text import existing_file, parsing
from bayescale.io.formats.netcdf import hdf5_members, open_netcdf4
from bayescale.io.writers.export import write_netcdf
from bayescale.saving.stored_data import field_groups, saved_field

FORMAT_VERSION = 3
_WITHOUT_CHECKSUMS = (1, 2)


def library_versions() -> dict[str, str]:
    names = ("pymc", "arviz", "jax", "numpyro", "numpy", "scipy")
    return {"bayescale": __version__} | {name: version(name) for name in names}


def write_fit(path: Path, groups: dict[str, xr.Dataset], data: Field, record: dict[str, Any]) -> None:
    about = xr.Dataset({"format_version": FORMAT_VERSION}, attrs={"record": json.dumps(record, default=float)})
    write_netcdf(path, xr.DataTree.from_dict(groups | field_groups(data) | {"bayescale": about}))


def is_saved_fit(path: Path) -> bool:
    return "bayescale" in hdf5_members(path)


def _loaded(group: Any) -> xr.Dataset:
    """With no tie to its file, which would keep it from being pickled."""
    store: Any = xr.backends.H5NetCDFStore(group)
    dataset = xr.open_dataset(store).load()
    dataset.set_close(None)
    return dataset


def read_fit(source: str | Path) -> tuple[dict[str, xr.Dataset], Field, dict[str, Any]]:
    path = existing_file(source)
    if not is_saved_fit(path):
        raise InputError(f"{path.name} is not a saved fit; give the fit.nc that `bayescale fit --out` writes.")
    with parsing(path, "a saved fit"), open_netcdf4(path) as root:
        about = _loaded(root["bayescale"])
        if (found := int(about["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path.name} has format {found}, which is newer than this release; upgrade bayescale.")
        if found not in _WITHOUT_CHECKSUMS and not has_checksum(path):  # `is_saved_fit` has verified any
            raise InputError(
                f"{path.name} has lost its checksum, so it is damaged or another program has written to it. Copy it "
                "again, or fit again."
            )
        groups = {name: _loaded(group) for name, group in root.groups.items() if name != "bayescale"}
        data = saved_field(groups)
        return groups, data, json.loads(about.attrs["record"])
