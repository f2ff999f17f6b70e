"""Whole fits of skewed and of censored values."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import bayescale as bs
from bayescale.fitting.results import fitted_of
from bayescale.sampling.compat import groups_of
from bayescale.selection import latent

pytestmark = pytest.mark.extra

QUIET = {"random_seed": 1, "progressbar": False}
PLACES = 40 * np.random.default_rng(1).random((120, 2))
SMALL = {"variogram": "power", "family": "gaussian", "anisotropy": False, **QUIET}


@pytest.fixture(scope="module")
def field():
    values = bs.simulate(bs.Power(1.0, 0.25, nugget=0.05), coords=PLACES, random_seed=3).values
    return (values - values.mean()) / values.std()


@pytest.fixture(scope="module")
def skewed(field, shared):
    return shared("skewed", lambda: bs.fit(bs.Field(np.exp(field), coords=PLACES, name="K"), **SMALL))


@pytest.fixture(scope="module")
def censored(field, shared):
    data = bs.Field(field.clip(-0.3), coords=PLACES, censored=-1 * (field < -0.3))
    return shared("censored", lambda: bs.fit(data, **SMALL))


@pytest.fixture(scope="module")
def skewed_log(shared):
    """With a floor, under the lag likelihood."""
    log = bs.simulate(bs.TPV(1.0, 0.3, 0.5, 30.0), 3000, family="nln", alpha=1.6, segment=32, random_seed=1).values
    data = bs.read(np.exp(0.8 * (log - log.mean()) / log.std()), floor=0.4)
    return shared("skewed_log", lambda: bs.fit(data, "tpv-gaussian", "nln", **QUIET))


def sampled_by_pymc(model):
    with model, threadpool_limits(1):
        return pm.sample(800, tune=300, chains=1, nuts_sampler="numpyro", target_accept=0.9, **QUIET)


def assert_alike(ours, theirs, name):
    ours, theirs = (groups_of(idata)["posterior"][name].to_numpy() for idata in (ours, theirs))
    assert abs(np.median(ours) - np.median(theirs)) < 0.6 * theirs.std()
    # The central 80%, since the quartiles of so short a chain are out by a tenth by chance alone.
    assert 0.75 < stats.iqr(ours, rng=(10, 90)) / stats.iqr(theirs, rng=(10, 90)) < 1.33


def test_a_warp_is_taken_said_and_set_beside_the_plain_fit(skewed, field):
    plain = bs.fit(skewed.data, warp="none", **SMALL)
    of_field = bs.fit(bs.Field(field, coords=PLACES), **SMALL)
    facts = skewed.to_dict()
    assert (facts["model"]["warp"], of_field.settings["warp"]) == ("fitted", "none")
    assert facts["posterior"]["H"]["median"] == pytest.approx(of_field.summary()["median"]["H"], abs=0.07)
    assert facts["warp"]["unwarped"]["H"]["median"] == pytest.approx(plain.summary()["median"]["H"], abs=0.05)
    assert "those of the warped field" in " ".join(skewed.notes) and "with no warp" in str(skewed)
    gain = skewed.ml.log_evidence[0] - plain.ml.log_evidence[0]
    assert 20 < facts["warp"]["log_bayes_factor"] < gain  # the search is the more wary
    assert skewed.checks.p_value.min() > 0.01
    assert "skewness of values" in " ".join(plain.warnings) and "--warp fitted" in " ".join(plain.warnings)
    lags = np.array([2.0, 10.0])
    np.testing.assert_allclose(skewed.to_gstools().variogram(lags), plain.to_gstools().variogram(lags), rtol=0.1)


@pytest.mark.stack
def test_the_log_likelihood_is_the_dense_density_of_the_values_as_given(skewed):
    warp = fitted_of(skewed).model.warp
    values = skewed.data.values
    distances = cdist(PLACES, PLACES)
    gamma = np.where(distances > 0, skewed.variogram(0)(distances + (distances == 0)), 0)
    warped = warp.forward(values)
    density = stats.multivariate_normal(cov=gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:])
    log_jacobian = np.log((warp.forward(values + 1e-7) - warped) / 1e-7).sum()
    groups = groups_of(skewed.idata)
    total = float(groups["log_likelihood"]["field"][0, 0].sum())
    assert total == pytest.approx(density.logpdf(warped[1:] - warped[0]) + log_jacobian, abs=0.02)
    np.testing.assert_allclose(groups["observed_data"]["field"], values)
    assert stats.skew(groups["posterior_predictive"]["field"], axis=-1).mean() > 1


@pytest.mark.stack
@pytest.mark.compiled
@pytest.mark.parametrize(("name", "variable"), [("skewed", "warp"), ("censored", "beyond_limit")])
def test_the_joint_pymc_model_has_the_same_posterior(request, monkeypatch, name, variable):
    """The joint model gives the histogram no say, so the fit that it is set beside has none either."""
    data = request.getfixturevalue(name).data
    monkeypatch.setattr(latent, "histogram_of", lambda *arguments: None)
    fit = bs.fit(data, **SMALL)
    assert variable in [one.name for one in fit.model.free_RVs]
    theirs = sampled_by_pymc(fit.model)
    for parameter in ("H", "gamma_ref"):
        assert_alike(fit.idata, theirs, parameter)
    with fit.model:
        assert np.isfinite(pm.sample_prior_predictive(3, random_seed=1).prior_predictive["field"]).all()


@pytest.mark.stack
@pytest.mark.compiled
def test_a_users_own_model_takes_limits(censored):
    data = censored.data
    with pm.Model() as model:
        variogram = bs.Power(pm.LogNormal("B", -1, 2), pm.Uniform("H", 0, 1), pm.LogNormal("nugget", -4.5, 2.5))
        bs.SubGaussianField("values", variogram, like=data, observed=data.values)
    idata = sampled_by_pymc(model)
    assert_alike(censored.idata, idata, "H")
    assert bs.from_pymc(model, idata, **QUIET).predict(draws=20, **QUIET).draws.max() < -0.3


def test_limits_give_about_the_fit_of_the_whole_values_and_dropping_them_does_not(censored, field):
    def variance(fit):
        return float(fit.variogram()(np.array([10.0]))[0])

    whole = variance(bs.fit(bs.Field(field, coords=PLACES), **SMALL))
    dropped = variance(bs.fit(bs.Field(np.where(field < -0.3, np.nan, field), coords=PLACES), warp="none", **SMALL))
    assert 0.75 < variance(censored) / whole < 1.33 and dropped / whole < 0.6


def test_limits_do_not_push_the_draws_where_the_data_rule_them_out():
    """The likelihood is flat in a small nugget and then falls steeply, which no straight step can follow."""
    places = 30 * np.random.default_rng(1).random((240, 2))
    values = bs.simulate(bs.TPV(1.0, 0.3, 0.5, 10.0), coords=places, random_seed=0).values
    limit = np.quantile(values, 0.35)
    data = bs.Field(values.clip(limit), coords=places, censored=-1 * (values <= limit))
    table = bs.fit(data, "tpv-gaussian", "nln", warp="none", **QUIET).summary()
    assert table.q95["nugget_share"] < 0.4 and table.q05["sill"] > values.var() / 3


@pytest.mark.stack
def test_a_log_with_a_warp_and_a_floor_is_fitted_saved_simulated_and_reported(skewed_log, tmp_path):
    table = skewed_log.summary()
    for name, truth in (("H", 0.3), ("alpha", 1.6)):
        assert abs(table["median"][name] - truth) < table.q95[name] - table.q05[name] < 0.4
    skewed_log.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == skewed_log.to_dict()
    assert loaded.predict([10.5], 20, **QUIET).draws.equals(skewed_log.predict([10.5], 20, **QUIET).draws)
    assert np.isfinite(list(loaded.model.point_logps().values())).all() and "warp" in loaded.model.named_vars
    new = loaded.simulate(20, **QUIET)
    assert new.values.min() == 0.4
    assert (new.censored == -1).mean() == pytest.approx((loaded.data.censored == -1).mean(), abs=0.04)
    assert np.median(stats.skew(new.values.reshape(20, -1), 1)) == pytest.approx(
        stats.skew(loaded.data.values), rel=0.4
    )
    bs.write_report(loaded, tmp_path / "report")
    assert {"fit-warp.pdf", "fit-values.pdf"} <= {path.name for path in (tmp_path / "report/figures").iterdir()}


def test_known_errors_go_through_the_warp(skewed):
    """With no nugget, only its own small error parts a datum from the prediction there."""
    fit = bs.fit(replace(skewed.data, error=0.05 * skewed.data.values), nugget=False, **SMALL)
    errors = np.sqrt(fitted_of(fit).prepared.layout.error_variances)
    warp = fitted_of(fit).model.warp
    slopes = (warp.forward(fit.data.values + 1e-8) - warp.forward(fit.data.values)) / 1e-8
    assert warp.bends and errors == pytest.approx(fit.data.error * slopes, rel=0.01)
    assert fit.predict(PLACES[:5], 20, **QUIET).mean.to_numpy() == pytest.approx(fit.data.values[:5], rel=0.1)


def test_the_fields_of_borden_look_like_borden(real):
    data = bs.read(real / "points/Borden_K_values.csv", transform="log")
    shape = np.array([40, 13, 36])
    grid = bs.Field(np.zeros(shape), np.ptp(data.coords, axis=0) / (shape - 1), origin=data.coords.min(0))
    fields = bs.fit(data, **QUIET).predict(grid, 50, back_transform=False, **QUIET).draws.to_numpy().reshape(50, -1)
    factors = np.exp(fields.max(1) - data.values.max())
    assert np.median(factors) < 4 and factors.max() < 50
    assert np.median(stats.skew(fields, 1)) == pytest.approx(stats.skew(data.values), abs=0.3)
