"""One look for every figure: series differ in marker and dash as well as in colour (Okabe and Ito)."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker, transforms
from matplotlib.axes import Axes

from bayescale.data.axes import DOWNWARD, Axis
from bayescale.data.units import DEGREE
from bayescale.model.parameters import PARAMETERS
from bayescale.spelling import one_line

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", "-.", ":")
BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1}
_LEGEND_DROP = 3.4  # in font sizes below the axes: past the ticks' labels and the axis's own
_MATH = {"λl": r"\lambda_l", "λu": r"\lambda_u", "λw": r"\lambda_w", "α": r"\alpha", "H": "H", "W": "W"}
_SAME_LAG = 1e-3  # relative: as a table prints it


def points(k: int) -> dict[str, Any]:
    size = 0.4 * rcParams["font.size"]
    return {"color": COLOURS[k % 7], "marker": MARKERS[(k + k // 7) % 7], "markersize": size, "linestyle": "none"}


def line(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % 7], "linestyle": DASHES[k % 4], "linewidth": 1.4}


def literal(text: str) -> str:
    """A user's text, safe from mathtext and short enough for a label."""
    text = one_line(text)
    return (text if len(text) <= 48 else text[:47] + "…").replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    return f"{literal(name)} ({literal(unit)})" if unit else literal(name)


def symbol_with_unit(symbol: str, unit: str) -> str:
    """`symbol` is our own mathtext."""
    return f"{symbol} ({literal(unit)})".replace("^2H)", "$^{2H}$)") if unit else symbol


def lag_label(unit: str) -> str:
    return symbol_with_unit("lag $s$", unit)


def name_of(parameter: str) -> str:
    """In words, with its symbol typeset."""
    words = PARAMETERS[parameter].symbol if parameter in PARAMETERS else ""
    if not words:
        return literal(parameter).replace("_", " ")
    return re.sub(rf"\b({'|'.join(_MATH)})\b", lambda symbol: f"${_MATH[symbol[0]]}$", words)


def _tick(value: float, position: int) -> str:
    return re.sub(r"(.*)e\+?(-?)0*(\d+)", r"$\1{\\times}10^{\2\3}$", f"{value:g}")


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
            axis.set_major_formatter(ticker.FuncFormatter(_tick))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        drop = transforms.ScaledTranslation(0, -_LEGEND_DROP * rcParams["font.size"] / 72, ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": ax.transAxes + drop,
        }
        ax.legend(**place, ncols=columns, frameon=False, fontsize="small", columnspacing=1, handletextpad=0.4)
    return ax


def error_bars(ax: Axes, x: Any, middle: Any, low: Any, high: Any, k: int, label: str | None) -> None:
    spread = np.maximum([np.subtract(middle, low), np.subtract(high, middle)], 0)
    ax.errorbar(x, middle, spread, linewidth=1, label=label, **points(k))


def nearest_lag(lags: Iterable[float], asked: float | None, unit: str) -> float:
    """The shortest by default. One that is not the lag asked for, but for rounding, is announced."""
    lags = sorted(lags)
    nearest = float(min(lags, key=lambda lag: abs(lag - (asked or 0))))
    if asked is not None and not math.isclose(nearest, asked, rel_tol=_SAME_LAG):
        listed = ", ".join(f"{lag:.4g}" for lag in lags)
        warnings.warn(
            f"There is no lag {asked:g}, so the nearest is drawn, {f'{nearest:.4g} {unit}'.strip()}. Lags are lengths, "
            f"not numbers of steps, and these were analysed: {listed}.",
            stacklevel=2,
        )
    return nearest


def position_label(axis: Axis) -> str:
    return with_unit(axis.name, "degrees" if axis.unit == DEGREE else axis.unit)


def upright(ax: Axes, vertical: Axis) -> None:
    """Depth grows down the page."""
    if vertical.role in DOWNWARD:
        ax.yaxis.set_inverted(True)
