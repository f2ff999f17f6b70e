"""The analyses that follow the papers' figures and tables."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from figures_seen import shows_values
from scipy import stats

import bayescale as bs
from bayescale.report.figures import _KINDS, _drawn, _sort_of

QUIET = {"random_seed": 1, "progressbar": False}


def draw_every_kind(result, leaving=()):
    for kind in _KINDS[_sort_of(_drawn(result))].keys() - set(leaving):
        ax = bs.plot(result, kind)
        ax.figure.canvas.draw()
        assert shows_values(ax) and ax.get_xlabel(), kind
        plt.close("all")


@pytest.fixture(scope="module")
def l07(real):
    return bs.read(real / "logs/7264_l0701_1971_comp.las", "NPHI")


def test_a_log_is_named_by_its_well_and_any_other_file_by_its_name(l07, real):
    assert l07.site == "L07-01" and bs.read(real / "points/Dammam_T_values.csv").site == "Dammam_T_values"


@pytest.mark.extra
def test_ess_keeps_to_the_range_and_to_each_regime(l07):
    result = bs.analyze_scaling(l07, lags=(1.2, 40), gess_order=1.5, **QUIET)
    logs = np.log(bs.structure_functions(l07, [0.5, 1, 1.5, 2], result.structure.lag))

    def line(x, y, span):
        return stats.linregress(*(part.sel(lag=slice(*span)) for part in (x, y)))

    first = line(logs[0], logs[1], result.range)
    assert [result.xi.beta[1], result.xi.ess_r_squared[1]] == pytest.approx([first.slope, first.rvalue**2])
    assert first.slope == pytest.approx(1.64, abs=0.02)
    reduced = logs - logs.order / 1.5 * logs.sel(order=1.5)
    assert result.xi.rho[2] == pytest.approx(line(reduced[1], reduced[3], result.range).slope)
    for name, H in (("within", 0.8), ("between", 0.06)):
        own = result.by_regime.loc[name].loc[1.0]
        assert own.beta == pytest.approx(line(logs[0], logs[1], (own.first_lag, own.last_lag)).slope)
        assert own.moments == pytest.approx(H, abs=0.06)
    assert f"{result.multifractality.p_curvature:.3f} for the curvature" in result.multifractality.verdict
    draw_every_kind(result)
    whole = bs.analyze_scaling(l07, lags=(1.2, 40), ess_lags="all", **QUIET)
    assert whole.xi.beta[1] == pytest.approx(line(logs[0], logs[1], (None, None)).slope) and "all lags" in repr(whole)
    draw_every_kind({"range": result, "all": whole})
    draw_every_kind(result.normality)
    draw_every_kind(result.regimes.posterior)


@pytest.mark.extra
def test_the_peaks_have_an_exponent_in_each_regime(l07):
    result = bs.extremes(l07, draws=100, **QUIET)
    within, between = result.by_regime.moments.xs(1.0, level="order")
    assert within == pytest.approx(0.83, abs=0.07) and between == pytest.approx(0.02, abs=0.07)
    assert 0.4 < result.crossover < 2 and result.tails.p_ks.isna().equals(result.tails.p_fit.isna())
    draw_every_kind(result)
    draw_every_kind({"L07-01": result})


@pytest.mark.extra
def test_chosen_axes_are_pooled():
    values = np.random.default_rng(0).standard_normal((9, 8, 7))
    squares = np.r_[np.diff(values, axis=0).ravel(), np.diff(values, axis=1).ravel()] ** 2
    on_grid = bs.structure_functions(bs.Field(values, (1, 1, 0.1)), [2], [1], axis="x,y")
    assert on_grid.item() == pytest.approx(squares.mean()) and on_grid.pairs.item() == len(squares)
    binned = bs.structure_functions(bs.Field(values), [2], axis=("x", "y"), bins=[0.5, 1.2])
    assert binned.item() == pytest.approx(squares.mean())


@pytest.mark.extra
def test_the_workflow_pools_chosen_axes():
    data = bs.simulate(bs.Power(1.0, 0.4), (32, 32, 20), spacing=(1, 1, 0.25), random_seed=1)
    result = bs.analyze_scaling(data, [1, 2], axis=("x", "y"), **QUIET)
    assert result.by_axis.axis.tolist() == ["x+y"]
    np.testing.assert_allclose(result.structure, bs.structure_functions(data, [1, 2], result.structure.lag, axis="x,y"))
    with pytest.raises(bs.InputError, match="different steps"):
        bs.analyze_scaling(data, axis="pooled", **QUIET)


def test_the_values_are_drawn_with_three_laws():
    values = 5 + 2 * np.random.default_rng(0).standard_normal(3000)
    table = bs.fit_stable(bs.Field(values))
    assert table.attrs["laws"]["gaussian"]["nll"] == pytest.approx(
        -2 * stats.norm.logpdf(values, values.mean(), values.std()).sum()
    )
    data, *laws = bs.plot(table).lines
    assert np.trapezoid(*data.get_data()[::-1]) == pytest.approx(1, abs=0.01) and len(laws) == 3
    for law in laws:
        np.testing.assert_allclose(law.get_ydata(), stats.norm.pdf(law.get_xdata(), 5, 2), atol=0.01)
    probabilities = table.attrs["quantiles"][0]
    expected = stats.norm.ppf(probabilities, values.mean(), values.std())
    np.testing.assert_allclose(bs.plot(table, "qq").lines[0].get_xdata(), expected, atol=0.01)
    variogram = bs.TPV(1.0, 0.3, 1.0, 100.0)
    unbounded, truncated = bs.plot(variogram, order=1).lines[-2:]
    np.testing.assert_allclose(truncated.get_ydata() ** 2, variogram(truncated.get_xdata()))
    assert np.polyfit(*np.log(unbounded.get_data()), 1)[0] == pytest.approx(0.3)
    plt.close("all")


def test_tables_of_several_records_are_stacked():
    wells = {"A": bs.Field(np.random.default_rng(0).standard_cauchy(400)), "B": bs.Field(np.ones(400))}
    result = bs.side_by_side(bs.fit_stable, wells, **QUIET)
    assert result.tables["table"].loc["A"].estimate.tolist() == bs.fit_stable(wells["A"]).estimate.tolist()
    assert result.warnings[0].startswith("B is left out") and "alpha" in repr(result)
    with pytest.raises(bs.InputError, match="no option lags"):
        bs.side_by_side(bs.fit_stable, wells, lags=[1])


@pytest.mark.extra
def test_the_recipe_along_each_axis():
    truth = bs.TPV(1.0, 0.25, 0.3, 12.0, "exponential", anisotropy=(0.4,))
    result = bs.fit_variogram(bs.simulate(truth, (200, 200), random_seed=1), H=0.25, axis="y", **QUIET)
    table = result.table.set_index(["axis", "statistic", "modes"])
    assert len(table) == 12 and table.kic["y", "both", "exponential"] == pytest.approx(result.criteria["kic"])
    assert table.lambda_u[:, "S2", "exponential"].tolist() == pytest.approx([12, 4.8], rel=0.4)
    assert result.posterior["median"]["lambda_u"] == pytest.approx(4.8, rel=0.4)
    draw_every_kind(result)
    draw_every_kind({"y": result})


@pytest.mark.extra
@pytest.mark.parametrize(("modes", "truth"), [("power", bs.Power(2.0, 0.3)), ("gaussian", bs.TPV(1.0, 0.3, 0.5, 40.0))])
def test_a_variogram_is_fitted_to_the_stable_scale(modes, truth):
    """With one stable W for each realization, σ(s)² is the variogram of G."""
    data = bs.simulate(truth, 256, family="stable", alpha=1.6, realizations=150, random_seed=1)
    result = bs.fit_variogram(data, modes, statistic="scale", H="free", sill="free", **QUIET)
    lags = np.array([1.0, 8, 40])
    np.testing.assert_allclose(result.variogram(lags), truth(lags), rtol=0.25)
    assert result.posterior["median"]["H"] == pytest.approx(0.3, abs=0.08) and "sigma" in bs.plot(result).get_ylabel()
    plt.close("all")


@pytest.mark.extra
def test_pore_regressions_have_limits_and_figures():
    sweep = bs.sweep_pores(48, [0.02, 0.03, 0.05], [0.45, 0.5], realizations=1, executor=1, **QUIET)
    cells = sweep.table.query("quantity == 'porosity'")
    line = stats.linregress(cells.kernel_width, cells.length)
    row = sweep.coefficients.loc["porosity", "slope"]
    expected = [line.slope, line.slope + stats.t.ppf(0.975, 4) * line.stderr, line.rvalue**2]
    assert [row.estimate, row.high95, row.r_squared] == pytest.approx(expected)
    draw_every_kind(sweep)
    draw_every_kind(bs.measure_pores(bs.generate_pores(48, 0.04, porosity=0.3, random_seed=1)))
