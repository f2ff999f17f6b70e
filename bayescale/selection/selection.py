"""What `select` gives: the candidates for one data set, and the best of them, ready to be conditioned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from bayescale.conditioning.densities import Laplace
from bayescale.findings import Finding
from bayescale.model.model import Model
from bayescale.model.prepared import Prepared, PreparedField
from bayescale.scaling.design import Design
from bayescale.selection.candidates import Candidate
from bayescale.selection.known_errors import with_errors_over_w
from bayescale.selection.logs import Log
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
    families: pd.DataFrame | None = None  #: their ranking, where the candidates' own evidences cannot give it
    weighs_pairs: bool = False  #: by the local roughness, in the statistic of the lags
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @cached_property
    def choice(self) -> Choice:
        """The best, with the corrections of the field likelihood that are too costly to make for every candidate."""
        best = self.best
        if not isinstance(best.prepared, PreparedField) or not best.model.w.varies:
            return Choice(best.model, best.prepared, best.peak)
        prepared, peak = with_errors_over_w(best.prepared, best.peak)
        return Choice(peak.model, tempered(prepared, peak, self.seed), peak)

    @property
    def resolution(self) -> int:
        """How many of the values that were given make each mean that is fitted."""
        return 1 if self.log is None else self.log.resolution

    @property
    def w_models(self) -> list[dict[str, float | str]]:
        """The ways in which W may vary along a log, each with its evidence."""
        return [] if self.log is None or self.log.w is None else self.log.w.evidence
