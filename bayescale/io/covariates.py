"""Covariates as `read` takes them: other columns of the same source, and other files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.data.nulls import undeclared_nulls
from bayescale.errors import InputError
from bayescale.io.cells.table import Table, is_missing
from bayescale.io.cleaning import null_codes


def asked_covariates(given: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The names of the source's own columns; and by name, those that are from elsewhere."""
    if given is None:
        return (), {}
    if isinstance(given, Mapping | pd.DataFrame):
        return (), {str(name): one for name, one in given.items()}
    items = [given] if isinstance(given, str | Path | Field) else given
    if not isinstance(items, list | tuple) or not all(isinstance(one, str | Path | Field) for one in items):
        raise InputError("covariates is not understood; give a list of columns, or a dict of files or Fields by name.")
    others = {one.name if isinstance(one, Field) else one.stem: one for one in items if not isinstance(one, str)}
    return tuple(one for one in items if isinstance(one, str)), others


def covariate_column(table: Table, column: int, null_words: Any = ()) -> np.ndarray:
    """Numbers with NaN for missing, or labels with ""."""
    if table.is_numeric(column) and not isinstance(table.frame.dtypes.iloc[column], pd.CategoricalDtype):
        return table.numbers(column, null_words)
    labels = table.labels(column)
    is_blank = is_missing(pd.Series(labels)) & ~np.isin(np.char.lower(labels), ["none", "nil"])  # those may be labels
    spelt = pd.Series(np.where(is_blank | np.isin(labels, list(null_words)), "", labels))
    merged = spelt.groupby(spelt.str.normalize("NFKC").str.casefold()).transform(lambda same: same.mode().iloc[0])
    if (merged != spelt).any():
        other = (merged != spelt).idxmax()
        table.warnings.append(
            f"In {table.names[column]}, {spelt[other]!r} and {merged[other]!r} are taken for one label; if they are "
            "two, rename one."
        )
    return merged.to_numpy(str)


def covariate_warnings(covariates: Mapping[str, Any]) -> list[str]:
    """Those that were given when any of these was read from a source of its own."""
    fields = {name: one for name, one in covariates.items() if isinstance(one, Field)}
    return [f"In the covariate {name}: {text}" for name, one in fields.items() for text in one.warnings]


def without_null_codes(covariates: Mapping[str, Any], null: Any, warnings: list[str]) -> dict[str, Any]:
    """As for the values: the user's codes, or else any that are found."""
    cleaned = dict(covariates)
    for name, column in covariates.items():
        if np.asarray(column).dtype.kind != "f" or not np.isfinite(column).any():
            continue
        codes = undeclared_nulls(column) if null is None else null_codes(null)[0]
        cleaned[name] = np.where(np.isin(column, codes), np.nan, column)
        warnings += [
            f"{np.count_nonzero(column == code):,} value(s) of {name} are {code:g}, far outside the rest, and are "
            "treated as missing. Give --null to name the null codes yourself."
            for code in codes * (null is None)
        ]
    return cleaned
