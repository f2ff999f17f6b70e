"""What the two likelihoods have in common: the candidates for one data set, ready to sample."""

import json
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.segments import Segment
from bayescale.fitting.candidates import Candidate
from bayescale.fitting.emulation import Training
from bayescale.fitting.parameters import Scales
from bayescale.fitting.request import Request
from bayescale.sampling.posterior import Derive, Posterior, Sampling, sample
from bayescale.scaling.design import Design


class Study(ABC):
    """The candidates for one data set under one likelihood, ready to sample."""

    likelihood: ClassVar[str]
    layout: Layout  #: as measured, and in the direction of the fit
    design: Design | None
    scales: Scales
    segment: Segment
    candidates: list[Candidate]
    best: Candidate
    families: pd.DataFrame | None = None  #: their ranking, where the candidates' own evidences cannot give it

    def __init__(self, request: Request, seed: int) -> None:
        self.request = request
        self.seed = seed
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def complete(self, candidate: Candidate) -> Candidate:
        """The candidate as `fit` samples it."""

    @abstractmethod
    def power_law(self) -> Candidate:
        """The power variogram in the best family, with the default priors."""

    @abstractmethod
    def state(self, candidate: Candidate) -> xr.Dataset:
        """What rebuilds the candidate's likelihood."""

    def _arrangement(self, reverse: bool) -> dict[str, Any]:
        """The attributes of `state` that take the data to `layout`."""
        shifts = [record.shift for record in self.layout.records]
        return {"reverse": int(reverse)} | ({"shifts": json.dumps(shifts)} if any(shifts) else {})

    def training(self, candidate: Candidate) -> Training | None:
        """For an emulator, where the likelihood is costly enough to need one."""
        return None

    def posterior(self, candidate: Candidate, sampling: Sampling, derive: Derive | None = None) -> Posterior:
        derive = derive or candidate.spec.quantities
        return sample(candidate.target, candidate.mode, derive, sampling, self.seed, self.training(candidate))


def scales_of(design: Design, longest: float) -> Scales:
    """γ at the shortest lag is judged by the median increment, which heavy tails do not sway."""
    sizes = np.abs(design.increments(design.data, 0))
    gamma = np.median(sizes[sizes > 0]) ** 2 if sizes.any() else np.var(design.layout.observed)
    return Scales(float(design.lags[0]), float(longest), float(gamma))
