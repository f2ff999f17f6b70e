"""How the doubt about a warp, and about values beyond their limits, reaches the posterior.

The candidates are fitted to one field. The others that the data allow would each give a like posterior in another
place, and the true one is their mixture. That is the rule of multiple imputation (Rubin, 1987).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescale.conditioning.densities import Laplace, laplace_near, target_for
from bayescale.data.layout import Layout
from bayescale.data.reshape import coarser, holding_observed, members_about, reversed_layout, whole_blocks
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS
from bayescale.likelihood.lags import LagData, LagSummary
from bayescale.likelihood.regression import Basis, Estimator, no_terms
from bayescale.likelihood.weighted_lags import WeightedLags
from bayescale.likelihood.whitening import Whitened, regression_residuals
from bayescale.model.model import Model
from bayescale.model.prepared import FieldDensity, Prepared, PreparedField
from bayescale.model.statistics import KAPPA_PRIOR
from bayescale.runtime import thread_map
from bayescale.selection.families import fit_family
from bayescale.selection.latent import Latent


@dataclass(frozen=True, eq=False)
class OtherFields:
    latent: Latent
    coarsen: int
    resolution: int
    reverse: bool
    white: Whitened | None  #: of the fitted field, if it was whitened

    def _arranged(self, values: np.ndarray) -> tuple[Layout, Layout]:
        """As the fitted field was: its samples, and their means."""
        samples = whole_blocks(coarser(holding_observed(self.latent.layout, values), self.coarsen), self.resolution)
        samples = reversed_layout(samples) if self.reverse else samples
        return samples, coarser(samples, self.resolution)

    def _basis_in(self, layout: Layout) -> Basis:
        assert self.latent.mean is not None
        arranged = self._arranged(np.arange(len(self.latent.layout.observed)))
        middles = next(one for one in arranged if one.coarsen == layout.coarsen).observed
        return self.latent.mean.terms.basis.averaged(members_about(middles, layout.coarsen))

    def mean_in(self, layout: Layout) -> np.ndarray:
        """The values of the mean, for the fitted field's samples or for their means."""
        if self.latent.mean is None:
            return np.zeros(len(layout.observed))
        return self._basis_in(layout).values(self.latent.scores[0])

    def estimator_in(self, layout: Layout) -> Estimator:
        """How that mean was estimated, for the same layouts."""
        mean = self.latent.mean
        if mean is None:
            return no_terms(len(layout.observed))
        basis = self._basis_in(layout)
        regression = mean.regression(layout, basis, max(mean.factor // layout.coarsen, 1))
        return regression.estimator(mean.curve, basis, layout.observed + self.mean_in(layout))

    @cached_property
    def _whitened(self) -> list[tuple[Layout, Whitened]]:
        """The samples and the residuals of the fitted field, and then of each other."""
        white = self.white
        pilot = self.latent.pilot
        assert white is not None
        plan = BlockPlan(white.layout, pilot.metric, NEIGHBOURS[0]) if pilot is not None else None

        def whitened(values: np.ndarray) -> tuple[Layout, Whitened]:
            samples, means = self._arranged(values)
            layout = holding_observed(white.layout, means.observed)
            residuals = plan.residuals(means.observed, pilot.curve) if plan and pilot else regression_residuals(layout)
            return samples, replace(white, layout=layout, residuals=residuals)

        return thread_map(whitened, [self.latent.layout.observed, *self.latent.others])

    def widened(
        self, summary: LagSummary, data: LagData | WeightedLags, order: float
    ) -> tuple[LagSummary, np.ndarray | None]:
        """With their mean and their spread in its errors; and the statistic's slopes in any warp's coefficients."""
        if not self.latent.others:
            return summary, None

        def observed(pair: tuple[Layout, Whitened]) -> np.ndarray:
            rough = data.holding(*pair).rough(order)
            return np.asarray(rough.statistic - rough.bias)

        own, *others = thread_map(observed, self._whitened)
        changes = self.latent.changes(own, others)
        wider = replace(summary, bias=summary.bias - changes.mean(0), covariance=summary.covariance + np.cov(changes.T))
        if not self.latent.warp.bends:
            return wider, None
        coefficients = np.array(self.latent.other_coefficients)
        return wider, np.linalg.lstsq(coefficients - coefficients.mean(0), changes - changes.mean(0))[0].T

    def _alpha_shifts(self, model: Model) -> np.ndarray:
        """From the residuals alone. Where W has a memory, α is taken to move as that of independent segments does."""

        def coordinates(pair: tuple[Layout, Whitened]) -> np.ndarray:
            scales = pair[1].scales
            priors = model.priors | {"kappa": KAPPA_PRIOR}
            mode = fit_family(model.w.family, priors, None, scales.x, scales.dof, scales.weight).at_mode
            return model.space.start({"alpha": mode["alpha"]})

        own, *others = map(coordinates, self._whitened)
        return self.latent.changes(own, others)

    def _mode_shifts(self, prepared: PreparedField, peak: Laplace) -> np.ndarray:
        model = peak.model

        def shift(values: np.ndarray) -> np.ndarray:
            likelihood = prepared.likelihood_of(self._arranged(values)[1].observed, model.w)
            return target_for(model.space, FieldDensity(model.parameterization, likelihood)).shift_from(peak.mode)

        own, *others = thread_map(shift, [self.latent.layout.observed, *self.latent.others])
        return self.latent.changes(own, others)

    def allowed_for(self, model: Model, prepared: Prepared, peak: Laplace) -> Prepared:
        """With the shift of the mode that each other field gives, beyond what a `widened` summary has."""
        if not self.latent.others:
            return prepared
        shifts = np.zeros((len(self.latent.others), len(model.priors)))
        if isinstance(prepared, PreparedField):
            shifts += self._mode_shifts(prepared, laplace_near(model, prepared.density(model), peak))
        if not model.priors["alpha"].fixed and (model.w.has_memory or model.parts.statistic.of_lags):
            shifts += self._alpha_shifts(model)
        return replace(prepared, mode_shifts=shifts)
