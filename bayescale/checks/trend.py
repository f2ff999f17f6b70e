"""Whether a fit with no mean should have had a linear trend."""

from collections.abc import Iterator

import numpy as np

from bayescale.data.field import Field
from bayescale.data.reshape import holding_observed, observed_sites
from bayescale.findings import Finding
from bayescale.likelihood.regression import Regression, plain_basis, reduced
from bayescale.model.mean_prior import precision_root, prior_factor, within
from bayescale.selection.mean_estimate import fitted_pilot, least_squares_residual
from bayescale.selection.pilot import refitted
from bayescale.selection.selection import Selection
from bayescale.theory.evidence import CLEAR_EVIDENCE
from bayescale.theory.tool import SampleCurve

_VALUES = 500  # a trend is of the largest scales, which so many show
#: The fitted variogram grows to take in a strong trend, and then hides it. So a trend is looked into if it explains
#: this share of the variance, as well as where that variogram shows it.
_NOTABLE_SHARE = 0.25
_MOST_OF_IT = 0.5


def _in_a_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def trend_findings(data: Field, selection: Selection, curve: SampleCurve) -> Iterator[Finding]:
    """By the evidences of a Gaussian pilot with the trend and without it. `curve` is the fitted one."""
    model = selection.best.model
    if model.mean.varies or model.has_known_variogram:
        return
    field = selection.others.latent.layout
    values = field.observed
    records, positions = observed_sites(field)
    positions = within(positions, records)
    if np.linalg.matrix_rank(positions) < field.dim:
        return
    root = precision_root(positions, records, np.zeros(field.dim, bool))
    spread = float(within(np.c_[values], records).std())
    basis = plain_basis(positions @ prior_factor(root, spread))
    few, members = reduced(field, basis, selection.best.prepared.samples_per_mean, _VALUES)
    regression = Regression(few, members, curve.frame, model.w.varies)
    solution = regression.solved(curve, basis, values)
    share = 1 - within(np.c_[least_squares_residual(field, basis)], records).var() / spread**2
    if share < _NOTABLE_SHARE and not solution.log_gain(np.zeros(field.dim)) > 0:
        return

    at_hand = selection.others.latent.pilot
    without = refitted(at_hand, few) if at_hand else fitted_pilot(few, selection.request)
    residual = holding_observed(few, (values - basis.values(solution.centre))[members].mean(1))
    about = refitted(without, residual) if few.is_points else fitted_pilot(residual, selection.request)
    gain = Regression(few, members, about.metric, False).solved(about.curve, basis, values).log_gain(solution.centre)
    log_bayes_factor = about.peak.mode.log_evidence + gain - without.peak.mode.log_evidence
    option = f"--mean '{' + '.join(map(_in_a_formula, data.axes))}'"
    if log_bayes_factor > CLEAR_EVIDENCE:
        yield Finding(
            "trend",
            f"A linear trend is strongly supported (log Bayes factor about {log_bayes_factor:.0f}). This fit takes it "
            f"for part of the field, which can raise H and lambda_u. Fit it with {option}.",
        )
    elif log_bayes_factor > -CLEAR_EVIDENCE and share > _MOST_OF_IT:
        yield Finding(
            "possible_trend",
            f"A linear trend explains {share:.0%} of the variance, but the field's own longest scales could about as "
            f"well (log Bayes factor {log_bayes_factor:.1f}). If you expect a trend, give {option}.",
        )
