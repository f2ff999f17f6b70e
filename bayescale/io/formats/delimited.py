"""Delimited text as people save it: any separator, with titles, units, comments and totals."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from bayescale.errors import InputError
from bayescale.io.rows import count_numbers, parse_rows, split_cells
from bayescale.io.source import File, ReadOptions
from bayescale.io.table import MISSING, Table, looks_numeric, split_unit
from bayescale.io.text import parsing

_COMMENT = re.compile(r"^[ \t\"]*(?:#(?!N/?A|DIV/0|VALUE!|NUM!|REF!)|//|%(?![,;\t])|!).*\n?", re.MULTILINE)
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*[/%°²³].*|-*|m|ft|feet|cm|mm|km|f|met(er|re)s?|md|pu|frac|dec|g?api", re.I)
_SAMPLE = 400  # lines from which the delimiter, the header and the width are judged


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first separator that splits most of the lines with digits into cells that include a number."""
    lines = [line for line in lines if re.search(r"\d", line)][-60:]
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [split_cells(line, delimiter) for line in lines]
        if delimiter == ",":
            spaced = any(re.fullmatch(r"[-+.\d]+ +[-+.\d]+", cell) for row in rows for cell in row)
            if spaced or (decimal == "," and not any('"' in line for line in lines)):
                continue
        if sum(len(row) > 1 and count_numbers(row) > 0 for row in rows) > len(rows) / 2:
            return delimiter
    return " "


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]] | None:
    """Names and units from the rows above the data."""
    filled = [row for row in above if any(row)]
    rows = [row for row in filled if len(row) >= width - 1 and sum(map(bool, row)) > (width > 2)]
    last_is_units = bool(filled) and all(_UNIT_CELL.fullmatch(cell) for cell in filled[-1][:1])
    if len(filled) > 1 and filled[-2] in rows:
        known = [bool(_UNIT_CELL.fullmatch(cell)) for cell in filled[-1] if cell]
        if sum(map(bool, filled[-2])) >= len(known) and last_is_units + sum(known) > len(known) / 2:
            names = [""] * (width - len(filled[-2])) + filled[-2]
            return names[:width], [cell.strip("()[] ") for cell in filled[-1] + [""] * width][:width]
    if not rows:
        return None
    names = ([""] * (width - len(rows[-1])) + rows[-1])[:width]
    return names, [split_unit(name)[1] for name in names]


def _first_data_row(rows: list[list[str]], source: str) -> int:
    counts = [count_numbers(row) for row in rows]
    if not any(counts):
        raise InputError(f"{source} has no rows of numbers; give a LAS file, a table or a grid.")
    numeric = [row for row, count in zip(rows, counts, strict=True) if count]
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    shares = [sum(i < len(row) and looks_numeric(row[i]) for row in numeric) / len(numeric) for i in range(width)]
    for index, row in enumerate(rows):
        words = [not looks_numeric(cell) and cell.casefold() not in MISSING for cell in row]
        clash = sum(word and share > 0.5 for word, share in zip(words, shares, strict=False))
        under_header = index and not counts[index - 1] and sum(map(bool, rows[index - 1])) >= width
        if under_header and (counts[index] > clash or all(re.search(r"\d[.,]\d", cell) for cell in row)):
            clash = 0  # below a full header, a row of mostly numbers is data with a bad cell
        gap = width == 1 and len(row) == 1 and row[0].casefold() in ("na", "nan")
        if gap or (counts[index] and not clash and len(row) >= width / 2):
            return index
    return next(index for index, count in enumerate(counts) if count)


def _table(source: str, frame: pd.DataFrame, header: tuple[list[str], list[str]] | None) -> Table:
    width = frame.shape[1]
    names, units = header or ([str(i + 1) for i in range(width)], [""] * width)
    keep = frame.notna().any(axis=1) | (width == 1)
    if header and frame.iloc[:, -1].dtype.kind not in "fiub":
        keep &= frame.iloc[:, -1].astype(str).str.strip() != (names[-1] or None)  # a repeated header
    return Table(source, frame[keep].reset_index(drop=True), names, units, named=header is not None)


def _without_footer(body: str) -> tuple[str, int]:
    body = body.rstrip("\n ")
    dropped = 0
    while dropped < 10:
        rest, _, last = body.rpartition("\n")
        totals = re.match(r"\W*(total|sum|mean|average|end|source|note|exported)s?\b", last, re.I)
        if not rest or not (totals or (not re.search(r"\d", last) and last.strip().casefold() not in MISSING)):
            break
        body = rest.rstrip("\n ")
        dropped = dropped + bool(re.search(r"\w", last))
    return body, dropped


def read_delimited(text: str, source: str, decimal: str | None = None) -> Table:
    text = re.sub(r"\A\"?sep=.\"?\n", "", text)
    comments = [found[0].strip().lstrip('"#/%! \t') for found in _COMMENT.finditer(text[: 1 << 16])]
    if any(mark in text for mark in ("#", "//", "%", "!")):
        text = _COMMENT.sub("", text)
    *lines, rest = text.split("\n", _SAMPLE)
    lines += [rest] if len(lines) < _SAMPLE else []
    with parsing(Path(source), "a table"):
        delimiter = _delimiter(lines, decimal)
        rows = [split_cells(line, delimiter) for line in lines]
    start = _first_data_row(rows, source)
    data = [row for row in rows[start:] if any(row)]
    above = rows[:start]
    width = Counter(map(len, data)).most_common(1)[0][0]
    title = next((row for row in reversed(above) if any(row)), [])
    split_decimals = all(re.fullmatch(r"[-+]?\d+(,\d+)?", ",".join(row)) for row in data)
    if delimiter == "," and decimal is None and split_decimals and len(title) < 2:
        if not title:
            raise InputError(
                f"In {source}, {lines[start]!r} could be two columns or one number; say which mark is decimal "
                "with --decimal , or --decimal ."
            )
        return read_delimited(text, source, ",")
    if delimiter == " ":
        above = [_spaced_names(line, width) for line in lines[:start]]
    elif len(title) > width:
        width = len(title) if any(title[width:]) else width
    header = _header(above, width)
    if header is None and comments:
        split = [_spaced_names(c, width) if delimiter == " " else split_cells(c, delimiter) for c in comments[-2:]]
        header = _header([row for row in split if len(row) == width and not count_numbers(row)], width)
    body, footer = _without_footer(text.split("\n", start)[-1])
    table = _table(source, parse_rows(body, delimiter, width, source, strict=delimiter == " "), header)
    commas = any(re.fullmatch(r"[-+]?(0,\d+|\d+,(\d\d?|\d{4,}))", cell) for row in data for cell in row)
    table.decimal = decimal or ("," if commas or delimiter == ";" else None)
    if footer:
        table.warnings.append(f"The last {footer} line(s) of {source} are text or totals, and are left out.")
    if width == 1 and re.search(r"\n\s*\n", body.strip()):
        table.warnings.append("Blank lines are skipped. If they stand for missing values, write NaN on them.")
    return table


def _spaced_names(line: str, width: int) -> list[str]:
    """Split a header of a whitespace table, whose names may themselves hold spaces."""
    options = [split_cells(line, " "), re.split(r"\s+(?![(\[\s])", line.strip()), re.split(r"\s{2,}", line.strip())]
    if width == 1:
        return [line.strip().strip('"')]
    return next((cells for cells in options if len(cells) == width), options[0] if len(options[0]) < width else [])


def recognises(file: File) -> bool:
    """Any text may be a table, so this format is tried last."""
    return True


def read(file: File, options: ReadOptions) -> Table:
    return read_delimited(file.text, file.name, options.decimal)
