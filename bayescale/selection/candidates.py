"""A candidate model at its posterior's mode, with its maximum-likelihood fit; and the choice among several."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayescale.conditioning.densities import Laplace
from bayescale.model.model import Model
from bayescale.model.prepared import Prepared
from bayescale.model.warps import Warp
from bayescale.runtime import once
from bayescale.selection.ml import Estimate
from bayescale.theory.evidence import CLEAR_EVIDENCE

_NEAR_ZERO = 0.02  # an interval of H that starts below this is cut by the bound
_RUNAWAY = 100  # times the data's diameter; no data can tell such a length from an infinite one
NOTABLE_MISFIT = 0.025  # a smaller τ is lost in the sampling error of all but the shortest lags


class MeanAtMode(NamedTuple):
    """What a mean's coefficients add to a fit of the residual, under the field likelihood."""

    log_evidence: float  #: once they are integrated out
    log_likelihood: float  #: once they are moved to their best values
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidate:
    model: Model
    prepared: Prepared
    #: Under the lag likelihood, of the variogram's factor alone, with α, κ and λw held where the segments put them.
    peak: Laplace
    fit_ml: Callable[[Laplace], Estimate]
    of_mean: MeanAtMode | None = None

    @property
    def _counts_warp(self) -> bool:
        """The likelihood of the values can be compared with and without a warp, whose Jacobian is 1."""
        return self.model.warp.bends and not self.model.parts.statistic.of_lags

    @property
    def log_occam_factor(self) -> float:
        return self.model.warp.log_occam_factor if self._counts_warp else 0.0

    @property
    def log_evidence(self) -> float:
        return self.peak.mode.log_evidence + self.log_occam_factor + (self.of_mean.log_evidence if self.of_mean else 0)

    @once
    def ml(self) -> Estimate:
        return self.fit_ml(self.peak)

    @property
    def ran_off(self) -> list[str]:
        """The lengths whose ML estimates have run far beyond the data."""
        diameter = self.peak.curve.frame.diameter(self.prepared.layout.extents)
        return [name for name in self.model.variogram.lengths if self.ml.values.get(name, 0) > _RUNAWAY * diameter]

    def row(self) -> dict[str, Any]:
        """Of the ML table."""
        names = {"variogram": self.model.variogram.name, "family": self.model.w.family}
        warp = self.model.warp
        estimate = self.ml.beside(warp.covariance_matrix) if self._counts_warp and isinstance(warp, Warp) else self.ml
        if self.of_mean is not None:
            estimate = replace(estimate, nll=estimate.nll - 2 * self.of_mean.log_likelihood)
            estimate = estimate.beside(self.of_mean.covariance)
        # With no maximum, KIC's det Q measures only how far the search went before it stopped.
        no_kic = {"kic": math.nan} if self.ran_off else {}
        return names | {"log_evidence": self.log_evidence} | estimate.row() | {"ran_off": self.ran_off} | no_kic


def log_prior_odds(model: Model) -> float:
    """A tool hides the lower cutoff, where the modes' shape shows. Behind one, smooth modes stand, as in the papers on
    logs, unless others are clearly better. Else the vaguer model would win on every log, by its vagueness alone.
    """
    variogram = model.variogram
    return CLEAR_EVIDENCE * (model.measurement.blurs and variogram.has_cutoffs and variogram.is_smooth)


def chosen_from(candidates: list[Candidate]) -> Candidate:
    """The most probable one, of those that leave H free to be what the data say.

    With no cutoffs, H must be above 0. Where that may bind, such a variogram yields to one that has it as a limit.
    """

    def is_free(candidate: Candidate) -> bool:
        model = candidate.model
        if model.variogram.has_sill or model.priors["H"].fixed:
            return True
        return not model.measurement.blurs and candidate.peak.h_interval()[1] > _NEAR_ZERO

    free = [candidate for candidate in candidates if is_free(candidate)]
    return max(free or candidates, key=lambda candidate: candidate.log_evidence + log_prior_odds(candidate.model))
