"""The search for a tool, and the weighted statistic."""

import numpy as np
import pytest
from scipy import ndimage

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.likelihood.mean_squares import local_scales
from bayescale.likelihood.tool_search import Verdict, resolution, search_for_tool
from bayescale.likelihood.weighted_lags import WeightedLags
from bayescale.scaling.design import lattice_design
from bayescale.theory.variogram_base import as_curve

HEAVY = {"alpha": 1.4, "segment": 32}


@pytest.mark.parametrize("law", [{}, {"family": "nln", **HEAVY}, {"family": "stable", **HEAVY}])
@pytest.mark.parametrize("rock", [bs.Power(1.0, 0.2), bs.TPV(1.0, 0.3, 0.6, 100.0), bs.TPV(1.0, -0.3, 0.2, 500.0)])
def test_a_filter_is_found_only_where_there_is_one(rock, law):
    values = bs.simulate(rock, 4000, **law, random_seed=1).values
    assert search_for_tool(layout_of(bs.Field(values)), nugget=False).verdict is Verdict.NONE
    assert (
        search_for_tool(layout_of(bs.Field(ndimage.uniform_filter1d(values, 3))), nugget=False).verdict is Verdict.CLEAR
    )


def test_the_resolution_follows_the_tool_and_leaves_enough_means():
    rock = bs.TPV(1.0, 0.1, 0.0, 2000.0)
    for length in (6, 24):
        assert (
            length / 1.6 < resolution(layout_of(bs.simulate(rock, 20_000, tool=length, random_seed=1))) < length * 1.6
        )
    log = bs.simulate(rock, 20_000, tool=24, random_seed=1).values
    assert resolution(layout_of(bs.Field(log[:600]))) == 6
    assert resolution(layout_of(bs.Field(np.where(np.arange(20_000) % 7, log, np.nan)))) < 7


def walk_and_statistic():
    """A random walk with a gap, whose innovations are its steps."""
    rng = np.random.default_rng(1)
    values = np.cumsum(rng.standard_normal(300) * np.repeat(rng.lognormal(0, 1, 10), 30))
    values[100:110] = np.nan
    layout = layout_of(bs.Field(values))
    steps = np.diff(values, prepend=np.nan)
    scales = local_scales(layout, 30, steps[np.isfinite(values)])
    return values, steps, scales, WeightedLags(lattice_design(layout, [np.array([1, 7, 40])]), scales, None)


def test_the_statistic_is_the_weighted_mean_over_pairs():
    values, steps, scales, data = walk_and_statistic()
    squares = (steps * scales.standardised[1] / steps[1]) ** 2
    floor = 0.01 * np.quantile(np.exp(scales.x), 0.25)
    for lag, found in zip((1, 7, 40), data.statistic, strict=True):
        margin = 8 + lag // 2
        pairs = [i for i in range(300 - lag) if np.isfinite(values[i + lag] - values[i])]
        weights = [1 / (np.nanmean(squares[max(i - margin, 0) : i + lag + margin + 1]) + floor) for i in pairs]
        halves = [(values[i + lag] - values[i]) ** 2 / 2 for i in pairs]
        assert found == pytest.approx(np.log(np.average(halves, weights=weights)))


def test_an_imitation_of_a_walk_has_its_very_steps_with_other_signs():
    _, steps, scales, data = walk_and_statistic()
    variance = (steps[1] / scales.standardised[1]) ** 2
    (logs,) = data.imitation(as_curve(bs.Power(variance / 2, 0.5)))(2, np.random.default_rng(1))
    seen = np.isfinite(steps[1:])
    ratios = np.diff(logs)[:, seen] / steps[1:][seen]
    np.testing.assert_allclose(np.abs(ratios), 1, rtol=0.01)
    assert abs(ratios.mean()) < 0.15


def test_the_spikes_of_a_stable_w_are_seldom_taken_for_a_tool():
    rock = bs.TPV(1.0, 0.6, 0.5, 200.0)
    logs = (bs.simulate(rock, 4096, family="stable", alpha=1.1, segment=32, random_seed=seed) for seed in range(20))
    verdicts = [search_for_tool(layout_of(log), nugget=False).verdict for log in logs]
    assert verdicts.count(Verdict.CLEAR) <= 2
