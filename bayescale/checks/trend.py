"""Whether a fit with no mean should have had a linear trend."""

from collections.abc import Iterator

import numpy as np

from bayescale.data.field import Field
from bayescale.data.reshape import holding_observed, observed_sites
from bayescale.findings import Finding
from bayescale.likelihood.regression import Basis, Regression, reduced
from bayescale.model.mean_prior import precision_root, prior_factor, within
from bayescale.selection.mean_estimate import fitted_pilot
from bayescale.selection.selection import Selection
from bayescale.theory.evidence import CLEAR_EVIDENCE
from bayescale.theory.tool import SampleCurve

_VALUES = 500  # a trend is of the largest scales, which so many show
#: The fitted variogram has grown to take in any trend, and so hides most of it. A slope is looked into if its χ² under
#: that variogram exceeds the number of axes by this much.
_HINT = 1.0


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
    basis = Basis(positions @ prior_factor(root, within(values[:, None], records).std()), np.zeros(len(values)))
    few, members = reduced(field, basis.columns, selection.best.prepared.samples_per_mean, _VALUES)
    regression = Regression(few, members, curve.frame, model.w.varies)
    solution = regression.solved(curve, basis, values)
    if not solution.misfit_of(np.zeros(field.dim)) > field.dim + _HINT:
        return

    without = fitted_pilot(few, selection.request)
    residual = holding_observed(few, (values - basis.values(solution.centre))[members].mean(1))
    about = fitted_pilot(residual, selection.request, without)
    gain = Regression(few, members, about.metric, False).solved(about.curve, basis, values).log_gain(solution.centre)
    log_bayes_factor = about.peak.mode.log_evidence + gain - without.peak.mode.log_evidence
    if log_bayes_factor > CLEAR_EVIDENCE:
        formula = " + ".join(map(_in_a_formula, data.axes))
        yield Finding(
            "trend",
            f"A linear trend is strongly supported (log Bayes factor about {log_bayes_factor:.0f}). This fit takes it "
            f"for part of the field, which can raise H and lambda_u. Fit it with --mean '{formula}'.",
        )
