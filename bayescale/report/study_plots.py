"""Figures of calibration studies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.calibration.coverage import GRID, ecdf_band
from bayescale.errors import InputError
from bayescale.report.style import BAND, finish, line, name_of, points


def ranks(result: Any, ax: Axes) -> Axes:
    if result.ranks.empty:
        raise InputError("Every replication failed, so there are no ranks; see the study's warnings.")
    ax.fill_between(
        GRID, *(ecdf_band(len(result.ranks)) - GRID), label="99% simultaneous band", **BAND | {"color": "0.5"}
    )
    for k, name in enumerate(result.ranks):
        excess = (result.ranks[name].dropna().to_numpy()[:, None] <= GRID).mean(0) - GRID
        ax.plot(GRID, excess, label=name_of(name), markevery=6, **points(k) | line(k))
    return finish(ax, "rank of the truth among the draws", "ECDF minus the uniform's", "Calibration", columns=3)


def choices(result: Any, ax: Axes) -> Axes:
    table = result.table.sort_values("right", kind="stable")
    shares = table[table.columns[4:]]
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=2, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        ax.text(column, row, f"{share:.0%}", ha="center", va="center", fontsize="x-small")
    names = [name if name == "evidence" else name.upper() for name in shares.columns]
    ax.set_xticks(range(len(names)), names, fontsize="small")
    ax.set_yticks(
        range(len(table)), (table.right + " of " + table.variogram + ", " + table.family).tolist(), fontsize="x-small"
    )
    return finish(ax, "criterion", "", "Share of right picks")
