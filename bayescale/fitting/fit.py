"""The whole fit: candidates, the posterior of the best, and the checks on it."""

from dataclasses import asdict, astuple
from typing import Any

import xarray as xr

from bayescale.data.field import Field
from bayescale.data.measurement import Measurement
from bayescale.fitting import findings
from bayescale.fitting.candidates import Candidate, Request, Study, best_of
from bayescale.fitting.predictive import predictive_checks, predictive_warnings
from bayescale.fitting.results import Fit
from bayescale.fitting.storage import library_versions
from bayescale.fitting.study import prepare
from bayescale.runtime import Seed, progress, resolve_seed, thread_map, working
from bayescale.sampling.posterior import Posterior, Sampling


def fit(
    data: Field,
    variogram: str = "auto",
    family: str = "auto",
    likelihood: str = "auto",
    *,
    lags: tuple[float, float] | None = None,
    priors: dict[str, Any] | None = None,
    segment: int | str | None = None,
    nugget: bool | None = None,
    anisotropy: bool = True,
    coarsen: int = 1,
    errors: str = "simulated",
    draws: int | None = None,
    tune: int = 150,
    chains: int = 4,
    target_accept: float = 0.85,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Fit:
    """Fit every candidate by maximum likelihood, and sample the posterior of the one with the most evidence.

    Parameters
    ----------
    variogram
        "tpv-gaussian", "tpv-exponential", "power", or "auto" for all three.
    family
        "gaussian", "nln", "stable", or "auto" for all three.
    likelihood
        "lags" fits the sample variogram, with simulated errors; "field" fits the values themselves.
        "auto" takes lags for regular sampling, and field for scattered points and short records.
    lags
        The least and the greatest lag for the lag likelihood, in the data's unit of length.
    priors
        By name: a number fixes a parameter; a pair (low, high), text such as "beta(2, 5)" or a PyMC
        `.dist()` replaces its prior.
    segment
        How many neighbouring values share one W, or "realization". By default the data choose.
    nugget
        By default there is one only for scattered points, and for Gaussian modes under the field likelihood.
    anisotropy
        Whether each axis after the first has its own length ratio.
    coarsen
        Fit means of this many samples of a log, with the averaging in the model.
    errors
        "independent" makes the ML table the papers' least squares, with V = I. The posterior is the same.
    draws, tune, chains, target_accept
        Of NUTS; `draws` is for each chain. Left unset, it grows until the diagnostics pass.
    """
    measurement = Measurement(coarsen)
    request = Request(
        variogram, family, likelihood, lags, priors or {}, segment, nugget, anisotropy, measurement, errors
    )
    sampling, seed = Sampling(draws, tune, chains, target_accept), resolve_seed(random_seed)
    with working(progressbar):
        study = prepare(data, request, seed)
        best = study.complete(study.best)
        posterior = study.posterior(best, sampling)
        return _assembled(data, request, sampling, seed, study, best, posterior)


def _power_law(study: Study, posterior: Posterior) -> dict[str, float]:
    model, keys = study.best.parameters, ("median", "q05", "q95")
    if model.variogram == "power":
        return {key: float(posterior.table[key]["H"]) for key in keys}
    same = [c for c in study.candidates if (c.parameters.variogram, c.parameters.family) == ("power", model.family)]
    free = same and not model.priors["H"].fixed
    return dict(zip(keys, (same[0] if free else study.power_law()).h_interval(), strict=True))


def _notes(study: Study, request: Request, state: xr.Dataset, unit: str) -> list[str]:
    notes, unit = list(study.notes), f" {unit}".rstrip()
    if study.likelihood == "lags":
        errors = (
            "V = I, as in the papers, so its limits are too narrow" if request.errors != "simulated" else "V = Σ + τ² I"
        )
        notes.append(
            f"{state.lag.size} lags from {state.lag.min():.4g} to {state.lag.max():.4g}{unit}. The ML table has "
            f"{errors}."
        )
    if study.best.parameters.amplitude == "gamma_ref":
        notes.append(
            f"gamma_ref is γ{', less the nugget,' * ('nugget' in study.best.parameters.shown)} at lag "
            f"{study.scales.shortest:.4g}{unit}."
        )
    if study.best.parameters.family != "gaussian":
        shared = f"{study.segment} neighbouring values" if study.segment else "each whole record"
        weight = f", and {1 / state.weight:.1f} such segments count as one" if state.weight < 1 else ""
        notes.append(f"One W is shared by {shared}{weight}.")
    if (trust := float(state.get("trust", 1))) < 0.7:
        notes.append(f"The segments differ so much that the variogram's intervals are widened {trust**-0.5:.1f} times.")
    return notes


def _ml_rows(study: Study) -> list[dict[str, Any]]:
    with progress("Tabulating", 1):
        rows = thread_map(Candidate.row, study.candidates)
    rank = {}
    for family in () if study.families is None else study.families.itertuples():
        rank[family.family] = family.log_evidence
        for row in (row for row in rows if row["family"] == family.family and "alpha" in family.estimates):
            row["estimates"] = row["estimates"] | {"alpha": family.estimates["alpha"]}
            row["limits"] = row["limits"] | {"alpha": family.limits["alpha"]}
    return sorted(rows, key=lambda row: (-rank.get(row["family"], 0), -row["log_evidence"]))


def _close_rivals(study: Study) -> list[str]:
    best = study.best
    same = [c for c in study.candidates if c is not best and c.parameters.family == best.parameters.family]
    if not same or best.mode.log_evidence - (rival := best_of(same)).mode.log_evidence > 1.5:
        return []
    (_, low, high), other = best.h_interval(), rival.h_interval()[0]
    if low <= other <= high:
        return []
    return [
        f"The {rival.parameters.variogram} variogram fits nearly as well, and has H = {other:.2f}. The intervals "
        "leave out the choice between models; `bayescale compare` averages over it."
    ]


def _assembled(
    data: Field, request: Request, sampling: Sampling, seed: int, study: Study, best: Candidate, posterior: Posterior
) -> Fit:
    model, state, table = best.parameters, study.state(study.best), posterior.table
    observed = {"field": ("value", study.layout.observed)}
    if study.likelihood == "lags":
        observed = {"log_semivariance": state.statistic.reset_coords(drop=True)}
    groups = posterior.groups | {"constant_data": state, "observed_data": xr.Dataset(observed)}
    p_values: dict[str, float] = {}
    notes = _notes(study, request, state, data.length_unit)
    if posterior.emulated:
        notes.append("NUTS moved on an emulator of the likelihood, and the exact one accepted or refused each move.")
    if study.design is None:
        notes.append("There are too few pairs of values for predictive checks.")
    else:
        y = posterior.y.reshape(len(posterior.y), -1)
        p_values, groups["structure_functions"] = predictive_checks(study, y, seed)
    with progress("Checking for smoothing", 1):
        smoothing = list(findings.coarsening_warnings(data, request, study, table.loc["H"]))
    warnings = [
        *posterior.warnings,
        *data.warnings,
        *study.warnings,
        *findings.parameter_warnings(study, model.priors, table, data.length_unit),
        *findings.slope_warnings(study, table, data.length_unit),
        *findings.jump_warnings(study, float(state.get("trust", 1))),
        *smoothing,
        *_close_rivals(study),
        *predictive_warnings(p_values),
    ]
    chosen = {"variogram": model.variogram, "family": model.family, "likelihood": study.likelihood}
    asked = {key: value for key, value in request.settings().items() if key != "priors"}
    settings = asked | asdict(sampling) | chosen | {"segment": study.segment, "random_seed": seed}
    families = [] if study.families is None else study.families.sort_values("log_evidence")[::-1].to_dict("records")
    record = {
        "settings": settings | {"reference_lag": model.reference, "requested": asked, "versions": library_versions()},
        "priors": [[name, *astuple(prior)] for name, prior in model.priors.items()],
        "parameters": model.shown,
        "ml": _ml_rows(study),
        "families": families,
        "power_law_H": _power_law(study, posterior),
        "checks": list(p_values.items()),
        "notes": notes,
        "warnings": warnings,
    }
    return Fit(groups, data, record)
