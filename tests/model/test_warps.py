"""The warp as a curve, and its search, with no candidate fitted."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.model.warps import TERMS, straight_warp
from bayescale.runtime import working
from bayescale.selection.latent import latent_field
from bayescale.selection.request import Request

ROCK = bs.TPV(1.0, 0.25, 0.3, 20.0)


def latent(data, **options):
    with working(progressbar=False):
        return latent_field(layout_of(data), Request(**{"warp": "auto"} | options), 1)


@given(st.integers(0, 10**6), st.integers(16, 2000), st.floats(0.1, 2.5), st.sampled_from([1, 3, 12]))
def test_any_warp_rises_has_an_inverse_and_keeps_the_unit(seed, count, sigma, digits):
    rng = np.random.default_rng(seed)
    values = (10 * rng.lognormal(0, sigma, count)).round(digits)
    warp = replace(straight_warp(layout_of(bs.Field(values))), coefficients=tuple(rng.standard_normal(TERMS)))
    nodes = np.linspace(warp.ends[0] - 2 * warp.reaches[0], warp.ends[1] + 2 * warp.reaches[1], 501)
    assert (np.diff(warp.forward(nodes)) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp.forward(nodes)), nodes, atol=1e-8 * np.ptp(nodes))
    step = 1e-8 * np.ptp(values)
    slopes = (warp.forward(nodes + step) - warp.forward(nodes - step)) / (2 * step)
    np.testing.assert_allclose(warp.log_slope_at(nodes), np.log(slopes), atol=0.02)
    assert warp.log_slope_at(values).mean() == pytest.approx(0, abs=1e-9)


def test_independent_values_get_the_curve_that_box_and_cox_give():
    values = stats.gamma(2.0).rvs(3000, random_state=1)
    warp = latent(bs.Field(values)).warp
    power = stats.boxcox_normmax(values, method="mle")
    inner = np.quantile(values, np.linspace(0.05, 0.95, 19))
    of_box_cox = (power - 1) * (np.log(inner) - np.log(values).mean())
    np.testing.assert_allclose(warp.log_slope_at(inner), of_box_cox, atol=0.15)


@pytest.mark.parametrize("shape", [(3000,), (50, 50)])
def test_a_known_warp_is_found_within_its_own_uncertainty(shape):
    field = bs.simulate(ROCK, shape, family="nln", alpha=1.6, segment=36, random_seed=2).values
    scores = (field - field.mean()) / field.std()
    found = latent(bs.Field(np.exp(0.7 * scores)))
    inner = np.linspace(-1.5, 1.5, 7)
    values = np.exp(0.7 * inner)
    others = np.array([found.warp.log_slope_at(values, one) for one in found.other_coefficients])
    assert found.log_bayes_factor > 20
    assert (np.abs(found.warp.log_slope_at(values) + 0.7 * inner) < 3 * others.std(0)).all()
    assert others.std(0).max() < 0.25


def test_a_lumpy_histogram_or_heavy_tails_are_no_evidence_of_a_warp():
    long_memory = [bs.simulate(bs.Power(1.0, 0.7), 2000, random_seed=seed) for seed in range(6)]
    law = {"family": "stable", "alpha": 1.4, "segment": 8}
    spiky = [bs.simulate(bs.TPV(1.0, 0.05, 0.1, 5.0), 2000, **law, random_seed=seed) for seed in range(6)]
    assert all(stats.normaltest(data.values).pvalue < 1e-3 for data in long_memory + spiky)
    assert sum(latent(data).warp.bends for data in long_memory + spiky) <= 1  # chance gives a few in a hundred


def test_bounded_values_get_a_warp_that_is_steep_at_both_ends():
    field = bs.simulate(ROCK, 3000, random_seed=3).values
    warp = latent(bs.Field(stats.norm.cdf(field, field.mean(), field.std()))).warp
    low, middle, high = warp.log_slope_at(np.array([0.02, 0.5, 0.98]))
    assert min(low, high) > middle + 1
    far = warp.inverse(warp.anchor + 6 * warp.forward(np.linspace(0.01, 0.99, 99)).std() * np.array([-1, 1]))
    assert -0.15 < far[0] < 0 and 1 < far[1] < 1.15


def test_a_given_variogram_is_never_warped():
    data = bs.Field(np.exp(bs.simulate(ROCK, 1000, random_seed=1).values))
    given_whole = {"A": 1.0, "H": 0.25, "lambda_l": 0.3, "lambda_u": 20.0}
    assert latent(data, priors={"H": 0.25}).warp.bends
    assert not latent(data, priors=given_whole).warp.bends
    assert not latent(data, warp="none").warp.bends
    with pytest.raises(bs.InputError, match="wholly given"):
        bs.fit(data, priors=given_whole, warp="fitted")
    with pytest.raises(bs.InputError, match="too few for a warp"):
        bs.fit(bs.Field(np.arange(200) % 3), warp="fitted", progressbar=False)


def test_one_limit_leaves_the_bend_beyond_the_data_and_many_move_it_out():
    values = np.random.default_rng(1).standard_normal(500)

    def far_above(limits):
        limit = np.sort(values)[-max(limits, 1)]
        data = bs.Field(np.minimum(values, limit), censored=1 * (values >= limit) * (limits > 0))
        return float(straight_warp(layout_of(data)).inverse(np.array([30.0]))[0])

    assert values.max() < far_above(0) < 10
    assert far_above(1) == pytest.approx(far_above(0), abs=0.5)
    assert far_above(200) == pytest.approx(far_above(0), abs=1)
