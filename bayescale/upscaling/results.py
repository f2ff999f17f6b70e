"""The result of upscaling."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.display import Result, Section, plain
from bayescale.folders import user_path
from bayescale.io.files.output import check_writable
from bayescale.io.writers.cf import attributes_of
from bayescale.io.writers.export import write_netcdf
from bayescale.prediction.labels import FLOW_AXIS
from bayescale.runtime import progress, working
from bayescale.upscaling.coarse_cells import coarse_conductivities
from bayescale.upscaling.fine_grids import FineGrid

_FIELDS_BY_SIZE = 40  # enough for a 90% band, since each size takes as long as the upscaling did
_VALUES_IN_JSON = 10_000


def _labelled(k: np.ndarray, grid: FineGrid, block: tuple[int, ...]) -> xr.DataArray:
    coords: dict[str, Any] = {FLOW_AXIS: [axis.name for axis in grid.axes], **grid.fields}
    for axis, positions, widths, side in zip(grid.axes, grid.positions, grid.widths, block, strict=True):
        firsts = np.arange(0, len(widths), side)
        centres = np.add.reduceat(positions * widths, firsts) / np.add.reduceat(widths, firsts)
        coords[axis.name] = xr.Variable(axis.name, centres, attributes_of(axis))
    attributes = {"long_name": grid.name} | ({"units": grid.unit} if grid.unit else {})
    return xr.DataArray(k if grid.fields else k[:, 0], coords, tuple(coords), name="k", attrs=attributes)


def _with_interval(name: str, of_fields: np.ndarray) -> dict[str, float]:
    if len(of_fields) == 1:
        return {name: float(of_fields[0])}
    median, low, high = np.quantile(of_fields, [0.5, 0.05, 0.95], method="weibull")
    return {name: median, f"{name}_q05": low, f"{name}_q95": high}


class Upscaled(Result):
    """The conductivities of coarse cells. `upscale` makes it.

    Attributes
    ----------
    k
        An `xarray.DataArray` over `axis`, the direction of flow; then `draw` or `record`, if there are several
        fields; and then the coarse cells, with the positions of their centres.
    block
        How many fine cells each has, along each axis.
    notes
        What was done to the values.
    warnings
        What to know before using them.
    """

    def __init__(self, k: np.ndarray, grid: FineGrid, block: tuple[int, ...], executor: Any, progressbar: bool) -> None:
        self.k = _labelled(k, grid, block)
        self.block = block
        self.notes = grid.notes
        self.warnings: list[str] = grid.warnings
        self._grid = grid
        self._workers = executor if isinstance(executor, int) else None  # a cluster may be closed by then
        self._progressbar = progressbar

    def _blocks_by_size(self) -> list[tuple[int, ...]]:
        """Halved and doubled, from one fine cell to the whole grid."""
        shape = np.array(self._grid.k.shape[1:])
        block = np.array(self.block)
        doublings = np.arange(-math.ceil(np.log2(block.max())), math.ceil(np.log2((shape / block).max())) + 1)
        sides = np.clip((block * 2.0 ** doublings[:, None]).round(), 1, shape).astype(int)
        return list(dict.fromkeys(map(tuple, sides.tolist())))

    def _rows_of(self, block: tuple[int, ...]) -> Iterator[dict[str, Any]]:
        grid = self._grid
        fields = grid.k[:_FIELDS_BY_SIZE]
        k = coarse_conductivities(fields, grid.widths, block, self._workers).reshape(len(block), len(fields), -1)
        pairs = zip(grid.widths, block, strict=True)
        widths = [np.add.reduceat(fine, np.arange(0, len(fine), side)) for fine, side in pairs]
        is_whole = np.isfinite(k).all((0, 1))
        if not is_whole.any():
            return
        volumes = reduce(np.multiply.outer, widths).ravel()[is_whole]
        cells = {f"side_{axis.name}": np.average(one, weights=one) for axis, one in zip(grid.axes, widths, strict=True)}
        cells["cells"] = len(volumes)
        for axis, log_k in zip(grid.axes, np.log(k[..., is_whole]), strict=True):
            means = np.average(log_k, 1, volumes)
            variances = np.average((log_k - means[:, None]) ** 2, 1, volumes)
            row = cells | {FLOW_AXIS: axis.name}
            yield row | _with_interval("k", np.exp(means)) | _with_interval("variance", variances)

    @cached_property
    def by_size(self) -> pd.DataFrame:
        """A row for each axis of flow and each size of cell, from one fine cell to the whole grid.

        `k` is the geometric mean over the cells, and `variance` is that of ln K between them. Those and the sides are
        weighted by the cells' size. Of several fields, they are the medians of the first 40, with `_q05` and `_q95`.
        It is computed when it is first read.
        """
        blocks = self._blocks_by_size()
        rows: list[dict[str, Any]] = []
        with working(self._progressbar), progress("Solving each size of cell", len(blocks)) as advance:
            for block in blocks:
                rows += self._rows_of(block)
                advance(1)
        return pd.DataFrame(rows)

    def _summary(self) -> pd.DataFrame:
        log_k = np.log(self.k.to_numpy().reshape(len(self.k), -1))
        columns = {
            "least": np.exp(np.nanmin(log_k, 1)),
            "geometric_mean": np.exp(np.nanmean(log_k, 1)),
            "greatest": np.exp(np.nanmax(log_k, 1)),
            "variance_of_ln": np.nanvar(log_k, 1),
        }
        return pd.DataFrame(columns, self.k[FLOW_AXIS].to_index())

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write `k` as a netCDF file, whole or not at all.

        Parameters
        ----------
        path
            The file, usually named `.nc`.
        force
            Whether to replace an existing one.
        """
        check_writable([user_path(path)], force)
        about = {"notes": "\n".join(self.notes), "warnings": "\n".join(self.warnings)}
        write_netcdf(user_path(path), self.k.to_dataset().assign_attrs(about))

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale upscale --json` prints. Its `k` is None past 10,000 values.
        """
        return plain({
            "name": self._grid.name,
            "unit": self._grid.unit,
            "block": self.block,
            "dims": self.k.dims,
            "shape": self.k.shape,
            "k": self.k.to_numpy() if self.k.size <= _VALUES_IN_JSON else None,
            "summary": self._summary(),
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    def _sections(self) -> list[Section]:
        grid = self._grid
        unit = f" ({grid.unit})" if grid.unit else ""
        cells = " × ".join(f"{self.k.sizes[axis.name]:,}" for axis in grid.axes)
        fields = f", in each of {len(grid.k):,} fields" * bool(grid.fields)
        line = f"{grid.name}{unit} for Darcy flow through {cells} cells of {' × '.join(map(str, self.block))}{fields}."
        return [("Upscaling", "\n".join([line, *self.notes])), ("Over the cells", self._summary())]

    def _saved_sections(self) -> list[Section]:
        return [*self._sections(), ("By size", self.by_size)]
