"""A table of positions with no values, such as planned boreholes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayescale.errors import InputError
from bayescale.io.formats import open_file
from bayescale.io.source import ReadOptions
from bayescale.io.table import Table, split_unit


def _bare(name: str) -> str:
    return split_unit(name)[0].strip().casefold()


def read_places(path: Path, axes: Sequence[str], decimal: str | None = None) -> tuple[np.ndarray, list[str]]:
    """The columns named as the `axes`, or else all the numeric ones, in order; and what the reader found suspect."""
    table = open_file(path, ReadOptions(decimal=decimal))
    if not isinstance(table, Table):
        raise InputError(f"{path.name} is a grid, not a table of positions; give a table, or use --grid.")
    names = [_bare(name) for name in table.names]
    if all(_bare(axis) in names for axis in axes):
        columns = [names.index(_bare(axis)) for axis in axes]
    else:
        columns = [column for column in range(len(names)) if table.is_numeric(column)]
    if len(columns) != len(axes):
        raise InputError(
            f"The fit is {len(axes)}-D, but {path.name} has {len(columns)} column(s) of numbers; give it "
            f"{len(axes)}, or name them {', '.join(axes)}."
        )
    warnings = []
    if [names[column] for column in columns] != [_bare(axis) for axis in axes] and table.named and len(axes) > 1:
        warnings.append(f"The columns {table.listing(columns)} of {path.name} are taken as {', '.join(axes)}.")
    positions = np.column_stack([table.positions(column) for column in columns])
    return positions[~np.isnan(positions).all(1)], [*table.warnings, *warnings]
