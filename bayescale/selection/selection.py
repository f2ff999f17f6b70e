"""What `select` gives: the candidates for one data set, and the best of them, ready to be conditioned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.findings import Finding
from bayescale.model.model import Model
from bayescale.model.prepared import Prepared, PreparedField
from bayescale.runtime import once, progress, thread_map
from bayescale.sampling.posterior import Posterior
from bayescale.scaling.design import Design
from bayescale.selection.candidates import Candidate
from bayescale.selection.coefficients import Coefficients
from bayescale.selection.known_errors import with_errors_over_w
from bayescale.selection.logs import Log
from bayescale.selection.mean_integral import with_mean_integrated
from bayescale.selection.other_fields import OtherFields
from bayescale.selection.request import Context, Request
from bayescale.selection.tempering import tempered


class Choice(NamedTuple):
    """The first arguments of `condition`."""

    model: Model
    prepared: Prepared
    near: Laplace


@dataclass(eq=False)
class Selection:
    request: Request
    seed: int
    context: Context
    log: Log | None
    design: Design | None  #: of the context's layout, for the predictive checks
    candidates: list[Candidate]
    best: Candidate
    try_model: Callable[[Model], Candidate]  #: one more, in the best one's family
    others: OtherFields
    coefficients: Coefficients | None = None  #: of any mean
    families: pd.DataFrame | None = None  #: their ranking, where the candidates' own evidences cannot give it
    weighs_pairs: bool = False  #: by the local roughness, in the statistic of the lags
    learnt: tuple[str, ...] = ()  #: the parameters whose priors are from the rest of a longer log
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def integrated(self, prepared: Prepared, peak: Laplace) -> tuple[Prepared, Laplace]:
        """Over any mean's coefficients. The lag likelihood has allowed for them in its simulations."""
        if self.coefficients is None or not isinstance(prepared, PreparedField):
            return prepared, peak
        return with_mean_integrated(prepared, peak, self.coefficients, self.seed)

    def with_coefficients(self, posterior: Posterior, model: Model) -> Posterior:
        return posterior if self.coefficients is None else self.coefficients.added_to(posterior, model, self.seed)

    @once
    def single_scale(self) -> list[Candidate]:
        """The rivals of scaling, in the best one's family. They are never sampled in its place."""
        models = self.request.single_scale_models(self.context, self.best.model.w.family)
        with progress("Trying one scale", 1):
            return thread_map(self.try_model, models)

    @cached_property
    def corrected(self) -> tuple[Prepared, Laplace]:
        """For the best, with the corrections that are too costly to make for every candidate."""
        prepared, peak = self.best.prepared, self.best.peak
        if isinstance(prepared, PreparedField) and peak.model.w.varies:
            prepared, peak = with_errors_over_w(prepared, peak)
            prepared = tempered(prepared, peak, self.seed)
        return prepared, peak

    @cached_property
    def choice(self) -> Choice:
        prepared, peak = self.corrected
        model = peak.model if isinstance(prepared, PreparedField) else self.best.model
        if isinstance(prepared, PreparedField) and self.coefficients is not None:
            prepared, peak = self.integrated(prepared, laplace_near(model, prepared.density(model), peak))
            model = peak.model
        return Choice(model, self.others.allowed_for(model, prepared, peak), peak)

    @property
    def resolution(self) -> int:
        """How many of the values that were given make each mean that is fitted."""
        return 1 if self.log is None else self.log.resolution

    @property
    def w_models(self) -> list[dict[str, float | str]]:
        """The ways in which W may vary along a log, each with its evidence."""
        return [] if self.log is None or self.log.w is None else self.log.w.evidence
