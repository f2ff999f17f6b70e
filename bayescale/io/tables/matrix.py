"""A table that is a grid: tell its row and column labels from its values."""

import math
import re

import numpy as np
import pandas as pd

from bayescale.data.axes import DefaultNames, axis_named
from bayescale.io.cells.table import Table, looks_numeric
from bayescale.io.grids.arrays import Nodes, is_counter, placed, reshaped
from bayescale.io.source import Reading, ReadOptions

#: With no names, a table of this many columns is a grid.
MATRIX_WIDTH = 8
_LEAST_LABELS = 3
#: The names that R, pandas, MATLAB, Julia and spreadsheets give to columns that have none.
_AUTOMATIC = re.compile(r"(?:v|x|var|col|column|unnamed:)[ _.]?\d+|[a-z]{1,3}", re.IGNORECASE)
_ROUNDING = 0.02  # of a step, in labels that are evenly spaced
_APART = 3.0  # labels differ from the row beside them this many times more than that row does from the next
_UNLIKE = 10.0  # ratio of the spreads of two neighbouring columns, from which they are two properties


def _in_order(labels: np.ndarray) -> bool:
    steps = np.diff(labels)
    return len(labels) >= _LEAST_LABELS and bool((steps > 0).all() or (steps < 0).all())


def _is_even(labels: np.ndarray) -> bool:
    return _in_order(labels) and np.ptp(np.diff(labels)) <= _ROUNDING * np.abs(np.diff(labels)).mean()


def _starts_with_labels(rows: np.ndarray, has_corner: bool) -> bool:
    """Whether the first row labels the others. Under an empty corner, labels need not be evenly spaced."""
    rows = rows[:, np.isfinite(rows[0])] if has_corner and len(rows) else rows
    if len(rows) < 3 or not _in_order(rows[0]):
        return False
    if has_corner and not _in_order(rows[1]):
        return True
    if not (has_corner or _is_even(rows[0])):
        return False
    first_change, next_change = (pd.Series(np.abs(rows[k + 1] - rows[k])).mean() for k in (0, 1))
    return bool(first_change > _APART * next_change) or (is_counter(rows[0]) and not _is_even(rows[1]))


def _are_unlike(values: np.ndarray) -> bool:
    quartiles = pd.DataFrame(values).quantile([0.25, 0.75]).to_numpy()
    spreads = quartiles[1] - quartiles[0]
    wider = np.maximum(spreads[1:], spreads[:-1])
    return bool((wider > _UNLIKE * np.minimum(spreads[1:], spreads[:-1])).mean() >= 0.25)


def without_counting_header(table: Table) -> None:
    """Drop a first row of 0, 1, 2 and so on, which is what pandas writes above columns that have no names."""
    if table.named or len(table.frame) < 3:
        return
    first, second = (pd.to_numeric(table.frame.iloc[k], errors="coerce").to_numpy(float) for k in (0, 1))
    has_corner = len(first) > 1 and pd.isna(table.frame.iloc[0, 0])
    counts = is_counter(first[int(has_corner) :]) and (has_corner or len(first) >= _LEAST_LABELS)
    if counts and not is_counter(second[int(has_corner) :]):
        table.frame = table.frame.iloc[1:].reset_index(drop=True)
        table.notes.append("The first row only numbers the columns, and is left out.")


def _labels_in_header(names: list[str]) -> np.ndarray | None:
    """The numbers that the names are, or a count for automatic names. None where the names mean something."""
    if all(map(looks_numeric, names)):
        return pd.to_numeric(pd.Series(names).str.replace(",", "."), errors="coerce").to_numpy(float)
    lettered = names[:26] == [chr(ord("A") + k) for k in range(min(len(names), 26))]
    if all(_AUTOMATIC.fullmatch(name) and (lettered or name[-1].isdecimal()) for name in names):
        return np.arange(float(len(names)))
    return None


def _fits(options: ReadOptions, size: int) -> bool:
    return options.shape is not None and math.prod(options.shape) == size


def _nodes(name: str, labels: np.ndarray | None) -> Nodes:
    are_positions = labels is not None and _in_order(labels) and not is_counter(labels)
    return Nodes(axis_named(name), labels if are_positions else None)


def as_matrix(table: Table, options: ReadOptions) -> Reading | None:
    """The grid that the table is, unless it is a table of named columns. `options.shape` overrules every guess."""
    width = len(table.names)
    height = len(table.frame)
    asked = options.value is not None or options.coords is not None or options.group is not None
    if asked or table.gslib or table.index is not None or width < 2:
        return None
    column_labels = _labels_in_header(table.names[1:]) if table.named else None
    has_corner = table.names[0] == "" if table.named else bool(pd.isna(table.frame.iloc[0, 0]))
    if table.named and column_labels is None:
        if not (_fits(options, height * width) or _fits(options, height * (width - 1))) or width == 2:
            return None
    elif not (options.shape or width >= MATRIX_WIDTH or (has_corner and width > _LEAST_LABELS)):
        return None

    worded = not table.is_numeric(0) and table.frame.iloc[:, 0].notna().any()
    first = np.full(height, np.nan) if worded else table.numbers(0, options.null_words)
    cells = np.stack([first, *(table.numbers(i, options.null_words) for i in range(1, width))], 1)
    while cells.shape[1] > 2 and np.isnan(cells[:, -1]).all() and not table.named:  # a separator ends each line
        cells = cells[:, :-1]
    whole_header = _labels_in_header(table.names) if table.named else None
    if _fits(options, cells.size) and not worded:
        top = left = False
    else:
        top = not table.named and _starts_with_labels(cells[:, 1:], has_corner)
        below = cells[int(top) :]
        headed = top or table.named
        if table.named and column_labels is not None:
            left = worded or whole_header is None
        else:
            left = worded or (top and has_corner) or _starts_with_labels(below.T, False)
        left |= headed and _fits(options, below[:, 1:].size)
    if not (options.shape or width >= MATRIX_WIDTH or (left and (top or table.named))):
        return None

    if left and not worded:  # the labels say where the gaps are
        cells = cells[np.isfinite(cells).any(1)]
    values = cells[int(top) :, int(left) :]
    if left and not (top or table.named or options.shape) and _are_unlike(values):
        return None
    if top:
        column_labels = cells[0, int(left) :]
    elif not left:
        column_labels = whole_header
    if column_labels is None and table.empty_columns:
        values = np.insert(values, np.array(table.empty_columns) - left, np.nan, axis=1)
    row_labels = cells[int(top) :, 0] if left else table.row_labels
    if options.shape and tuple(options.shape) != values.shape:
        reading = Reading({"values": reshaped(values, options.shape, False, table.source)})
    else:
        reading = placed(values, (_nodes("x", row_labels), _nodes("y", column_labels)), options)
        reading.parts["axes"] = DefaultNames(reading.parts["axes"])

    reading.notes[:0] = [
        *table.notes,
        f"Read as a matrix of {len(values)} rows (the first axis) and {values.shape[1]} columns.",
    ]
    reading.warnings[:0] = table.warnings
    if labelled := " and ".join(
        name for name, found in (("first row", top or table.named), ("first column", left)) if found
    ):
        guessed = (top or (left and not worded)) and not has_corner and not options.shape
        if guessed:
            reading.warnings.append(
                f"The {labelled} of {table.source} look(s) like labels, and not values. If they are values, give "
                f"--shape {height},{width}; if the columns are separate properties, choose one with --value."
            )
        else:
            reading.notes.append(f"The labels in the {labelled} are not taken for values.")
    if table.skipped:
        reading.warnings.append(
            f"The {len(table.skipped)} line(s) above the matrix are not used; "
            f"if they give its step, pass that with --spacing."
        )
    return reading
