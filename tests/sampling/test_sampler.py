from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayescale as bs
from bayescale.analysis.recipe import support_scale
from bayescale.fitting.ml import kic, least_squares, least_squares_nll
from bayescale.fitting.parameters import Scales, parameters_for, starts
from bayescale.sampling.evidence import bridge_evidence
from bayescale.sampling.geometry import best_bend
from bayescale.sampling.identification import prior_warning
from bayescale.sampling.nuts import Chains
from bayescale.sampling.posterior import Sampling, convergence_warnings, sample
from bayescale.sampling.priors import fixed, lognormal, parse_prior, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target


def test_the_tuff_papers_arithmetic():
    nll = least_squares_nll(13, 9.49e-3)
    assert nll == pytest.approx(-23.65, abs=0.01)
    assert kic(nll, 2, 13, np.log(8.26e-4)) == pytest.approx(-15.10, abs=0.01)
    assert 3.52 / bs.TPV(1.0, 0.08, 0.092, 1.65, "exponential").sill == pytest.approx(1.41, abs=0.01)
    assert support_scale(0.092, 1.65, 30) == pytest.approx({"mu": 0.055, "support": 1.67}, rel=0.002)


def test_least_squares_and_its_covariance_match_curve_fit():
    lags = np.geomspace(0.3, 100, 25)
    gamma = bs.TPV(2.0, 0.3, 1.0, 20.0)(lags) + 0.02 * np.random.default_rng(0).standard_normal(25)
    scales = Scales(0.3, 100, 0.1)
    model = parameters_for("tpv-gaussian", "gaussian", scales, {}, lags=False, nugget=False, ratios=0)
    ours = least_squares(model, lambda y: gamma - model.form.curve(y)(lags), starts(model, scales)[1])
    best, covariance = optimize.curve_fit(
        lambda s, H, low, high, A: bs.TPV(A, H, low, high)(s), lags, gamma, [0.3, 1, 20, 2]
    )
    covariance *= (25 - 4) / 25  # SciPy divides J by n - M, and the papers by n
    np.testing.assert_allclose(list(ours.values.values()), best, rtol=1e-4)
    np.testing.assert_allclose(list(ours.errors.values()), np.sqrt(covariance.diagonal()), rtol=2e-3)
    assert ours.log_det_q == pytest.approx(np.linalg.slogdet(covariance)[1], abs=0.01)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("lognormal(0.3, 0.8)", stats.lognorm(0.8, scale=0.3)),
        ("loguniform(0.01, 2)", stats.loguniform(0.01, 2)),
        ("uniform(0.1, 0.4)", stats.uniform(0.1, 0.3)),
        ("Normal(0.3, 0.2)", stats.norm(0.3, 0.2)),
        ("halfnormal(0.5)", stats.halfnorm(0, 0.5)),
        ("gamma(2, 5)", stats.gamma(2, scale=0.2)),
        ("exponential(3)", stats.expon(0, 1 / 3)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_each_prior_has_scipys_distribution_when_cut_to_a_range(text, law):
    space, u = space_of({"H": parse_prior("H", text).within("H", 0, 0.5)}), np.linspace(-18, 18, 1500)
    y, log_density = np.array([np.hstack(space(np.array([point]))) for point in u]).T
    cdf = integrate.cumulative_trapezoid(np.exp(log_density), u, initial=0)
    np.testing.assert_allclose(cdf, (law.cdf(np.exp(y)) - law.cdf(0)) / (law.cdf(0.5) - law.cdf(0)), atol=2e-4)


@pytest.mark.parametrize(
    "given", ["cauchy(0, 1)", "beta(2)", "uniform(3, 1)", "lognormal(-1, 1)", "normal(0, 0)", "nan", None, "x"]
)
def test_unusable_priors_are_refused(given):
    with pytest.raises(bs.InputError, match="not understood"):
        parse_prior("H", given)


class Counts(NamedTuple):
    count: float

    def __call__(self, y):
        return self.count * y[0] - 2.718281828459045 ** y[0]


@pytest.mark.stack
def test_sampler_and_evidence_on_a_model_with_a_known_answer():
    priors = {
        "rate": parse_prior("rate", "gamma(2, 1)"),
        "low": lognormal(1, 1),
        "high": lognormal(2, 1),
        "held": fixed(3),
    }
    target = Target(space_of(priors, ordered=("low", "high")), Counts(1.0))
    mode = target.mode([np.zeros(4)])
    posterior = sample(target, mode, lambda y: dict(zip(priors, np.exp(y), strict=True)), Sampling(1500), 1)
    draws = {name: values.to_numpy().ravel() for name, values in posterior.dataset.items()}
    assert stats.kstest(draws["rate"][::6], stats.gamma(3, scale=0.5).cdf).pvalue > 0.001
    assert stats.kstest(draws["low"][::6], stats.lognorm(1).cdf).pvalue > 0.001
    assert (draws["high"] > draws["low"]).all() and np.allclose(draws["held"], 3)
    evidence, error = bridge_evidence(target, posterior.draws, np.random.default_rng(0))
    assert abs(evidence - np.log(0.25)) < 4 * error < 0.15
    assert mode.log_evidence == pytest.approx(np.log(0.25), abs=0.3)


def test_each_fault_of_the_chains_is_named():
    table = pd.DataFrame({"r_hat": [1.0, 1.2], "ess_bulk": [90, 900]}, ["H", "alpha"])
    r_hat, ess, divergences = convergence_warnings(table, np.arange(100) < 3)
    assert "1.200 for alpha" in r_hat and "90 for H" in ess and "3 of 100" in divergences
    assert not convergence_warnings(table.assign(r_hat=1.005, ess_bulk=500), np.zeros(100, bool))


@pytest.mark.parametrize(
    ("quantiles", "said"),
    [((0.06, 0.5, 0.93), "nearly its prior"), ((0.001, 0.02, 0.08), "H < 0.08"), ((0.2, 0.3, 0.4), "None")],
)
def test_open_parameters_are_named(quantiles, said):
    assert said in str(prior_warning("H", uniform(0, 1), pd.Series(quantiles, ["q05", "median", "q95"])))


def test_a_bend_straightens_a_curved_ridge_and_leaves_a_straight_one():
    rng, free = np.random.default_rng(0), np.arange(3)
    u = rng.standard_normal((400, 3)) @ rng.standard_normal((3, 3))
    assert not best_bend(u, free).shifts.any()
    u[:, 2] = np.logaddexp(0, 3 * u[:, 0] / u[:, 0].std()) + 0.02 * rng.standard_normal(400)
    v = u - best_bend(u, free).offset(u)
    assert np.array_equal(v[:, 0], u[:, 0])
    assert np.linalg.det(np.cov(v.T)) < np.linalg.det(np.cov(u.T)) / 30


@pytest.mark.stack
def test_the_metropolis_step_corrects_a_wrong_guide():
    space = space_of({"rate": parse_prior("rate", "gamma(2, 1)")})
    target = Target(space, Counts(1.0))
    chains = Chains(target, target.mode([np.zeros(1)]), 2, 1)
    chains.guide = Target(space, Counts(0.0))
    rate = np.exp(space.values(chains.run(1500, lambda _: None).u)[0])[:, ::5].ravel()
    assert stats.kstest(rate, stats.gamma(3, scale=0.5).cdf).pvalue > 0.001
    assert stats.kstest(rate, stats.gamma(2, scale=0.5).cdf).pvalue < 1e-10
