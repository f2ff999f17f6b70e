"""Geo-EAS, GSLIB and SGeMS: a title, the number of columns, a name a line, and then the rows."""

import math
import re
from typing import Any

from bayescale.data.axes import EAST, NORTH, UP, Axis, Fixed
from bayescale.data.names import split_unit
from bayescale.data.reference import Reference
from bayescale.io.cells.rows import count_numbers, parse_rows
from bayescale.io.cells.table import Table, looks_numeric
from bayescale.io.source import File, ReadOptions

_HEADER_LENGTH = 1 << 18  # characters, enough for thousands of column names
_AXES = (Axis("x", EAST), Axis("y", NORTH), Axis("z", UP))
_PLAIN_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_THREE_SIZES = re.compile(r"(?<![\d.])(\d+)\s*[x×\s]\s*(\d+)\s*[x×\s]\s*(\d+)(?![\d.])")


def column_names(text: str) -> list[str]:
    """The names in the header, or none if the text is not of this format."""
    lines = text[:_HEADER_LENGTH].split("\n")
    second = lines[1].split() if len(lines) > 3 else []
    if not second or not second[0].isdecimal() or not 0 < int(second[0]) < len(lines) - 2:
        return []
    width = int(second[0])
    names = [line.strip() for line in lines[2 : 2 + width]]
    first_row = lines[2 + width].split()
    if len(first_row) != width or count_numbers(first_row) < width:
        return []
    return [] if any(looks_numeric(name) or not name for name in names) else names


def _geometry(shape: tuple[int, ...], words: list[str]) -> dict[str, Any]:
    """After the size, GSLIB may give the first node and then the steps. Its z runs upward."""
    used = [k for k, size in enumerate(shape) if size > 1]
    axes = tuple(_AXES[k] for k in used)
    geometry: dict[str, Any] = {}
    fixed: tuple[Fixed, ...] = ()
    if len(words) == 6 and all(re.fullmatch(_PLAIN_NUMBER, word) for word in words):
        numbers = [float(word) for word in words]
        origin, spacing = (tuple(numbers[start + k] for k in used) for start in (0, 3))
        if min(spacing, default=0) > 0:
            geometry = {"origin": origin, "spacing": spacing}
            fixed = tuple(Fixed(_AXES[k], numbers[k], numbers[3 + k]) for k in range(3) if k not in used)
    if len(used) > 1:
        geometry |= {"axes": tuple(axis.name for axis in axes), "_reference": Reference(axes, fixed)}
    return geometry


def read_geoeas(text: str, source: str) -> Table:
    names = column_names(text)
    title, second, *_, body = text.split("\n", 2 + len(names))
    frame = parse_rows(body, " ", len(names), source, strict=True)
    table = Table(source, frame, names, [split_unit(name)[1] for name in names], gslib=True)
    # GSLIB gives a grid's size after the number of columns, and SGeMS in the title.
    for line in (" ".join(second.split()[1:4]), title):
        if sizes := _THREE_SIZES.search(line):
            shape = tuple(map(int, sizes.groups()))
            if line.strip() == sizes[0] or math.prod(shape) == len(frame):
                table.shape = shape
    if table.shape:
        table.geometry = _geometry(table.shape, second.split()[4:10])
    table.notes.append("Read as a Geo-EAS (GSLIB) file.")
    return table


def recognises(file: File) -> bool:
    return bool(column_names(file.head))


def read(file: File, options: ReadOptions) -> Table:
    return read_geoeas(file.text, file.name)
