"""Fits of logs that a tool has recorded."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, ndimage
from test_fit import QUIET, assert_converged, assert_recovers, at_mode, pymc_minus_ours

import bayescale as bs
from bayescale.checks.noise_law import noise_law
from bayescale.checks.w_profile import w_profile
from bayescale.conditioning.condition import condition
from bayescale.data.field import layout_of
from bayescale.report.variogram_plots import haar_variances
from bayescale.sampling.posterior import short_chains
from bayescale.selection.request import Request
from bayescale.selection.select import select

pytestmark = pytest.mark.extra

ROCK = bs.TPV(1.0, -0.1, 0.02, 60.0, nugget=0.02)
LAW = {"family": "nln", "alpha": 1.4, "lambda_w": 60.0}


@pytest.fixture(scope="session")
def recorded():
    return bs.simulate(ROCK, 6000, spacing=0.15, tool=0.6, **LAW, random_seed=0)


@pytest.fixture(scope="session")
def behind_tool(recorded, shared):
    return shared("behind-tool", lambda: bs.fit(recorded, **QUIET))


def labelled(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.stack
def test_the_default_fit_finds_the_rock_the_tool_and_the_memory(behind_tool, codes):
    facts = behind_tool.to_dict()
    assert {"family": "nln", "tool": "fitted", "alpha_length": 4.8}.items() <= facts["model"].items()
    assert_converged(behind_tool)
    assert_recovers(behind_tool, H=-0.1, lambda_u=60, tool_length=0.6, alpha=1.4, lambda_w=60)
    assert max(facts["w_models"], key=lambda row: row["probability"])["W"] == "memory"
    assert facts["probability_H_positive"] == pytest.approx(
        float((behind_tool.idata.posterior["H"] > 0).mean()), abs=0.03
    )
    assert facts["probability_H_positive"] < 0.5  # of the average, in which Gaussian modes count most behind a tool
    assert f"exponent is H + 1, here {behind_tool.summary()['median']['H'] + 1:.2f}" in " ".join(
        repr(behind_tool).split()
    )
    (limit,) = (finding for finding in behind_tool.findings if finding.parameter == "lambda_l")
    assert limit.code == "behind_tool" and limit.at_most > 0.02 and limit.text not in behind_tool.warnings
    assert not {"failed_check", "crossover"} & set(codes(behind_tool))


@pytest.mark.stack
def test_it_is_saved_whole_with_its_pymc_model(behind_tool, tmp_path):
    behind_tool.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.to_dict() == behind_tool.to_dict()
    np.testing.assert_array_equal(again.idata["subordinator"]["W"], behind_tool.idata["subordinator"]["W"])
    assert np.abs(pymc_minus_ours(again)).max() < 1e-3


def test_the_papers_slopes_are_those_of_the_log(recorded, behind_tool):
    for name, lags in (("H_within", np.arange(1, 10)), ("H_between", np.geomspace(13, 1500, 9).astype(int))):
        s1 = [np.abs(recorded.values[lag:] - recorded.values[:-lag]).mean() for lag in lags]
        assert behind_tool.summary()["median"][name] == pytest.approx(
            np.polyfit(np.log(lags), np.log(s1), 1)[0], abs=0.04
        )


def test_the_figures_show_the_data_as_they_are_and_the_model_beside_them(recorded, behind_tool):
    ax = bs.plot(behind_tool)
    lags, sample = labelled(ax, "sample").get_data()
    shifts = (lags / 0.15).round().astype(int)
    np.testing.assert_allclose(sample, [np.mean((recorded.values[s:] - recorded.values[:-s]) ** 2) / 2 for s in shifts])
    np.testing.assert_allclose(np.interp(lags, *labelled(ax, "posterior median").get_data()), sample, rtol=0.25)

    ax = bs.plot(behind_tool, "octaves")
    data, tool, rock = (
        labelled(ax, name).get_ydata() for name in ("data", "as the tool records it", "the fitted rock")
    )
    np.testing.assert_allclose(tool[:8], data[:8], rtol=0.25)
    assert rock[0] > 2 * tool[0] and rock[-1] == pytest.approx(tool[-1], rel=0.02)


def test_the_octaves_of_a_noise_halve_and_sum_to_its_variance():
    layout = layout_of(bs.Field(np.random.default_rng(0).normal(0, 3, 6000)))
    np.testing.assert_allclose(haar_variances(layout, np.array([1, 2, 4])), [4.5, 2.25, 1.125], rtol=0.1)


@pytest.mark.parametrize("direction", [1, -1])
def test_w_is_placed_at_the_right_depths(direction):
    depths = 500 + 0.5 * np.arange(1500)
    w = np.exp(2 * np.sin(depths / 40))
    steps = np.random.default_rng(0).standard_normal(1500) * np.sqrt(w)
    values = ndimage.uniform_filter1d(np.cumsum(steps), 3)
    selection = select(bs.Field(values[::direction], coords=depths), Request("power", "nln"), 1)
    profile = w_profile(selection, selection.best.peak.theta)
    truth = np.interp(profile.position, depths, w[::direction])
    assert selection.best.model.measurement.blurs and selection.best.model.w.has_memory
    assert np.corrcoef(np.log(profile.W[1]), np.log(truth))[0, 1] > 0.93


@pytest.mark.parametrize(
    "options",
    [{"tool": 0.6}, {"lags": (0.3, 40)}, {"segment": 48}, {"family": "stable"}, {"variogram": "tpv-exponential"}],
    ids=str,
)
def test_the_tool_works_with_gaps_records_and_each_option(recorded, options):
    values = recorded.values.reshape(3, 2000).copy()
    values[0, 300:420] = values[1, ::97] = values[2, 1500:] = np.nan
    request = replace(Request("tpv-gaussian", "nln"), **options)
    selection = select(bs.Field(values, 0.15, groups=list("abc")), request, 1)
    draws = condition(*selection.choice, short_chains(150), 1)[1].dataset
    for name, truth in (("H", -0.1), ("tool_length", 0.6)):
        assert draws[name].min() - 1e-9 < truth < draws[name].max() + 1e-9 and draws[name].std() < 0.25
    w = selection.best.model.w
    assert w.has_memory == ("segment" not in options) and w.segment == options.get("segment", 32)


def test_the_field_likelihood_has_the_tool_and_the_memory_too(recorded):
    result = bs.fit(recorded, "tpv-gaussian", "nln", "field", draws=150, chains=2, **QUIET)
    assert_recovers(result, H=-0.1, tool_length=0.6, alpha=1.4, lambda_w=60)
    assert np.abs(pymc_minus_ours(result)).max() < 1e-3
    profile = result.idata["subordinator"]
    drawn = labelled(bs.plot(result, "subordinator"), "fitted $W$").get_data()
    np.testing.assert_allclose(drawn, [profile.position, profile.W.sel(quantile=0.5)])


def test_records_with_a_memory_are_left_out_one_at_a_time():
    logs = bs.simulate(bs.Power(1.0, 0.3), 640, family="nln", alpha=1.3, lambda_w=150.0, realizations=8, random_seed=1)
    result = bs.compare(logs, "power", draws=100, **QUIET)
    table = result.table.set_index("family")
    assert "lambda_w" in table.estimates["nln"] and table.loo.idxmax() == table.probability.idxmax() == "nln"
    assert table.loo["nln"] == pytest.approx(-table.nll["nln"] / 2, abs=10)


def test_a_fractional_noise_has_a_negative_h():
    lags = np.arange(2000.0)
    covariance = (np.abs(lags - 1) ** 1.4 - 2 * lags**1.4 + (lags + 1) ** 1.4) / 2
    noise = np.linalg.cholesky(linalg.toeplitz(covariance)) @ np.random.default_rng(0).standard_normal(2000)
    middle, _, high = select(bs.Field(noise), Request(family="gaussian"), 1).best.peak.h_interval()
    assert middle == pytest.approx(0.7 - 1, abs=0.1) and high < 0


@pytest.mark.parametrize("where", [{"shape": (48, 48)}, {"coords": np.random.default_rng(0).random((400, 2)) * 20}])
def test_grids_and_points_may_have_a_negative_h(where):
    data = bs.simulate(bs.TPV(1.0, -0.3, 0.3, 20.0), **where, random_seed=1)
    request = Request("tpv-gaussian", "gaussian", priors={"lambda_l": 0.3}, nugget=False, anisotropy=False)
    assert at_mode(select(data, request, 1))["H"] == pytest.approx(-0.3, abs=0.15)


def test_the_papers_table_keeps_h_above_zero(recorded):
    best = select(recorded, Request("tpv-gaussian", "gaussian", errors="independent"), 1).best
    assert best.peak.theta.H < 0 < best.ml.values["H"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"tool": "long"}, "give 'auto', 'none'"),
        ({"tool": 0}, "above 0"),
        ({"tool": 0.6, "priors": {"tool_length": 1}}, "leave one of them out"),
        ({"tool": "none", "priors": {"tool_length": 1}}, "no parameter tool_length"),
        ({"segment": 32, "priors": {"lambda_w": 50}}, "leave one of them out"),
    ],
)
def test_bad_requests_name_their_cause(recorded, options, said):
    with pytest.raises(bs.InputError, match=said):
        bs.fit(recorded, **options, **QUIET)


def test_a_grid_has_no_tool():
    with pytest.raises(bs.InputError, match="along a line"):
        bs.fit(bs.simulate(bs.Power(1.0, 0.3), (40, 40), random_seed=1), tool=2.0, **QUIET)


@pytest.mark.parametrize("exponent", [0, 1])
def test_the_checks_give_the_noise_the_growth_that_it_has(exponent):
    rng = np.random.default_rng(0)
    w = np.exp(2 * np.sin(np.arange(4000) / 150))
    rock = ndimage.gaussian_filter1d(np.cumsum(rng.standard_normal(4000) * np.sqrt(w)), 1.2)
    values = rock + 0.3 * w ** (exponent / 2) * rng.standard_normal(4000)
    selection = select(bs.Field(values), Request("power", "nln", tool="fitted"), 1)
    assert noise_law(selection, selection.best.peak.theta).exponent == pytest.approx(exponent, abs=0.2)


def test_a_constant_w_is_not_taken_for_a_long_memory():
    logs = (bs.simulate(bs.Power(1.0, 0.3), 1000, random_seed=seed) for seed in range(5))
    selections = [select(log, Request("power"), 1) for log in logs]
    assert not any(selection.context.has_memory for selection in selections)
    # One such log in thirty has segments that differ by chance.
    assert sum(selection.best.model.w.family == "gaussian" for selection in selections) >= 4


@pytest.mark.parametrize("end", [0, 1], ids=["stuck", "interpolated"])
def test_a_long_filled_run_is_fitted_as_the_gap_that_it_is(recorded, end):
    filled = recorded.values[:2000].copy()
    filled[700:1001] = np.linspace(filled[700], filled[700 + 300 * end], 301)
    with_gap = filled.copy()
    with_gap[701:1000] = np.nan
    request = Request(variogram="tpv-gaussian", family="nln")
    of_filled, of_gap = (select(bs.Field(values), request, 1) for values in (filled, with_gap))
    np.testing.assert_array_equal(of_filled.best.peak.mode.u, of_gap.best.peak.mode.u)
    assert of_filled.best.peak.theta.alpha == of_gap.best.peak.theta.alpha
    assert any(note.startswith("299 values are left out") for note in of_filled.notes)


def test_a_saved_fit_leaves_out_the_same_runs(tmp_path):
    values = bs.simulate(bs.Power(B=1.0, H=0.3), 400, random_seed=1).values.copy()
    values[100:160] = values[100]
    result = bs.fit(bs.Field(values), "power", "gaussian", "field", tool="none", draws=20, **QUIET)
    result.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.data.n == 400 and again.idata["observed_data"]["field"].size == 342
    assert np.abs(pymc_minus_ours(again)).max() < 1e-3
