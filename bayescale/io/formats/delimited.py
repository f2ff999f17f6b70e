"""Tables as people save them: delimited text, spreadsheets and Geo-EAS files."""

import csv
import io
import math
import re
import zipfile
from collections import Counter
from pathlib import Path

import pandas as pd

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.table import MISSING, Table, looks_numeric, split_unit
from bayescale.io.text import members, parsing

_COMMENT = re.compile(r"^[ \t\"]*(?:#(?!N/?A|DIV/0|VALUE!|NUM!|REF!)|//|%(?![,;\t])|!).*\n?", re.MULTILINE)
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*[/%°²³].*|-*|m|ft|feet|cm|mm|km|f|met(er|re)s?|md|pu|frac|dec|g?api", re.I)
_SAMPLE = 400


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _count_numbers(cells: list[str]) -> int:
    return sum(map(looks_numeric, cells))


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first separator that splits most of the lines with digits into cells that include a number."""
    lines = [line for line in lines if re.search(r"\d", line)][-60:]
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [_cells(line, delimiter) for line in lines]
        if delimiter == ",":
            spaced = any(re.fullmatch(r"[-+.\d]+ +[-+.\d]+", cell) for row in rows for cell in row)
            if spaced or (decimal == "," and not any('"' in line for line in lines)):
                continue
        if sum(len(row) > 1 and _count_numbers(row) > 0 for row in rows) > len(rows) / 2:
            return delimiter
    return " "


def parse_rows(body: str, delimiter: str, width: int, source: str, strict: bool) -> pd.DataFrame:
    """Rows of `width` cells. A longer row is an error, and so is a shorter one if `strict`."""
    within_limit("values", body.count("\n"), source, "cut out the part that you need")
    body = body.strip("\n")
    lines = body.split("\n") if width > 1 or delimiter == " " else []
    for number, line in enumerate(lines, 1):
        if '"' in line:
            if line.count('"') % 2:
                continue
            count = len(_cells(line, delimiter))
        else:
            count = len(line.split()) if delimiter == " " else line.count(delimiter) + 1
        if count != width and line.strip():
            extra = any(_cells(line, delimiter)[width:])
            if extra or (count < width and (strict or number == len(lines))):
                raise InputError(
                    f"Data row {number} of {source} has {count} cells where {width} are expected; the file is "
                    "cut short or damaged there, so correct that row or copy the file again."
                )
    del lines
    with parsing(Path(source), "a table"):
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            usecols=range(width),
            index_col=False,
            skipinitialspace=True,
            low_memory=False,
        )
    return frame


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
    counts = [_count_numbers(row) for row in rows]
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


def _gslib(lines: list[str], text: str, source: str) -> Table | None:
    second = lines[1].split() if len(lines) > 3 else []
    if not second or not second[0].isdecimal() or not 0 < int(second[0]) < len(lines) - 2:
        return None
    width = int(second[0])
    names, first = [line.strip() for line in lines[2 : 2 + width]], lines[2 + width].split()
    if len(first) != width or _count_numbers(first) < width or any(looks_numeric(n) or not n for n in names):
        return None
    frame = parse_rows(text.split("\n", 2 + width)[-1], " ", width, source, strict=True)
    table = Table(source, frame, names, [split_unit(name)[1] for name in names], gslib=True)
    for line in (" ".join(second[1:4]), lines[0]):
        sizes = re.search(r"(?<![\d.])(\d+)\s*[x×\s]\s*(\d+)\s*[x×\s]\s*(\d+)(?![\d.])", line)
        if sizes and (line.strip() == sizes[0] or math.prod(map(int, sizes.groups())) == len(frame)):
            table.shape = tuple(map(int, sizes.groups()))
    table.notes.append("Read as a Geo-EAS (GSLIB) file.")
    return table


def _without_footer(body: str) -> tuple[str, int]:
    body, dropped = body.rstrip("\n "), 0
    while dropped < 10:
        rest, _, last = body.rpartition("\n")
        totals = re.match(r"\W*(total|sum|mean|average|end|source|note|exported)s?\b", last, re.I)
        if not rest or not (totals or (not re.search(r"\d", last) and last.strip().casefold() not in MISSING)):
            break
        body, dropped = rest.rstrip("\n "), dropped + bool(re.search(r"\w", last))
    return body, dropped


def read_delimited(text: str, source: str, decimal: str | None = None) -> Table:
    if table := _gslib(text[: 1 << 18].split("\n"), text, source):
        return table
    text = re.sub(r"\A\"?sep=.\"?\n", "", text)
    comments = [found[0].strip().lstrip('"#/%! \t') for found in _COMMENT.finditer(text[: 1 << 16])]
    if any(mark in text for mark in ("#", "//", "%", "!")):
        text = _COMMENT.sub("", text)
    *lines, rest = text.split("\n", _SAMPLE)
    lines += [rest] if len(lines) < _SAMPLE else []
    with parsing(Path(source), "a table"):
        delimiter = _delimiter(lines, decimal)
        rows = [_cells(line, delimiter) for line in lines]
    start = _first_data_row(rows, source)
    data, above = [row for row in rows[start:] if any(row)], rows[:start]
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
        split = [_spaced_names(c, width) if delimiter == " " else _cells(c, delimiter) for c in comments[-2:]]
        header = _header([row for row in split if len(row) == width and not _count_numbers(row)], width)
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
    options = [_cells(line, " "), re.split(r"\s+(?![(\[\s])", line.strip()), re.split(r"\s{2,}", line.strip())]
    if width == 1:
        return [line.strip().strip('"')]
    return next((cells for cells in options if len(cells) == width), options[0] if len(options[0]) < width else [])


def read_spreadsheet(path: Path, sheet: str | None, decimal: str | None) -> Table:
    with parsing(path, "an xlsx workbook"):
        with zipfile.ZipFile(path) as archive:
            members(archive, path.name)
        with path.open("rb") as stream:
            sheets = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, engine="openpyxl")
    texts = {
        name: frame.dropna(axis=1, how="all").map(lambda c: " ".join(c.split()) if isinstance(c, str) else c)
        for name, frame in sheets.items()
    }
    filled = [n for n, f in texts.items() if f.map(lambda c: looks_numeric(str(c))).any(axis=1).sum() > 2]
    if sheet not in texts and (sheet is not None or len(filled) != 1):
        if not filled:
            raise InputError(f"{path.name} has no rows of numbers; give a workbook with a table of values.")
        problem = f"no sheet {sheet!r}" if sheet else f"{len(filled)} sheets with data"
        raise InputError(f"{path.name} has {problem}; give --sheet one of: {', '.join(texts)}.")
    name = sheet or filled[0]
    text = texts[name].to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    table = read_delimited(text.replace('\n""\n', "\nNaN\n"), path.name, decimal)
    table.notes.append(f"Read the sheet {name}.")
    return table
