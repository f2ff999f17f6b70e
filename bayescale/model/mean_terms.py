"""A mean laid over one data set: its design matrix, the prior of its coefficients, and their names."""

import copy
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayescale.covariates.formations import BELOW_TOP, FORMATION
from bayescale.covariates.formula import Columns
from bayescale.covariates.terms import Terms, Where, where_of
from bayescale.data.entries import entries_of
from bayescale.data.field import Field, layout_of
from bayescale.data.filled import samples_of
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError
from bayescale.findings import Finding
from bayescale.likelihood.regression import Basis
from bayescale.model.mean_prior import precision_root, prior_factor, within
from bayescale.model.means import INTERCEPT, LEVEL, TERM, Mean
from bayescale.sampling.priors import Prior, fixed
from bayescale.theory.arrays import Array

_LEAST_VALUES_PER_TERM = 3
_USUAL_VALUES_PER_TERM = 10  # the usual rule for a regression
_DEPENDENT = 1e-8  # of a column's size: what the columns before it leave of it is then only rounding
_NEARLY_DEPENDENT = 0.1  # likewise. Its coefficient's interval is then ten times as wide as it would be alone
_RAMP_REACH = 2.5  # standard deviations of a contact, on each side
_LEAST_THICKNESS = 5  # in those reaches, so that most of a bed is left between its two ramps
_LEAST_FOR_A_TREND = 16  # values in a formation, for it to have coefficients beyond its level


def _name_of(column: str) -> str:
    """netCDF and PyMC take no slash in a name."""
    formation = re.fullmatch(rf"{FORMATION}\[([^\]]*(?:\](?!:)[^\]]*)*)\]", column)
    return (f"{LEVEL}{formation[1]}]" if formation else f"{TERM}{column}]").replace("/", "÷")


def key_of(name: str) -> str:
    """Of a coefficient, however it is spaced."""
    return name.replace(" ", "").replace("/", "÷")


def _share_left(column: np.ndarray, others: np.ndarray) -> tuple[float, np.ndarray]:
    """Of a column's size, by a regression on the others; and their part in that."""
    slopes = np.linalg.lstsq(others, column)[0]
    return float(np.linalg.norm(column - others @ slopes)), np.abs(slopes)


class MeanTerms:
    """Its rows are those of `samples.observed`."""

    def __init__(self, mean: Mean, data: Field) -> None:
        self.terms = Terms(data, mean.formula, mean.tops)
        self.samples = samples_of(layout_of(data))
        self._records = observed_sites(self.samples)[0]
        self._where = where_of(data, entries_of(data, self.samples))
        self.columns = self.terms.columns(self._where)  #: of the names in the formula
        sharp = self.terms.sharp_matrix(self.columns)
        self._check_finite(sharp)
        self.without_trend = self._short_formations()
        self.labels = [label for label in sharp if not self._is_of_a_short_formation(label, sharp[label])]
        self.names = [_name_of(label) for label in self.labels]  #: of the coefficients
        self._sharp = sharp[self.labels].to_numpy()
        self.is_level = self._levels()  #: which columns mark the groups of a category that stands for the intercept
        self._check_terms()
        if np.isnan(mean.spread):
            mean = replace(mean, spread=float(within(self.samples.observed[:, None], self._records).std()))
        self.mean = mean
        self._centre = self._sharp.mean(0)
        self.prior_mean, self.prior_factor = self._prior()

    def _check_finite(self, matrix: pd.DataFrame) -> None:
        for label, column in matrix.items():
            if count := int((~np.isfinite(column)).sum()):
                raise InputError(
                    f"In the mean, {label} is not finite at {count:,} of the data, as the logarithm of 0 is not; "
                    "change that term, or name those values with --null."
                )

    def _short_formations(self) -> list[str]:
        """Those that have only a level, though the formula gives each formation more."""
        if not any(FORMATION in names and len(names) > 1 for names in self.terms.formula.uses.values()):
            return []
        counts = pd.Series(self.columns[FORMATION]).value_counts(sort=False)
        return list(counts.index[counts < _LEAST_FOR_A_TREND])

    def _is_of_a_short_formation(self, label: str, column: pd.Series) -> bool:
        if not self.without_trend or len(self.terms.formula.uses[label]) == 1:
            return False
        return not column[~np.isin(self.columns[FORMATION], self.without_trend)].any()

    def _levels(self) -> np.ndarray:
        for factor, held in ({} if self.terms.formula.has_intercept else self.terms.formula.categories).items():
            if (found := np.isin(self.labels, [f"{factor}[{label}]" for label in held])).sum() == len(held):
                return np.asarray(found)
        return np.zeros(len(self.labels), bool)

    @cached_property
    def _unit_columns(self) -> np.ndarray:
        """Less what the records' own levels explain."""
        centred = within(self._sharp, self._records)
        return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny))

    def _check_terms(self) -> None:
        for factor, held in self.terms.formula.categories.items():
            if len(held) == 1:
                remedy = "give tops within the data, in their unit" if factor == FORMATION else "leave it out"
                raise InputError(f"In the mean, {factor} is {held[0]!r} at all the data; {remedy}.")
        count, terms = self._sharp.shape
        if terms * _LEAST_VALUES_PER_TERM > count:
            raise InputError(
                f"The mean has {terms} terms, which {count} values cannot bear; give it at most "
                f"{count // _USUAL_VALUES_PER_TERM}, as by joining categories."
            )
        sizes = np.linalg.norm(self._sharp, axis=0)
        is_constant = np.linalg.norm(within(self._sharp, self._records), axis=0) <= _DEPENDENT**1.5 * sizes
        for number in np.flatnonzero(~self.is_level):
            label = self.labels[number]
            if is_constant[number]:
                where = "within each record, which has its own level" if self._records.max() else "over the data"
                raise InputError(f"In the mean, {label} is constant {where}; leave it out.")
            earlier = np.flatnonzero((np.arange(terms) < number) | self.is_level)
            left, parts = _share_left(self._unit_columns[:, number], self._unit_columns[:, earlier])
            if left < _DEPENDENT:
                listed = ", ".join(self.labels[one] for one in earlier[parts > 1e-3 * parts.max()][:6])
                raise InputError(
                    f"In the mean, {label} is collinear with {listed}: it follows from that. Leave it out."
                )
        values = within(self.samples.observed[:, None], self._records)[:, 0]
        if _share_left(values / np.linalg.norm(values), self._unit_columns)[0] < _DEPENDENT:
            raise InputError("The mean gives every value exactly, so no field is left; leave the property out of it.")

    def findings(self) -> Iterator[Finding]:
        count, terms = self._sharp.shape
        if terms * _USUAL_VALUES_PER_TERM > count:
            yield Finding(
                "many_terms",
                f"The mean has {terms} terms for {count} values, where {_USUAL_VALUES_PER_TERM} values a term are "
                "wanted. The coefficients and H then lean on their priors; use fewer terms.",
            )
        uses = [self.terms.formula.uses[label] - {BELOW_TOP} for label in self.labels]
        for number in np.flatnonzero([len(names) == 1 for names in uses] & ~self.is_level)[::-1]:
            # Powers and products of one name are alike by design.
            others = np.flatnonzero([len(names) == 1 and names != uses[number] for names in uses])
            left, parts = _share_left(self._unit_columns[:, number], self._unit_columns[:, others])
            if left < _NEARLY_DEPENDENT:
                nearest = self.labels[others[parts.argmax()]]
                yield Finding(
                    "collinear",
                    f"In the mean, {self.labels[number]} is nearly collinear with {nearest} "
                    f"(R² = {1 - left**2:.4f}). The data can hardly tell their coefficients apart; leave one out.",
                )
                return

    def _number_of(self, name: str) -> int:
        """Of the coefficient that a prior is given for."""
        keys = list(map(key_of, self.names))
        key = key_of(name)
        if key == INTERCEPT or (key in keys and self.is_level[keys.index(key)]):
            raise InputError(f"{name} is the data's level, which is always free; give priors for the other terms.")
        if key not in keys:
            listed = ", ".join(np.array(self.names)[~self.is_level])
            raise InputError(f"This model has no parameter or coefficient {name}; those of its mean are: {listed}.")
        return keys.index(key)

    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients are the first, plus the second times standard normal ones."""
        given = {self._number_of(name): (centre, sd) for name, centre, sd in self.mean.priors}
        centres = np.zeros(len(self.names))
        factor = np.zeros((len(centres), len(centres)))
        for number, (centre, sd) in given.items():
            centres[number] = centre
            factor[number, number] = sd
        rest = np.setdiff1d(np.arange(len(centres)), list(given))
        root = precision_root(self._sharp, self._records, self.is_level)
        factor[np.ix_(rest, rest)] = prior_factor(root[:, rest], self.mean.spread)
        return centres, factor[:, factor.any(0)]

    def with_contact(self, contact: float) -> Self:
        changed = copy.copy(self)
        changed.mean = replace(self.mean, contact=contact)
        for name in ("matrix", "basis"):
            vars(changed).pop(name, None)
        return changed

    def matrix_at(self, where: Where, columns: Columns, contact: float) -> np.ndarray:
        """Less its mean over the data, so that the residual keeps the data's level. NaN in a row that lacks a term."""
        matrix = self.terms.matrix(where, columns, contact)[self.labels].to_numpy() - self._centre
        return np.asarray(np.where(np.isfinite(matrix).all(1, keepdims=True), matrix, np.nan))

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.matrix_at(self._where, self.columns, self.mean.contact)

    def basis_of(self, matrix: np.ndarray) -> Basis:
        return Basis(matrix @ self.prior_factor, matrix @ self.prior_mean, np.zeros(len(matrix), bool))

    @cached_property
    def contacts(self) -> np.ndarray:
        """Along a log, the number of each sample that begins a record or another category."""
        columns = [self._records, *(self.columns[name] for name in self.terms.formula.categorical_names)]
        return np.flatnonzero(np.r_[True, np.any([column[1:] != column[:-1] for column in columns], 0)])

    def _ramps(self) -> np.ndarray:
        """Which samples lie on one. Beside a thin bed none is counted so, since they are all that shows its level."""
        is_on_ramp = np.zeros(len(self._records), bool)
        if self.mean.contact:
            reach = math.ceil(_RAMP_REACH * self.mean.contact / self.samples.steps[0])
            is_thick = np.diff(np.r_[self.contacts, len(is_on_ramp)]) >= _LEAST_THICKNESS * reach
            for first in self.contacts[1:][is_thick[1:] & is_thick[:-1]]:
                is_on_ramp[first - reach : first + reach] = self._records[first] == self._records[first - 1]
        return is_on_ramp

    @cached_property
    def basis(self) -> Basis:
        return self.basis_of(self.matrix)._replace(is_on_ramp=self._ramps())

    def matrix_in(self, layout: Layout) -> np.ndarray:
        """At the values of the data's own layout, or of a part of it."""
        where = where_of(self.terms.data, entries_of(self.terms.data, layout))
        return self.matrix_at(where, self.terms.columns(where), self.mean.contact)

    def reported(self, scores: Array, level: Array) -> dict[str, Array]:
        """The coefficients in their own units, from the standardised ones (..., terms) and the residual's level."""
        coefficients = self.prior_mean + scores @ self.prior_factor.T
        intercept = level - coefficients @ self._centre
        found = {name: coefficients[..., k] + intercept * self.is_level[k] for k, name in enumerate(self.names)}
        return found if self.is_level.any() else {INTERCEPT: intercept} | found

    def about_the_data(self, reported: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `reported`: coefficients for the columns of `matrix`, and the level that goes with them."""
        coefficients = np.stack([reported[name] for name in self.names], -1)
        return coefficients, coefficients @ self._centre + reported.get(INTERCEPT, 0.0)

    def prior_texts(self) -> dict[str, str]:
        """By name. A level has none."""
        priors = zip(self.names, self.is_level, self.prior_mean, np.linalg.norm(self.prior_factor, axis=1), strict=True)
        return {
            name: str(Prior("normal", (centre, sd)) if sd else fixed(centre))
            for name, is_level, centre, sd in priors
            if not is_level
        }

    def unit_of(self, name: str) -> str:
        data = self.terms.data
        label = self.labels[self.names.index(name)] if name in self.names else ""
        measures = self.terms.formula.uses.get(label, set()) - set(self.terms.formula.categorical_names)
        if not measures:
            return data.unit
        last = label.rpartition(":")[2]
        if measures != {last}:
            return f"{data.unit} per unit".strip()
        if last in self.terms.covariates:
            per = getattr(self.terms.covariates[last], "unit", "")
        else:
            per = data._axes[self.terms.axes.get(last, getattr(self.terms.formations, "axis", 0))].unit
        return f"{data.unit} per {per or 'unit'}".strip()
