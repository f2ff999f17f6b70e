"""ESRI ASCII grids: a header of names and numbers, and then the rows from north to south."""

import re

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.rows import parse_grid
from bayescale.io.files.text import CUT_OUT, parsing
from bayescale.io.grids.arrays import even_nodes, map_reading
from bayescale.io.grids.map_grids import crs_beside
from bayescale.io.source import File, Reading, ReadOptions

_KEYS = r"n(?:cols|rows)|[xy]ll(?:corner|cent(?:er|re))|cell_?size|d[xy]|[xy]dim|nodata(?:_value)?|byteorder"
_ENTRY = re.compile(rf"\s*({_KEYS})[ \t=:]+(\S+)", re.IGNORECASE)
_TRAILER = re.compile(r"^[ \t]*(?!nan|inf|null)[a-z#]{3}", re.MULTILINE | re.IGNORECASE)  # as ArcInfo and others add
_SINGLE_PRECISION = 1e-6  # the header may print the code for missing with other digits than the cells do


def _header(text: str) -> tuple[dict[str, str], int]:
    """Its entries, and where it ends."""
    entries = {}
    end = 0
    while entry := _ENTRY.match(text, end):
        entries[entry[1].lower().replace("centre", "center").replace("_", "")] = entry[2].replace(",", ".")
        end = entry.end()
    return entries, end


def recognises(file: File) -> bool:
    return any(size.isdecimal() for key, size in _header(file.head)[0].items() if key in ("ncols", "nrows"))


def _lowest_centre(header: dict[str, str], axis: str) -> tuple[float, float]:
    """The position of the first cell's centre, and the step."""
    step = next((float(header[key]) for key in (f"d{axis}", f"{axis}dim", "cellsize") if key in header), np.nan)
    if not step > 0:
        raise ValueError("its header gives no positive cellsize, nor DX and DY")
    if f"{axis}llcenter" in header:
        return float(header[f"{axis}llcenter"]), step
    return float(header.get(f"{axis}llcorner", 0)) + step / 2, step


def read(file: File, options: ReadOptions) -> Reading:
    header, end = _header(file.head)
    if not all(header.get(key, "").isdecimal() and int(header[key]) > 0 for key in ("nrows", "ncols")):
        raise InputError(f"The ESRI header of {file.name} needs NROWS and NCOLS above zero; correct it.")
    rows = int(header["nrows"])
    columns = int(header["ncols"])
    within_limit("values", rows * columns, file.name, CUT_OUT)
    with parsing(file.path, "an ESRI ASCII grid"):
        west, dx = _lowest_centre(header, "x")
        south, dy = _lowest_centre(header, "y")
        code = header.get("nodatavalue", header.get("nodata", "nan"))
        null = np.nan if "#" in code else float(code)
    body = file.text[end:]
    trailer = _TRAILER.search(body)
    has_trailer = trailer is not None and len(body[: trailer.start()].split()) == rows * columns
    values = parse_grid(body[: trailer.start()] if trailer and has_trailer else body, rows, columns, file.name)
    values[np.isclose(values, null, rtol=_SINGLE_PRECISION, atol=0)] = np.nan
    x = even_nodes("x", west, dx, columns, file.name)
    y = even_nodes("y", south + dy * (rows - 1), -dy, rows, file.name)
    warnings: list[str] = []
    reading = map_reading(values, y, x, options, "an ESRI ASCII grid", crs_beside(file.path, warnings))
    if has_trailer:
        reading.notes.append("The text after the last row is not used.")
    reading.warnings += warnings
    reading.nulls = (null,)
    return reading
