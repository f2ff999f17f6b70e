from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.sampling.jax import get_jaxified_logp
from scipy import stats

from bayescale.sampling.chains import Chains
from bayescale.sampling.diagnostics import convergence_findings
from bayescale.sampling.evidence import bridge_evidence
from bayescale.sampling.identification import prior_findings
from bayescale.sampling.posterior import Sampling, sample
from bayescale.sampling.priors import fixed, lognormal, parse_prior, uniform
from bayescale.sampling.pymc_priors import declared_theta
from bayescale.sampling.shear import best_shear
from bayescale.sampling.small_models import sample_small
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.sampling.theta import ANGLE, SIGNED


class Counts(NamedTuple):
    count: float

    def __call__(self, theta):
        return self.count * theta.log("rate") - theta.rate


@pytest.mark.parametrize("count", [0.0, 2.1, 40.0])
def test_the_shift_to_a_like_posteriors_mode_is_found_where_newtons_step_overshoots(count):
    space = space_of({"rate": parse_prior("rate", "gamma(2, 1)")})
    near = Target(space, Counts(2.0), compiled=False).mode([np.zeros(1)])
    shift = Target(space, Counts(count), compiled=False).shift_from(near)
    mode, sd = np.log((2 + count) / 2), (2 + count) ** -0.5  # of the logarithm of a gamma variable
    assert space.theta(near.u + shift).log("rate") == pytest.approx(mode, abs=sd / 10)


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
    posterior = sample(target, mode, lambda theta: {name: theta[name] for name in priors}, Sampling(1500), 1)
    draws = {name: values.to_numpy().ravel() for name, values in posterior.dataset.items()}
    assert stats.kstest(draws["rate"][::6], stats.gamma(3, scale=0.5).cdf).pvalue > 0.001
    assert stats.kstest(draws["low"][::6], stats.lognorm(1).cdf).pvalue > 0.001
    assert (draws["high"] > draws["low"]).all() and np.allclose(draws["held"], 3)
    evidence, error = bridge_evidence(target, posterior.draws, np.random.default_rng(0))
    assert abs(evidence - np.log(0.25)) < 4 * error < 0.15
    assert mode.log_evidence == pytest.approx(np.log(0.25), abs=0.3)


@pytest.mark.stack
def test_pymc_can_move_a_log_uniform_parameter_over_its_whole_range():
    with pm.Model() as model:
        declared_theta({"length": parse_prior("length", "loguniform(3, 300)")}, None, None)
    logp = model.compile_logp()
    logits = np.linspace(-15, 15, 301)
    density = np.exp([logp({"length_interval__": logit}) for logit in logits])
    assert np.trapezoid(density, logits) == pytest.approx(1, abs=1e-3)
    assert stats.kstest(pm.draw(model["length"], 500, random_seed=1), stats.loguniform(3, 300).cdf).pvalue > 0.001


@pytest.mark.stack
@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (lognormal(5, 2), stats.lognorm(2, scale=5)),
        (lognormal(5, 2).within("upper", 0, 40), stats.lognorm(2, scale=5)),
        (parse_prior("upper", "normal(5, 3)"), stats.norm(5, 3)),
        (parse_prior("upper", "loguniform(0.05, 300)"), stats.loguniform(0.05, 300)),
    ],
)
def test_numpyro_gets_the_density_of_a_prior_that_is_cut_off_at_another_parameter(prior, law):
    with pm.Model() as model:
        declared_theta({"lower": uniform(0, 8), "upper": prior}, None, ("lower", "upper"))

    def share_below(upper, lower):
        return (law.cdf(upper) - law.cdf(lower)) / (law.cdf(prior.high) - law.cdf(lower))

    logp = get_jaxified_logp(remove_value_transforms(model))
    for lower, upper in [(0.1, 0.2), (2.0, 6.0), (7.5, 20.0)]:
        expected = law.pdf(upper) / (law.cdf(prior.high) - law.cdf(lower)) / 8
        assert float(logp([lower, upper])) == pytest.approx(np.log(expected))

    start = model.initial_point()
    gradient = jax.grad(get_jaxified_logp(model))([start[value.name] for value in model.value_vars])
    assert np.isfinite(gradient).all()

    lower, upper = pm.draw([model["lower"], model["upper"]], 500, random_seed=1)
    assert stats.kstest(share_below(upper, lower), "uniform").pvalue > 0.001


def test_each_fault_of_the_chains_is_named():
    table = pd.DataFrame({"r_hat": [1.0, 1.2], "ess_bulk": [90, 900]}, ["H", "alpha"])
    found = convergence_findings(table, np.arange(100) < 3)
    assert [one.code for one in found] == ["unconverged", "few_draws", "divergent"]
    assert not list(convergence_findings(table.assign(r_hat=1.005, ess_bulk=500), np.zeros(100, bool)))


@pytest.mark.parametrize(
    ("quantiles", "expected"),
    [
        ((0.06, 0.5, 0.93), [("unidentified", None, None)]),
        ((0.001, 0.02, 0.08), [("at_bound", None, 0.08)]),
        ((0.9, 0.97, 0.999), [("at_bound", 0.9, None)]),
        ((0.2, 0.3, 0.4), []),
    ],
)
def test_open_parameters_are_named(quantiles, expected):
    found = prior_findings("H", uniform(0, 1), pd.Series(quantiles, ["q05", "median", "q95"]))
    assert [(one.code, one.at_least, one.at_most) for one in found] == expected


def test_a_shear_straightens_a_curved_ridge_and_leaves_a_straight_one():
    rng, free = np.random.default_rng(0), np.arange(3)
    u = rng.standard_normal((400, 3)) @ rng.standard_normal((3, 3))
    assert not best_shear(u, free).shifts.any()
    u[:, 2] = np.logaddexp(0, 3 * u[:, 0] / u[:, 0].std()) + 0.02 * rng.standard_normal(400)
    v = u - best_shear(u, free).offset(u)
    assert np.array_equal(v[:, 0], u[:, 0])
    assert np.linalg.det(np.cov(v.T)) < np.linalg.det(np.cov(u.T)) / 30


@pytest.mark.extra
@pytest.mark.stack
def test_the_metropolis_step_corrects_a_wrong_guide():
    space = space_of({"rate": parse_prior("rate", "gamma(2, 1)")})
    target = Target(space, Counts(1.0))
    chains = Chains(target, target.mode([np.zeros(1)]), 2, 1)
    chains.guide = Target(space, Counts(0.0))
    chains.learn_jumps(chains.explore(50, lambda _: None))
    rate = space.theta(chains.run(1500, lambda _: None).u).rate[:, ::5].ravel()
    assert stats.kstest(rate, stats.gamma(3, scale=0.5).cdf).pvalue > 0.001
    assert stats.kstest(rate, stats.gamma(2, scale=0.5).cdf).pvalue < 1e-10


class SlopeAndAxis(NamedTuple):
    """A normal likelihood for a slope, and a von Mises one for twice the angle of an axis."""

    axis: float

    def __call__(self, theta):
        turn = (theta.angle - self.axis) * np.pi / 90
        cos = pt.cos if isinstance(turn, pt.TensorVariable) else jnp.cos
        return 30 * cos(turn) - ((theta.slope + 0.2) / 0.1) ** 2 / 2


@pytest.mark.stack
@pytest.mark.parametrize("axis", [20.0, 88.0])
def test_a_signed_parameter_and_an_angle_have_their_exact_posteriors(axis):
    priors = {"slope": uniform(-0.3, 1), "angle": uniform(-90, 90)}
    transforms = {"slope": SIGNED, "angle": ANGLE}
    sampled = sample_small(priors, SlopeAndAxis(axis), [{"angle": -30}], Sampling(1500), 1, transforms=transforms)
    slope, angle = (sampled.idata.posterior[name].to_numpy().ravel()[::6] for name in priors)
    assert stats.kstest(slope, stats.truncnorm(-1, 12, -0.2, 0.1).cdf).pvalue > 0.001
    # An axis near the end of the range is neither cut off nor split between the two ends.
    turn = np.radians(2 * (angle - ANGLE.nearest(axis, np.median(angle))))
    assert stats.kstest(turn, stats.vonmises(30).cdf).pvalue > 0.001
    assert not [one for one in sampled._posterior.findings if one.parameter == "angle"]

    logp = remove_value_transforms(sampled.model).compile_logp(mode="FAST_COMPILE")
    expected = 30 * np.cos(turn[0]) - ((slope[0] + 0.2) / 0.1) ** 2 / 2 - np.log(1.3 * 180)
    assert logp({"slope": slope[0], "angle": angle[0]}) == pytest.approx(expected)
