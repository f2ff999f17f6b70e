"""`fit.idata` has what ArviZ's predictive plots, `loo` and `compare` need."""

import copy
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayescale as bs
from bayescale.fitting.results import fitted_of
from bayescale.sampling.compat import arviz, groups_of, is_old, to_idata
from bayescale.saving.storage import read_fit

pytestmark = pytest.mark.stack


@pytest.fixture
def saved(root):
    return lambda name: bs.load(root / f"tests/fixtures/release-0.1.0/{name}.nc")


def observed_log_density(fit, draw):
    from pymc.model.transform.conditioning import remove_value_transforms

    model = remove_value_transforms(fit.model)
    point = {variable.name: fit.idata["posterior"][variable.name].to_numpy()[0, draw] for variable in model.free_RVs}
    return float(model.compile_fn(model.observedlogp, inputs=model.value_vars, on_unused_input="ignore")(point))


def test_each_lag_is_given_the_others(saved):
    fit = saved("log-lags")
    groups = groups_of(fit.idata)
    state = groups["constant_data"]
    theta = fitted_of(fit).theta(3)
    mean = np.log(fit.variogram(3)(state.lag.to_numpy()) / theta.kappa) + state.bias.to_numpy()
    covariance = state.covariance.to_numpy() + theta.tau**2 * np.eye(len(mean))

    def density(kept):
        return stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)]).logpdf(state.statistic[kept])

    every = np.arange(len(mean))
    expected = [density(every) - density(every[every != lag]) for lag in every]
    pointwise, predictive = (groups[name].log_semivariance for name in ("log_likelihood", "posterior_predictive"))
    np.testing.assert_allclose(pointwise[0, 3], expected, rtol=1e-5)
    assert pointwise.dims == predictive.dims == ("chain", "draw", "lag") and pointwise.lag.equals(predictive.lag)
    prior = groups["prior"]
    assert (prior.lambda_l < prior.lambda_u).all() if "lambda_u" in prior else "B" in prior
    assert stats.kstest(prior.H[0], fitted_of(fit).model.priors["H"].cdf).pvalue > 0.01


@pytest.mark.extra
@pytest.mark.parametrize("name", ["log-field", "log-coarsened-field", "points"])
def test_the_blocks_sum_to_the_likelihood(root, name):
    groups, data, record = read_fit(root / f"tests/fixtures/release-0.1.0/{name}.nc")
    groups["constant_data"].update({"weight": 1.0, "trust": 1.0})
    fit = bs.Fit(groups, data, record)
    groups = groups_of(fit.idata)
    pointwise = groups["log_likelihood"].field
    assert pointwise.sizes["block"] >= 8
    assert float(pointwise[0, 5].sum()) == pytest.approx(observed_log_density(fit, 5), rel=1e-6)
    assert groups["posterior_predictive"].field[0, 0].shape == groups["observed_data"].field.shape


@pytest.mark.extra
def test_the_derived_groups_are_not_saved_and_survive_pymc(saved, tmp_path):
    import pymc as pm

    fit = saved("log-lags")
    with pytest.warns(UserWarning, match="pointwise log_likelihood is kept"):
        pm.compute_log_likelihood(fit.idata, model=fit.model, progressbar=False)
    assert "lag" in fit.idata["log_likelihood"].dims
    for again in (pickle.loads(pickle.dumps(fit)).idata, copy.deepcopy(fit.idata)):
        assert again["log_likelihood"].log_semivariance.equals(fit.idata["log_likelihood"].log_semivariance)
    own = xr.Dataset({"mine": (("chain", "draw"), np.ones((1, 3)))})
    (fit.idata.extend if is_old() else fit.idata.update)(to_idata({"prior": own}))
    fit.save(tmp_path / "fit.nc")
    kept = groups_of(arviz().from_netcdf(tmp_path / "fit.nc"))
    assert "log_likelihood" not in kept and list(kept["prior"].data_vars) == ["mine"]


@pytest.mark.extra
@pytest.mark.parametrize("likelihood", ["lags", "field"])
def test_arviz_prefers_the_true_variogram(likelihood):
    az = arviz()
    data = bs.simulate(bs.TPV(1.0, 0.3, 1.0, 12.0, "exponential"), 3000, random_seed=1)
    options = {"tool": "none", "draws": 250, "random_seed": 1, "progressbar": False}
    fits = {name: bs.fit(data, name, "gaussian", likelihood, **options).idata for name in ("power", "tpv-exponential")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the wrong model's Pareto k
        table = az.compare(fits)
        assert table.index[0] == "tpv-exponential" and (table.se > 0).all()
        (az.plot_ppc if is_old() else az.plot_ppc_dist)(fits["power"])
        (az.plot_dist_comparison if is_old() else az.plot_prior_posterior)(fits["power"], var_names=["H"])
        if likelihood == "lags":
            az.plot_loo_pit(fits["tpv-exponential"], **{"y": "log_semivariance"} if is_old() else {})
    plt.close("all")
