"""The draws of each chain, in order."""

import numpy as np
from matplotlib.figure import Figure

from bayescale.report.style import COLOURS

# In inches. The margins are fixed, since a layout engine would take longer than the drawing.
_WIDTH = 7.0
_ROW = 0.9
_MARGIN = 0.4
_WIDE = 30  # positive draws that span this factor get a logarithmic axis


def trace_figure(draws: dict[str, np.ndarray]) -> Figure:
    """A row for each label, whose draws are shaped (chain, draw)."""
    height = _ROW * len(draws) + 2 * _MARGIN
    margins = {"left": 0.09, "right": 0.98, "bottom": _MARGIN / height, "top": 1 - _MARGIN / height, "hspace": 0.45}
    figure = Figure(figsize=(_WIDTH, height))
    rows = figure.subplots(len(draws), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    for ax, (label, chains) in zip(rows, draws.items(), strict=True):
        ax.set_prop_cycle(color=COLOURS)
        ax.plot(chains.T, linewidth=0.4, alpha=0.7)
        ax.set_title(label, fontsize="medium", loc="left", y=1, pad=2)
        ax.spines[["top", "right"]].set_visible(False)
        if chains.max() > _WIDE * chains.min() > 0:
            ax.set_yscale("log")
            ax.minorticks_off()
    rows[-1].set_xlabel("draw")
    return figure
