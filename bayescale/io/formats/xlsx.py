"""Excel workbooks. The chosen sheet is read as tab-separated text is."""

import zipfile
from typing import Any

import pandas as pd

from bayescale.errors import InputError
from bayescale.io.formats.delimited import read_delimited
from bayescale.io.formats.geoeas import column_names, read_geoeas
from bayescale.io.source import File, ReadOptions
from bayescale.io.table import Table, looks_numeric
from bayescale.io.text import members, parsing

_LEAST_ROWS = 3  # a sheet with fewer rows of numbers holds notes, not data


def _sheets(file: File) -> dict[str, pd.DataFrame]:
    """Every sheet, without its empty columns, and with no line breaks or tabs inside a cell."""
    with parsing(file.path, "a zip archive"), zipfile.ZipFile(file.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file.name} is an archive; unpack it, or use `bayescale pores` for a volume.")
        members(archive, file.name)
    with parsing(file.path, "an xlsx workbook"), file.path.open("rb") as stream:
        sheets = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, engine="openpyxl")

    def one_line(cell: Any) -> Any:
        return " ".join(cell.split()) if isinstance(cell, str) else cell

    return {name: frame.dropna(axis=1, how="all").map(one_line) for name, frame in sheets.items()}


def _holds_data(sheet: pd.DataFrame) -> bool:
    numeric = sheet.map(lambda cell: looks_numeric(str(cell)))
    return bool(numeric.any(axis=1).sum() >= _LEAST_ROWS)


def _chosen_sheet(sheets: dict[str, pd.DataFrame], wanted: str | None, source: str) -> str:
    if wanted is not None and wanted in sheets:
        return wanted
    filled = [name for name, sheet in sheets.items() if _holds_data(sheet)]
    if not filled:
        raise InputError(f"{source} has no rows of numbers; give a workbook with a table of values.")
    if wanted is not None or len(filled) > 1:
        problem = f"no sheet {wanted!r}" if wanted else f"{len(filled)} sheets with data"
        raise InputError(f"{source} has {problem}; give --sheet one of: {', '.join(sheets)}.")
    return filled[0]


def recognises(file: File) -> bool:
    return file.signature.startswith(b"PK\x03\x04")


def read(file: File, options: ReadOptions) -> Table:
    sheets = _sheets(file)
    name = _chosen_sheet(sheets, options.sheet, file.name)
    text = sheets[name].to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    text = text.replace('\n""\n', "\nNaN\n")  # the empty cell of a single column is a gap
    table = read_geoeas(text, file.name) if column_names(text) else read_delimited(text, file.name, options.decimal)
    table.notes.append(f"Read the sheet {name}.")
    return table
