"""What the two likelihoods have in common: the candidates for one data set, ready to sample."""

import json
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.filled import Run
from bayescale.data.layout import Layout
from bayescale.data.segments import Segment
from bayescale.fitting.candidates import Candidate
from bayescale.fitting.emulation import Training
from bayescale.fitting.logs import Log
from bayescale.fitting.parameters import PLAIN, Scales
from bayescale.fitting.request import Request
from bayescale.likelihood.memory_law import MemoryLaw, memory_law
from bayescale.sampling.posterior import Derive, Posterior, Sampling, sample, stricter
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import Design


class Study(ABC):
    """The candidates for one data set under one likelihood, ready to sample."""

    likelihood: ClassVar[str]
    layout: Layout  #: as measured, and in the direction of the fit
    design: Design | None  #: of `layout`, for the predictive checks
    scales: Scales
    segment: Segment
    candidates: list[Candidate]
    best: Candidate
    families: pd.DataFrame | None = None  #: their ranking, where the candidates' own evidences cannot give it

    def __init__(self, request: Request, seed: int, log: Log | None) -> None:
        self.request = request
        self.log = log
        self.parts = PLAIN if log is None else log.parts
        self.seed = seed
        self.left_out: list[Run] = []
        self.weighs_pairs = False  #: by the local roughness, in the statistic of the lags
        self.error_share = 0.0  #: of the innovations' variance, where known errors meet a W that varies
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

    @abstractmethod
    def w_level(self, theta: Theta, candidate: Candidate) -> float:
        """The mean over the segments of ln(mean square of the innovations), where that of G's is 1."""

    @property
    def resolution(self) -> int:
        """How many of the values that were given make each one that is fitted."""
        return 1 if self.log is None else self.log.resolution

    @property
    def segment_of_samples(self) -> Segment:
        """`segment`, counted in the values that were given."""
        return self.segment

    def _arrangement(self, reverse: bool) -> dict[str, Any]:
        """The attributes of `state` that take the data to `layout`."""
        shifts = [record.shift for record in self.layout.records]
        attributes: dict[str, Any] = {"reverse": int(reverse)}
        if any(shifts):
            attributes["shifts"] = json.dumps(shifts)
        if self.left_out:
            attributes["left_out"] = json.dumps(self.left_out)
        return attributes

    def memory_law(self, family: str) -> MemoryLaw | None:
        return None if self.log is None or self.log.w is None else self.log.w.laws.get(family)

    def _memory_state(self, family: str) -> dict[str, Any]:
        """The variables of `state` that `saved_memory_law` reads."""
        law = self.memory_law(family)
        if law is None:
            return {}
        return {
            "memory_spline": (("surface", "alpha_knot", "memory_knot"), law.coefficients),
            "memory_highest": ((), law.highest),
            "memory_limits": (("memory_axis", "end"), law.limits),
        }

    def training(self, candidate: Candidate) -> Training | None:
        """For an emulator, where the likelihood is costly enough to need one."""
        return None

    def gain_from_rotation(self) -> float | None:
        """In the best candidate's log likelihood, where turning its axes is worth a trial."""
        return None

    def posterior(self, candidate: Candidate, sampling: Sampling, derive: Derive | None = None) -> Posterior:
        derive = derive or candidate.spec.quantities
        if self.parts.tool:  # the tool, its noise and the lower cutoff trade off along narrow arms
            sampling = replace(sampling, target_accept=stricter(sampling.target_accept))
        return sample(candidate.target, candidate.mode, derive, sampling, self.seed, self.training(candidate))


def saved_memory_law(state: xr.Dataset) -> MemoryLaw | None:
    if "memory_spline" not in state:
        return None
    return memory_law(state.memory_spline.to_numpy(), float(state.memory_highest), state.memory_limits.to_numpy())


def scales_of(design: Design, longest: float) -> Scales:
    """γ at the shortest lag is judged by the median increment, which heavy tails do not sway."""
    sizes = np.abs(design.increments(design.data, 0))
    gamma = np.median(sizes[sizes > 0]) ** 2 if sizes.any() else np.var(design.layout.observed)
    return Scales(float(design.lags[0]), float(longest), float(gamma))
