"""One look for every figure: series differ in marker and dash as well as in colour (Okabe and Ito)."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayescale.spelling import one_line

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", "-.", ":")
BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1}


def points(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % 7], "marker": MARKERS[k % 7], "markersize": 4, "linestyle": "none"}


def line(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % 7], "linestyle": DASHES[k % 4], "linewidth": 1.4}


def literal(text: str) -> str:
    """A user's text, safe from mathtext and short enough for a label."""
    text = one_line(text)
    return (text if len(text) <= 48 else text[:47] + "…").replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    return f"{literal(name)} ({literal(unit)})" if unit else literal(name)


def finish(ax: Axes, x: str, y: str, title: str = "", log: str = "", columns: int = 2) -> Axes:
    """Label the axes, and put the legend below them, where it can hide nothing."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium", loc="left")
    for name in log:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_minor_formatter(ticker.NullFormatter())
        if (decades := np.ptp(np.log10(axis.get_view_interval()))) < 2.2:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.8 else ticker.MaxNLocator(4))
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns, frameon=False, fontsize="small")
    return ax


def error_bars(ax: Axes, x: Any, middle: Any, low: Any, high: Any, k: int, label: str | None) -> None:
    spread = np.maximum([np.subtract(middle, low), np.subtract(high, middle)], 0)
    ax.errorbar(x, middle, spread, linewidth=1, label=label, **points(k))
