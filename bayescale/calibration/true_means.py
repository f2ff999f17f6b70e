"""A mean for the truth of a study, with coefficients that are drawn afresh for each replication."""

import hashlib
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayescale.data.entries import with_values
from bayescale.data.field import Field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.reshape import without_copies
from bayescale.model.mean_prior import WIDTH
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.means import INTERCEPT, Mean


def scored_coefficients(terms: MeanTerms, coefficients: dict[str, np.ndarray], knows_level: bool) -> dict[str, Any]:
    """Levels share most of their error. So only the first is scored itself, and the rest by their steps."""
    levels = [name for name, is_level in zip(terms.names, terms.is_level, strict=True) if is_level]
    unscored = {*levels, INTERCEPT} - ({*levels[:1], INTERCEPT} if knows_level else set())
    steps = {f"step to {below}": coefficients[below] - coefficients[above] for above, below in pairwise(levels)}
    return {name: values for name, values in coefficients.items() if name not in unscored} | steps


@dataclass(frozen=True)
class TrueMean:
    like: Field  #: with the design's positions and covariates
    mean: Mean

    def __repr__(self) -> str:
        """What a checkpoint knows it by."""
        return hashlib.sha256(MeanTerms(self.mean, self.like).matrix.astype(np.float32).tobytes()).hexdigest()

    def drawn(
        self, field: Layout, contact: float, has_own_level: bool, rng: np.random.Generator
    ) -> tuple[MeanTerms, dict[str, np.ndarray], np.ndarray]:
        """Its coefficients, and its values at those of this `field`. Each term varies as much as the field does."""
        values = field.observed
        terms = MeanTerms(replace(self.mean, spread=float(values.std()) / WIDTH, contact=contact), self.like)
        scores = rng.standard_normal(terms.prior_factor.shape[1])
        coefficients = terms.reported(scores, np.array(0.0 if has_own_level else values.mean()))
        return terms, coefficients, terms.basis_of(terms.matrix_in(self._layout)).values(scores)

    @property
    def _layout(self) -> Layout:
        return without_copies(layout_of(self.like))

    def holding(self, field: Layout) -> Field:
        """These values as data, with the covariates."""
        return replace(with_values(self.like, self._layout, field.observed), censored=None)
