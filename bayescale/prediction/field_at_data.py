"""The field at the data's own positions, which conditions every draw: the values warped, and any limits drawn past."""

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.segments import observed_labels
from bayescale.likelihood.imputation import Imputer
from bayescale.likelihood.innovations import kriging_innovations
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.model.fitted import Fitted
from bayescale.model.w import drawn_alpha
from bayescale.model.warps import as_warped

_FIRST_SWEEPS = 30  # with W = 1, since values that still lie flat on their limits would pass for calm rock
_SETTLING_SWEEPS = 60
_SWEEPS_APART = 5  # from one draw to the next
_BUDGET = 3e7  # multiplications in a sweep, times the different draws in one pass: a few tenths of a second


class FieldAtData:
    """The values beyond the limits are drawn from these `samples` alone, so withheld ones have no say in them."""

    def __init__(self, fitted: Fitted, samples: Layout, seed: int) -> None:
        self._warp = fitted.model.warp
        self._recorded = samples.observed
        self._imputer = None
        self.layout = as_warped(samples, self._warp)  #: under the fitted warp, with one draw for each limit
        if not samples.has_limits:
            return
        theta = fitted.draws.median()
        curve = fitted.model.curve(theta)
        w = fitted.model.w
        self._imputer = imputer = Imputer(samples, curve.frame)
        plan = imputer.plan.with_errors(self.layout.error_variances, None)
        self._whitening = kriging_innovations(plan, curve)
        self._effects = imputer.effects(self._whitening)
        self._labels = observed_labels(samples, USUAL_SEGMENT if w.has_memory else w.segment)
        self._log_w = w.law.log_quantiles(drawn_alpha(theta)) if w.varies else None
        rng = np.random.default_rng([seed, 4])
        at_limits = self.layout.observed
        depths = self._moved(at_limits, imputer.no_depths, None, _FIRST_SWEEPS, rng)
        self._depths = self._moved(at_limits, depths, self._log_w, _SETTLING_SWEEPS, rng)
        self.layout = as_warped(samples, self._warp, imputer.excess(self._depths))

    def _moved(
        self, at_limits: np.ndarray, depths: np.ndarray, log_w: np.ndarray | None, sweeps: int, rng: np.random.Generator
    ) -> np.ndarray:
        assert self._imputer is not None
        innovations = self._whitening @ (at_limits + self._imputer.excess(depths))
        return self._imputer.moved(depths, innovations, self._effects, self._labels, log_w, sweeps, rng)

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
