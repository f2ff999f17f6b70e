"""Importance resampling, against closed forms, NUTS and its own diagnostics."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

import bayescale as bs
from bayescale.sampling import resampling
from bayescale.sampling.compat import arviz, groups_of
from bayescale.sampling.importance import Weighted
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import fixed, lognormal
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.theory.arrays import namespace

SPACE = space_of({"a": lognormal(1, 2), "held": fixed(1), "b": lognormal(0.1, 2)})


class KnownSum(NamedTuple):
    """The data know only a + b, as they may of a nugget and the shortest modes. The posterior has two thin arms."""

    def __call__(self, theta):
        return -((namespace(theta).log(theta.a + theta.b) / 0.05) ** 2) / 2


def logarithms(theta):
    return {name: theta.log(name) for name in "ab"}


@pytest.fixture(scope="module")
def problem():
    target = Target(SPACE, KnownSum())
    return target, target.mode([SPACE.start({"a": 1.0, "b": 0.1})]), logarithms


@pytest.mark.parametrize("seed", range(3))
def test_both_arms_of_a_bent_posterior_get_their_share(problem, seed):
    log_sum, logit = np.meshgrid(np.linspace(-0.4, 0.4, 161), np.linspace(-16, 16, 3201), indexing="ij")
    log_a, log_b = log_sum - np.logaddexp(0, -logit), log_sum - np.logaddexp(0, logit)
    density = stats.norm.pdf(log_a, 0, 2) * stats.norm.pdf(log_b, np.log(0.1), 2) * np.exp(-((log_sum / 0.05) ** 2) / 2)
    of_logit = integrate.simpson(density, x=log_sum[:, 0], axis=0)
    below = integrate.cumulative_trapezoid(of_logit, logit[0], initial=0)

    posterior = resampling.resampled_posterior(*problem, Sampling(), seed)
    draws = (posterior.dataset.a - posterior.dataset.b).to_numpy().ravel()
    assert not posterior.findings
    assert posterior.weighted.log_evidence == pytest.approx(np.log(below[-1]), abs=0.07)
    assert stats.kstest(draws, lambda x: np.interp(x, logit[0], below / below[-1])).statistic < 0.05


@pytest.mark.stack
def test_copies_of_a_point_count_once_and_wild_weights_are_said(problem):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((4000, 3))

    def chains(log_weights):
        return resampling._chains(problem[0], Weighted(u, log_weights, 0.0, log_weights), (4, 500), logarithms, 1)

    even = chains(rng.normal(0, 0.1, 4000))
    few = chains(np.where(np.arange(4000) < 100, rng.normal(0, 0.1, 4000), -np.inf))
    heavy = chains(rng.standard_exponential(4000))  # a Pareto tail, with k = 1
    assert even.table.ess_bulk.min() > 1400 and not even.findings
    assert few.table.ess_bulk.to_numpy() == pytest.approx(100, rel=0.5)
    assert heavy.pareto_k == pytest.approx(1, abs=0.3) and "Pareto k" in heavy.findings[-1].text


@pytest.mark.extra
def test_nuts_takes_over_where_the_weights_fail(problem, monkeypatch):
    monkeypatch.setattr(resampling, "pareto_k", lambda log_weights: 0.9)
    posterior = resampling.quickest_posterior(*problem, Sampling(100, chains=2), 1, resampling.Effort(2, 60, 1))
    assert posterior.weighted is None and posterior.draws.n_steps.min() > 0


@pytest.mark.extra
@pytest.mark.compiled
def test_a_small_site_has_the_posterior_that_nuts_finds_on_its_pymc_model():
    places = np.random.default_rng(0).random((60, 2)) * 30
    data = bs.simulate(bs.Power(1.0, 0.25), coords=places, random_seed=1)
    fit = bs.fit(
        data,
        "tpv-gaussian",
        "gaussian",
        warp="none",
        random_seed=1,
        progressbar=False,
    )
    assert groups_of(fit.idata)["sample_stats"].attrs["pareto_k"] < 0.7
    assert float(arviz().rhat(fit.idata, var_names=["H"])["H"]) <= 1.01
    with fit.model, threadpool_limits(1):
        options = {"nuts_sampler": "numpyro", "target_accept": 0.9, "random_seed": 1, "progressbar": False}
        by_nuts = groups_of(pm.sample(2000, tune=400, chains=1, **options))["posterior"]
    ours = groups_of(fit.idata)["posterior"]
    for name in ("H", "lambda_l", "lambda_u", "gamma_ref", "nugget_share", "ratio_1"):
        limits = np.quantile(ours[name], [0.05, 0.5, 0.95])
        shares = np.mean(by_nuts[name].to_numpy().ravel() < limits[:, None], 1)
        assert shares[[0, 2]] == pytest.approx([0.05, 0.95], abs=0.035), name
        assert shares[1] == pytest.approx(0.5, abs=0.08), name
