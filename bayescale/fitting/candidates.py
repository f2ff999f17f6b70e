"""What a fit is asked to do, and the candidate models that answer it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.measurement import Measurement
from bayescale.data.segments import Segment, checked_segment
from bayescale.errors import InputError, choice
from bayescale.fitting.emulation import Training
from bayescale.fitting.ml import Estimate
from bayescale.fitting.parameters import AMPLITUDES, NAMES, VARIOGRAMS, Parameters, Scales, parameters_for
from bayescale.sampling.posterior import Derive, Posterior, Sampling, sample
from bayescale.sampling.target import Mode, Target
from bayescale.scaling.design import Design, lag_range
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import FAMILIES


@dataclass(frozen=True)
class Request:
    variogram: str = "auto"
    family: str = "auto"
    likelihood: str = "auto"
    lags: tuple[float, float] | None = None
    priors: dict[str, Any] = field(default_factory=dict)
    segment: int | str | None = None
    nugget: bool | None = None
    anisotropy: bool = True
    measurement: Measurement = field(default_factory=Measurement)
    errors: str = "simulated"

    def __post_init__(self) -> None:
        choice("variogram", self.variogram, ("auto", *VARIOGRAMS))
        choice("family", self.family, ("auto", *FAMILIES))
        choice("likelihood", self.likelihood, ("auto", "lags", "field"))
        choice("errors", self.errors, ("simulated", "independent"))
        checked_segment(self.segment)
        object.__setattr__(self, "lags", lag_range(self.lags))
        if not isinstance(self.priors, dict):
            raise InputError("priors is not a dict; give one such as {'H': 'beta(2, 5)', 'lambda_l': 0.1}.")
        for name in self.priors:
            choice("prior name", name, dict.fromkeys((*NAMES, *AMPLITUDES, "nugget_share")))

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found |= value.settings() if isinstance(value, Measurement) else {name: value}
        return found

    def families(self, layout: Layout) -> list[str]:
        one_w = self.segment == "realization" and len(layout.records) == 1
        if one_w and (self.family not in ("auto", "gaussian") or "alpha" in self.priors):
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records with --group, let W vary with --segment N, or use --family gaussian."
            )
        if self.family != "auto" or one_w:
            return ["gaussian" if one_w else self.family]
        return [name for name, family in FAMILIES.items() if family.alpha_range or "alpha" not in self.priors]

    def models(self, layout: Layout, family: str, scales: Scales, lags: bool) -> list[Parameters]:
        """One for each variogram that the request and its priors allow."""
        models, refusals = [], []
        for name in VARIOGRAMS if self.variogram == "auto" else [self.variogram]:
            try:
                models.append(self.model(layout, name, family, scales, lags))
            except InputError as error:
                refusals.append(error)
        if not models:
            raise refusals[0]
        for name in self.priors:
            if not any(name in model.shown for model in models):
                listed = ", ".join(models[0].shown)
                raise InputError(f"This model has no parameter {name}; give priors for: {listed}.")
        return models

    def model(self, layout: Layout, variogram: str, family: str, scales: Scales, lags: bool) -> Parameters:
        # Without a nugget, repeated points and the very smooth Gaussian modes make the covariance singular.
        needed = layout.is_points or (not lags and variogram == "tpv-gaussian")
        nugget, ratios = needed if self.nugget is None else self.nugget, (layout.dim - 1) * self.anisotropy
        return parameters_for(variogram, family, scales, self.priors, lags=lags, nugget=nugget, ratios=ratios)


@dataclass(eq=False)
class Candidate:
    parameters: Parameters
    target: Target
    mode: Mode
    fit_ml: Callable[["Candidate"], Estimate]

    @property
    def y(self) -> np.ndarray:
        return np.asarray(self.target.space.values(self.mode.u)[0])

    @property
    def curve(self) -> Curve:
        return self.parameters.form.curve(self.y)

    @property
    def at_mode(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.parameters.quantities(self.y).items()}

    @cached_property
    def ml(self) -> Estimate:
        return self.fit_ml(self)

    def row(self) -> dict[str, Any]:
        names = {"variogram": self.parameters.variogram, "family": self.parameters.family}
        return names | {"log_evidence": self.mode.log_evidence} | self.ml.row()

    def h_interval(self) -> list[float]:
        """The median and 90% limits of H, from the Laplace approximation."""
        shift = 1.645 * np.sqrt(self.mode.covariance[0, 0]) * np.eye(len(self.mode.u))[0]
        return [float(np.exp(self.target.space.values(self.mode.u + k * shift)[0][0])) for k in (0, -1, 1)]


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.mode.log_evidence)


class Study(ABC):
    """The candidates for one data set under one likelihood, ready to sample."""

    likelihood: ClassVar[str]
    layout: Layout  #: coarsened, and in the direction of the fit
    design: Design | None
    scales: Scales
    segment: Segment
    candidates: list[Candidate]
    best: Candidate
    families: pd.DataFrame | None = None  #: their ranking, where the candidates' own evidences cannot give it

    def __init__(self, request: Request, seed: int) -> None:
        self.request, self.seed = request, seed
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
        derive = derive or candidate.parameters.quantities
        return sample(candidate.target, candidate.mode, derive, sampling, self.seed, self.training(candidate))


def scales_of(design: Design, longest: float) -> Scales:
    size = np.abs(design.increments(design.data, 0))
    gamma = np.median(size[size > 0]) ** 2 if size.any() else np.var(design.layout.observed)
    return Scales(float(design.lags[0]), float(longest), float(gamma))
