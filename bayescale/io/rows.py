"""Lines of text into cells, for the formats that hold a table."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.table import looks_numeric
from bayescale.io.text import parsing


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def count_numbers(cells: list[str]) -> int:
    return sum(map(looks_numeric, cells))


def parse_rows(body: str, delimiter: str, width: int, source: str, strict: bool) -> pd.DataFrame:
    """Rows of `width` cells. A longer row is an error, and so is a shorter one if `strict`."""
    within_limit("values", body.count("\n"), source, "cut out the part that you need")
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
