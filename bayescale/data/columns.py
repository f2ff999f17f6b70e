"""The other properties that a `Field` carries beside its values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescale.errors import InputError


def _column(name: str, given: Any) -> np.ndarray:
    """Numbers with NaN for missing, or text with "". pandas' categories become text, even if they are numbers."""
    cells = given if isinstance(given, pd.Series | pd.Categorical) else np.ravel(given)
    series = pd.Series(cells).infer_objects()
    if series.dtype.kind in "mMc":
        raise InputError(f"The covariate {name} holds dates or complex numbers; give real numbers, or labels.")
    if series.dtype.kind in "fiub":
        column = series.to_numpy(float, na_value=np.nan, copy=True)
        column[np.isinf(column)] = np.nan
    else:
        labels = (f"{cell:.12g}" if isinstance(cell, float) else str(cell).strip() for cell in series)
        column = np.where(series.isna(), "", np.array(list(labels), str))
    return column.reshape(np.shape(given))


def checked_covariates(given: Any, shape: tuple[int, ...], field_type: type) -> dict[str, Any] | None:
    """By name: an array of this shape, or another field."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError("covariates is not a table; give a DataFrame, or a dict of arrays or Fields by name.")
    found: dict[str, Any] = {}
    for name, column in given.items():
        if isinstance(column, field_type):
            found[str(name)] = column
            continue
        if np.shape(column) not in (shape, (math.prod(shape),), ()):
            raise InputError(
                f"The covariate {name} has the shape {np.shape(column)}, where {shape} is needed; give one for each "
                "position, or a Field that has positions of its own."
            )
        found[str(name)] = np.broadcast_to(_column(name, column).ravel(), math.prod(shape)).reshape(shape)
    return found or None
