"""Figures for a groundwater model: conductivity against the size of a cell, and dispersivity against distance."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescale.prediction.labels import FLOW_AXIS
from bayescale.prediction.statistics.dispersivity import TO_ADD, Dispersivity
from bayescale.report.style import BAND, COLOURS, GUIDE, finish, line, literal, points, with_unit
from bayescale.upscaling.results import Upscaled


def _against_size(result: Upscaled, ax: Axes, column: str, table: pd.DataFrame) -> str:
    """Gives the label of the sizes."""
    for k, (axis, rows) in enumerate(table.groupby(FLOW_AXIS, sort=False)):
        sizes = np.exp(np.log(rows.filter(regex="^side_")).mean(axis=1))
        ax.plot(sizes, rows[column], label=f"flow along {literal(axis)}", **points(k) | line(k))
        if f"{column}_q05" in rows:
            ax.fill_between(sizes, rows[f"{column}_q05"], rows[f"{column}_q95"], **BAND | {"color": COLOURS[k]})
    return with_unit("size of a cell: the geometric mean of its sides", result._grid.length_unit)


def conductivity(result: Upscaled, ax: Axes) -> Axes:
    grid = result._grid
    label = _against_size(result, ax, "k", result.by_size)
    volumes = np.broadcast_to(np.prod(np.meshgrid(*grid.widths, indexing="ij"), 0), grid.k.shape[1:])
    for name, power, dashes in (("arithmetic", 1, "--"), ("harmonic", -1, ":")):
        means = [np.nansum(volumes * one**power) / volumes[np.isfinite(one)].sum() for one in grid.k]
        ax.axhline(np.median(means) ** power, label=f"{name} mean of the grid", linestyle=dashes, **GUIDE)
    title = "The effective conductivity: its geometric mean over the cells"
    return finish(ax, label, with_unit(grid.name, grid.unit), title, log="xy")


def variance(result: Upscaled, ax: Axes) -> Axes:
    label = _against_size(result, ax, "variance", result.by_size)
    ax.set_ylim(bottom=0)
    return finish(ax, label, "variance of $\\ln K$", "The variance that is left between cells", log="x")


def dispersivity(result: Dispersivity, ax: Axes) -> Axes:
    table = result.table.drop(index=np.inf)
    parts = {"": "total, with its 90% interval", f"{TO_ADD}_": "to add to the cells"}
    for k, (prefix, label) in enumerate(parts.items()):
        if f"{prefix}median" in table:
            ax.plot(table.index, table[f"{prefix}median"], label=label, **points(k) | line(k))
            ax.fill_between(table.index, table[f"{prefix}q05"], table[f"{prefix}q95"], **BAND | {"color": COLOURS[k]})
    x, y = (with_unit(name, result._unit) for name in ("distance travelled", "dispersivity"))
    return finish(ax, x, y, "The longitudinal macrodispersivity", log="xy")
