"""Fits with a mean. Most have a known variogram, so that they need no chains and have a dense solution."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayescale as bs
from bayescale.checks.trend import trend_findings
from bayescale.data.field import layout_of
from bayescale.fitting.results import fitted_of
from bayescale.model.mean_terms import MeanTerms
from bayescale.prediction.validation import scored
from bayescale.prediction.withholding import folds_of
from bayescale.selection.mean_request import asked_mean
from bayescale.selection.request import Request
from bayescale.selection.select import select

QUIET = {"random_seed": 1, "progressbar": False}
TPV = bs.TPV(1.0, 0.3, 0.5, 12.0, "exponential", nugget=0.3)
KNOWN = {"A": 1.0, "H": 0.3, "lambda_l": 0.5, "lambda_u": 12.0, "nugget": 0.3}
N = 110


def covariance(first, second):
    return TPV.sill + TPV.nugget - TPV(cdist(first, second))


def known_fit(data, priors=None, **options):
    model = {"priors": KNOWN | (priors or {}), "anisotropy": False, "tool": "none", "draws": 1500}
    return bs.fit(data, "tpv-exponential", "gaussian", "field", **model | options, **QUIET)


def draws_of(fit, *names):
    return np.array([fitted_of(fit).coefficients[name] for name in names])


@pytest.fixture(scope="module")
def site():
    rng = np.random.default_rng(0)
    places = rng.random((N, 2)) * 60
    covariates = {"u": rng.uniform(1, 9, N), "rock": rng.choice(["clay", "sand"], N)}
    mean = 3 + 0.05 * places[:, 0] + 4 * np.log(covariates["u"]) + 2 * (covariates["rock"] == "sand")
    values = bs.simulate(TPV, coords=places, mean=mean, random_seed=0).values
    return bs.Field(values, coords=places, covariates=covariates, unit="m", length_unit="km")


def design(places, u, rock):
    return np.c_[np.ones(len(places)), places[:, 0], np.log(u), np.asarray(rock) == "sand"]


NAMES = ("mean[Intercept]", "mean[x]", "mean[log(u)]", "mean[rock[T.sand]]")


@pytest.fixture(scope="module")
def drift(site, shared):
    return shared("drift", lambda: known_fit(site, mean="x + log(u) + rock"))


@pytest.fixture(scope="module")
def dense(site):
    """Universal kriging's coefficients and their covariance, with the design and the inverse covariance."""
    matrix = design(site.coords, **site.covariates)
    precision = np.linalg.inv(covariance(site.coords, site.coords))
    spread = np.linalg.inv(matrix.T @ precision @ matrix)
    return spread @ matrix.T @ precision @ site.values, spread, matrix, precision


def assert_law(draws, centre, spread, tolerance=0.07):
    """In standard deviations, with the draws along the last axis."""
    whitening = np.linalg.inv(np.linalg.cholesky(spread))
    scores = whitening @ (draws - centre[:, None])
    assert np.abs(scores.mean(1)).max() < tolerance
    assert np.abs(np.cov(scores) - np.eye(len(centre))).max() < tolerance


def test_the_coefficients_are_those_of_universal_kriging(drift, dense):
    assert_law(draws_of(drift, *NAMES), *dense[:2])


def test_the_likelihood_is_the_dense_one_of_the_contrasts(drift, site, dense):
    contrasts = np.diff(np.eye(N), axis=0)
    law = stats.multivariate_normal(cov=contrasts @ covariance(site.coords, site.coords) @ contrasts.T)
    assert drift.ml.nll[0] == pytest.approx(-2 * law.logpdf(contrasts @ (site.values - dense[2] @ dense[0])), abs=0.01)


def test_the_draws_are_those_of_universal_kriging_and_carry_the_coefficients_doubt(drift, site, dense):
    centre, spread, matrix, precision = dense
    at = pd.DataFrame(
        {"x": [10, 30, 85, 86.0], "y": [10, 50, 20, 90.0], "u": [2, 12, 5, 0.3], "rock": ["clay", "sand"] * 2}
    )
    places = at[["x", "y"]].to_numpy()
    cross = covariance(places, site.coords) @ precision
    own = design(places, at.u, at.rock)
    simple = covariance(places, places) - cross @ covariance(site.coords, places)
    of_mean = (own - cross @ matrix) @ spread @ (own - cross @ matrix).T
    assert (of_mean.diagonal() / simple.diagonal()).max() > 0.3
    draws = drift.predict(at, 6000, **QUIET).draws.to_numpy().T
    assert_law(draws, own @ centre + cross @ (site.values - matrix @ centre), simple + of_mean)
    apart = drift.predict(places, 6000, covariates=at[["rock", "u"]], **QUIET)
    assert np.array_equal(apart.draws.to_numpy().T, draws)


def test_a_prior_and_a_fixed_value_act_as_in_the_dense_posterior(site, dense):
    *_, matrix, precision = dense
    fit = known_fit(site, {"mean[x]": "normal(0.2, 0.02)", "log(u)": 4.0}, mean="x + log(u) + rock")
    free = matrix[:, [0, 1, 3]]
    spread = np.linalg.inv(free.T @ precision @ free + np.diag([0, 0.02**-2, 0]))
    centre = spread @ (free.T @ precision @ (site.values - 4 * matrix[:, 2]) + [0, 0.2 / 0.02**2, 0])
    assert_law(draws_of(fit, *NAMES[:2], NAMES[3]), centre, spread)
    assert (draws_of(fit, NAMES[2]) == 4).all() and fit.priors["mean[x]"] == "normal(0.2, 0.02)"


def test_a_mean_that_is_wholly_given_is_only_taken_away(site):
    given = known_fit(site, {"log(u)": 4.0}, mean="log(u)")
    plain = known_fit(replace(site, values=site.values - 4 * np.log(site.covariates["u"])))
    assert given.ml.nll[0] == pytest.approx(plain.ml.nll[0]) and given.model["mean[log(u)]"] is not None
    assert np.isfinite(given.predict([[1.0, 1.0]], 20, covariates={"u": 2}, **QUIET).draws).all()


def test_the_output_has_each_coefficient_with_its_unit(drift):
    assert set(NAMES) <= set(drift.summary().index) & set(drift.to_dict()["posterior"])
    assert drift.to_dict()["model"]["mean"] == "x + log(u) + rock"
    assert "m per km" in next(row for row in str(drift).splitlines() if "mean[x]" in row)
    assert bs.plot(drift, "mean").get_xlabel() == "fitted mean (m)"


def test_a_saved_fit_predicts_alike_and_its_formula_is_checked_again(drift, site, tmp_path):
    drift.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    at = pd.DataFrame({"x": [1.0], "y": [2.0], "u": [3.0], "rock": ["sand"]})
    assert again.summary().equals(drift.summary())
    assert again.predict(at, 20, **QUIET).draws.equals(drift.predict(at, 20, **QUIET).draws)
    again._record["parts"]["mean"]["formula"] = f"I(open('{tmp_path}/made', 'w'))"
    again.save(tmp_path / "other.nc")
    with pytest.raises(bs.InputError, match="not Python"):
        bs.load(tmp_path / "other.nc")
    assert not (tmp_path / "made").exists()


@pytest.mark.stack
def test_the_pymc_model_has_the_coefficients_and_their_posterior(drift, site, dense):
    *_, matrix, precision = dense
    model = drift.model
    log_likelihood = model.compile_logp(model.observed_RVs)
    outputs = model.replace_rvs_by_values([model[name] for name in NAMES[1:]])
    slopes = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    within = precision - np.outer(precision.sum(0), precision.sum(0)) / precision.sum()

    def excess(scores):
        point = {"mean_scores": np.array(scores), "level_score": np.array(0.0)}
        residual = site.values - matrix[:, 1:] @ slopes(point)
        return log_likelihood(point) + residual @ within @ residual / 2

    assert excess([0.1, 0.2, -0.3]) == pytest.approx(excess([0.0, 0.1, 0.0]), abs=1e-3)
    assert np.isfinite(pm.draw(model[NAMES[0]], random_seed=1))


def test_new_fields_have_the_mean_and_the_covariates(drift, site):
    fields = drift.simulate(40, **QUIET)
    average = fields.values.reshape(40, N).mean(0)
    slopes = np.linalg.lstsq(design(site.coords, **site.covariates), average)[0]
    assert slopes[2:] == pytest.approx(draws_of(drift, *NAMES[2:]).mean(1), abs=0.3)
    assert np.array_equal(fields.covariates["rock"], np.tile(site.covariates["rock"], 40))


def test_withheld_values_have_no_say_in_the_mean(drift):
    fitted = fitted_of(drift)
    layout = fitted.prepared.samples
    folds = folds_of(layout, "points", None, 1, 0)
    (record,) = layout.records
    shifted = layout.holding([record.values + 100 * np.isin(np.arange(N), folds.withheld[0])])
    first, second = (scored(lambda left: fitted, one, folds, 50, 0) for one in (layout, shifted))
    assert first[["mean", "kriging_mean"]].equals(second[["mean", "kriging_mean"]])


def test_what_a_target_lacks_is_said_and_left_empty(drift, codes):
    at = pd.DataFrame(
        {"x": 5.0, "y": 5.0, "u": [2, np.nan, 2, 0, 40], "rock": ["clay", "clay", "peat", "clay", "clay"]}
    )
    prediction = drift.predict(at, 20, **QUIET)
    assert np.isnan(prediction.draws).all("draw").to_numpy().tolist() == [False, True, True, True, False]
    assert {"absent_covariate", "unseen_category", "extrapolation"} <= set(codes(prediction))
    assert not {"absent_covariate", "unseen_category", "extrapolation"} & set(codes(drift.predict(at[:1], 20, **QUIET)))
    with pytest.raises(bs.InputError, match="lacks u at 1, rock at 1"):
        drift.predict([[5.0, 5.0]], 20, **QUIET)


def test_a_map_takes_its_covariate_from_a_raster(drift):
    grid = bs.Field(np.zeros((8, 6)), spacing=8.0, covariates={"rock": np.full((8, 6), "sand")})
    raster = bs.Field(np.where(np.arange(64)[:, None] < 30, 1.0, 9.0) * np.ones(64))
    mean = drift.predict(grid, 200, covariates={"u": raster}, **QUIET).mean
    same = drift.predict(grid, 200, covariates={"u": 1.0}, **QUIET).mean
    assert np.allclose((mean - same)[:4], 0) and np.allclose((mean - same)[4:], 4 * np.log(9), atol=1)


@pytest.mark.parametrize(
    ("mean", "priors", "message"),
    [
        ("Ni", {}, "uses Ni, but the data have only x, y, u"),
        ("x + flat", {}, "flat is constant"),
        ("u + x + twice", {}, "twice is collinear with u"),
        ("log(u - u)", {}, "not finite at 110"),
        ("C(u)", {}, "cannot bear"),
        ("C(flat)", {}, "at all the data"),
        ("own", {}, "every value exactly"),
        ("rare", {}, "only 3 have every covariate"),
        ("formation", {}, "--tops"),
        ("x", {"y": 1}, r"those of its mean are: mean\[x\]"),
        ("x", {"Intercept": 1}, "always free"),
        ("x", {"x": "gamma(1, 1)"}, "takes normal"),
    ],
)
def test_a_mean_that_cannot_be_fitted_is_refused_with_its_cause(site, mean, priors, message):
    u = site.covariates["u"]
    more = {"flat": 0.1, "twice": 2 * u + 1, "own": site.values, "rare": np.where(np.arange(N) < 3, u, np.nan)}
    with pytest.raises(bs.InputError, match=message):
        known_fit(replace(site, covariates=site.covariates | more), priors, mean=mean)


def test_a_doubtful_mean_is_warned_of(site, codes):
    u = site.covariates["u"]
    more = {"near": u + np.cos(np.arange(N)) / 100, "patchy": np.where(np.arange(N) < 5, np.nan, np.sin(np.arange(N)))}
    fit = known_fit(replace(site, covariates=site.covariates | more), mean="u + near + patchy + poly(x, 9)")
    assert {"collinear", "many_terms"} <= set(codes(fit))
    assert fit.data.n == N - 5 and any("5 of 110 values lack a covariate (patchy at 5)" in one for one in fit.warnings)


TOPS = {"A": 0, "B": 120, "thin": 250, "C": 253}


@pytest.fixture(scope="module")
def layered():
    levels = np.repeat([0.0, 8.0, 20.0, 4.0], np.diff([*TOPS.values(), 400]))
    return bs.simulate(TPV, 400, mean=levels, random_seed=2)


@pytest.mark.extra
def test_formations_have_the_levels_of_the_dense_solve_however_thin(layered):
    fit = known_fit(layered, tops=TOPS)
    depths = np.arange(400.0)[:, None]
    matrix = np.eye(4)[np.searchsorted(list(TOPS.values()), depths[:, 0], "right") - 1]
    precision = np.linalg.inv(covariance(depths, depths))
    spread = np.linalg.inv(matrix.T @ precision @ matrix)
    draws = draws_of(fit, *(f"level[{name}]" for name in TOPS))
    assert_law(draws, spread @ matrix.T @ precision @ layered.values, spread, 0.25)  # the prior draws in the thin bed
    assert "Levels of the formations" in str(fit) and fit.settings["tops"] == TOPS


def test_a_thin_formation_has_a_level_but_no_trend(layered):
    data, part, _ = asked_mean(layered, "formation:below_top", TOPS)
    terms = MeanTerms(part, data)
    assert terms.without_trend == ["thin"] and "level[thin]" in terms.names
    assert sum("below_top" in name for name in terms.names) == 3


def test_a_contact_is_spread_as_a_tool_spreads_it(layered):
    data, part, _ = asked_mean(layered, None, TOPS)
    matrix = MeanTerms(part, data).with_contact(2.0).matrix
    assert np.allclose(matrix[:200, 1] - matrix[0, 1], stats.norm.cdf(np.arange(200), 120, 2), atol=0.025)


def test_the_papers_analyses_work_about_a_mean():
    plain = bs.simulate(bs.Power(1.0, 0.2), 1024, random_seed=3)
    tilted = bs.simulate(bs.Power(1.0, 0.2), 1024, mean="0.3 * depth", random_seed=3)
    assert np.allclose(tilted.values - plain.values, 0.3 * np.arange(1024))
    with pytest.raises(bs.InputError, match="uses u"):
        bs.simulate(bs.Power(1.0, 0.2), 1024, mean="u")
    peaks = bs.extremes(tilted, of="values", mean="depth", draws=50, **QUIET)
    assert np.corrcoef(peaks.data.values, plain.values)[0, 1] > 0.8 > np.corrcoef(tilted.values, plain.values)[0, 1]


@pytest.mark.extra
def test_the_scaling_of_a_tilted_log_is_that_of_the_field_about_its_trend():
    tilted = bs.simulate(bs.Power(1.0, 0.2), 2048, mean="0.3 * depth", random_seed=3)
    slopes = [bs.analyze_scaling(tilted, lags=(1, 64), mean=mean, **QUIET).xi.moments[1.0] for mean in ("depth", None)]
    assert slopes[0] == pytest.approx(0.2, abs=0.05) and slopes[1] > 0.4


@pytest.mark.extra
@pytest.mark.parametrize(("slope", "expected"), [(0.0, []), (0.02, ["trend"])])
def test_a_fit_without_a_mean_says_when_it_needs_a_trend(slope, expected):
    data = bs.simulate(bs.TPV(1.0, 0.3, 0.5, 10.0), 2000, mean=f"{slope} * depth", random_seed=4)
    selection = select(data, Request("tpv-gaussian", "gaussian"), 1)
    found = list(trend_findings(data, selection, selection.best.peak.curve))
    assert [one.code for one in found] == expected and all("--mean 'depth'" in one.text for one in found)


@pytest.mark.extra
def test_the_posterior_of_the_cutoff_is_that_of_the_dense_restricted_likelihood(site):
    priors = KNOWN | {"lambda_u": "lognormal(20, 1.5)"}
    fit = known_fit(site, priors, mean="poly(x, 2) + poly(y, 2) + x:y + log(u) + rock")
    columns = fitted_of(fit).mean_terms.basis.columns
    contrasts = np.diff(np.eye(N), axis=0)
    grid = np.geomspace(0.6, 1e4, 200)
    log_density = stats.norm.logpdf(np.log(grid), np.log(20), 1.5)
    for k, cutoff in enumerate(grid):
        total = columns @ columns.T - replace(TPV, lambda_u=cutoff)(cdist(site.coords, site.coords))
        log_density[k] += stats.multivariate_normal(cov=contrasts @ total @ contrasts.T).logpdf(contrasts @ site.values)
    weights = np.exp(log_density - log_density.max())
    shares = np.interp(fit.summary().loc["lambda_u", ["q05", "median", "q95"]].to_numpy(float), grid, weights.cumsum())
    assert shares / weights.sum() == pytest.approx([0.05, 0.5, 0.95], abs=0.04)


@pytest.mark.extra
def test_compare_ranks_the_true_mean_first(site):
    means = ["log(u) + rock", "log(u)", "log(u) + rock + poly(y, 4)"]
    comparison = bs.compare(site, "tpv-exponential", "gaussian", anisotropy=False, warp="none", mean=means, **QUIET)
    assert comparison.means.index[[0, -1]].tolist() == [means[0], "constant"]
    assert comparison.means.probability.sum() == pytest.approx(1) and len(comparison.to_dict()["means"]) == 4


@pytest.mark.extra
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("log", {"likelihood": "lags", "family": "stable"}),
        ("log", {"likelihood": "field", "family": "nln", "tool": "fitted"}),
        ("log", {"coarsen": 2, "warp": "fitted", "family": "nln"}),
        ("records", {"family": "nln"}),
        ("limits", {"family": "gaussian", "warp": "fitted"}),
        ("errors", {"family": "nln"}),
        ("grid", {"family": "gaussian"}),
        ("grid", {"family": "gaussian", "likelihood": "field", "anisotropy": "rotated"}),
    ],
)
def test_a_slope_is_found_and_used_with_every_other_part(kind, options, tmp_path):
    rng = np.random.default_rng(5)
    where = {"shape": (36, 36)} if kind == "grid" else {"shape": 600, "realizations": 1 + (kind == "records")}
    where = {"coords": rng.random((200, 2)) * 40} if kind in ("limits", "errors") else where
    field = bs.simulate(bs.TPV(1.0, 0.3, 0.5, 8.0, nugget=0.05), **where, random_seed=5)
    u = np.sin(np.arange(field.values.size) / 2).reshape(field.values.shape)
    data = replace(field, values=field.values + 3 * u, covariates={"u": u}, error=0.2 if kind == "errors" else None)
    if kind == "limits":
        limit = np.quantile(data.values, 0.3)
        data = replace(data, values=np.maximum(data.values, limit), censored=-1 * (data.values <= limit))
    fit = bs.fit(data, "tpv-gaussian", mean="u", draws=100, **options, **QUIET)
    assert fit.summary()["median"]["mean[u]"] == pytest.approx(3, abs=0.4)
    fit.save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    table = fit.cross_validate(folds=3, draws=100, **QUIET).table
    assert table.rmse["this model"] < 1.3 * field.values.std() and table.coverage_90["this model"] > 0.75
    assert np.median(np.diff(fit.simulate(**QUIET).values.ravel()) * np.sign(np.diff(u.ravel()))) > 0.5
    assert np.isfinite(fit.model.compile_logp()(fit.model.initial_point()))
    assert len(layout_of(fit.data).observed) == field.values.size


@pytest.mark.extra
def test_refits_arviz_and_the_report_have_the_mean(drift, site, tmp_path):
    assert (
        drift.cross_validate(folds=2, refit=True, draws=50, **QUIET).table.rmse["this model"] < site.values.std() * 0.7
    )
    fields = drift.idata.posterior_predictive["field"].mean(("chain", "draw"))
    assert np.corrcoef(fields, np.log(site.covariates["u"]))[0, 1] > 0.7
    assert drift.idata.log_likelihood["field"].isel(chain=0).sum("block").std() > 0.5
    assert "mean[rock[T.sand]]" in bs.write_report(drift, tmp_path).read_text("utf-8")
    with pytest.warns(UserWarning, match="external drift"):
        drift.to_gstools()


@pytest.mark.extra
def test_an_interval_learns_its_tool_from_the_whole_log(real):
    path = real / "logs/15-9-19_SR_COMP.LAS"
    data = bs.read(path, "NEU", interval=(3850, 4047))
    with_whole, alone = (select(one, Request(), 1).best.model for one in (data, replace(data, _whole=None)))
    assert with_whole.measurement.blurs and not alone.measurement.blurs
    assert 0.4 < with_whole.priors["tool_length"].quantile(0.5) < 1.2
