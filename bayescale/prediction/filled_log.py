"""A prediction along a log as a LAS file, within the header and the curves of the file that the log came from."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayescale.data.calendar import iso_dates
from bayescale.data.log_file import Entry, LogFile
from bayescale.data.nulls import undeclared_nulls
from bayescale.io.writers.las import new_well, null_of, write_las
from bayescale.io.writers.numbers import VALUE
from bayescale.prediction.drawn import Drawn
from bayescale.spelling import one_line

_DEPTH_DECIMALS = 6  # to which a position must match a sample's
#: Of a step. A gap's depths are computed, and may differ by this much from those that the file gave its empty rows.
_SAME_ROW = 0.45
_KEPT = "_ORIG"  # ends the name of a curve of the source that a new one would replace


def _mnemonic(name: str) -> str:
    letters = re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_")
    return letters if letters[:1].isalpha() else f"V{letters}"


def _recorded_rows(depths: np.ndarray, values: np.ndarray, like: pd.DataFrame) -> pd.DataFrame:
    """A recorded value is certain, so each of its quantiles is itself."""
    rows = pd.DataFrame({"depth": depths, "mean": values, "filled": 0.0})
    for name in like.columns.difference(rows.columns):
        if name.startswith("above_"):
            rows[name] = np.where(np.isnan(values), np.nan, values > float(name.removeprefix("above_")))
        else:
            rows[name] = 0 * values if name == "sd" else values
    return rows


def _are_among(depths: pd.Series, others: pd.Series) -> np.ndarray:
    return np.asarray(depths.round(_DEPTH_DECIMALS).isin(others.round(_DEPTH_DECIMALS)))


def _predicted_rows(drawn: Drawn, statistics: pd.DataFrame, label: str | None) -> pd.DataFrame:
    """In order of depth. Where gaps were asked for, the recorded values stand between them."""
    axis = drawn.axes[0]
    depths = drawn.draws[axis].to_numpy()
    table = statistics.assign(depth=depths, filled=1.0)[np.isfinite(depths)]
    observed = drawn.observed
    observed = observed if label is None else observed[observed.record == label]
    observed = observed[~observed.is_limit]
    is_recorded = drawn.draws.support == "recorded"
    if is_recorded:
        table.loc[_are_among(table.depth, observed[axis]), "filled"] = 0.0
    filled = table.filled == 1, statistics.columns
    table.loc[filled] = table.loc[filled].map(lambda value: float(VALUE % value))  # recorded values keep their digits
    if is_recorded and drawn.fills_gaps:
        table = pd.concat([table, _recorded_rows(observed[axis].to_numpy(), observed["mean"].to_numpy(), table)])
    return table.sort_values("depth", kind="stable")


def _numbers(source: LogFile, column: int) -> np.ndarray:
    return np.asarray(pd.to_numeric(source.rows.iloc[:, column], errors="coerce").to_numpy(float))


def _nearest(depths: np.ndarray, among: np.ndarray, tolerance: float) -> np.ndarray:
    """For each depth, the number of the first of the others that is as near as that; or −1."""
    distinct, first = np.unique(among, return_index=True)
    found = pd.Index(distinct).get_indexer(depths, method="nearest", tolerance=tolerance)
    return np.where(found < 0, -1, first[found])


def _values_outside_the_fit(drawn: Drawn, source: LogFile) -> np.ndarray:
    """The source's own, at each of its rows. They are NaN if the prediction is of the rock or of a transform."""
    values = _numbers(source, source.column)
    predicted = re.sub(r":\d+$", "", drawn.draws.long_name)  # as a repeated mnemonic is numbered
    is_same = drawn.draws.support == "recorded" and predicted.upper() == source.curves[source.column][0].upper()
    if not is_same or np.isnan(values).all():
        return np.full(len(values), np.nan)
    codes = [float(null_of(source.well)), *undeclared_nulls(values, in_order=True)]
    return np.where(np.isin(values, codes), np.nan, values)


def _beside_the_source(drawn: Drawn, table: pd.DataFrame, source: LogFile) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The new curves and the source's, row for row. A whole log keeps every row of the source, in its direction."""
    source = source._replace(rows=source.rows[np.isfinite(_numbers(source, 0))].reset_index(drop=True))
    depths = _numbers(source, 0)
    observed = drawn.observed[drawn.axes[0]]
    is_whole = drawn.fills_gaps or _are_among(observed, table.depth).all()
    tolerance = _SAME_ROW * (drawn.data.spacing or 0) if is_whole else 0
    row = _nearest(table.depth.to_numpy(), depths, max(tolerance, 10.0**-_DEPTH_DECIMALS))
    if np.bincount(row[row >= 0]).max(initial=0) > 1:  # the positions are finer than the source's
        row = _nearest(table.depth.to_numpy(), depths, 10.0**-_DEPTH_DECIMALS)
    table = table.assign(depth=np.where(row < 0, table.depth, depths[row]))
    if is_whole:
        rest = np.setdiff1d(np.arange(len(depths)), row)
        values = _values_outside_the_fit(drawn, source)
        table = pd.concat([table, _recorded_rows(depths[rest], values[rest], table)])
        row = np.r_[row, rest]
    order = np.argsort(table.depth.to_numpy() * np.sign(depths[-1] - depths[0]), kind="stable")
    return table.iloc[order], source.rows.reindex(row[order])


def _new_curves(drawn: Drawn, columns: list[str], name: str, what: str) -> list[Entry]:
    unit = drawn.draws.attrs.get("units", "")
    curves = [(name, unit, "", f"{drawn.draws.long_name}, with {what} where filled")]
    for column in columns:
        mnemonic = f"{name}_{column.upper().replace('.', 'P')}"
        curves.append((mnemonic, "" if column.startswith("above_") else unit, "", f"{column} of the draws"))
    return [*curves, ("FILLED", "", "", "1 where predicted, 0 where recorded")]


def _kept_curves(source: LogFile, new: list[Entry]) -> list[Entry]:
    """All but the depth. One whose name is taken gets another, so that nothing is lost."""
    taken = {mnemonic for mnemonic, *_ in new}
    own = {mnemonic.upper() for mnemonic, *_ in source.curves}
    kept = []
    for mnemonic, unit, code, description in source.curves[1:]:
        name = mnemonic
        while name.upper() in taken or (name != mnemonic and name.upper() in own):
            name += _KEPT
        kept.append((name, unit, code, description))
    return kept


def write_filled_log(path: Path, drawn: Drawn, statistics: pd.DataFrame, what: str, said: list[str]) -> None:
    """`statistics` has a row for each position. Its `mean` fills the log, and is described by `what`.

    The notes and the warnings that were `said` of it go in the file's remarks.
    """
    data = drawn.data
    (axis,) = data._axes
    draws = drawn.draws
    labels = np.ravel(draws.record) if "record" in draws.coords else ()
    label = next((str(label) for label in labels if label), drawn.record)
    table = _predicted_rows(drawn, statistics, label)
    columns = [name for name in statistics if name != "mean"]
    remarks = "\n".join(f"- {one_line(text)}" for text in said)
    remarks = remarks.encode("ascii", "replace").decode()
    source = data._log_file
    name = _mnemonic(draws.long_name)
    new = _new_curves(drawn, columns, name, what)
    if source is not None:
        table, others = _beside_the_source(drawn, table, source)
        parts = [table[["depth", "mean", *columns, "filled"]], others.iloc[:, 1:]]
        rows = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        curves = [source.curves[0], *new, *_kept_curves(source, new)]
        write_las(path, source.well, source.parameters, f"{source.other}\n{remarks}".lstrip("\n"), curves, rows)
        return
    rows = table[["depth", "mean", *columns, "filled"]]
    curves = [("DEPT", axis.unit, "", axis.name), *new]
    if axis.calendar is not None:  # the first curve must be a number
        curves[0] = ("TIME", axis.unit, "", axis.calendar.note(axis.name).replace(":", "."))
        curves.append(("DATE", "", "", axis.name))
        rows = rows.assign(date=iso_dates(axis.calendar.dates(rows.depth.to_numpy())))
    write_las(path, new_well(label or data.site), [], remarks, curves, rows)
