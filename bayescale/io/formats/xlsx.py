"""Excel workbooks. The chosen sheet is read as tab-separated text is."""

import csv
import io
import warnings
import zipfile
from collections import Counter
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.table import Table, looks_numeric
from bayescale.io.files.text import CUT_OUT, members, parsing
from bayescale.io.formats.delimited import read_delimited
from bayescale.io.formats.geoeas import column_names, read_geoeas
from bayescale.io.source import File, ReadOptions

_LEAST_ROWS = 3  # a sheet with fewer rows of numbers holds notes, not data
_FAR = 1000  # empty rows or columns beyond which a few cells are strays
_FEW = 10

#: The cells that hold something, by row and column from 1. What a sheet declares as its size is never allocated.
Cells = dict[int, dict[int, str]]


def _cells(sheet: Any, source: str) -> Cells:
    """As text, with no line breaks or tabs."""
    sheet.reset_dimensions()
    cells = {}
    count = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        texts = {k: " ".join(str(cell).split()) for k, cell in enumerate(row, 1) if cell is not None}
        if filled := {k: text for k, text in texts.items() if text}:
            cells[number] = filled
            count += len(filled)
            within_limit("values", count, source, CUT_OUT)
    return cells


def _sheets(file: File, wanted: str | None) -> dict[str, Cells]:
    import openpyxl

    with parsing(file.path, "an xlsx workbook"), file.path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no data
        with zipfile.ZipFile(stream) as archive:
            members(archive, file.name)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.title == wanted] or book.worksheets
        return {sheet.title: _cells(sheet, file.name) for sheet in sheets}


def _holds_data(cells: Cells) -> bool:
    return sum(any(map(looks_numeric, row.values())) for row in cells.values()) >= _LEAST_ROWS


def _chosen_sheet(sheets: dict[str, Cells], wanted: str | None, source: str) -> str:
    if wanted is not None and wanted in sheets:
        return wanted
    filled = [name for name, cells in sheets.items() if _holds_data(cells)]
    if not filled:
        raise InputError(f"{source} has no rows of numbers; give a workbook with a table of values.")
    if wanted is not None or len(filled) > 1:
        problem = f"no sheet {wanted!r}" if wanted else f"{len(filled)} sheets with data"
        raise InputError(f"{source} has {problem}; give --sheet one of: {', '.join(sheets)}.")
    return filled[0]


def _last_used(counts: Counter[int]) -> int:
    """The last row or column before the strays."""
    used = sorted(counts)
    for k in np.flatnonzero(np.diff(used) > _FAR):
        if sum(counts[later] for later in used[k + 1 :]) <= _FEW:
            return used[k]
    return max(used, default=0)


def _without_strays(cells: Cells) -> tuple[Cells, list[str]]:
    """And the strays' addresses."""
    from openpyxl.utils import get_column_letter

    bottom = _last_used(Counter({number: len(row) for number, row in cells.items()}))
    right = _last_used(Counter(k for row in cells.values() for k in row))
    strays = [(number, k) for number, row in cells.items() for k in row if number > bottom or k > right]
    for number, k in strays:
        del cells[number][k]
    return {number: row for number, row in cells.items() if row}, [f"{get_column_letter(k)}{n}" for n, k in strays]


def _as_text(cells: Cells, columns: list[int]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    gap = "NaN" if len(columns) == 1 else ""  # an empty line would be skipped
    for number in range(min(cells, default=1), max(cells, default=0) + 1):
        row = cells.get(number, {})
        writer.writerow([row.get(k, gap) for k in columns])
    return text.getvalue()


def recognises(file: File) -> bool:
    return "xl/workbook.xml" in file.members


def read(file: File, options: ReadOptions) -> Table:
    sheets = _sheets(file, options.sheet)
    name = _chosen_sheet(sheets, options.sheet, file.name)
    cells, strays = _without_strays(sheets[name])
    columns = sorted({k for row in cells.values() for k in row})
    within_limit("values", max(cells, default=0) * len(columns), f"The sheet {name}", CUT_OUT)
    text = _as_text(cells, columns)
    table = read_geoeas(text, file.name) if column_names(text) else read_delimited(text, file.name, options)
    if len(table.names) == len(columns):
        table.empty_columns = tuple(np.repeat(np.arange(1, len(columns)), np.diff(columns) - 1).tolist())
    table.notes.append(f"Read the sheet {name}.")
    if strays:
        table.warnings.append(f"{', '.join(strays)} lie(s) far from the table, and is left out; clear or move it.")
    return table
