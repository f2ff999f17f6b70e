import numpy as np
import pytest
from scipy import stats

import bayescale as bs

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.extra
def test_a_fractional_brownian_motion_is_monofractal():
    data = bs.simulate(bs.Power(1.0, 0.3), 8192, random_seed=1)
    result = bs.analyze_scaling(data, [1, 2, 3, 4], (1, 64), **QUIET)
    xi = result.xi
    assert (np.abs(xi.beta - [np.nan, 2, 1.5, 4 / 3]) < 3.5 * xi.beta_se)[1:].all() and xi.beta_se.max() < 0.06
    assert np.allclose(result.hurst.H, 0.3, atol=0.04) and len(result.hurst) == 4
    assert result.ess_range == result.range == (1, 64) and "ESS and G-ESS over the range" in repr(result)
    free = result.power_fits.query("H_from == 'this fit'")
    assert np.allclose(free.H, 0.3, atol=0.04) and np.allclose(free.B, 1, atol=0.1) and len(free) == 2
    assert any("G-ESS is degenerate" in text for text in result.warnings)
    assert "antipersistent" in result.notes[0] and not result.regimes.clear and result.multifractality.p_value > 0.01
    shapiro = result.normality.query("lag == 1 and test == 'Shapiro-Wilk'").iloc[0]
    assert shapiro.statistic == pytest.approx(stats.shapiro(np.diff(data.values)[::2]).statistic)
    assert (result.normality.query("of == 'increments'").p_value > 0.005).all()


@pytest.mark.extra
def test_white_noise_has_no_scaling_range():
    result = bs.analyze_scaling(bs.Field(np.random.default_rng(0).standard_normal(1500)), **QUIET)
    assert result.range is None and any("No power-law range" in text for text in result.warnings)
    assert result.to_dict()["xi"]["moments"] == [None] * 6


@pytest.mark.extra
def test_a_grid_is_analysed_along_each_axis():
    data = bs.simulate(bs.Power(1.0, 0.4), (96, 64), random_seed=1)
    result = bs.analyze_scaling(data, [1, 2], axis="y", **QUIET)
    assert result.by_axis.axis.tolist() == ["x", "y"] and np.allclose(result.by_axis.H, 0.4, atol=0.12)
    np.testing.assert_allclose(result.structure, bs.structure_functions(data, [1, 2], result.structure.lag, axis=1))


def test_heavy_tails_fail_the_normality_tests(log):
    table = bs.normality_tests(log, [0.5], **QUIET)
    assert (table.query("of == 'increments'").p_value <= 0.01).all()


def test_a_cascade_is_multifractal():
    rng, weights = np.random.default_rng(0), np.ones(1)
    for _ in range(13):
        weights = np.repeat(weights, 2) * rng.lognormal(0, 0.2, 2 * len(weights))
    walk = bs.Field((weights * rng.standard_normal(len(weights))).cumsum())
    assert bs.multifractality(walk, (1, 256), family="gaussian", **QUIET).p_curvature <= 0.01
    by_default = bs.multifractality(walk, (1, 256), **QUIET)
    assert by_default.p_value <= 0.02 and "no sign" not in by_default.verdict


def test_a_w_for_each_segment_is_not(log):
    result = bs.multifractality(log, **QUIET)
    assert result.curvature > 0.005 and result.p_value > 0.05 and "no sign" in result.verdict


@pytest.mark.stack
def test_l07_has_two_regimes(real):
    result = bs.fit_regimes(bs.read(real / "logs/7264_l0701_1971_comp.las", "NPHI"), **QUIET)
    assert result.clear and "cross-over" in bs.plot(result).get_legend_handles_labels()[1][-1]
    for column in ("regression", "median"):
        assert result.table[column].to_numpy()[:2] == pytest.approx([0.8, 0.06], abs=0.09)


@pytest.mark.stack
@pytest.mark.extra
def test_the_recipe_on_a_table_and_on_data():
    truth, lags = bs.TPV(1.41, 0.08, 0.092, 1.65, "exponential"), np.linspace(0.05, 5, 30)
    noisy = truth(lags) + 0.01 * np.random.default_rng(0).standard_normal(30)
    result = bs.fit_variogram((lags, noisy), H=0.08, sill=float(truth.sill), domain=30, **QUIET)
    assert result.ml.estimate[["lambda_u", "A", "mu", "support"]].tolist() == pytest.approx(
        [1.65, 1.41, 0.055, 1.67], rel=0.04
    )
    assert (
        result.posterior["median"]["mu"] == pytest.approx(0.055, rel=0.04)
        and "assumed independent" in result.warnings[0]
    )
    data = bs.simulate(bs.TPV(1.0, 0.25, 1.0, 30.0, "exponential"), 6000, random_seed=1)
    from_data = bs.fit_variogram(data, H=0.25, statistic="S1", **QUIET)
    assert from_data.ml.estimate["lambda_u"] == pytest.approx(30, rel=0.5) and from_data.ml.fixed["sill"] == "yes"
    assert bs.plot(from_data).get_ylabel() == "semivariance γ"


@pytest.mark.stack
@pytest.mark.extra
def test_published_variograms(real, cli):
    paths = sorted((real / "variograms").glob("*.csv"))
    for path in (paths[0], paths[-1]):
        found, table = cli("variogram", path, "--table", "--seed", 1, "--json"), np.loadtxt(path, delimiter=",")
        assert found["criteria"]["j_min"] < len(table) * table[:, 1].var()
