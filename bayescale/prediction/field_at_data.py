"""The field at the data's own positions, which conditions every draw: warped, drawn past any limits, less any mean."""

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed
from bayescale.data.segments import observed_labels
from bayescale.likelihood.imputation import Imputer
from bayescale.likelihood.innovations import kriging_innovations
from bayescale.likelihood.regression import Basis, no_terms
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.model.fitted import Fitted
from bayescale.model.w import drawn_alpha
from bayescale.model.warps import as_warped
from bayescale.theory.tool import SampleCurve

_FIRST_SWEEPS = 30  # with W = 1, since values that still lie flat on their limits would pass for calm rock
_SETTLING_SWEEPS = 60
_SWEEPS_APART = 5  # from one draw to the next, of the values and of the mean
_BUDGET = 3e7  # multiplications in a sweep, times the different draws in one pass: a few tenths of a second


class FieldAtData:
    """The mean, and the values beyond the limits, are drawn from these `samples` alone: withheld ones have no say.

    `basis` is that of any mean at the samples.
    """

    def __init__(self, fitted: Fitted, samples: Layout, seed: int, basis: Basis | None = None) -> None:
        self._warp = fitted.model.warp
        self._recorded = samples.observed
        self._imputer: Imputer | None = None
        field = as_warped(samples, self._warp)
        self._mean = no_terms(len(self._recorded))
        theta = fitted.draws.median()
        curve = fitted.model.curve(theta)
        if basis is not None:
            self._regression = fitted.model.regression(field, basis, fitted.prepared.samples_per_mean, curve.frame)
            self._mean = self._regression.estimator(curve, basis, field.observed)
        if samples.has_limits:
            field = self._completed(fitted, samples, field, np.random.default_rng([seed, 4]))
        self._field = field.observed
        self.scores = self._mean.scores(self._field)  #: the mean's standardised coefficients
        #: Under the fitted warp, with one draw for each limit, and about that mean.
        self.layout = holding_observed(field, self._mean.residual(self._field))

    def _completed(self, fitted: Fitted, samples: Layout, at_limits: Layout, rng: np.random.Generator) -> Layout:
        theta = fitted.draws.median()
        curve = fitted.model.curve(theta)
        w = fitted.model.w
        self._imputer = imputer = Imputer(samples, curve.frame)
        plan = imputer.plan.with_errors(at_limits.error_variances, None)
        self._whitening = kriging_innovations(plan, curve)
        self._effects = imputer.effects(self._whitening)
        self._labels = observed_labels(samples, USUAL_SEGMENT if w.has_memory else w.segment)
        self._log_w = w.law.log_quantiles(drawn_alpha(theta)) if w.varies else None
        depths = self._moved(at_limits.observed, imputer.no_depths, None, _FIRST_SWEEPS, rng)
        self._depths = self._moved(at_limits.observed, depths, self._log_w, _SETTLING_SWEEPS, rng)
        return as_warped(samples, self._warp, imputer.excess(self._depths))

    def _moved(
        self, at_limits: np.ndarray, depths: np.ndarray, log_w: np.ndarray | None, sweeps: int, rng: np.random.Generator
    ) -> np.ndarray:
        assert self._imputer is not None
        for _ in range(sweeps // _SWEEPS_APART):
            residual = self._mean.residual(at_limits + self._imputer.excess(depths)) - self._mean.error(rng)
            state = self._whitening @ residual, self._effects, self._labels, log_w
            depths = self._imputer.moved(depths, *state, _SWEEPS_APART, rng)
        return depths

    def draws(self, coefficients: np.ndarray | None, count: int, rng: np.random.Generator) -> np.ndarray:
        """Under the warp that has these `coefficients`; shaped (data, count), or (data, 1) if there are no limits."""
        at_limits = self._warp.forward(self._recorded, coefficients)
        if self._imputer is None:
            return np.asarray(at_limits[:, None])
        depths = self._depths
        found = []
        for _ in range(int(np.clip(_BUDGET // self._effects.nnz, 1, count))):
            depths = self._moved(at_limits, depths, self._log_w, _SWEEPS_APART, rng)
            found.append(at_limits + self._imputer.excess(depths))
        return np.transpose(found)[:, np.arange(count) % len(found)]

    def about_mean(
        self, curve: SampleCurve, field: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Standardised coefficients (count, terms), drawn given `draws` of the field; and its residuals."""
        basis = self._mean.basis
        scores = self._regression.solved(curve, basis, self._field).draws(count, rng)
        scores += self._mean.scores(field.T) - self.scores
        return scores, field - basis.values(scores).T
