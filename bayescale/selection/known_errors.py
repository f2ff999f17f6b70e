"""Known errors of measurement where W varies.

The likelihood scales a whole segment by its W, and an instrument's error is not so scaled. So each error's variance is
divided by an estimate of its segment's W. The data fix only the product of W and the variogram's level, so it is that
product which is held, and the level stays free.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.likelihood.block_graph import log_level_of
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.emulator import neighbour_lags
from bayescale.model.prepared import PreparedField
from bayescale.model.w import drawn_alpha
from bayescale.theory.subordinators import SCORES

_STEP = 1e-4  # in the logarithm of the errors' variances
_ROUNDS = 3  # of estimating W and the variogram in turn


def _with_new_w(prepared: PreparedField, peak: Laplace) -> PreparedField:
    layout = prepared.layout
    plan = prepared.plan
    assert isinstance(plan, BlockPlan)
    curve = peak.curve
    likelihood = prepared.likelihood(peak.model.w)
    labels = peak.model.w.labels(layout)
    known = layout.error_variances
    count = labels.max() + 1
    dof = np.maximum(likelihood.segments.dof[:count], 1)
    squares, log_sd = likelihood.solver.whiten(curve, count)
    noisier = plan.with_errors(plan.error_variances * np.exp(_STEP), plan.error_lags).bind(layout.observed, labels)
    share = np.clip(2 * (noisier.whiten(curve, count)[1] - log_sd) / _STEP / dof, 0, 1)[:, None]

    divided = np.bincount(labels, plan.error_variances) * np.exp(log_level_of(curve, plan.error_lags))
    last_w = np.where(divided > 0, np.bincount(labels, known) / np.where(divided > 0, divided, 1), 1)[:, None]

    log_w = peak.model.w.law.log_quantiles(drawn_alpha(peak.theta))
    variance = (1 - share) * np.exp(log_w) + share * last_w
    log_posterior = -(SCORES**2 + dof[:, None] * np.log(variance) + squares[:, None] / variance) / 2
    w = np.exp(softmax(log_posterior, 1) @ log_w)
    lags = neighbour_lags(layout, curve.frame)
    levels = w[labels] * np.exp(log_level_of(curve, lags))
    mean_share = float(np.average(share[:, 0], weights=dof))
    return replace(prepared, errors_over_w=(known / levels, lags), error_share=mean_share)


def with_errors_over_w(prepared: PreparedField, peak: Laplace) -> tuple[PreparedField, Laplace]:
    """With the mode that they give."""
    for _ in range(_ROUNDS if prepared.layout.has_errors else 0):
        prepared = _with_new_w(prepared, peak)
        peak = laplace_near(peak.model, prepared.density(peak.model), peak)
    return prepared, peak
