"""The whole fit: candidates, the posterior of the best, and the checks on it."""

from dataclasses import asdict, astuple
from typing import Any

import xarray as xr

from bayescale.data.field import Field
from bayescale.data.measurement import Measurement
from bayescale.fitting import findings
from bayescale.fitting.candidates import Candidate
from bayescale.fitting.diagonals import rotation_warnings
from bayescale.fitting.field_study import saved_weights
from bayescale.fitting.notes import alpha_length, method_notes
from bayescale.fitting.parameters import in_summary_order
from bayescale.fitting.predictive import predictive_checks, predictive_warnings
from bayescale.fitting.prepare import prepare
from bayescale.fitting.request import Request
from bayescale.fitting.results import Fit
from bayescale.fitting.slopes import papers_slopes
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.storage import library_versions
from bayescale.fitting.study import Study
from bayescale.fitting.w_profile import w_profile
from bayescale.runtime import Seed, progress, resolve_seed, thread_map, working
from bayescale.sampling.posterior import Posterior, Sampling, point_mass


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
    anisotropy: bool | str = True,
    coarsen: int = 1,
    tool: str | float = "auto",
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
    data
        From `read`, `Field` or `simulate`.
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
        How many neighbouring values share one W, or "realization". By default the data choose, and a log's W
        may instead have a memory.
    nugget
        By default there is one only behind a tool, for scattered points, and for Gaussian modes under the field
        likelihood.
    anisotropy
        True gives each axis after the first its own length ratio, and False does not. "rotated" also turns those
        axes, by `angle_1` and in a volume `angle_2` and `angle_3`, as in `TPV`. The first is then the longest.
    coarsen
        Fit means of this many samples of a log, with the averaging in the model.
    tool
        Of a log: a response that blurs the rock, and noise. "auto" fits one where the finest scales show it,
        "fitted" always does, and "none" never. A number is its known length: that of a running mean with the
        same spread, in the data's unit.
    errors
        "independent" makes the ML table the papers' least squares, with V = I and H > 0. The posterior is the
        same.
    draws
        For each chain. Left unset, it grows until the diagnostics pass.
    tune
        Warm-up steps for each chain.
    chains
        The number of NUTS chains, which run in threads.
    target_accept
        The acceptance rate that the step is tuned to. A higher one gives fewer divergences.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Fit
        The posterior, the ML table, the checks and the warnings.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> fit = bs.fit(log, family="gaussian", priors={"H": "beta(2, 2)"}, random_seed=1)
    >>> round(float(fit.summary()["median"]["H"]), 1)
    0.3
    """
    request = Request(
        variogram=variogram,
        family=family,
        likelihood=likelihood,
        lags=lags,
        priors=priors or {},
        segment=segment,
        nugget=nugget,
        anisotropy=anisotropy,
        measurement=Measurement(coarsen=coarsen),
        errors=errors,
        tool=tool,
    )
    sampling = Sampling(draws, tune, chains, target_accept)
    with working(progressbar):
        study = prepare(data, request, resolve_seed(random_seed))
        best = study.complete(study.best)
        if len(best.target.free):
            posterior = study.posterior(best, sampling)
        else:  # a known variogram, given for the sake of its checks and predictions
            posterior = point_mass(best.target, best.mode, best.spec.quantities, sampling)
        return _assembled(data, study, best.spec, sampling, posterior)


def _power_law_h(study: Study, posterior: Posterior) -> dict[str, float]:
    """H of the power variogram in the chosen family: from the posterior if that is the model, else by Laplace."""
    spec = study.best.spec
    keys = ("median", "q05", "q95")
    if spec.variogram == "power":
        return {key: float(posterior.table[key]["H"]) for key in keys}
    fitted = [one for one in study.candidates if (one.spec.variogram, one.spec.family) == ("power", spec.family)]
    power_law = fitted[0] if fitted and not spec.priors["H"].fixed else study.power_law()
    return dict(zip(keys, power_law.h_interval(), strict=True))


def _ml_rows(study: Study) -> list[dict[str, Any]]:
    """The one that is sampled first. Where the families are ranked apart, their rank and their α come from there."""
    with progress("Tabulating", 1):
        rows = thread_map(Candidate.row, study.candidates)
    family_evidence = {}
    for family in () if study.families is None else study.families.itertuples():
        family_evidence[family.family] = family.log_evidence
        for row in rows:
            if row["family"] == family.family and "alpha" in family.estimates:
                row["estimates"] = row["estimates"] | {"alpha": family.estimates["alpha"]}
                row["limits"] = row["limits"] | {"alpha": family.limits["alpha"]}
    sampled = rows[study.candidates.index(study.best)]
    return sorted(
        rows, key=lambda row: (row is not sampled, -family_evidence.get(row["family"], 0), -row["log_evidence"])
    )


def _chosen_tool(study: Study) -> str | float:
    if study.request.tool != "auto":
        return study.request.tool
    return "fitted" if study.parts.tool else "none"


def _with_slopes(study: Study, posterior: Posterior) -> xr.Dataset:
    slopes = {name: (("chain", "draw"), draws) for name, draws in papers_slopes(study, posterior.theta).items()}
    dataset = posterior.dataset.assign(slopes)
    return dataset[in_summary_order([str(name) for name in dataset.data_vars])]


def _settings(study: Study, spec: ModelSpec, sampling: Sampling) -> dict[str, Any]:
    """The request, with what was chosen in place of each "auto"."""
    requested = study.request.settings()
    del requested["priors"]
    chosen = {
        "variogram": spec.variogram,
        "family": spec.family,
        "likelihood": study.likelihood,
        "segment": study.segment_of_samples,
        "tool": _chosen_tool(study),
        "resolution": study.resolution,
        "alpha_length": alpha_length(study),
        "random_seed": study.seed,
        "reference_lag": spec.reference_lag,
    }
    return requested | asdict(sampling) | chosen | {"requested": requested, "versions": library_versions()}


def _observed_data(study: Study, state: xr.Dataset) -> xr.Dataset:
    if study.likelihood == "lags":
        return xr.Dataset({"log_semivariance": state.statistic.reset_coords(drop=True)})
    return xr.Dataset({"field": ("value", study.layout.observed)})


def _assembled(data: Field, study: Study, spec: ModelSpec, sampling: Sampling, posterior: Posterior) -> Fit:
    state = study.state(study.best)
    weights = saved_weights(state)
    groups = posterior.groups | {"constant_data": state, "observed_data": _observed_data(study, state)}
    p_values: dict[str, float] = {}
    asymmetry = None
    notes = list(method_notes(study, weights, posterior, data))
    if study.design is not None:
        p_values, groups["structure_functions"], noise, asymmetry = predictive_checks(study, posterior.theta)
        if noise is not None:
            notes.append(
                f"In the predictive checks, the noise's variance grows as W^{noise.exponent:g}, as in the data."
            )
    groups["posterior"] = _with_slopes(study, posterior)
    if (profile := w_profile(study, posterior.theta.median())) is not None:
        groups["subordinator"] = profile
    warnings = [
        *posterior.warnings,
        *data.warnings,
        *study.warnings,
        *findings.parameter_warnings(study, spec.priors, posterior.table, data.length_unit),
        *findings.slope_warnings(study, posterior.table, data.length_unit),
        *findings.jump_warnings(study, weights),
        *findings.ignored_tool_warnings(study),
        *findings.error_warnings(study),
        *findings.rival_warnings(study),
        *rotation_warnings(study, asymmetry, data.axes),
        *predictive_warnings(p_values),
    ]
    families = [] if study.families is None else study.families.sort_values("log_evidence")[::-1].to_dict("records")
    record = {
        "settings": _settings(study, spec, sampling),
        "priors": [[name, *astuple(prior)] for name, prior in spec.priors.items()],
        "parameters": spec.present,
        "ml": _ml_rows(study),
        "families": families,
        "w_models": [] if study.log is None or study.log.w is None else study.log.w.evidence,
        "power_law_H": _power_law_h(study, posterior),
        "checks": list(p_values.items()),
        "notes": notes,
        "warnings": warnings,
    }
    return Fit(groups, data, record)
