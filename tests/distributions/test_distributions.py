import mpmath
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescale as bs

pytestmark = pytest.mark.stack
X = np.array([0.0, 0.4, 1.5, 7.0])


def test_stable_matches_scipy_and_its_normal_limit():
    np.testing.assert_allclose(
        pm.logp(bs.Stable.dist(alpha=1.5, scale=2.0), X).eval(), stats.levy_stable.logpdf(X, 1.5, 0, 0, 2), atol=1e-5
    )
    np.testing.assert_allclose(pm.logp(bs.Stable.dist(2, 2.0), X).eval(), stats.norm.logpdf(X, 0, 8**0.5))
    np.testing.assert_allclose(
        pm.logp(bs.NormalLognormal.dist(2, 2.0), X).eval(), stats.norm.logpdf(X, 0, 2), atol=1e-8
    )


@pytest.mark.parametrize(
    ("distribution", "first"), [(bs.Stable, 1.0), (bs.NormalLognormal, 1.4), (bs.GeneralizedPareto, 0.0)]
)
def test_gradients_and_draws_agree_with_the_density(distribution, first):
    parameters, x = pt.dvector(), pt.dvector()
    logp = pm.logp(distribution.dist(parameters[0], parameters[1]), x)
    function = pytensor.function([parameters, x], [logp, pytensor.grad(logp.sum(), parameters)])
    point = np.array([first, 1.3])
    differences = [
        (function(point + step, X)[0] - function(point - step, X)[0]).sum() / 2e-5 for step in 1e-5 * np.eye(2)
    ]
    np.testing.assert_allclose(function(point, X)[1], differences, rtol=1e-4)
    draws, grid = pm.draw(distribution.dist(*point, size=20_000), random_seed=1), np.linspace(0, 2, 400)
    assert np.mean((draws > 0) & (draws < 2)) == pytest.approx(
        np.trapezoid(np.exp(function(point, grid)[0]), grid), abs=0.012
    )


@pytest.mark.parametrize("shape", [-0.4, -1e-7, 0.0, 0.3])
def test_generalized_pareto_matches_scipy(shape):
    ours, theirs, x = bs.GeneralizedPareto.dist(shape=shape, scale=2.0), stats.genpareto(shape, 0, 2), np.r_[-1, X]
    np.testing.assert_allclose(pm.logp(ours, x).eval(), theirs.logpdf(x))
    np.testing.assert_allclose(pm.logcdf(ours, x).eval(), theirs.logcdf(x), atol=1e-12)
    np.testing.assert_allclose(pm.icdf(ours, [0, 0.3, 0.99, 1]).eval(), theirs.ppf([0, 0.3, 0.99, 1]))


@pytest.mark.extra
@pytest.mark.compiled
def test_they_run_under_the_default_sampler_with_a_tpv_for_scale():
    lags, rng = np.repeat([1.0, 30.0], 100), np.random.default_rng(0)
    data = stats.levy_stable.rvs(1.5, 0, size=200, random_state=rng) * np.sqrt(bs.TPV(1.0, 0.4, 0.0, 100.0)(lags))
    with pm.Model():
        gamma = bs.TPV(1.0, pm.Uniform("H", 0, 1), 0.0, 100.0)(lags)
        bs.Stable("increments", pm.Uniform("alpha", 0.5, 2), gamma**0.5, observed=data)
        bs.GeneralizedPareto("peaks", shape=pm.Uniform("shape", 0, 1), scale=1.0, observed=rng.pareto(2, 50) * 2)
        idata = pm.sample(100, tune=150, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive
    assert float(idata.posterior["H"].mean()) == pytest.approx(0.4, abs=0.1)
    assert float(idata.posterior["alpha"].mean()) == pytest.approx(1.5, abs=0.3)
    assert predicted["increments"].shape == (1, 100, 200) and predicted["peaks"].shape == (1, 100, 50)


def test_the_field_follows_the_order_of_the_users_rows():
    variogram, rng = bs.TPV(1.0, 0.3, 0.5, 20.0), np.random.default_rng(0)
    depth = rng.permutation(np.r_[0:6, 8:12]).astype(float)
    like = bs.Field(rng.standard_normal(10), coords=depth)
    gamma, field = variogram(depth[:, None] - depth), bs.SubGaussianField.dist(variogram, like, mean=5.0)
    exact = stats.multivariate_normal(cov=gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:]).logpdf(
        like.values[1:] - like.values[0]
    )
    symbolic = pt.dvector()
    assert pm.logp(field, like.values).eval() == pytest.approx(exact, abs=0.01)
    assert pm.logp(field, symbolic).eval({symbolic: like.values}) == pytest.approx(exact, abs=0.01)
    draws = pm.draw(field, 400, random_seed=1)
    assert draws.mean() == pytest.approx(5, abs=0.5)
    np.testing.assert_allclose(((draws[:, 1:] - draws[:, :1]) ** 2).mean(0) / 2, gamma[0, 1:], rtol=0.3)


def test_alpha_from_one_realization_is_refused():
    like = bs.Field(np.arange(40.0) ** 2)
    with pm.Model(), pytest.raises(bs.InputError, match="one realization"):
        bs.SubGaussianField(
            "y", bs.Power(1.0, 0.3), like, family="nln", alpha=pm.Uniform("alpha", 1, 2), observed=like.values
        )


def test_the_stable_distribution_function_matches_scipy_and_its_closed_forms():
    x = np.array([-40.0, -3.0, -1.0, 0.0, 0.3, 2.9, 9.0])
    for alpha in (0.5, 0.8, 1.5, 1.95):
        found = np.exp(pm.logcdf(bs.Stable.dist(alpha, 2.0), x).eval())
        np.testing.assert_allclose(found, stats.levy_stable.cdf(x, alpha, 0, 0, 2), rtol=2e-5)
    far = np.r_[-np.inf, -1e9, x, np.inf]
    np.testing.assert_allclose(pm.logcdf(bs.Stable.dist(1, 2.0), far).eval(), stats.cauchy.logcdf(far, 0, 2), atol=1e-5)
    np.testing.assert_allclose(pm.logcdf(bs.Stable.dist(2, 2.0), x).eval(), stats.norm.logcdf(x, 0, 8**0.5), atol=1e-6)


@pytest.mark.parametrize("alpha", [0.0, 1.2, 1.9, 2.0])
def test_the_normal_lognormal_distribution_function_matches_mpmath(alpha):
    x = np.array([-90.0, -6.0, -0.01, 0.0, 1.5])

    def exact(value):
        def integrand(z):
            return mpmath.npdf(z) * mpmath.ncdf(value / 3 * mpmath.exp((alpha - 2) * z))

        return float(mpmath.log(mpmath.quad(integrand, np.arange(-9.0, 24), method="gauss-legendre")))

    found = pm.logcdf(bs.NormalLognormal.dist(alpha, 3.0), x).eval()
    np.testing.assert_allclose(found, [exact(value) for value in x], atol=1e-6)


@pytest.mark.extra
@pytest.mark.parametrize("distribution", [bs.Stable, bs.NormalLognormal])
def test_values_under_a_detection_limit(distribution):
    parameters = pt.dvector()
    law = distribution.dist(parameters[0], parameters[1])
    logp = pm.logp(pm.Censored.dist(law, lower=-0.5, upper=4.0), np.array([-0.5, 0.0, 4.0]))
    function = pytensor.function([parameters], [logp, pytensor.grad(logp.sum(), parameters)])
    point = np.array([1.4, 1.3])
    draws = pm.draw(distribution.dist(*point, size=100_000), random_seed=1)
    np.testing.assert_allclose(np.exp(function(point)[0][[0, 2]]), [np.mean(draws < -0.5), np.mean(draws > 4)], 0.04)
    differences = [(function(point + step)[0] - function(point - step)[0]).sum() / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(function(point)[1], differences, rtol=1e-4)


def test_observed_values_are_masked_as_like_is_or_refused():
    variogram = bs.Power(B=1.0, H=0.3)
    full = bs.simulate(variogram, 60, random_seed=1).values
    gapped = np.where(np.arange(60) % 7 == 3, np.nan, full)
    present = gapped[np.isfinite(gapped)]

    def seen(observed):
        with pm.Model() as model:
            variable = bs.SubGaussianField("k", variogram, like=bs.Field(gapped), observed=observed)
        return model.rvs_to_values[variable].data

    for observed in (full, gapped, present, pd.Series(gapped)):
        np.testing.assert_array_equal(seen(observed), present)
    for observed in (present[:-1], full[:-1], np.r_[full, 0]):
        with pytest.raises(bs.InputError, match="51 that are present"):
            seen(observed)
    with pytest.raises(bs.InputError, match="51 that are present"):
        pm.logp(bs.SubGaussianField.dist(variogram, bs.Field(gapped)), full)
