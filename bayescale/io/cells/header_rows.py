"""The rows above a table's data: where they end, and which of them hold the names and the units."""

import re
from collections import Counter

from bayescale.data.axes import role_of
from bayescale.data.names import bare, split_unit, suggests, words
from bayescale.errors import InputError
from bayescale.io.cells.dates import looks_like_date
from bayescale.io.cells.rows import count_numbers, split_cells
from bayescale.io.cells.table import looks_numeric, means_missing

_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*[/%°²³].*|-*|m|ft|feet|cm|mm|km|f|met(er|re)s?|md|pu|frac|dec|g?api", re.I)
#: What heads a column of labels, and is no label itself.
_HEADING = re.compile(r"(formation|fm|horizon|layer|marker|member|point|site|surface|unit|well|zone)?s?(name|id)?")


def _units_under(names: list[str], row: list[str]) -> list[str]:
    """Where the row has a dash or nothing, a unit in the name counts."""
    units = []
    for name, cell in zip(names, row + [""] * len(names), strict=False):
        unit = cell.strip("()[] ")
        units.append(unit if unit.strip("-") else split_unit(name)[1] or unit)
    return units


def header_of(above: list[list[str]], width: int) -> tuple[list[str], list[str]] | None:
    """Names and units from the rows above the data."""
    filled = [row for row in above if any(row)]
    rows = [row for row in filled if len(row) >= width - 1 and sum(map(bool, row)) > (width > 2)]
    last_is_units = bool(filled) and all(_UNIT_CELL.fullmatch(cell) for cell in filled[-1][:1])
    if len(filled) > 1 and filled[-2] in rows:
        known = [bool(_UNIT_CELL.fullmatch(cell)) for cell in filled[-1] if cell]
        if sum(map(bool, filled[-2])) >= len(known) and last_is_units + sum(known) > len(known) / 2:
            names = [""] * (width - len(filled[-2])) + filled[-2]
            return names[:width], _units_under(names[:width], filled[-1])
    if not rows:
        return None
    names = ([""] * (width - len(rows[-1])) + rows[-1])[:width]
    return names, [split_unit(name)[1] for name in names]


def header_holding(value: str | int | None, above: list[list[str]]) -> tuple[list[str], list[str]] | None:
    """Rows of types or formats may lie under the names. The row that holds the user's column is that of the names."""
    holders = [k for k, row in enumerate(above) if str(value).casefold() in map(str.casefold, row)]
    if value is None or not holders:
        return None
    names, *below = above[holders[-1] :]
    if below and sum(bool(_UNIT_CELL.fullmatch(cell)) for cell in below[0]) >= len(names) / 2:
        return names, _units_under(names, below[0])
    return names, [split_unit(name)[1] for name in names]


def _are_units(row: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(cell) or cell == "1" for cell in row)


def _names_every_column(header: list[str], row: list[str], width: int) -> bool:
    """pandas and R leave their column of row numbers without a name, and such a header is still full."""
    numbers_its_rows = width > 2 and header[:1] == [""] and row[:1] in (["0"], ["1"])
    return sum(map(bool, header)) + numbers_its_rows >= width


def first_data_row(rows: list[list[str]], source: str) -> int:
    counts = [count_numbers(row) for row in rows]
    if not any(counts):
        raise InputError(f"{source} has no rows of numbers; give a LAS file, a table or a grid.")
    numeric = [row for row, count in zip(rows, counts, strict=True) if count]
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    shares = [sum(i < len(row) and looks_numeric(row[i]) for row in numeric) / len(numeric) for i in range(width)]
    dated = looks_like_date(numeric[-1][0]) and not looks_numeric(numeric[-1][0])
    for index, row in enumerate(rows):
        if dated and len(row) == width and looks_like_date(row[0]):
            return index
        are_words = [not looks_numeric(cell) and not means_missing(cell) for cell in row]
        clash = sum(word and share > 0.5 for word, share in zip(are_words, shares, strict=False))
        under_header = index and not counts[index - 1] and _names_every_column(rows[index - 1], row, width)
        following = next((k for k in range(index + 1, len(rows)) if any(rows[k])), index)
        under_header = under_header and counts[following] and not _are_units(row)
        if under_header and (counts[index] >= clash or all(re.search(r"\d[.,]\d", cell) for cell in row)):
            clash = 0  # below a full header, a row of mostly numbers is data with a bad cell
        gap = width == 1 and len(row) == 1 and row[0].casefold() in ("na", "nan")
        if gap or (counts[index] and not clash and len(row) >= width / 2):
            return index
    return next(index for index, count in enumerate(counts) if count)


def _names_a_position(cell: str) -> bool:
    is_a_limit = any(suggests(word, "from") or suggests(word, "to") for word in words(cell))
    return is_a_limit or bool(role_of(cell))


def _has_words_for_positions(row: list[str], header: list[str], numeric: list[int]) -> bool:
    """Whether it is a row such as "Alluvium,surface" under "Formation,Top", and so no header itself."""
    cells = [row[k] for k in numeric]
    if len(header) != len(row) or _are_units(cells) or any(map(_names_a_position, cells)):
        return False
    labels = [cell for k, cell in enumerate(row) if k not in numeric and header[k] and not means_missing(cell)]
    if not labels or any(_HEADING.fullmatch(bare(label)) for label in labels):
        return False
    return any(_names_a_position(header[k]) for k in numeric)


def first_labelled_row(rows: list[list[str]], start: int) -> int:
    """Rows with a name and no number may lie between a header and `start`, the first row of numbers."""
    width = len(rows[start])
    columns = (
        [row[k] for row in rows[start:] if len(row) == width and not means_missing(row[k])] for k in range(width)
    )
    numeric = [k for k, cells in enumerate(columns) if count_numbers(cells) > len(cells) / 2]
    for above in reversed(range(start)):
        if len(rows[above]) != width:
            break
        unread = [cell for k in numeric if not (means_missing(cell := rows[above][k]) or looks_numeric(cell))]
        # A row with a mistyped number still shares a cell, such as the well's name, with the rows of data.
        shares_a_cell = any(cell and cell == below for cell, below in zip(rows[above], rows[start], strict=True))
        is_mistyped = shares_a_cell and all(re.search(r"\d", cell) for cell in unread)
        is_worded = above > 0 and _has_words_for_positions(rows[above], rows[above - 1], numeric)
        is_data = not unread or is_mistyped or is_worded
        if not is_data or (any(rows[above]) and _are_units(rows[above])):
            return above + 1
    return start


def spaced_names(line: str, width: int) -> list[str]:
    """Split a header of a whitespace table, whose names may themselves hold spaces."""
    options = [split_cells(line, " "), re.split(r"\s+(?![(\[\s])", line.strip()), re.split(r"\s{2,}", line.strip())]
    if width == 1:
        return [line.strip().strip('"')]
    return next((cells for cells in options if len(cells) == width), options[0] if len(options[0]) < width else [])
