"""Find which rows of a table belong to one record, such as one well among several."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.names import bare, suggests
from bayescale.io.cells.table import Table

_LEAST_ROWS = 4  # of a record, on average; a label that changes more often names samples
_LEAST_RUN = 8  # rows of a pass that has no label to vouch for it
_STRAYS = 0.02  # share of a record's steps that may go the wrong way, or nowhere
_SHARED = 0.2  # share of the positions that repeat, from which records lie side by side
_EVEN = 0.8  # share of the steps that are the usual one, in a record that is evenly spaced
_UNDO = "give --group none to join them, or name another column with --group"


class Records(NamedTuple):
    labels: np.ndarray
    column: int | None


def _tidy(label: str) -> str:
    """Without the differences that a reader cannot see."""
    return " ".join(re.sub("[\u200b-\u200d\u2060\xad]", "", unicodedata.normalize("NFKC", label)).split())


def _labels(table: Table, column: int) -> pd.Series:
    """Empty where there is none. A label written only on its first row, as in merged cells, goes on down."""
    codes, distinct = pd.factorize(table.labels(column))
    labels = pd.Series(np.array([_tidy(label) for label in distinct], object)[codes])
    written = labels[labels != ""]
    if len(written) and written.index[0] == 0 and written.is_unique and len(written) <= len(labels) / _LEAST_ROWS:
        return labels.where(labels != "").ffill()
    return labels


def labelled_by(table: Table, column: int, positions: np.ndarray | None) -> Records:
    """Labels that differ only in their capitals are one record, unless that would put two values in one place."""
    labels = _labels(table, column)
    folded = labels.str.casefold()
    if positions is not None and folded.nunique() < labels.nunique():
        places = pd.DataFrame(positions)
        if places.assign(label=folded).duplicated().sum() == places.assign(label=labels).duplicated().sum():
            merged = labels.groupby(folded).transform("first")
            other = (labels != merged).idxmax()
            table.warnings.append(
                f"In {table.names[column]}, {labels[other]!r} and {merged[other]!r} are taken for one record; if "
                "they are two, rename one."
            )
            labels = merged
    table.notes.append(f"Records: one for each {table.names[column]}.")
    return Records(labels.to_numpy(str), column)


def hole_labels(table: Table, column: int | None) -> np.ndarray | None:
    """Of a map or a volume, if a column names the boreholes and most have several values."""
    labels = None if column is None else _labels(table, column)
    if column is None or labels is None or not 2 <= labels.nunique() <= len(labels) / 2:
        return None
    table.notes.append(f"Boreholes: {labels[labels != ''].nunique():,}, by {table.names[column]}.")
    return labels.to_numpy(str)


def _usual_step(steps: np.ndarray) -> tuple[float, bool]:
    """The median length of a step, and whether most are that long."""
    lengths = np.abs(steps)
    usual = float(np.median(lengths))
    return usual, usual > 0 and np.isclose(lengths, usual, rtol=0.01, atol=0).mean() >= _EVEN


def _separates(labels: np.ndarray, depth: np.ndarray) -> bool:
    """Whether the depths make more sense within each label than together."""
    rows = pd.DataFrame({"label": labels, "depth": depth})
    if not 2 <= rows["label"].nunique() <= len(rows) / _LEAST_ROWS:
        return False
    repeats = rows["depth"].duplicated().sum()
    if repeats >= _SHARED * len(rows) and rows.duplicated().sum() <= _STRAYS * repeats:
        return True

    steps = rows.groupby("label")["depth"].diff().dropna()
    onward = np.sign(steps).groupby(rows["label"]).transform("median")
    if (steps * onward <= 0).mean() > _STRAYS:
        return False
    own_step, each_even = _usual_step(steps.to_numpy())
    joint_step, jointly_even = _usual_step(np.diff(np.unique(depth)))
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    if len(changes) > len(rows) / _LEAST_ROWS:  # the rows take turns, as when two wells are sorted by depth
        return each_even and not jointly_even and own_step > joint_step
    if jointly_even and repeats <= len(changes) and np.isclose(own_step, joint_step, rtol=0.01):
        return False  # one log, sorted by its formations
    back = -np.diff(depth)[changes] * np.sign(np.median(steps))
    return bool((back > 2 * own_step).mean() >= 0.5)


def _may_label(table: Table, column: int) -> bool:
    cells = table.frame.iloc[:, column].dropna()
    return (cells.dtype.kind != "f" or not (cells % 1).any()) and 2 <= cells.nunique() <= len(table.frame) / _LEAST_ROWS


def _by_evidence(table: Table, free: list[int], depth: np.ndarray) -> int | None:
    known = np.isfinite(depth)
    found = []
    for column in (i for i in free if _may_label(table, i)):
        labels = pd.factorize(_labels(table, column))[0]
        if _separates(labels[known], depth[known]):
            found.append((labels.max(), table.is_numeric(column), column))
    return min(found)[-1] if found else None


def _passes(depth: np.ndarray) -> np.ndarray | None:
    """A number for each row, if the depths start again and go over the same ground."""
    known = np.flatnonzero(np.isfinite(depth))
    steps = np.diff(depth[known])
    starts = np.flatnonzero(steps * np.sign(np.median(steps)) < 0) + 1
    if not 0 < len(starts) < len(known) / _LEAST_RUN:
        return None
    runs = np.split(depth[known], starts)
    for index, run in enumerate(runs):
        others = np.concatenate(runs[:index] + runs[index + 1 :])
        among = ((others >= run.min()) & (others <= run.max())).sum()
        if len(run) < _LEAST_RUN or among < _LEAST_RUN:
            return None
    return np.searchsorted(known[starts], np.arange(len(depth)), "right") + 1


def _by_name(table: Table, free: list[int], along_a_line: bool) -> int | None:
    """Boreholes at known places are one field, so only along a line is each a record."""
    for column in free:
        name = table.names[column]
        if bare(name) == "realization":
            return column
        if along_a_line and suggests(name, "record"):
            labels = _labels(table, column)
            if labels.ne("").any() and labels.nunique() <= len(labels) / 2:
                return column
    return None


def found_records(table: Table, free: list[int], positions: np.ndarray | None) -> Records | None:
    """`free` are the columns that have no other use, and `positions` are shaped (row, axis)."""
    if table.records is not None:
        return Records(table.records, None)
    column = _by_name(table, free, positions is None or positions.shape[1] == 1)
    if column is not None:
        records = labelled_by(table, column, positions)
        count = len(set(records.labels.tolist()) - {""})
        if count > 1 and bare(table.names[column]) not in ("realization", "well", "wellname", "uwi"):
            table.notes.append(f"To join the {count} records, give --group none.")
        return records
    if positions is None or positions.shape[1] > 1 or np.isfinite(positions).sum() < 2 * _LEAST_ROWS:
        return None

    depth = positions[:, 0]
    steps = np.diff(depth[np.isfinite(depth)])
    if ((steps > 0).all() or (steps < 0).all()) and _usual_step(steps)[1]:
        return None
    column = _by_evidence(table, free, depth)
    if column is not None:
        table.warnings.append(
            f"The positions start again with each {table.names[column] or 'label'}, so each is taken for a record; "
            f"{_UNDO}."
        )
        return labelled_by(table, column, positions)
    passes = _passes(depth)
    if passes is None:
        return None
    table.warnings.append(f"The positions start again, so the rows are taken for {passes.max()} records; {_UNDO}.")
    return Records(np.char.add("pass ", passes.astype(str)), None)
