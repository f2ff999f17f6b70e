"""Delimited text as people save it: any separator, with titles, units, comments and totals."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.dates import looks_like_date
from bayescale.io.cells.header_rows import first_data_row, first_labelled_row, header_holding, header_of, spaced_names
from bayescale.io.cells.rows import count_numbers, parse_rows, split_cells
from bayescale.io.cells.table import Table, looks_numeric, means_missing
from bayescale.io.files.text import CUT_OUT, blocks, parsing
from bayescale.io.grids.wrapped import wrapped_array
from bayescale.io.source import File, Reading, ReadOptions
from bayescale.io.tables.matrix import MATRIX_WIDTH

_COMMENT = re.compile(r"^[ \t\"]*(?:#(?!N/?A|DIV/0|VALUE!|NUM!|REF!)|//|%(?![,;\t])|!).*\n?", re.MULTILINE)
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|""){0,400}"(?=[,;\t|]|$)', re.MULTILINE)
_HEAD = 1 << 16  # characters within which a header lies
_SAMPLE = 400  # lines from which the delimiter, the header and the width are judged


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first separator that splits most of the lines with digits into cells that include a number.

    Where most rows have digits only in a label, such as W1, it is the first that splits them all.
    """
    lines = [line for line in lines if re.search(r"\d", line)][-60:]
    splitting_all = []
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [split_cells(line, delimiter) for line in lines]
        if delimiter == ",":
            cells = (cell for row in rows for cell in row if not looks_like_date(cell))
            spaced = any(re.fullmatch(r"[-+.\d]+ +[-+.\d]+", cell) for cell in cells)
            if spaced or (decimal == "," and not any('"' in line for line in lines)):
                continue
        with_numbers = sum(len(row) > 1 and count_numbers(row) > 0 for row in rows)
        if with_numbers > len(rows) / 2:
            return delimiter
        if with_numbers and all(len(row) > 1 for row in rows):
            splitting_all.append(delimiter)
    return next(iter(splitting_all), " ")


def _table(source: str, frame: pd.DataFrame, header: tuple[list[str], list[str]] | None) -> Table:
    width = frame.shape[1]
    names, units = header or ([str(i + 1) for i in range(width)], [""] * width)
    filled = frame.notna().any(axis=1)
    keep = (filled.cummax() & filled[::-1].cummax()[::-1]) | (width == 1)  # an empty row among others is a gap
    if header and frame.iloc[:, -1].dtype.kind not in "fiub":
        keep &= frame.iloc[:, -1].astype(str).str.strip() != (names[-1] or None)  # a repeated header
    return Table(source, frame[keep].reset_index(drop=True), names, units, named=header is not None)


def _without_footer(body: str, delimiter: str | None) -> tuple[str, int]:
    """A line that has a name and then the `delimiter` is a row, even if it has no number."""
    body = body.rstrip("\n ")
    dropped = 0
    while dropped < 10:
        rest, _, last = body.rpartition("\n")
        totals = re.match(r"\W*(total|sum|mean|average|end|source|note|exported)s?\b", last, re.I)
        if delimiter and delimiter != " " and not totals and re.search(rf"\w.*{re.escape(delimiter)}", last):
            break
        if not rest or not (totals or (not re.search(r"\d", last) and not means_missing(last))):
            break
        body = rest.rstrip("\n ")
        dropped = dropped + bool(re.search(r"\w", last))
    return body, dropped


def _without_comments(text: str, decimal: str | None, source: str) -> tuple[str, list[str]]:
    """And what must be said of them. A row whose label starts with #, such as a sample's number, is no comment."""
    plain = _COMMENT.sub("", text) if any(mark in text for mark in ("#", "//", "%", "!")) else text
    if len(plain) == len(text):
        return text, []
    lines = plain.split("\n", _SAMPLE)[:_SAMPLE]
    if not any(count_numbers(re.split(r"[\s,;|]", line)) for line in lines):
        lines = text.split("\n", _SAMPLE)[:_SAMPLE]  # every row has such a label
    with parsing(Path(source), "a table"):
        delimiter = _delimiter(lines, decimal)
        kinds = Counter(tuple(map(looks_numeric, split_cells(line, delimiter))) for line in lines)
    usual = next((kind for kind, _ in kinds.most_common() if any(kind)), ())
    tally: Counter[str] = Counter()

    def decided(comment: re.Match[str]) -> str:
        line = comment[0].strip()
        cells = split_cells(line, delimiter)
        if usual and not usual[0] and re.match(r'"?#\S', line) and len(cells) == len(usual) and count_numbers(cells):
            tally["data"] += 1
            return comment[0]
        cells = split_cells(line.lstrip("#/%! \t"), delimiter)
        tally["rows"] += bool(usual) and tuple(map(looks_numeric, cells)) == usual
        return ""

    with parsing(Path(source), "a table"):
        text = _COMMENT.sub(decided, text)
    said = {
        "data": "start with # and are read as data; to make one a comment, put a space after the #",
        "rows": "of numbers are marked as comments and left out; remove the mark to keep them",
    }
    return text, [f"{tally[kind]} row(s) {sentence}." for kind, sentence in said.items() if tally[kind]]


def _among(row: list[str], used: set[str]) -> bool:
    return bool(row) and all(cell in used or cell.strip("()[] ") in used for cell in row if cell)


def _without_count(table: Table) -> None:
    """Some programs write the number of values above a single column."""
    if len(table.names) == 1 and not table.named and table.frame.dtypes.iloc[0].kind == "f" and len(table.frame):
        column = table.frame.iloc[:, 0]
        if column.iloc[0] == len(column) - 1 and (column.iloc[1:].dropna() % 1 != 0).any():
            table.frame = table.frame.iloc[1:].reset_index(drop=True)
            table.warnings.append(
                f"The first line, {len(column) - 1}, is the number of values after it, and is left out; if it is a "
                "value, put a name above it."
            )


def _refuse_huge_matrix(file: File) -> None:
    """Count the lines before the text is loaded."""
    lines = file.head.split("\n")
    width = len(re.split(r"[;|\t]|[, ]+", lines[-2].strip())) if len(lines) > 1 else 0
    if file.is_long and width >= MATRIX_WIDTH:
        rows = sum(block.count(b"\n") for block in blocks(file.path))
        within_limit("values", rows * width, file.name, f"{CUT_OUT}, or choose one column with --value")


def _on_one_line(quoted: re.Match[str]) -> str:
    """A cell with a line break in it. One that seems to hold rows of numbers is left for the parser to refuse."""
    _, *later = quoted[0].split("\n")
    holds_rows = any(re.search(r"[,;\t|]\s*[-+]?\d|\d\s*[,;\t|]", line) for line in later)
    return quoted[0] if holds_rows else quoted[0].replace("\n", " ")


def read_delimited(text: str, source: str, options: ReadOptions) -> Table:
    decimal = options.decimal
    value = options.value
    given = re.sub(r"\A\"?sep=.\"?\n", "", text)
    text = _QUOTED_CELL.sub(_on_one_line, given[:_HEAD]) + given[_HEAD:]
    comments = [found[0].strip().lstrip('"#/%! \t') for found in _COMMENT.finditer(text[:_HEAD])]
    text, about_comments = _without_comments(text, decimal, source)
    *lines, rest = text.split("\n", _SAMPLE)
    lines += [rest] if len(lines) < _SAMPLE else []
    with parsing(Path(source), "a table"):
        delimiter = _delimiter(lines, decimal)
        rows = [split_cells(line, delimiter) for line in lines]
    start = first_data_row(rows, source)
    if options.verbatim:
        start = first_labelled_row(rows, start)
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
        return read_delimited(given, source, options._replace(decimal=","))
    if delimiter == " ":
        above = [spaced_names(line, width) for line in lines[:start]]
    elif len(title) > width:
        width = len(title) if any(title[width:]) else width
    header = header_of(above, width)
    if header and str(value).casefold() not in map(str.casefold, header[0]):
        header = header_holding(value, [row for row in above if len(row) == width]) or header
    if header is None and comments:
        split = [spaced_names(c, width) if delimiter == " " else split_cells(c, delimiter) for c in comments[-2:]]
        header = header_of([row for row in split if len(row) == width and not count_numbers(row)], width)
    body, footer = _without_footer(text.split("\n", start)[-1], delimiter if options.verbatim else None)
    frame = parse_rows(body, delimiter, width, source, strict=delimiter == " ", verbatim=options.verbatim)
    table = _table(source, frame, header)
    commas = any(re.fullmatch(r"[-+]?(0,\d+|\d+,(\d\d?|\d{4,}))", cell) for row in data for cell in row)
    table.decimal = decimal or ("," if commas or delimiter == ";" else None)
    table.warnings += about_comments
    used = {*table.names, *table.units}
    above_data = zip(lines[:start], above, strict=True)
    table.skipped = [line.strip() for line, row in above_data if line.strip(delimiter + " ") and not _among(row, used)]
    _without_count(table)
    if footer:
        table.warnings.append(f"The last {footer} line(s) of {source} are text or totals, and are left out.")
    if width == 1 and re.search(r"\n\s*\n", body.strip()):
        table.warnings.append("Blank lines are skipped. If they stand for missing values, write NaN on them.")
    return table


def recognises(file: File) -> bool:
    """Any text may be a table, so this format is tried last."""
    return True


def read(file: File, options: ReadOptions) -> Table | Reading:
    if options.value is None:
        _refuse_huge_matrix(file)
    return wrapped_array(file, options) or read_delimited(file.text, file.name, options)
