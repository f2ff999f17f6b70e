"""Lines of text into cells, for the formats that hold a table."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.table import looks_numeric, means_missing
from bayescale.io.files.text import CUT_OUT, parsing

_SPACE = re.compile(r"\s")
_PIECE = 1 << 22  # characters that are split into words at once


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def count_numbers(cells: list[str]) -> int:
    return sum(map(looks_numeric, cells))


def parse_rows(
    body: str, delimiter: str, width: int, source: str, strict: bool, verbatim: bool = False
) -> pd.DataFrame:
    """Rows of `width` cells. A longer row is an error, and so is a shorter one if `strict`.

    If `verbatim`, every cell stays text.
    """
    within_limit("values", body.count("\n"), source, CUT_OUT)
    body = body.strip("\n")
    lines = body.split("\n") if width > 1 or delimiter == " " else []
    for number, line in enumerate(lines, 1):
        if '"' in line:
            if line.count('"') % 2:
                continue
            count = len(split_cells(line, delimiter))
        else:
            count = len(line.split()) if delimiter == " " else line.count(delimiter) + 1
        if count != width and line.strip():
            extra = any(split_cells(line, delimiter)[width:])
            if extra or (count < width and (strict or number == len(lines))):
                raise InputError(
                    f"Data row {number} of {source} has {count} cells where {width} are expected; correct "
                    "that row, or copy the file again if it is cut short."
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
            **({"dtype": str, "keep_default_na": False, "na_values": [""]} if verbatim else {}),
        )
    if '"' in body:
        _refuse_swallowed_rows(frame, delimiter, source)
    return frame


def _refuse_swallowed_rows(frame: pd.DataFrame, delimiter: str, source: str) -> None:
    """A cell may hold a line break, but one that holds whole rows began at a stray quotation mark."""
    for column in frame.select_dtypes(exclude="number"):
        cells = frame[column].dropna().astype(str)
        for row, cell in cells[cells.str.contains("\n", regex=False)].items():
            inside = [line.split(delimiter.strip(" ") or None) for line in cell.split("\n")[1:]]
            if any(len(line) >= max(frame.shape[1] - 1, 2) and count_numbers(line) for line in inside):
                raise InputError(
                    f"A quotation mark in data row {row + 1} of {source} swallows the rows after it; remove it."
                )


def parse_numbers(body: str, source: str) -> np.ndarray:
    """Every number of a text in which line ends mean nothing."""
    pieces = []
    start = 0
    while start < len(body):
        space = _SPACE.search(body, start + _PIECE)
        stop = len(body) if space is None else space.end()
        words = body[start:stop].split()
        try:
            pieces.append(np.array(words, float))
        except ValueError:
            pieces.append(np.array([_number(word, source) for word in words]))
        start = stop
    return np.concatenate(pieces or [np.empty(0)])


def _number(word: str, source: str) -> float:
    try:
        return np.nan if means_missing(word) else float(word.replace(",", ".").upper().replace("D", "E"))
    except ValueError as error:
        raise InputError(f"{source} has {word[:30]!r} among its values; correct it, or export it again.") from error


def parse_grid(body: str, rows: int, columns: int, source: str) -> np.ndarray:
    values = parse_numbers(body, source)
    if values.size != rows * columns:
        raise InputError(
            f"{source} has {values.size:,} values, but its header gives {rows:,} rows of {columns:,}; correct the "
            "header, or copy the file again if it is cut short."
        )
    return values.reshape(rows, columns)
