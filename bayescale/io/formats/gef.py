"""The Geotechnical Exchange Format of Dutch and Belgian cone penetration tests."""

import re
from collections import defaultdict

import numpy as np

from bayescale.data.axes import HOLE
from bayescale.errors import InputError
from bayescale.io.cells.rows import parse_rows
from bayescale.io.cells.table import Table, looks_numeric
from bayescale.io.files.text import parsing
from bayescale.io.source import File, ReadOptions

_END_OF_HEADER = re.compile(r"^[ \t]*#[ \t]*EOH\b.*\n?", re.MULTILINE | re.IGNORECASE)
_ENTRY = re.compile(r"^[ \t]*#[ \t]*(\w+)[ \t]*=(.*)", re.MULTILINE)
_PENETRATION_LENGTH = 1  # GEF's number for this quantity; in a boring it is the top of a layer
_PRE_EXCAVATED = "13"  # its number for the depth of the hole that was dug or drilled before a cone test


def recognises(file: File) -> bool:
    return re.search(r"^[ \t]*#[ \t]*(GEFID|COLUMNINFO)[ \t]*=", file.head, re.MULTILINE | re.IGNORECASE) is not None


def _header(text: str) -> dict[str, list[str]]:
    entries = defaultdict(list)
    for keyword, content in _ENTRY.findall(text):
        entries[keyword.upper()].append(content.strip())
    return entries


def _fields(entry: str) -> list[str]:
    return [field.strip() for field in entry.split(",")]


def _rows(body: str, header: dict[str, list[str]], width: int) -> tuple[str, str]:
    """One scan a line, without the remarks that may follow its numbers; and the delimiter."""
    delimiter = "".join(header["COLUMNSEPARATOR"][:1])[:1] or " "
    if end := "".join(header["RECORDSEPARATOR"][:1]):
        body = body.replace("\n", " ").replace(end, "\n") if end in body else body
    if delimiter != " " and delimiter not in body:
        delimiter = " "
    lines = [line.strip() for line in body.split("\n") if line.strip()]
    if header["COLUMNTEXT"] or "'" in body:
        lines = [delimiter.join(line.split(delimiter.strip() or None)[:width]) for line in lines]
    return "\n".join(lines), delimiter


def _pre_excavated_depth(header: dict[str, list[str]]) -> float:
    """A boring gives the same number to another quantity."""
    is_boring = any("BORE" in code.upper() for code in (*header["REPORTCODE"], *header["PROCEDURECODE"]))
    depths = [fields[1] for fields in map(_fields, header["MEASUREMENTVAR"]) if fields[0] == _PRE_EXCAVATED]
    return float(depths[0]) if depths and looks_numeric(depths[0]) and not is_boring else 0.0


def _without_open_hole(table: Table, index: int, depth: float) -> None:
    """The cone records as it is lowered through it, but meets no soil."""
    above = np.abs(table.numbers(index)) < depth
    if above.any() and not above.all():
        table.frame = table.frame[~above].reset_index(drop=True)
        table.notes.append(f"The {above.sum():,} rows in the pre-excavated hole, above {depth:g} m, are left out.")


def read(file: File, options: ReadOptions) -> Table:
    top, *rest = _END_OF_HEADER.split(file.text, maxsplit=1)
    header = _header(top)
    if not rest or not rest[0].strip() or not header["COLUMNINFO"]:
        raise InputError(f"{file.name} is a GEF file that lacks #COLUMNINFO, #EOH or data; copy it again.")
    with parsing(file.path, "GEF"):
        columns = {int(fields[0]) - 1: fields[1:] for fields in map(_fields, header["COLUMNINFO"])}
        width = int(_fields(header["COLUMN"][0])[0]) if header["COLUMN"] else len(columns)
        if len(columns) != width or sorted(columns) != list(range(width)):
            raise ValueError(f"#COLUMNINFO does not describe each of the {width} columns")
        units = [columns[i][0] for i in range(width)]
        names = [", ".join(columns[i][1:-1]) or columns[i][1] for i in range(width)]
        quantities = [columns[i][-1] for i in range(width)]
        voids = {int(fields[0]) - 1: float(fields[1]) for fields in map(_fields, header["COLUMNVOID"])}
        scans = int(header["LASTSCAN"][0]) if header["LASTSCAN"] else 0
        open_hole = _pre_excavated_depth(header)

    body, delimiter = _rows(rest[0], header, width)
    frame = parse_rows(body, delimiter, width, file.name, strict=True)
    index = quantities.index(str(_PENETRATION_LENGTH)) if str(_PENETRATION_LENGTH) in quantities else 0
    table = Table(file.name, frame, names, units, index=index)
    table.roles[index] = HOLE
    for column in set(voids) & set(range(width)):
        if table.is_numeric(column):
            values = table.numbers(column, options.null_words)
            frame[column] = np.where(np.isclose(values, voids[column], rtol=1e-7, atol=0), np.nan, values)
    table.notes.append(f"Read as GEF: {len(frame):,} rows of {width} columns.")
    if scans > len(frame):
        table.warnings.append(f"The header's LASTSCAN is {scans:,}, but {len(frame):,} rows follow: some may be lost.")
    _without_open_hole(table, index, open_hole)
    return table
