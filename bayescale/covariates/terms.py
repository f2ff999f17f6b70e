"""The terms of a mean at any positions, with each name in its formula traced to a coordinate, a column or the tops."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.covariates.expressions import as_labels, is_text
from bayescale.covariates.formations import BELOW_TOP, FORMATION, Formations, Top
from bayescale.covariates.formula import Columns, Formula, is_known
from bayescale.covariates.lookup import column_at, field_at
from bayescale.data.axes import DOWNWARD, EAST, NORTH, TIME, UPRIGHT, Axis, index_of
from bayescale.data.entries import covariates_at, entry_labels, entry_positions
from bayescale.data.field import Field
from bayescale.data.names import bare, split_unit
from bayescale.errors import InputError

#: The names that stand for an axis with one of these roles, whatever the file calls it.
_ROLES = {"x": (EAST,), "y": (NORTH,), "z": UPRIGHT, "depth": DOWNWARD, "time": (TIME,)}
#: In standard deviations of a contact. So many make a smooth ramp, in steps of under a twentieth of its height.
_OFFSETS = np.linspace(-3, 3, 61)


class Where(NamedTuple):
    labels: np.ndarray  #: of the record that each position is in
    positions: np.ndarray  #: as the user has them
    given: Mapping[str, Any]  #: covariates by name: an array with an entry for each position, or a `Field`


def where_of(data: Field, entries: np.ndarray) -> Where:
    """Of these among the flat values."""
    return Where(entry_labels(data)[entries], entry_positions(data)[entries], covariates_at(data, entries))


def key_for(name: str, keys: Any) -> str | None:
    """The one that is this name, perhaps in other capitals or with a unit after it."""
    for simplified in (str, str.casefold, lambda key: split_unit(key)[0].casefold()):
        if found := [key for key in keys if simplified(key) == simplified(name)]:
            return str(found[0])
    return None


def axis_for(name: str, axes: list[Axis]) -> int | None:
    named = [number for number, axis in enumerate(axes) if bare(axis.name) == bare(name)]
    if len(axes) == 1 and name == "x":  # a line has no other
        return 0
    return named[0] if named else index_of(axes, *_ROLES.get(name.casefold(), ()))


def with_formations(formula: str, has_tops: bool) -> str:
    """Each formation has a level of its own, in place of the one intercept."""
    return " + ".join([FORMATION, *filter(None, [formula])]) + " - 1" if has_tops else formula


class Terms:
    def __init__(self, data: Field, formula: str, tops: tuple[Top, ...]) -> None:
        self.data = data
        self.formula = Formula(with_formations(formula, bool(tops)))
        self.formations = Formations(tops, data) if tops else None
        self.axes: dict[str, int] = {}  #: by the name that the formula has for it
        self.covariates: dict[str, Any] = {}  #: the data's, likewise
        for name in self.formula.names:
            self._trace(name)

    def _trace(self, name: str) -> None:
        data = self.data
        if self.formations is not None and name in (FORMATION, BELOW_TOP):
            return
        if (key := key_for(name, data.covariates or ())) is not None:
            self.covariates[name] = data.covariates[key]
        elif (axis := axis_for(name, data._axes)) is not None:
            self.axes[name] = axis
        elif name in (FORMATION, BELOW_TOP):
            raise InputError(f"The mean uses {name}, which comes from formation tops; give them with --tops (tops=).")
        else:
            known = ", ".join([*data.axes, *(data.covariates or ())])
            raise InputError(
                f"The mean uses {name}, but the data have only {known}; read it too, with covariates=[{name!r}]."
            )

    def _covariate(self, name: str, where: Where) -> np.ndarray:
        """What is given comes first, and the data's own fills in the rest."""
        own = self.covariates[name]
        has_labels = not isinstance(own, Field) and is_text(own)
        key = key_for(name, where.given)
        found = np.full(len(where.labels), "" if has_labels else np.nan)
        for source in (None if key is None else where.given[key], own):
            lacking = ~is_known(found)
            if source is None or not lacking.any():
                continue
            if isinstance(source, Field):
                more = field_at(source, name, self.data, where.labels, where.positions)
            else:
                more = column_at(self.data, own, where.labels, where.positions) if source is own else source
            found = np.where(lacking, as_labels(more) if has_labels else _as_numbers(name, more), found)
        return found

    def columns(self, where: Where) -> dict[str, np.ndarray]:
        """A column for each name in the formula."""
        found = {} if self.formations is None else self.formations.columns(where.labels, where.positions)
        positions = self.data._reference.continuous(where.positions)
        found |= {name: positions[:, axis] for name, axis in self.axes.items()}
        return found | {name: self._covariate(name, where) for name in self.covariates}

    def sharp_matrix(self, columns: Columns) -> pd.DataFrame:
        return self.formula.matrix(columns, {} if self.formations is None else {FORMATION: self.formations.order})

    def _rock_at(self, labels: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The columns that jump at a contact: those of the tops, and the data's own categories."""
        found = {} if self.formations is None else self.formations.columns(labels, positions)
        names = [name for name in self.formula.categorical_names if name in self.covariates]
        return found | {name: self._covariate(name, Where(labels, positions, {})) for name in names}

    def matrix(self, where: Where, columns: Columns, contact: float = 0.0) -> pd.DataFrame:
        """Along a log, each change of category is spread out by a normal law with the deviation `contact`."""
        matrix = self.sharp_matrix(columns)
        if contact == 0:
            return matrix
        labels, positions, _ = where
        jumping = [name for name in self.formula.categorical_names if name not in self.axes]
        nearby = [self._rock_at(labels, positions + offset * contact) for offset in np.arange(-3, 3.5, 0.5)]
        differs = [[rock[name] != columns[name] for name in jumping] for rock in nearby]
        is_as_logged = ~np.any(differs[len(differs) // 2], 0)  # and not another category, which the user has given
        rows = np.flatnonzero(np.any(differs, (0, 1)) & is_as_logged)
        if not jumping or not len(rows):
            return matrix
        repeated = np.tile(rows, len(_OFFSETS))
        shifted = positions[repeated] + np.repeat(_OFFSETS * contact, len(rows))[:, None]
        around = {name: column[repeated] for name, column in columns.items()} | self._rock_at(labels[repeated], shifted)
        stack = self.sharp_matrix(around).to_numpy().reshape(len(_OFFSETS), len(rows), -1)
        weights = np.exp(-(_OFFSETS**2) / 2)
        known = np.where(np.isnan(stack), matrix.to_numpy()[rows], stack)  # past its ends, the log goes on as it was
        matrix.iloc[rows] = np.tensordot(weights / weights.sum(), known, 1)
        return matrix


def _as_numbers(name: str, column: np.ndarray) -> np.ndarray:
    if not is_text(column):
        return column
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    if np.isnan(numbers).all() and is_known(column).any():
        text = str(column[is_known(column)][0])
        raise InputError(f"{name} is a number in the data, but is given here as text, such as {text!r}; give numbers.")
    return np.asarray(numbers)
