import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayescale as bs
from bayescale.sampling.priors import fixed, lognormal, parse_prior, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.theta import ANGLE, POSITIVE, SIGNED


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
@pytest.mark.parametrize(("transform", "low"), [(POSITIVE, 0), (SIGNED, -0.5), (ANGLE, -0.5)])
def test_each_prior_has_scipys_distribution_when_cut_to_a_range(text, law, transform, low):
    space = space_of({"H": parse_prior("H", text).within("H", low, 0.5)}, {"H": transform})
    u = np.linspace(-18, 18, 1500)
    log_density = np.array([space(np.array([point]))[1] for point in u])
    cdf = integrate.cumulative_trapezoid(np.exp(log_density), u, initial=0)
    expected = (law.cdf(space.theta(u[:, None]).H) - law.cdf(low)) / (law.cdf(0.5) - law.cdf(low))
    np.testing.assert_allclose(cdf, expected, atol=2e-4)


@given(low=st.floats(0.01, 5), ratio=st.floats(1.1, 100), slope=st.floats(-0.4, 0.9), angle=st.floats(-85, 85))
def test_values_come_back_by_name_in_any_order(low, ratio, slope, angle):
    priors = {
        "high": lognormal(10, 2),
        "angle": uniform(-90, 90),
        "held": fixed(-3),
        "low": lognormal(1, 2),
        "slope": uniform(-0.5, 1),
    }
    values = {"low": low, "high": low * ratio, "slope": slope, "angle": angle}
    for order in (priors, dict(sorted(priors.items()))):
        space = space_of(order, {"angle": ANGLE, "slope": SIGNED, "held": SIGNED}, ordered=("low", "high"))
        theta = space.theta(space.start(values))
        assert {name: theta[name] for name in priors} == pytest.approx(values | {"held": -3}, abs=1e-9)


def test_a_name_that_the_model_lacks_and_the_log_of_a_signed_value_are_refused():
    theta = space_of({"slope": uniform(-1, 1)}, {"slope": SIGNED}).theta_of({})
    with pytest.raises(AttributeError, match="no parameter alpha"):
        _ = theta.alpha
    with pytest.raises(TypeError, match="may be negative"):
        theta.log("slope")


def test_other_priors_and_fixed_values_need_no_new_compilation():
    traces = []

    @jax.jit
    def at(space, u):
        traces.append(space.names)
        return space(u)

    for priors in ({"a": lognormal(1, 1), "b": lognormal(2, 1)}, {"a": fixed(0.5), "b": uniform(1, 3)}):
        theta, _ = at(jax.tree.map(np.asarray, space_of(priors, ordered=("a", "b"))), np.zeros(2))
    assert len(traces) == 1 and theta.a == pytest.approx(0.5)


@pytest.mark.parametrize(
    "text", ["cauchy(0, 1)", "beta(2)", "uniform(3, 1)", "lognormal(-1, 1)", "normal(0, 0)", "nan", None, "x"]
)
def test_unusable_priors_are_refused(text):
    with pytest.raises(bs.InputError, match="not understood"):
        parse_prior("H", text)


def test_two_lengths_that_add_in_squares_keep_their_priors():
    space = space_of({"a": lognormal(2, 1), "b": lognormal(1, 2)}, summed=("a", "b", 3.0))
    grid = np.arange(-14, 26, 0.05)  # where b dominates, its coordinate is near 2 ln b
    u = np.stack(np.meshgrid(grid, grid), -1)
    theta, log_prior = space(u)
    mass = np.exp(log_prior) * 0.05**2
    np.testing.assert_allclose(np.hypot(theta.a, 3 * theta.b), np.exp(u[..., 0]))
    assert [mass.sum(), (mass * np.log(theta.a)).sum(), (mass * np.log(theta.b) ** 2).sum()] == pytest.approx(
        [1, np.log(2), 4], rel=1e-3
    )
    back = space.theta(space.start({"a": 0.4, "b": 5.0}))
    assert [back.a, back.b] == pytest.approx([0.4, 5.0])


def test_a_share_with_a_short_tail_keeps_its_prior():
    space = space_of({"share": parse_prior("share", "beta(0.5, 2)")}, short_tailed="share")
    u = np.arange(-8, 14, 0.002)
    theta, log_prior = space(u[:, None])
    below = integrate.cumulative_trapezoid(np.exp(log_prior), u, initial=0)
    np.testing.assert_allclose(below, stats.beta.cdf(theta.share, 0.5, 2), atol=1e-5)
    assert space.start({"share": 1e-4}) > -2
    assert [space.theta(space.start({"share": x})).share for x in (1e-4, 0.7)] == pytest.approx([1e-4, 0.7])
