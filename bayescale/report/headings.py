"""A table as a reader sees it: words for our names, each estimate beside its interval, and no idle digits."""

from typing import Any

import numpy as np
import pandas as pd

from bayescale.digits import merged, significant

#: Columns whose cells are the user's own text.
OF_THE_USER = ("record", "window", "first", "second", "axis", "term", "formation")
_OF_NAMES = ("parameter", "coefficient", "lags", "regime")  # columns whose cells are our names
_NAMES = {
    **{name: name.upper() for name in ("nll", "kic", "aic", "bic", "crps", "rmse", "sse")},
    **{f"coverage_{level}": f"within {level}%" for level in (50, 90, 99)},
    **{name: name for name in ("lambda_l", "lambda_u", "lambda_w", "H_within", "H_between", "gamma_ref", "j_min")},
    **{f"{name}_{part}": f"{name} {part}" for name in ("lambda_l", "lambda_u") for part in ("mean", "spread", "slope")},
    "median": "median (90% interval)",
    "step_median": "step (90% interval)",
    "sd_of_log": "sd of ln k",
    "det_q": "det Q",
    "ess_bulk": "effective draws",
    "r_hat": "R-hat",
    "r_squared": "R²",
    "order": "order q",
    "moments": "ξ(q), moments",
    "ess": "ξ(q), ESS",
    "gess": "ξ(q), G-ESS",
    "ess_r_squared": "R², ESS",
    "gess_r_squared": "R², G-ESS",
    "tail_index": "α(s), ML",
    "tail_index_median": "α(s)",
    "scale_median": "σ(s)",
    "n_effective": "effective n",
    "n_exceed": "peaks",
    "p_value": "p",
    "p_textbook": "textbook p",
    "p_fit": "p, AD",
    "p_ks": "p, KS",
    "p_ks_textbook": "textbook p, KS",
    "ks_distance": "D, KS",
    "p_greater": "P(second > first)",
    "ml_shape": "shape, ML",
    "ml_scale": "scale, ML",
}
#: Where three significant digits would be too few or too many.
_FORMATS = {
    **dict.fromkeys(("nll", "kic", "aic", "bic", "log_evidence", "bridge"), ".1f"),
    **dict.fromkeys(("r_hat", "r_squared", "ess_r_squared", "gess_r_squared"), ".3f"),
    **dict.fromkeys(("p_value", "p_fit", "p_ks", "p_greater"), ".3f"),
    **dict.fromkeys(("ess_bulk", "n_effective", "n"), ".0f"),
    **dict.fromkeys(("coverage_50", "coverage_90", "coverage_99"), ".1%"),
    **dict.fromkeys(("p_textbook", "p_ks_textbook", "extremal_index"), ".2g"),
    **dict.fromkeys(("top", "base", "order", "covariate"), ".6g"),
    **dict.fromkeys(("lag", "first_lag", "last_lag", "step"), ".4g"),
}


def words_for(name: str) -> str:
    return _NAMES.get(name, name.replace("_", " "))


def _cell(cell: Any, column: str) -> str:
    if isinstance(cell, dict):
        return ", ".join(f"{words_for(name)} = {_cell(value, '')}" for name, value in cell.items())
    if isinstance(cell, list | tuple):
        return ", ".join(_cell(value, column) for value in cell)
    if isinstance(cell, float | np.floating):
        return format(cell, _FORMATS[column]) if column in _FORMATS and np.isfinite(cell) else significant(float(cell))
    return "" if cell is None else words_for(str(cell)) if column in _OF_NAMES else str(cell)


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Of text, still under our names for the columns. An empty column is left out."""
    table = merged(table.reset_index(drop=not any(table.index.names)))
    columns = {str(name): [_cell(cell, str(name)) for cell in table[name].astype(object)] for name in table}
    return pd.DataFrame({name: cells for name, cells in columns.items() if any(cells)})
