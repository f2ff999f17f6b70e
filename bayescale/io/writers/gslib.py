"""GSLIB's grids: a row for each cell, with x fastest, then y, and then z from the bottom up."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bayescale.io.files.output import replacing
from bayescale.io.writers.grid import Grid
from bayescale.io.writers.numbers import chunks, words, write_rows
from bayescale.spelling import one_line

_NO_DATA = -999  # as GSLIB's own programs write it


def write_gslib(path: Path, title: str, grid: Grid, columns: Mapping[str, np.ndarray]) -> list[str]:
    """The second line has the size, the centre of the first cell and the steps. Gives what the user should know."""
    edges = grid.x, grid.y, grid.z
    geometry = words([*grid.shape, *(edge.first for edge in edges), *(edge.step for edge in edges)])
    arrays = [grid.arranged(values) for values in columns.values()]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        stream.write("\n".join([one_line(title), f"{len(columns)} {geometry}", *columns, ""]))
        for rows in chunks(math.prod(grid.shape), len(arrays)):
            cells = np.unravel_index(rows, grid.shape, order="F")
            write_rows(stream, np.nan_to_num(np.stack([values[cells] for values in arrays], 1), nan=_NO_DATA))
    warnings = grid.warnings()
    if grid.turn is not None:
        warnings.append(
            "A GSLIB grid cannot be turned, so it is in the grid's own axes; write tif, nc or grdecl for the map's."
        )
    return warnings
