"""Formation tops: a name and a depth for each."""

import re
from pathlib import Path

import numpy as np

from bayescale.errors import InputError
from bayescale.io.formats import open_file
from bayescale.io.names import bare, is_coordinate
from bayescale.io.source import ReadOptions
from bayescale.io.table import Table, means_missing

_REMEDY = "give a table of one well, with a column of names and one of depths under a header"


def _depth_column(table: Table, numeric: list[int]) -> int:
    named = [
        k for k in numeric if bare(table.names[k]) in ("top", "tops", "md") or is_coordinate(table.names[k], "depth")
    ]
    tops = [k for k in named if "top" in bare(table.names[k])]
    candidates = tops or named or numeric
    if len(candidates) != 1:
        raise InputError(f"{table.source} has {len(candidates)} columns that could be the tops; {_REMEDY}.")
    return candidates[0]


def read_tops(path: Path) -> dict[str, float] | list[float]:
    """By name; or as a list, where the file has only depths. A formation with no depth is absent from the well."""
    table = open_file(path, ReadOptions())
    if not isinstance(table, Table):
        raise InputError(f"{path.name} is not a table of tops; {_REMEDY}.")
    columns = range(len(table.names))
    numeric = [k for k in columns if table.is_numeric(k)]
    column = _depth_column(table, numeric)
    depths = table.positions(column)
    picked = np.isfinite(depths)
    unread = [cell for cell in np.asarray(table.labels(column), str)[~picked] if not means_missing(cell)]
    # A first row with a faulty depth passes for a header.
    unread += [text for text in (table.names[column], table.units[column]) if table.named and re.search(r"\d\d", text)]
    if unread:
        raise InputError(f"{path.name} has the top {str(unread[0])!r}, which is no depth; give a number, or nothing.")
    texts = [np.asarray(table.labels(k), str)[picked] for k in columns if k not in numeric]
    texts = [labels for labels in texts if any(labels)]
    if not texts:
        return list(depths[picked].tolist())
    names = max(texts, key=lambda labels: len(set(labels)))
    if len(set(names)) < len(names):
        raise InputError(f"{path.name} has a formation twice; {_REMEDY}, and give each a name of its own.")
    return dict(zip(names.tolist(), depths[picked].tolist(), strict=True))
