"""Candidates under the lag likelihood: a pilot fit, simulations from it, and the fits that they allow."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from bayescale.data.layout import Layout
from bayescale.fitting.candidates import Candidate, Request, Study, best_of, scales_of
from bayescale.fitting.families import rank_family
from bayescale.fitting.field_study import whiten
from bayescale.fitting.ml import Estimate, least_squares
from bayescale.fitting.parameters import Parameters, Scales, VariogramModel, starts
from bayescale.likelihood.lags import LagData, LagSummary
from bayescale.runtime import progress
from bayescale.sampling.target import Target
from bayescale.scaling.design import lag_design
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import FAMILIES

_DIMS = {"nodes": ("node", "axis"), "weights": ("lag", "node"), "covariance": ("lag", "other_lag"), "weight": ()}
_DIMS |= {"statistic": ("lag",), "bias": ("lag",), "x": ("segment",), "dof": ("segment",)}


def summary_from(state: xr.Dataset) -> LagSummary:
    return LagSummary(**{name: state[name].to_numpy() for name in _DIMS})  # type: ignore[arg-type]


def variogram_ml(summary: LagSummary, errors: str, candidate: Candidate) -> Estimate:
    """Generalised least squares on ln γ with V = Σ + τ² I at the candidate's own τ, or the papers' V = I on γ."""
    parameters = candidate.parameters.holding(tau=0.0)
    observed = summary.statistic - summary.bias + candidate.y[7]

    def expected(y: np.ndarray) -> np.ndarray:
        return summary.weights @ parameters.form.curve(y).along(summary.nodes)

    if errors == "independent":
        raw = np.exp(summary.statistic - (summary.statistic - observed).mean())
        return least_squares(parameters, lambda y: raw - expected(y), candidate.mode.u)
    factor = np.linalg.cholesky(summary.covariance + np.exp(2 * candidate.y[6]) * np.eye(len(observed)))
    inverse, log_det = linalg.inv(factor), 2 * np.log(factor.diagonal()).sum()
    return least_squares(parameters, lambda y: inverse @ (observed - np.log(expected(y))), candidate.mode.u, log_det)


def _variogram_fit(
    model: Parameters, summary: LagSummary, scales: Scales, spread: dict[str, float], errors: str
) -> Candidate:
    """The variogram's factor of the likelihood, with α and κ held where the segments put them."""
    held = model.holding(**spread)
    target = Target(held.space, VariogramModel(held.form, summary.likelihood(None)))
    level = np.exp(summary.statistic[0] - summary.bias[0])
    mode = target.mode(starts(held, scales._replace(gamma_ref=level * spread["kappa"])))
    return Candidate(held, target, mode, partial(variogram_ml, summary, errors))


def pilot_curve(candidate: Candidate) -> Curve:
    """Its variogram over κ, which is what `LagData` simulates from."""
    curve, kappa = candidate.curve, np.exp(candidate.y[7])
    return curve._replace(A=curve.A / kappa, nugget=curve.nugget / kappa)


def lag_data(layout: Layout, request: Request, least: int = 5) -> LagData:
    design_of = partial(lag_design, lags=request.lags, by_axis=request.anisotropy, least=least)
    design = design_of(layout)  # first, so that a bad range fails before the slow part
    white = whiten(layout, request)
    design = design_of(white.layout) if white.reverse else replace(design, layout=white.layout)
    return LagData(design, white)


class LagStudy(Study):
    likelihood = "lags"

    def __init__(self, data: LagData, request: Request, seed: int) -> None:
        super().__init__(request, seed)
        self.data, self.design, self.layout, self.segment = data, data.design, data.design.layout, data.white.segment
        self.scales = scales_of(data.design, data.design.lags.max())
        families = request.families(self.layout)
        self._models = {family: request.models(self.layout, family, self.scales, lags=True) for family in families}
        self._rank_families()
        with progress("Fitting by maximum likelihood", 3) as advance:
            self._summaries = self._simulated(advance)
            groups = [self._fitted(self._models[name]) for name in sorted(families, key=lambda f: f != self._family)]
            advance(1)
        self.candidates, self.best = [candidate for group in groups for candidate in group], best_of(groups[0])
        if np.nanmedian(np.abs(data.white.residuals)) < 0.005 * np.median(np.abs(np.diff(self.layout.observed))):
            self.warnings.append(
                "The record is so smooth that earlier values predict each one almost exactly, so the family, the "
                "amplitude and lambda_u are unreliable. Fit means of several samples with --coarsen."
            )

    def _rank_families(self) -> None:
        data, rows, self._spread = self.data, {}, {}
        for name, models in self._models.items():
            rows[name], self._spread[name] = rank_family(name, models[0].priors, data.x, data.dof, data.weight)
        self.families = pd.DataFrame(list(rows.values()))
        self._family = max(rows, key=lambda name: rows[name]["log_evidence"])

    def _simulated(self, advance: Callable[[float], None]) -> dict[float, LagSummary]:
        """A summary for each order of statistic that the families use, after two pilot fits."""
        data, size, lags = self.data, sum(r.values.size for r in self.layout.records), len(self.data.design.lags)
        count = max(400 if size < 30_000 else 240 if size < 300_000 else 120, 8 * lags)
        models, order = self._models[self._family], FAMILIES[self._family].order
        pilot = pilot_curve(best_of(self._fitted(models, data.rough(order))))
        advance(1)
        first = data.summaries(pilot, [order], max(count // 4, 4 * lags), self.seed + 1)
        pilot = pilot_curve(best_of(self._fitted(models, first[order])))
        advance(1)
        if self.layout.is_grid and len(data.x) >= 8:
            data.restore_spread(pilot, self.seed)
            self._rank_families()
        summaries = data.summaries(pilot, sorted({FAMILIES[name].order for name in self._models}), count, self.seed)
        if (order := FAMILIES[self._family].order) != 2:
            summaries[order] = data.straightened(summaries[order], pilot, order, count // 5, self.seed)
        return summaries

    def _summary(self, family: str) -> LagSummary:
        return self._summaries[FAMILIES[family].order]

    def _fitted(self, models: list[Parameters], summary: LagSummary | None = None) -> list[Candidate]:
        family = models[0].family
        summary, spread = summary or self._summary(family), self._spread[family]
        return [_variogram_fit(model, summary, self.scales, spread, self.request.errors) for model in models]

    def complete(self, candidate: Candidate) -> Candidate:
        family, variogram = candidate.parameters.family, candidate.parameters.variogram
        model = next(model for model in self._models[family] if model.variogram == variogram)
        target = Target(model.space, VariogramModel(model.form, self._summary(family).likelihood(family)))
        mode = target.mode([model.space.coordinates(candidate.y)])
        return replace(candidate, parameters=model, target=target, mode=mode)

    def power_law(self) -> Candidate:
        plain = replace(self.request, priors={})
        return self._fitted([plain.model(self.layout, "power", self._family, self.scales, lags=True)])[0]

    def state(self, candidate: Candidate) -> xr.Dataset:
        design, parts = self.data.design, asdict(self._summary(candidate.parameters.family))
        coords = {"lag": design.lags, "direction": ("lag", design.axis), "pairs": ("lag", design.pairs)}
        attrs = self._arrangement(self.data.white.reverse)
        return xr.Dataset({name: (_DIMS[name], part) for name, part in parts.items()}, coords, attrs)
