"""A published sample variogram: a table of lags and semivariances."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayescale.errors import InputError
from bayescale.io.cells.table import Table
from bayescale.io.cleaning import null_codes
from bayescale.io.formats import open_file
from bayescale.io.source import checked_options

_LAG = re.compile(r"(lags?|dist(ance)?|separation|h|s)(?![a-z])", re.IGNORECASE)
_TWO_COLUMNS = "A sample variogram needs two numeric columns, lag and semivariance"


class SampleVariogram(NamedTuple):
    lags: np.ndarray
    gamma: np.ndarray
    length_unit: str = ""
    warnings: tuple[str, ...] = ()

    def within(self, limits: tuple[float, float] | None) -> "SampleVariogram":
        """The usable rows in this range of lags, in order."""
        low, high = limits or (-np.inf, np.inf)
        kept = np.isfinite(self.lags + self.gamma) & (self.lags != 0) & (self.lags >= low) & (self.lags <= high)
        order = np.argsort(self.lags[kept], kind="stable")
        lags = self.lags[kept][order]
        gamma = self.gamma[kept][order]
        if len(lags) < 5 or lags.min() < 0 or gamma.min() < 0 or np.ptp(gamma) == 0 or np.ptp(lags) == 0:
            raise InputError(
                "A sample variogram needs five or more positive lags, with semivariances that vary and are not "
                "negative; check the table and --lags."
            )
        return self._replace(lags=lags, gamma=gamma)


def read_sample_variogram(
    path: str | Path,
    value: str | None = None,
    coords: str | None = None,
    null: list[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **others: Any,
) -> SampleVariogram:
    """The options are those of `read`: `coords` names the lag, and `value` the semivariance."""
    if unused := [name for name, given in others.items() if given is not None]:
        raise InputError(f"--{unused[0]} does not apply to a table of semivariances; leave it out.")
    table = open_file(path, checked_options(decimal=decimal, sheet=sheet, encoding=encoding))
    if not isinstance(table, Table):
        return sample_variogram(table.parts["values"])
    options = ((coords, "--coords"), (value, "--value"))
    named = [None if name is None else table.find(name, flag) for name, flag in options]
    free = [k for k in range(len(table.names)) if table.is_numeric(k) and k not in named]
    if None in named and len(free) != named.count(None):
        raise InputError(f"{_TWO_COLUMNS}; name them with --coords and --value, among: {table.listing()}.")
    if len(free) == 2 and _LAG.match(table.names[free[1]]) and not _LAG.match(table.names[free[0]]):
        free.reverse()
    columns = [free.pop(0) if column is None else column for column in named]
    codes, words = null_codes(null)
    lags, gamma = (np.where(np.isin(x := table.numbers(k, words), codes), np.nan, x) for k in columns)
    if named == [None, None] and (np.diff(lags) < 0).any() and (np.diff(gamma) > 0).all():
        table.warnings.append("The column taken as the lag is not in order, and the other is; check with --coords.")
    return SampleVariogram(lags, gamma, table.units[columns[0]], tuple(table.warnings))


def sample_variogram(source: Any) -> SampleVariogram:
    """From a path, a two-column array or a pair of arrays."""
    if isinstance(source, SampleVariogram):
        return source
    if isinstance(source, str | Path):
        return read_sample_variogram(source)
    try:
        lags, gamma = np.asarray(source, float) if isinstance(source, tuple) else np.asarray(source, float).T
        (_,) = lags.shape
    except (TypeError, ValueError) as error:
        raise InputError(f"{_TWO_COLUMNS}; give just those.") from error
    return SampleVariogram(lags, gamma)
