"""Known errors of measurement where W varies.

The likelihood scales a whole segment by its W, and an instrument's error is not so scaled. So each error's variance is
divided by an estimate of its segment's W. The data fix only the product of W and the variogram's level, so it is that
product which is held, and the level stays free.
"""

import numpy as np
from scipy.special import softmax

from bayescale.data.layout import Layout
from bayescale.fitting.candidates import Candidate
from bayescale.fitting.spec import drawn_alpha
from bayescale.likelihood.block_graph import log_level_of
from bayescale.likelihood.block_solver import BlockPlan, BlockSolver
from bayescale.likelihood.emulator import neighbour_lags
from bayescale.likelihood.field import FieldLikelihood
from bayescale.theory.subordinators import FAMILIES, SCORES

_STEP = 1e-4  # in the logarithm of the errors' variances


def errors_over_w(
    layout: Layout, labels: np.ndarray, likelihood: FieldLikelihood, candidate: Candidate
) -> tuple[BlockPlan, float]:
    """The likelihood's plan with W estimated afresh, and the errors' share of the innovations' variance."""
    assert isinstance(likelihood.solver, BlockSolver)
    plan = likelihood.solver.plan
    known = layout.error_variances
    count = labels.max() + 1
    dof = np.maximum(likelihood.segments.dof[:count], 1)

    squares, log_sd = likelihood.solver.whiten(candidate.curve, count)
    noisier = plan.with_errors(plan.error_variances * np.exp(_STEP), plan.error_lags).bind(layout.observed, labels)
    share = np.clip(2 * (noisier.whiten(candidate.curve, count)[1] - log_sd) / _STEP / dof, 0, 1)[:, None]
    divided = np.bincount(labels, plan.error_variances) * np.exp(log_level_of(candidate.curve, plan.error_lags))
    last_w = np.where(divided > 0, np.bincount(labels, known) / np.where(divided > 0, divided, 1), 1)[:, None]

    log_w = FAMILIES[candidate.spec.family].log_quantiles(drawn_alpha(candidate.theta))
    variance = (1 - share) * np.exp(log_w) + share * last_w
    log_posterior = -(SCORES**2 + dof[:, None] * np.log(variance) + squares[:, None] / variance) / 2
    w = np.exp(softmax(log_posterior, 1) @ log_w)
    lags = neighbour_lags(layout, candidate.curve.frame)
    levels = w[labels] * np.exp(log_level_of(candidate.curve, lags))
    return plan.with_errors(known / levels, lags), float(np.average(share[:, 0], weights=dof))
