"""The entries of a field's `values`, in the order that the user gave them, and their places in its layout."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, observed_sites

_DECIMALS = 9  # so that the third step of 0.1 is 0.3


def positions_along(data: Field, axis: int) -> np.ndarray:
    """They broadcast against the values."""
    if data.coords is not None:
        return np.asarray(data.coords[:, axis])
    dimension = data.values.ndim - data.dim + axis
    index = np.indices(data.values.shape, sparse=True)[dimension]
    if data.groups is not None and dimension == 0:
        index = pd.Series(index).groupby(data.groups).cumcount().to_numpy()
    if axis in data.descending:
        index = index.max() - index
    start = 0.0 if data.origin is None else data.origin[axis]
    return np.asarray(start + index * np.broadcast_to(data.spacing, data.dim)[axis]).round(_DECIMALS)


def entry_positions(data: Field) -> np.ndarray:
    """Shaped (entries, dim), as the user has them."""
    along = [np.broadcast_to(positions_along(data, axis), data.values.shape).ravel() for axis in range(data.dim)]
    return np.column_stack(along)


def entry_labels(data: Field) -> np.ndarray:
    """That of each entry's record."""
    if data.groups is None:
        return np.full(data.values.size, "")
    return np.repeat(data.groups.astype(str), data.values.size // len(data.groups))


def _identities(layout: Layout) -> pd.MultiIndex:
    """Values that are alike in all else are told apart by their order."""
    records, positions = observed_sites(layout)
    labels = np.array([record.label for record in layout.records])[records]
    table = pd.DataFrame(positions).assign(label=labels, value=layout.observed)
    return pd.MultiIndex.from_frame(table.assign(copy=table.groupby(list(table.columns)).cumcount()))


def entries_of(data: Field, layout: Layout) -> np.ndarray:
    """For each of `layout.observed`, its number among the flat values. The layout is all or part of the data's."""
    numbers = np.arange(data.values.size).reshape(data.values.shape)
    entries = data._arranged(np.where(np.isnan(data.values), np.nan, numbers)).observed.astype(int)
    if len(entries) == len(layout.observed):
        return entries
    return entries[_identities(layout_of(data)).get_indexer(_identities(layout))]


def covariates_at(data: Field, index: Any) -> dict[str, Any]:
    """Those of the entries that this index picks from the flat values, in its shape. A `Field` stays whole."""
    pairs = (data.covariates or {}).items()
    return {name: column if isinstance(column, Field) else column.ravel()[index] for name, column in pairs}


def covariates_as_field(data: Field, layout: Layout, copies: int = 1) -> dict[str, Any]:
    """The data's, shaped as `as_field` shapes so many copies of a part of their layout, gaps and all."""
    if not data.covariates:
        return {}
    records = holding_observed(layout.without_flags(), entries_of(data, layout)).records * copies
    distinct = tuple(record._replace(label=str(number)) for number, record in enumerate(records))
    entries = as_field(layout._replace(records=distinct)).values
    found = covariates_at(data, np.nan_to_num(entries).astype(int))
    for column in found.values():
        if not isinstance(column, Field):
            column[np.isnan(entries)] = "" if column.dtype.kind == "U" else np.nan
    return found


def with_values(data: Field, layout: Layout, values: np.ndarray) -> Field:
    """The data with these in place of `layout.observed`, and every other value missing."""
    flat = np.full(data.values.size, np.nan)
    flat[entries_of(data, layout)] = values
    return replace(data, values=flat.reshape(data.values.shape), warnings=(), _whole=None)
