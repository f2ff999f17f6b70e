"""Candidates under the lag likelihood: a pilot fit, simulations from it, and the fits that they allow."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from bayescale.data.layout import Layout
from bayescale.fitting.candidates import CLEAR_EVIDENCE, NOTABLE_MISFIT, Candidate, chosen_from
from bayescale.fitting.families import rank_family
from bayescale.fitting.field_study import whiten
from bayescale.fitting.logs import Log, examined, with_log_scales
from bayescale.fitting.ml import Estimate, least_squares
from bayescale.fitting.models import LagModel
from bayescale.fitting.orientation import anisotropy_of, facing, orientation
from bayescale.fitting.parameters import Scales
from bayescale.fitting.request import Request
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.study import Study, scales_of
from bayescale.likelihood.lags import LagData, LagSummary
from bayescale.likelihood.memory_law import neutral_law
from bayescale.likelihood.weighted_lags import WeightedLags
from bayescale.likelihood.whitening import Whitened
from bayescale.runtime import progress
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import Design, lag_design
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.tool import SampleCurve

#: The dimensions of each part of a `LagSummary`, in a saved fit.
_DIMS = {
    "nodes": ("node", "axis"),
    "weights": ("lag", "node"),
    "covariance": ("lag", "other_lag"),
    "weight": (),
    "statistic": ("lag",),
    "bias": ("lag",),
    "x": ("segment",),
    "dof": ("segment",),
}
_LEAST_LAGS = 5
_SIMULATIONS_PER_LAG = 8  # with fewer, the covariance needs too great an inflation
_CHEAP_LOG = 5000  # values; more simulations make the answer depend less on the seed
_FAR_LESS = 0.25  # of a misfit
_TOO_SMOOTH = 0.005  # of the increments: residuals this small are mostly the whitening's own error


def summary_from(state: xr.Dataset) -> LagSummary:
    return LagSummary(**{name: state[name].to_numpy() for name in _DIMS})  # type: ignore[arg-type]


def variogram_ml(summary: LagSummary, errors: str, candidate: Candidate) -> Estimate:
    """Generalised least squares on ln γ with V = Σ + τ² I at the candidate's own τ, or the papers' V = I on γ."""
    spec = candidate.spec.holding(tau=0.0)
    theta = candidate.theta
    observed = summary.statistic - summary.bias + theta.log("kappa")

    def expected(curve: SampleCurve) -> np.ndarray:
        return summary.weights @ curve.along(summary.nodes)

    if errors == "independent":
        sample = np.exp(summary.statistic - (summary.statistic - observed).mean())
        spec = spec.with_positive_h()
        return least_squares(spec, lambda curve: sample - expected(curve), spec.space.coordinates(theta))
    factor = np.linalg.cholesky(summary.covariance + theta.tau**2 * np.eye(len(observed)))
    whitening = linalg.inv(factor)
    log_det_v = 2 * np.log(factor.diagonal()).sum()
    return least_squares(
        spec, lambda curve: whitening @ (observed - np.log(expected(curve))), candidate.mode.u, log_det_v
    )


def _variogram_fit(
    spec: ModelSpec,
    summary: LagSummary,
    scales: Scales,
    of_segments: dict[str, float],
    errors: str,
    memory: bool,
) -> Candidate:
    """The variogram's factor of the likelihood, with α, κ and λw held where the segments put them."""
    held = spec.holding(**of_segments)
    stand_in = neutral_law(-np.log(of_segments["kappa"])) if memory else None
    model = LagModel(held.parameterization, summary.likelihood(None, stand_in))
    if held.is_rotated:
        held, anisotropy, start = orientation(held, model, scales)
        starts = [start, *held.starts(scales, anisotropy)[1:]]  # the search began from the first
    else:
        starts = held.starts(scales)
    held, target, mode = held.fitted(model, starts)
    return Candidate(held, target, mode, partial(variogram_ml, summary, errors))


def pilot_curve(candidate: Candidate) -> Any:
    """Its variogram over κ, which is what the simulations are drawn from."""
    return candidate.curve.scaled(1 / candidate.theta.kappa)


def _design(layout: Layout, request: Request, least: int = _LEAST_LAGS) -> Design:
    return lag_design(layout, request.lags, by_axis=bool(request.anisotropy), least=least, diagonals=request.rotated)


def lag_data(layout: Layout, request: Request, least: int = _LEAST_LAGS) -> LagData:
    """The plain sample variogram, with simulations that keep each segment's mean square."""
    design = _design(layout, request, least)  # first, so that a bad range fails before the slow part
    white = whiten(layout, request)
    design = _design(white.layout, request, least) if white.reverse else replace(design, layout=white.layout)
    return LagData(design, white)


def log_study(layout: Layout, request: Request, seed: int) -> "LagStudy":
    _design(layout, request)
    log = examined(layout, request, lags=True)
    assert log.w is not None
    white = log.w.white
    shortest = request.lags[0] if request.lags else 0.0
    data = WeightedLags(_design(log.means, request), log.w.scales, log.samples if log.parts.tool else None, shortest)
    return LagStudy(data, white, request, seed, log)


def _simulation_count(data: LagData | WeightedLags) -> int:
    """Fewer for large data sets, where each simulation costs more."""
    design = data.design
    cells = sum(record.values.size for record in design.layout.records)
    if isinstance(data, WeightedLags) and cells < _CHEAP_LOG:
        return 1200
    affordable = 400 if cells < 30_000 else 240 if cells < 300_000 else 120
    return max(affordable, _SIMULATIONS_PER_LAG * len(design.lags))


class LagStudy(Study):
    likelihood = "lags"

    def __init__(
        self, data: LagData | WeightedLags, white: Whitened, request: Request, seed: int, log: Log | None = None
    ) -> None:
        super().__init__(request, seed, log)
        self.data = data
        self._reverse = white.reverse
        self.design = data.design
        self.layout = data.design.layout
        self.segment = white.segment
        self.scales = scales_of(data.design, data.design.lags.max())
        if log is not None:
            self.scales = with_log_scales(self.scales, log.means)
        if log is not None and log.resolution > 1:  # the model is fitted, and so checked, down to the samples
            self.layout = log.samples
            self.design = _design(log.samples, request)
            self.segment = white.segment and white.segment * log.resolution
        families = request.families(self.layout)
        self._specs = {name: request.specs(self.layout, name, self.scales, True, self.parts) for name in families}
        self._rank_families()
        if log is not None and not any(self.parts) and FAMILIES[self._family].order != 2:
            # Past the sharp edge of a stable segment, the residuals are mostly the whitening's own error. Their signs
            # then tell too little of the finest lags, and simulations that keep only the mean squares do better.
            self.data = LagData(data.design, white)
        self.weighs_pairs = isinstance(self.data, WeightedLags)
        with progress("Fitting by maximum likelihood", 3) as advance:
            self._summaries = self._simulated(advance)
            self.candidates = self._fitted(self._specs[self._family])
            self.best = chosen_from(self.candidates)
            for family in families:
                if family != self._family:
                    self.candidates += self._fitted(self._specs[family])
            self._yield_to_a_family_that_fits()
            advance(1)
        typical_increment = np.median(np.abs(np.diff(white.layout.observed)))
        if np.nanmedian(np.abs(white.residuals)) < _TOO_SMOOTH * typical_increment:
            self.warnings.append(
                "The record is so smooth that earlier values predict each one almost exactly, so the family, the "
                "amplitude and lambda_u are unreliable. Fit means of several samples with --coarsen."
            )

    def _rank_families(self) -> None:
        scales = self.data.scales
        weight = 1.0 if self.parts.memory else scales.weight  # a memory is the model of that dependence
        rows = {}
        self._of_segments: dict[str, dict[str, float]] = {}
        for family, specs in self._specs.items():
            segments = self.memory_law(family), scales.x, scales.dof, weight
            rows[family], self._of_segments[family] = rank_family(family, specs[0].priors, *segments)
        self.families = pd.DataFrame(list(rows.values()))
        self._family = max(rows, key=lambda family: rows[family]["log_evidence"])

    def _yield_to_a_family_that_fits(self) -> None:
        """The families are ranked without the variogram. A narrow winner that misses it gives way to one that fits."""
        assert self.families is not None
        evidence = self.families.set_index("family").log_evidence.sort_values(ascending=False)
        if len(evidence) < 2 or evidence.iloc[0] - evidence.iloc[1] > CLEAR_EVIDENCE:
            return
        runner_up = str(evidence.index[1])
        rival = chosen_from([one for one in self.candidates if one.spec.family == runner_up])
        misfit = float(self.best.theta.tau)
        if misfit > NOTABLE_MISFIT and rival.theta.tau < _FAR_LESS * misfit:
            self.notes.append(
                f"The {self._family} family has a little more evidence, but misses its sample variogram by "
                f"{misfit:.0%}; {runner_up} is sampled."
            )
            self._family = runner_up
            self.best = rival

    def _simulated(self, advance: Callable[[float], None]) -> dict[float, LagSummary]:
        """A summary for each order of statistic that the families use, after two pilot fits."""
        data = self.data
        count = _simulation_count(data)
        specs = self._specs[self._family]
        order = FAMILIES[self._family].order
        pilot = pilot_curve(chosen_from(self._fitted(specs, data.rough(order))))
        advance(1)
        first = data.summaries(pilot, [order], max(count // 4, 4 * len(data.design.lags)), self.seed + 1)
        pilot = pilot_curve(chosen_from(self._fitted(specs, first[order])))
        advance(1)
        if isinstance(data, LagData) and self.layout.is_grid and len(data.scales.x) >= 8:
            data.restore_spread(pilot, self.seed)
            self._rank_families()
        orders = sorted({FAMILIES[family].order for family in self._specs})
        summaries = data.summaries(pilot, orders, count, self.seed)
        if isinstance(data, LagData) and (order := FAMILIES[self._family].order) != 2:
            summaries[order] = data.straightened(summaries[order], pilot, order, count // 5, self.seed)
        return summaries

    def _summary(self, family: str) -> LagSummary:
        summary = self._summaries[FAMILIES[family].order]
        return replace(summary, weight=1.0) if self.parts.memory else summary

    def _fitted(self, specs: list[ModelSpec], summary: LagSummary | None = None) -> list[Candidate]:
        family = specs[0].family
        summary = summary or self._summary(family)
        reference = int(np.flatnonzero(self.data.lags == self.scales.shortest)[0])
        gamma_ref = np.exp(summary.statistic - summary.bias)[reference] * self._of_segments[family]["kappa"]
        scales = self.scales._replace(gamma_ref=gamma_ref)
        given = summary, scales, self._of_segments[family], self.request.errors, self.parts.memory
        return [_variogram_fit(spec, *given) for spec in specs]

    def complete(self, candidate: Candidate) -> Candidate:
        family = candidate.spec.family
        spec = next(spec for spec in self._specs[family] if spec.variogram == candidate.spec.variogram)
        spec = facing(spec, anisotropy_of(candidate.theta))
        model = LagModel(spec.parameterization, self._summary(family).likelihood(family, self.memory_law(family)))
        spec, target, mode = spec.fitted(model, [spec.space.coordinates(candidate.theta)])
        return replace(candidate, spec=spec, target=target, mode=mode)

    def power_law(self) -> Candidate:
        plain = self.request.with_default_priors()
        (candidate,) = self._fitted([plain.spec(self.layout, "power", self._family, self.scales, True, self.parts)])
        return candidate

    def w_level(self, theta: Theta, candidate: Candidate) -> float:
        return -float(theta.log("kappa"))

    def state(self, candidate: Candidate) -> xr.Dataset:
        data = self.data
        family = candidate.spec.family
        variables = {name: (_DIMS[name], part) for name, part in asdict(self._summary(family)).items()}
        coords = {"lag": data.lags, "direction": ("lag", data.axis), "pairs": ("lag", data.pairs)}
        return xr.Dataset(variables | self._memory_state(family), coords, self._arrangement(self._reverse))
