import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.tails.peaks import Peaks, extremal_index, goodness_of_fit, pareto_ml

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.6])
def test_pareto_ml_matches_scipy(shape):
    excess = stats.genpareto.rvs(shape, 0, 2, 400, random_state=0)
    expected = stats.genpareto.fit(excess, floc=0)
    assert pareto_ml(excess) == pytest.approx((expected[0], expected[2]), abs=1e-3)


def test_repeated_peaks_count_once():
    series = np.random.default_rng(0).standard_exponential(20_000)
    alone, repeated = Peaks(series, 3.0), Peaks(np.repeat(series, 5), 3.0)
    assert extremal_index(alone.positions) > 0.9 and extremal_index(repeated.positions) == pytest.approx(0.2, abs=0.03)
    assert alone.weight > 0.6 and repeated.weight == pytest.approx(alone.weight / 5, rel=0.05)


def test_the_goodness_of_fit_can_fail():
    rng = np.random.default_rng(0)
    peaks = Peaks(rng.pareto(4, 4000), 1.0)
    sound = goodness_of_fit(peaks, rng)[0]
    assert sound["p_fit"] > 0.02 and sound["p_ks"] > 0.02
    wrong = goodness_of_fit(Peaks(rng.gamma(4, size=300), 0.0), rng)[0]
    assert wrong["p_fit"] <= 0.01 and wrong["p_ks"] <= 0.01
    shape, scale = peaks.ml
    textbook = stats.kstest(peaks.excess, stats.genpareto(shape, scale=scale).cdf)
    assert [sound["ks_distance"], sound["p_ks_textbook"]] == pytest.approx([textbook.statistic, textbook.pvalue])


@pytest.mark.stack
def test_the_rain(real, cli):
    (tail,) = cli("extremes", real / "series/rain.txt", "--of", "values", "--threshold", 30, "--seed", 1, "--json")[
        "tails"
    ]
    assert tail["n_exceed"] == 152 and tail["divergences"] == 0
    assert tail["ml"] == pytest.approx({"shape": 0.184, "scale": 7.44, "shape_se": 0.101, "scale_se": 0.96}, rel=0.005)


@pytest.mark.stack
@pytest.mark.extra
def test_tails_against_lag_follow_the_variogram():
    result = bs.extremes(bs.simulate(bs.Power(1.0, 0.35), 20_000, random_seed=1), [1, 3, 9, 27, 81], **QUIET)
    assert (result.tails["shape"] < 0.1).all() and result.tails.extremal_index.is_monotonic_decreasing
    assert result.peak_exponents.moments[1.0] == pytest.approx(0.35, abs=0.03)
    level = result.levels.query("lag == 1 and one_in == 1000").iloc[0]
    assert level.level == pytest.approx(2**0.5 * stats.norm.isf(0.0005), abs=level.q95 - level.q05)
    assert result.by_lag.summary()["median"]["H"] == pytest.approx(0.35, abs=0.2)
    assert np.isfinite(result.by_lag.model.compile_logp()(result.by_lag.model.initial_point()))


def test_too_high_a_threshold_is_refused(log):
    with pytest.raises(bs.InputError, match="lower --threshold"):
        bs.extremes(log, threshold=1e9)
