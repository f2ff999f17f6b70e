"""A first estimate of the mean, under a pilot's variogram. The candidates are fitted to the residual that it leaves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayescale.conditioning.densities import Laplace, target_for
from bayescale.data.frame import ISOTROPIC, Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, observed_sites
from bayescale.likelihood.regression import Basis, Estimator, Regression, reduced
from bayescale.likelihood.tool_search import Verdict
from bayescale.model.mean_prior import within
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.model import Model
from bayescale.runtime import thread_map
from bayescale.sampling.target import Target
from bayescale.selection.logs import tool_of
from bayescale.selection.pilot import Pilot, pilot_density, pilot_for, pilot_model
from bayescale.selection.request import Request
from bayescale.selection.scales import design_and_scales
from bayescale.theory.arrays import FAR
from bayescale.theory.band import Band
from bayescale.theory.curve import Curve
from bayescale.theory.evidence import CLEAR_EVIDENCE
from bayescale.theory.subordinators import FAMILIES

#: The widths of a contact that are tried, as standard deviations in steps of the log.
_CONTACTS = (0.0, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 4.5, 7.0, 10.0, 16.0, 25.0)
_WIDEST_CONTACT = 0.1  # of the usual distance between contacts; a wider ramp would be a trend
_BLUR_PER_BEND = 0.2  # a tool blurs by 0.29 of its length, and the bend that it makes is seldom half as long again


def _target(model: Model, layout: Layout, metric: Frame) -> Target:
    """That of a log is so cheap that compiling it would not pay."""
    density = pilot_density(model, layout, metric)
    return Target(model.space, density, compiled=False) if layout.is_log else target_for(model.space, density)


def fitted_pilot(layout: Layout, request: Request) -> Pilot:
    """Of a layout as `reduced` gives it."""
    scales = design_and_scales(layout, request.rotated)[1]
    if not layout.is_log:
        return pilot_for(layout, request, scales)
    model = pilot_model(layout, request, scales)
    target = _target(model, layout, ISOTROPIC)
    return Pilot(Laplace(model, target, target.mode(model.starts(scales)[:1])))


def moved_pilot(pilot: Pilot, layout: Layout) -> Pilot:
    """Roughly to the mode for other values at the same places."""
    model, mode = pilot.peak.model, pilot.peak.mode
    target = _target(model, layout, pilot.metric)
    return Pilot(Laplace(model, target, mode._replace(u=mode.u + target.shift_from(mode))))


def least_squares_residual(layout: Layout, basis: Basis) -> np.ndarray:
    """By ordinary least squares, with a level for each record."""
    centred = within(np.c_[layout.observed - basis.offset, basis.columns], observed_sites(layout)[0])
    return np.asarray(layout.observed - basis.values(np.linalg.lstsq(centred[:, 1:], centred[:, 0])[0]))


@dataclass(frozen=True, eq=False)
class MeanEstimate:
    terms: MeanTerms
    request: Request
    factor: int  #: how many values of a log make each mean that the regression is on
    pilot: Pilot  #: of the residual
    estimator: Estimator

    @property
    def curve(self) -> Curve:
        """That the estimate is made under.

        With a short upper cutoff, the mean would take the field's longest scales with it, and the sample variogram of
        what is left would confirm that cutoff whatever the truth. So for the lags of a log or a grid there is none.
        """
        curve = self.pilot.curve
        is_for_lags = self.request.likelihood == "lags" and not self.terms.samples.is_points
        assert isinstance(curve.structure, Band)
        return curve._replace(structure=curve.structure._replace(log_upper=FAR)) if is_for_lags else curve

    def regression(self, layout: Layout, basis: Basis, factor: int) -> Regression:
        varies = any(FAMILIES[family].varies for family in self.request.families(self.terms.samples))
        return Regression(*reduced(layout, basis, factor), self.pilot.metric, varies)

    def refitted(self, field: Layout, pilot: Pilot | None = None) -> Self:
        """To these values in place of the samples. Without a `pilot` of their residual, its own is moved."""
        basis = self.terms.basis
        if pilot is None:
            residual = holding_observed(field, self.estimator.residual(field.observed))
            pilot = moved_pilot(self.pilot, reduced(residual, basis, self.factor)[0])
        moved = replace(self, pilot=pilot)
        regression = moved.regression(field, basis, self.factor)
        return replace(moved, estimator=regression.estimator(moved.curve, basis, field.observed))

    def with_best_contact(self, field: Layout, least: float) -> Self:
        """Real contacts are gradual, a tool blurs them, and a top is picked only so well. One width stands for all.

        It is the narrowest that is not clearly worse than the best, since a wide ramp can follow the field by chance.
        """
        terms = self.terms
        widest = _WIDEST_CONTACT * len(field.observed) / len(terms.contacts)
        widths = [width for width in _CONTACTS if least < width <= widest]
        rivals = [terms.with_contact(width * field.steps[0]) for width in (least, *widths)]
        regression = self.regression(field, terms.basis, self.factor)

        def log_evidence(rival: MeanTerms) -> float:
            return regression.solved(self.pilot.curve, rival.basis, field.observed).log_evidence

        evidences = np.array(thread_map(log_evidence, rivals))
        best = rivals[int(np.argmax(evidences > evidences.max() - CLEAR_EVIDENCE))]
        return replace(self, terms=best).refitted(field, self.pilot)


def _resolution(field: Layout, request: Request) -> int:
    """Behind a tool the finest scales are not the rock's, so the regression is on means of so many values."""
    if not field.is_log or field.has_errors:
        return 1
    verdict, _, factor = tool_of(field, request, of_lags=True)
    return factor if verdict is Verdict.CLEAR else 1


def mean_estimate(terms: MeanTerms, field: Layout, request: Request) -> MeanEstimate:
    """The mean and the variogram are fitted in turn. `field` holds values at the places of `terms.samples`."""
    factor = _resolution(field, request)
    basis = terms.basis
    residual = holding_observed(field, least_squares_residual(field, basis))
    pilot = fitted_pilot(reduced(residual, basis, factor)[0], request)
    unfitted = Estimator(basis, np.zeros(basis.columns.T.shape), np.eye(basis.columns.shape[1]))
    estimate = MeanEstimate(terms, request, factor, pilot, unfitted).refitted(field, pilot)
    if field.is_log and terms.terms.formula.categories:
        estimate = estimate.with_best_contact(field, _BLUR_PER_BEND * factor * (factor > 1))
    return estimate.refitted(field)
