"""Candidates under the lag likelihood: a pilot fit, simulations from it, and the fits that they allow."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from bayescale.data.field import Layout
from bayescale.inference.candidates import Candidate, Request, Study, best_of, scales_of
from bayescale.inference.families import rank_family
from bayescale.inference.field_study import whiten
from bayescale.inference.ml import Estimate, least_squares
from bayescale.inference.parameters import Parameters, Scales, VariogramModel, starts
from bayescale.inference.target import Target
from bayescale.likelihood.lags import LagData, LagSummary
from bayescale.runtime import progress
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
    lag_design(layout, request.lags, by_axis=request.anisotropy, least=least)  # fail before the slow part
    white = whiten(layout, request)
    design = lag_design(white.layout, request.lags, by_axis=request.anisotropy, least=least)
    return LagData(design, white, request.coarsen)


def lag_study(data: LagData, request: Request, seed: int) -> Study:
    layout, scales = data.design.layout, scales_of(data.design, data.design.lags.max())
    families = request.families(layout)
    models = {family: request.models(layout, family, scales, lags=True) for family in families}

    def ranking() -> tuple[dict[str, Any], str, list[float]]:
        """Each family's row and mode, the best family, and the orders of the statistics, the best's first."""
        found = {name: rank_family(name, models[name][0].priors, data.x, data.dof, data.weight) for name in families}
        best = max(families, key=lambda name: found[name][0]["log_evidence"])
        return found, best, list(dict.fromkeys(FAMILIES[name].order for name in [best, *families]))

    ranked, family, orders = ranking()

    def fitted(name: str, summary: LagSummary, which: list[Parameters] | None = None) -> list[Candidate]:
        return [
            _variogram_fit(model, summary, scales, ranked[name][1], request.errors) for model in which or models[name]
        ]

    size = sum(record.values.size for record in layout.records)
    count = max(400 if size < 30_000 else 240 if size < 300_000 else 120, 8 * len(data.design.lags))
    with progress("Fitting by maximum likelihood", 3) as advance:
        pilot = best_of(fitted(family, data.rough(orders[0])))
        advance(1)
        first = data.summaries(pilot_curve(pilot), orders[:1], max(count // 4, 4 * len(data.design.lags)), seed + 1)
        pilot = best_of(fitted(family, first[orders[0]]))
        advance(1)
        if layout.steps is not None and layout.dim > 1 and len(data.x) >= 8:
            data.restore_spread(pilot_curve(pilot), seed)
            ranked, family, orders = ranking()
        summaries = data.summaries(pilot_curve(pilot), orders, count, seed)
        if (order := orders[0]) != 2:
            summaries[order] = data.straightened(summaries[order], pilot_curve(pilot), order, count // 5, seed)
        by_family = {name: summaries[FAMILIES[name].order] for name in families}
        groups = {name: fitted(name, by_family[name]) for name in sorted(families, key=lambda f: f != family)}
        advance(1)

    def complete(candidate: Candidate) -> Candidate:
        name, variogram = candidate.parameters.family, candidate.parameters.variogram
        model = next(model for model in models[name] if model.variogram == variogram)
        target = Target(model.space, VariogramModel(model.form, by_family[name].likelihood(name)))
        return replace(
            candidate, parameters=model, target=target, mode=target.mode([model.space.coordinates(candidate.y)])
        )

    def power_law() -> Candidate:
        model = replace(request, priors={}).model(layout, "power", family, scales, lags=True)
        return fitted(family, by_family[family], [model])[0]

    def state(candidate: Candidate) -> xr.Dataset:
        parts = asdict(by_family[candidate.parameters.family])
        coords = {"lag": data.design.lags, "direction": ("lag", data.design.axis), "pairs": ("lag", data.design.pairs)}
        return xr.Dataset({k: (_DIMS[k], v) for k, v in parts.items()}, coords, {"reverse": int(data.white.reverse)})

    candidates = [candidate for group in groups.values() for candidate in group]
    table = pd.DataFrame([row for row, _ in ranked.values()])
    best = best_of(groups[family])
    study = Study(
        "lags", layout, data.design, scales, data.white.segment, candidates, best, complete, power_law, state, table
    )
    residuals = np.abs(data.white.residuals)
    if np.nanmedian(residuals) < 0.005 * np.median(np.abs(np.diff(layout.observed))):
        study.warnings.append(
            "The record is so smooth that earlier values predict each one almost exactly, so the family, the "
            "amplitude and lambda_u are unreliable. Fit means of several samples with --coarsen."
        )
    return study
