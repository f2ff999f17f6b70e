"""A column that says which values are only limits."""

import numpy as np
import pandas as pd

from bayescale.data.censoring import AT_LEAST, AT_MOST
from bayescale.errors import InputError
from bayescale.io.cells.table import Table

_YES = 2  # stands for a flag that does not say on which side
#: U is the laboratories' "undetected", and J and E mark an estimate, which is a measurement.
_MEANINGS = {
    AT_MOST: ("<", "<=", "≤", "-1", "nd", "n.d.", "u", "uj", "bdl", "<dl", "<lod", "<loq", "lt", "left", "below"),
    AT_LEAST: (">", ">=", "≥", "gt", "right", "above"),
    _YES: ("1", "+1", "true", "t", "yes", "y"),
    0: ("", "=", "0", "false", "f", "no", "n", "j", "e", "none", "na", "nan", "-"),
}
_FLAGS = {word: flag for flag, words in _MEANINGS.items() for word in words}


def _side_of_yes(values: np.ndarray, is_yes: np.ndarray, name: str) -> int:
    """Files mark a value under a detection limit with 1 or TRUE, and some mark a detected one so."""
    marked, rest = (values[rows & np.isfinite(values)] for rows in (is_yes, ~is_yes))
    if not len(marked) or not len(rest) or np.median(marked) < np.median(rest):
        return AT_MOST
    if len(np.unique(marked)) / len(marked) < len(np.unique(rest)) / len(rest):
        return AT_LEAST
    raise InputError(
        f"The rows that {name} marks are the higher ones, and do not repeat as limits would, so it may mark those that "
        "were detected; write < or > in the rows that are limits."
    )


def flags_in(table: Table, column: int, values: np.ndarray) -> np.ndarray:
    name = table.names[column]
    words = pd.Series(table.labels(column)).str.casefold().str.removesuffix(".0").str.replace("−", "-")
    flags = words.map(_FLAGS).where(np.isfinite(values), 0)
    if flags.isna().any():
        row = int(flags.isna().to_numpy().argmax())
        raise InputError(
            f"{name} holds {table.labels(column)[row][:30]!r} in data row {row + 1}, which is no flag; write < or -1 "
            "for at most, > or 1 for at least, and 0 or nothing for a measurement."
        )
    found = flags.to_numpy(int, copy=True)
    is_yes = found == _YES
    if is_yes.any():
        found[is_yes] = AT_LEAST if (found == AT_MOST).any() else _side_of_yes(values, is_yes, name)
    return np.asarray(found)


def point_out_flags(table: Table, column: int) -> None:
    """Warn of a column beside the values that holds only signs such as <."""
    for beside in {column - 1, column + 1} & set(range(len(table.names))):
        if table.frame.iloc[:, beside].dtype.kind in "fiub":
            continue
        words = {word.casefold() for word in table.sample(beside)}
        if words & {"<", "<=", "≤", ">", ">=", "≥", "u", "bdl"} and words <= _FLAGS.keys():
            name = table.names[beside] or beside + 1
            table.warnings.append(
                f"The column {name} seems to mark values that are only limits. If they are those of "
                f"{table.names[column]}, give --censored {name}; they are now taken as measured."
            )
