"""Surfer's text grids: DSAA, the sizes, the ranges of x, y and the values, and then the rows from south to north."""

import re

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.io.cells.rows import parse_grid
from bayescale.io.files.text import CUT_OUT, parsing
from bayescale.io.grids.arrays import even_nodes, map_reading
from bayescale.io.grids.map_grids import crs_beside
from bayescale.io.source import File, Reading, ReadOptions

_HEADER_WORDS = 9
_BLANK = 1.7014e38  # Surfer's code is 1.70141e38, and anything larger is blank too


def recognises(file: File) -> bool:
    return re.match(r"\s*DSAA\s", file.head) is not None


def read(file: File, options: ReadOptions) -> Reading:
    with parsing(file.path, "a Surfer grid"):
        words = file.head.split(maxsplit=_HEADER_WORDS)
        if len(words) <= _HEADER_WORDS:
            raise ValueError("it ends within its header")
        columns, rows = map(int, words[1:3])
        west, east, south, north = map(float, words[3:7])
        if min(columns, rows) < 2:
            raise ValueError("it has fewer than two nodes along an axis")
    within_limit("values", rows * columns, file.name, CUT_OUT)
    values = parse_grid(file.text.split(maxsplit=_HEADER_WORDS)[-1], rows, columns, file.name)
    values[values >= _BLANK] = np.nan
    x = even_nodes("x", west, (east - west) / (columns - 1), columns, file.name)
    y = even_nodes("y", south, (north - south) / (rows - 1), rows, file.name)
    warnings: list[str] = []
    reading = map_reading(values, y, x, options, "a Surfer grid", crs_beside(file.path, warnings))
    reading.warnings += warnings
    return reading
