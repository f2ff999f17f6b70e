"""A figure at the width of a journal's column, as vector graphics. The same figure gives the same bytes."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bayescale.collector import seldom_collecting
from bayescale.report.figures import Panel

_COLUMN = (85 / 25.4, 3.0)  # inches. One column of a two-column journal is usually 80 to 90 mm
_STYLE: dict[Any, Any] = {
    "font.size": 7.5,  # so that a legend's smaller type is still above 6 points
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # many publishers refuse the default, Type 3
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "svg.hashsalt": "bayescale",
    "savefig.dpi": 300,  # of a map's cells, which alone are a bitmap
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def in_print() -> Iterator[None]:
    fonts = logging.getLogger("fontTools")
    level = fonts.level
    fonts.setLevel(logging.ERROR)  # it remarks on the dates in matplotlib's own fonts, each time that it embeds one
    try:
        with matplotlib.rc_context(_STYLE), seldom_collecting():
            yield
    finally:
        fonts.setLevel(level)


def column_figure(draw: Panel) -> Figure:
    """To be made and saved `in_print`."""
    figure = Figure(figsize=_COLUMN, layout="constrained")
    draw(figure.subplots())
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    """As "svg" or "pdf". The layout is the slow part, so it is kept for the next."""
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, metadata=_UNDATED[kind])
    figure.set_layout_engine(None)  # "none" leaves a stand-in, for which the figure is still drawn twice
    return stream.getvalue()


def save_pages(path: Path, draws: dict[str, Panel]) -> None:
    """One PDF file, with a page for each panel."""
    with in_print(), PdfPages(path, metadata=_UNDATED["pdf"]) as pages:
        for draw in draws.values():
            pages.savefig(column_figure(draw))
