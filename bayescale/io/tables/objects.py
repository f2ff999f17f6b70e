"""A pandas series or data frame, as a table."""

import numpy as np
import pandas as pd

from bayescale.data.calendar import holds_times
from bayescale.data.names import split_unit
from bayescale.io.cells.table import Table
from bayescale.io.source import ReadOptions


def from_pandas(source: pd.Series | pd.DataFrame, options: ReadOptions) -> Table:
    """An index becomes a column, unless it is whole numbers with no name. One of real numbers is the coordinate."""
    is_series = isinstance(source, pd.Series)
    frame = source.to_frame(source.name or "value") if is_series else source
    index = frame.index
    has_name = any(index.names)
    if holds_times(index) and not has_name:
        frame = frame.rename_axis("time")
    positions = index.dtype.kind == "f"
    counts = index.dtype.kind in "iu"
    frame = frame.reset_index(drop=counts and not has_name, allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    units = [split_unit(name)[1] for name in names]
    table = Table("The table", frame, names, units, decimal=options.decimal)
    table.index = 0 if positions else None
    table.value = len(names) - 1 if is_series else None
    table.row_labels = index.to_numpy(float, na_value=np.nan) if counts else None
    return table
