"""The terms of a fit's mean where it is asked to predict, and what they lack there."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.covariates.expressions import is_text
from bayescale.covariates.formations import BELOW_TOP
from bayescale.covariates.formula import Columns, is_known
from bayescale.covariates.terms import Where, key_for
from bayescale.data.columns import checked_covariates
from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.findings import Finding
from bayescale.likelihood.regression import Basis
from bayescale.model.mean_terms import MeanTerms
from bayescale.prediction.predictor import Sites
from bayescale.prediction.targets import Targets
from bayescale.prediction.written import written_positions

_FAR_OUTSIDE = 0.5  # of the data's range of a covariate, beyond either end
_REMEDY = "give it in a column of --at, or with --covariates (covariates=)"


class MeanInCells(NamedTuple):
    """What gives the mean at the points within each cell."""

    given: dict[str, Any]  #: the covariates: a Field, or one entry for each cell
    matrix: np.ndarray  #: at the cells' middles
    contact: float

    def rows(self, which: np.ndarray) -> "MeanInCells":
        given = {name: one if isinstance(one, Field) else one[which] for name, one in self.given.items()}
        return MeanInCells(given, self.matrix[which], self.contact)

    def basis_at(self, terms: MeanTerms, sites: Sites) -> Basis:
        """At one site in each. A site that has no mean, as past the edge of a raster, takes its cell's."""
        where = _placed(terms, sites, self.given)
        matrix = terms.matrix_at(where, terms.terms.columns(where), self.contact)
        return terms.basis_of(np.where(np.isnan(matrix), self.matrix, matrix))


class MeanAtTargets(NamedTuple):
    targets: Targets  #: less those that have no mean
    basis: Basis
    findings: list[Finding]
    in_cells: MeanInCells


def _placed(terms: MeanTerms, sites: Sites, given: dict[str, Any]) -> Where:
    labels = np.array([record.label for record in terms.samples.records])[sites.records]
    return Where(labels, written_positions(terms.terms.data, terms.samples, *sites), given)


def _where(terms: MeanTerms, targets: Targets, covariates: Any) -> Where:
    """What is given beside the positions comes before what came with them."""
    if isinstance(covariates, Mapping | pd.DataFrame):
        keys = {name: key_for(name, list(map(str, covariates))) for name in terms.terms.covariates}
        covariates = {name: covariates[key] for name, key in keys.items() if key is not None}
    given = dict(targets.covariates) | (checked_covariates(covariates, tuple(targets.sizes.values()), Field) or {})
    rows = slice(None) if targets.placed is None else targets.placed
    given = {name: one if isinstance(one, Field) else one.ravel()[rows] for name, one in given.items()}
    return _placed(terms, targets.sites, given)


def _absences(terms: MeanTerms, columns: Columns, is_lacking: np.ndarray) -> Iterator[Finding]:
    """Why these positions have no mean."""
    total = len(is_lacking)
    formula = terms.terms.formula
    absent = {name: count for name in formula.names if (count := int((~is_known(columns[name])).sum()))}
    if absent:
        listed = ", ".join(f"{name} at {count:,}" for name, count in absent.items())
        yield Finding("absent_covariate", f"The mean lacks {listed} of the {total:,} positions; {_REMEDY}.")
    is_complete = np.all([is_known(columns[name]) for name in formula.names], 0)
    unseen = {factor: labels for factor, labels in formula.unseen(columns).items() if len(labels)}
    for factor, labels in unseen.items():
        listed = ", ".join(map(repr, np.unique(labels)[:5].tolist()))
        yield Finding(
            "unseen_category",
            f"At {len(labels):,} of the {total:,} positions {factor} is {listed}, which no datum has, so its mean is "
            "unknown; join it to a category that the data have.",
        )
    if not unseen and (count := int((is_lacking & is_complete).sum())):
        yield Finding(
            "absent_covariate",
            f"At {count:,} of the {total:,} positions the mean is not finite, as the logarithm of 0 is not; mend the "
            "covariates there.",
        )


def _extrapolations(terms: MeanTerms, columns: Columns, is_kept: np.ndarray) -> Iterator[Finding]:
    formula = terms.terms.formula
    found = []
    for name in formula.names:
        own = terms.columns[name]
        if is_text(own) or name == BELOW_TOP or name in formula.categorical_names:
            continue
        wanted = columns[name][is_kept]
        beyond = np.maximum(own.min() - wanted, wanted - own.max())
        if count := int((beyond > _FAR_OUTSIDE * np.ptp(own)).sum()):
            found.append(
                f"at {count:,} position(s) {name} is as far out as {wanted[beyond.argmax()]:.6g}, where the data have "
                f"{own.min():.6g} to {own.max():.6g}"
            )
    if found:
        yield Finding(
            "extrapolation",
            f"The mean is carried far beyond the data: {'; '.join(found)}. Nothing checks its form there, and the "
            "intervals do not allow for that. See that the units are the same.",
        )


def mean_at_targets(terms: MeanTerms, targets: Targets, covariates: Any, blur: float = 0.0) -> MeanAtTargets:
    """The contacts are made sharper by a tool's `blur`, a standard deviation, for the rock behind it."""
    where = _where(terms, targets, covariates)
    columns = terms.terms.columns(where)
    contact = math.sqrt(max(terms.mean.contact**2 - blur**2, 0))
    matrix = terms.matrix_at(where, columns, contact)
    is_kept = np.isfinite(matrix).all(1)
    absences = list(_absences(terms, columns, ~is_kept))
    if not is_kept.any():
        raise InputError(absences[0].text)
    findings = [Finding(one.code, f"{one.text} Those are left empty.") for one in absences]
    findings += _extrapolations(terms, columns, is_kept)
    in_cells = MeanInCells(dict(where.given), matrix, contact).rows(is_kept)
    return MeanAtTargets(targets.keeping(is_kept), terms.basis_of(in_cells.matrix), findings, in_cells)
