"""Named columns from any source, and their conversion to numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.censoring import AT_LEAST, AT_MOST
from bayescale.data.log_file import LogFile
from bayescale.data.names import split_unit
from bayescale.errors import InputError

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "nd", "n.d.", "missing", "<na>",
     "-", "--", "---", "–", "—", ".", "?", "*", "#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!"]
)  # fmt: skip
#: What C and Fortran print for a number that is none, or that overflows its field.
_NOT_A_NUMBER = re.compile(r"[-+]?1[.,]#(?:ind|q?nan|snan|inf|j|io)\d*(?:e[-+]?\d+)?|[-+]?nan(?:q|\(\w*\))|\*+|nat")
_NUMBER = re.compile(r"[<>≤≥]?=?\s*[-+−]?(\d[\d.,'’\xa0\u202f ]*|[.,]\d+)([eEdD][-+−]?\d+)?\s*%?")
_LIMIT = r"^'?([<>≤≥])=?\s*(?=[-+−]?[.,]?\d)"
_SIDES = {"<": AT_MOST, "≤": AT_MOST, ">": AT_LEAST, "≥": AT_LEAST}
_NOT_DETECTED = ("nd", "n.d.")  # which may as well mean not determined
_SAMPLE = 500  # cells from which a column's kind is judged


def means_missing(cell: str) -> bool:
    word = cell.strip().casefold()
    return word in MISSING or _NOT_A_NUMBER.fullmatch(word) is not None


def is_missing(cells: pd.Series) -> pd.Series:
    folded = cells.str.casefold()
    return folded.isin(MISSING) | folded.str.fullmatch(_NOT_A_NUMBER.pattern)


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def _plain(name: str) -> str:
    return re.sub(r"[\s_\-]+", " ", name).strip().casefold()


@dataclass
class Table:
    """Columns as the parser left them: numbers where that was plain, text where it was not."""

    source: str
    frame: pd.DataFrame
    names: list[str]
    units: list[str]
    named: bool = True  #: False where the file has no header
    decimal: str | None = None
    nulls: tuple[float, ...] = ()  #: those that the file declares
    index: int | None = None  #: the column that the format makes the coordinate
    value: int | None = None  #: and the one that it makes the value
    records: np.ndarray | None = None  #: a label for each row, where the format tells records apart
    row_labels: np.ndarray | None = None  #: a pandas index of whole numbers
    shape: tuple[int, ...] | None = None
    geometry: dict[str, Any] = field(default_factory=dict)  #: the arguments of `Field` that go with `shape`
    gslib: bool = False
    roles: dict[int, str] = field(default_factory=dict)  #: of the columns whose role as an axis the format gives
    crs: str = ""
    log_file: LogFile | None = None
    site: str = ""  #: the well, where the format names it
    skipped: list[str] = field(default_factory=list)  #: the lines above the header
    empty_columns: tuple[int, ...] = ()  #: of a sheet: the column before which each was taken out
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def listing(self, columns: Sequence[int] | None = None) -> str:
        names = [self.names[i] for i in (range(len(self.names)) if columns is None else columns)]
        return ", ".join(name for name in names[:80] if name) + (", …" if len(names) > 80 else "")

    def column_named(self, wanted: str, option: str) -> int | None:
        """In any letter case, and with or without its unit."""
        for key in (str, _plain, lambda name: _plain(split_unit(re.sub(r":\d+$", "", name))[0])):
            for target in (key(wanted), _plain(wanted)):
                found = [i for i, name in enumerate(self.names) if key(name) == target]
                if len(found) == 1:
                    return found[0]
                if found:
                    options = ", ".join(f"{self.names[i]} (column {i + 1})" for i in found)
                    raise InputError(f"{wanted} could be {options}; give {option} that name or column number.")
        return None

    def find(self, wanted: str | int, option: str) -> int:
        """The column with this name, or with this number, counted from 1."""
        wanted = str(wanted).strip()
        if (named := self.column_named(wanted, option)) is not None:
            return named
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise InputError(f"{self.source} has no column {wanted!r}; give {option} one of: {self.listing()}.")

    def split_names(self, text: str) -> list[str]:
        """A list such as "x,y", in which a name may hold a comma of its own."""
        known = {_plain(name).replace(", ", ","): name for name in self.names if "," in name}
        pieces = text.split(",")
        names = []
        while pieces:
            joined = (",".join(map(_plain, pieces[:count])) for count in range(len(pieces), 1, -1))
            whole = next((key for key in joined if key in known), None)
            names.append(pieces[0] if whole is None else known[whole])
            del pieces[: 1 if whole is None else whole.count(",") + 1]
        return names

    def sample(self, column: int) -> list[str]:
        """The first cells that are not missing, as text."""
        cells = self.frame.iloc[:, column].dropna().iloc[:_SAMPLE]
        return [text for cell in cells if not means_missing(text := str(cell).strip())]

    def is_numeric(self, column: int) -> bool:
        cells = self.frame.iloc[:, column].dropna()
        if cells.dtype.kind in "fiub":
            return len(cells) > 0
        sample = self.sample(column)
        return sum(map(looks_numeric, sample)) > len(sample) / 2

    def labels(self, column: int) -> np.ndarray:
        cells = self.frame.iloc[:, column]
        return cells.astype(str).str.strip().where(cells.notna(), "").to_numpy(str)

    def numbers(self, column: int, null_words: Sequence[str] = ()) -> np.ndarray:
        values = self._with_nulls(column, null_words)
        values[np.isin(values, self.nulls)] = np.nan
        return values

    def values_and_flags(self, column: int, null_words: Sequence[str] = ()) -> tuple[np.ndarray, np.ndarray]:
        """As `numbers`, but a cell such as "<0.01" gives its limit, and a flag for the side."""
        if self.frame.iloc[:, column].dtype.kind in "fiub":
            return self.numbers(column), np.zeros(len(self.frame), int)
        given = pd.Series(self.labels(column))
        folded = given.str.casefold()
        is_null = folded.isin({word.casefold() for word in null_words})
        if count := int((folded.isin(_NOT_DETECTED) & ~is_null).sum()):
            self.warnings.append(
                f"{count:,} cell(s) of {self.names[column]} say ND, and are treated as missing. If that means not "
                "detected, the rest overstate the values; write each with its limit, as in <0.01."
            )
        flags = given.str.extract(_LIMIT, expand=False).map(_SIDES).fillna(0).to_numpy(int)
        bare = given.where(~is_null, "").str.replace(_LIMIT, "", regex=True)
        values = self._finite(self._from_text(bare, self.names[column], ()), column)
        return np.where(np.isin(values, self.nulls), np.nan, values), flags

    def positions(self, column: int, null_words: Sequence[str] = ()) -> np.ndarray:
        """As `numbers`, but a depth that happens to equal the null code stays if it is in step with the rest."""
        values = self._with_nulls(column, null_words)
        null = np.isin(values, self.nulls)
        rest = values[~null & np.isfinite(values)]
        if null.sum() == 1 and len(rest) > 2:
            step = np.median(np.diff(rest))
            row = null.argmax()
            expected = values[row - 1] + step if row else values[1] - step
            null[row] = not abs(values[row] - expected) < abs(step) / 2
        values[null] = np.nan
        return values

    def _with_nulls(self, column: int, null_words: Sequence[str]) -> np.ndarray:
        cells = self.frame.iloc[:, column]
        name = self.names[column]
        if cells.dtype.kind in "fiub":
            values = cells.to_numpy(float, na_value=np.nan, copy=True)
        else:
            values = self._from_text(pd.Series(self.labels(column)), name, null_words)
        return self._finite(values, column)

    def _finite(self, values: np.ndarray, column: int) -> np.ndarray:
        if infinite := int(np.isinf(values).sum()):
            self.warnings.append(f"{infinite} infinite value(s) of {self.names[column]} are treated as missing.")
        values[np.isinf(values)] = np.nan
        return values

    def _from_text(self, given: pd.Series, name: str, null_words: Sequence[str]) -> np.ndarray:
        missing = is_missing(given) | given.str.casefold().isin({word.casefold() for word in null_words})
        censored = given.str.match(_LIMIT) & ~missing
        if censored.any():
            self.warnings.append(
                f"{censored.sum()} value(s) of {name} are limits, such as {given[censored].iloc[0]!r}. Only a table's "
                "column of values can have those, so they are treated as missing."
            )
        used = ~(missing | censored)
        text = given[used].str.replace("−", "-").str.replace(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", regex=True)
        text = text.str.replace("(?<=\\d)['’\xa0\u202f ](?=\\d{3}(?!\\d))", "", regex=True).str.lstrip("'")
        if len(text) and text.str.endswith("%").all():
            text = text.str.rstrip("% ")
            self.units[self.names.index(name)] = "%"
        text = self._with_points(text, name)
        bad = pd.to_numeric(text, errors="coerce").isna()
        if bad.any():
            row = bad.idxmax()
            raise InputError(
                f"{name} holds the text {given[row][:30]!r} in data row {row + 1}; correct it, choose another "
                "column, or name it with --null if it means missing."
            )
        values = np.full(len(given), np.nan)
        values[used.to_numpy()] = text.to_numpy(object).astype(float)
        return values

    def _with_points(self, text: pd.Series, name: str) -> pd.Series:
        """Drop thousands separators and make the decimal mark a point."""
        commas = text[text.str.contains(",", regex=False)]
        if commas.empty:
            return text
        grouped = r"[-+]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+(?:\{1}\d*)?"
        points = text[text.str.contains(".", regex=False)]
        could_group = commas.str.fullmatch(grouped.format(",", ".")).all()
        if could_group and (self.decimal == "." or (len(points) and not points.str.contains(r"\..*,").any())):
            return text.str.replace(",", "")
        if could_group and self.decimal is None and points.empty:
            raise InputError(
                f"In {name}, {commas.iloc[0]!r} could have a decimal comma or a thousands separator; "
                "say which mark is decimal with --decimal , or --decimal ."
            )
        if self.decimal == "." or not points.str.fullmatch(grouped.format(".", ",")).all():
            return text
        return text.str.replace(".", "").str.replace(",", ".")
