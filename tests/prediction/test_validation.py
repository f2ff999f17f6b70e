"""Withholding, scoring, new fields and the export, and every kind of saved fit."""

import warnings
from dataclasses import replace
from unittest.mock import Mock

import gstools
import numpy as np
import pytest
from scipy import integrate, stats

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.reshape import observed_sites
from bayescale.prediction import scores
from bayescale.prediction.export import to_gstools
from bayescale.prediction.simulation import simulate_like
from bayescale.prediction.validation import cross_validate
from bayescale.prediction.withholding import folds_of
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import as_curve

TPV = bs.TPV(1.0, 0.3, 0.3, 40.0)
QUIET = {"random_seed": 1, "progressbar": False}


def test_the_crps_is_the_integral_that_defines_it():
    truth = np.array([1.7])
    law = stats.norm(1, 2)
    exact = (
        integrate.quad(lambda x: law.cdf(x) ** 2, -30, 1.7)[0] + integrate.quad(lambda x: law.sf(x) ** 2, 1.7, 30)[0]
    )
    assert scores.of_normal(np.array([1.0]), np.array([2.0]), truth).crps[0] == pytest.approx(exact)
    rng = np.random.default_rng(0)
    few = scores.of_draws(law.rvs((5, 40_000), rng), np.full(40_000, 1.7), rng)
    assert few.crps.mean() == pytest.approx(exact, rel=0.02)
    assert stats.kstest(scores.of_draws(law.rvs((5, 4000), rng), law.rvs(4000, rng), rng).pit, "uniform").pvalue > 0.001


def test_each_scheme_withholds_what_it_says():
    rng = np.random.default_rng(0)
    wells = np.c_[np.repeat(rng.random((20, 2)), 15, 0), rng.random(300)]
    layout = layout_of(bs.Field(rng.random(300), coords=wells))
    folds = folds_of(layout, "auto", None, None, 1)
    assert folds.scheme == "boreholes" and sorted(np.concatenate(folds.withheld)) == list(range(300))
    assert all(set(np.bincount(fold // 15)) <= {0, 15} for fold in folds.withheld)

    log = layout_of(bs.Field(rng.random(1440)))
    (fold,) = folds_of(log, "auto", 10, 1, 1).withheld
    assert set(np.diff(fold)) == {1, 111} and len(fold) == 120
    grid = layout_of(bs.Field(rng.random((40, 40))))
    (fold,) = folds_of(grid, "auto", 16, 1, 1).withheld
    assert set(np.unique(observed_sites(grid)[1][fold] // 4, axis=0, return_counts=True)[1]) == {16}
    for data, scheme, size, message in [
        (log, "boreholes", None, "no boreholes"),
        (grid, "gaps", None, "cut in a log"),
        (log, "points", 3, "leave it out"),
        (log, "gaps", 5000, "smaller size"),
    ]:
        with pytest.raises(bs.InputError, match=message):
            folds_of(data, scheme, size, None, 1)


def test_withheld_values_do_not_reach_their_own_prediction(known, codes):
    data = bs.simulate(TPV, 600, family="nln", alpha=1.5, segment=32, random_seed=1)
    first = cross_validate(known(data, TPV, "nln", 1.5), None, "gaps", None, 1, 20, 1)
    changed = data.values.copy()
    changed[first.points.depth.astype(int)] += 100
    second = cross_validate(known(replace(data, values=changed), TPV, "nln", 1.5), None, "gaps", None, 1, 20, 1)
    assert first.points[["mean", "kriging_mean"]].equals(second.points[["mean", "kriging_mean"]])
    assert codes(second) == ["missed_coverage"] and second.table.coverage_90.iloc[0] == 0 and not first.refitted


def test_the_baseline_is_gstools_ordinary_kriging(known):
    tpv = replace(TPV, nugget=0.2)
    data = bs.simulate(tpv, coords=np.random.default_rng(0).random((40, 2)) * 30, random_seed=1)
    points = cross_validate(known(data, tpv), None, "points", None, 1, 20, 1).points
    left = ~np.isin(data.values, points.value)
    mean, _ = gstools.krige.Ordinary(tpv.to_gstools(2), data.coords[left].T, data.values[left])((points.x, points.y))
    np.testing.assert_allclose(points.kriging_mean, mean, atol=2e-3)


def test_new_fields_have_w_the_tool_and_the_datas_places(known):
    values = bs.simulate(TPV, 2000, mean=7.0, random_seed=1).values.copy()
    values[100:110] = np.nan
    data = bs.Field(values, origin=(50.0,), name="phi")
    tpv = replace(TPV, nugget=0.01)
    fields = simulate_like(known(data, tpv, "nln", 1.5, tool=4.0), 30, 1)
    drawn = fields.values.reshape(30, 2000)
    assert (np.isnan(drawn) == np.isnan(values)).all() and (fields.name, fields.origin) == ("phi", (50.0,))
    np.testing.assert_allclose(np.nanmean(drawn, 1), np.nanmean(values))
    increments = np.diff(drawn[:, 110:])
    expected = 2 * Recorded(as_curve(tpv), np.log(4.0))(1.0) * np.exp(2 * 0.5**2)
    assert increments.var() == pytest.approx(expected, rel=0.1) and stats.kurtosis(increments.ravel()) > 2


def test_the_export_has_the_tool_and_its_noise(known):
    tpv = bs.TPV(1.0, -0.2, 0.1, 80.0, nugget=0.02)
    data = bs.simulate(tpv, 1000, tool=5.0, random_seed=1)
    model = known(data, tpv, tool=5.0)
    with pytest.warns(UserWarning, match="tool's noise"):
        exported = to_gstools(model, None)
    lags = np.geomspace(1, 500, 12)
    np.testing.assert_allclose(exported.variogram(lags), Recorded(as_curve(tpv), np.log(5.0))(lags), rtol=0.005)


def test_a_smooth_model_of_rounded_data_is_made_safe(known):
    smooth = bs.TPV(1.0, 0.4, 6.0, 60.0)
    values = bs.simulate(smooth, 600, random_seed=1).values.round(1)
    data = bs.Field(values)
    model = known(data, smooth)
    with pytest.warns(UserWarning, match="as smooth as was fitted"):
        exported = to_gstools(model, None)
    assert exported.nugget >= 0.999 * 0.1**2 / 12
    held = np.arange(600) % 100 // 15 == 3
    mean, _ = gstools.krige.Ordinary(exported, np.flatnonzero(~held) * 1.0, values[~held])(np.flatnonzero(held) * 1.0)
    assert np.abs(mean - values[held]).max() < 2 * values.std()


@pytest.mark.extra
@pytest.mark.parametrize(
    "name",
    ["format-1-pymc5", "format-2-lags", "format-2-field"]
    + [f"release-0.1.0/{name}" for name in ("grid", "log-field", "log-coarsened-lags", "log-coarsened-field")],
)
def test_every_saved_fit_predicts_and_simulates(root, name):
    fit = bs.load(root / f"tests/fixtures/{name}.nc")
    validation = fit.cross_validate(folds=4, draws=100, **QUIET)
    assert 0.75 < validation.table.coverage_90["this model"] < 0.99
    assert np.isfinite(fit.predict(fit.data, 4, support="rock", **QUIET).draws).all()
    assert fit.simulate(2, **QUIET).n == 2 * fit.data.n


@pytest.mark.extra
def test_refitting_ranking_and_the_report(cli, codes, tmp_path, monkeypatch):
    data = bs.simulate(TPV, 600, family="nln", alpha=1.0, segment=32, random_seed=1)
    fit = bs.fit(data, "power", "nln", draws=50, chains=2, **QUIET)
    plain, refitted = (fit.cross_validate(folds=2, refit=refit, **QUIET) for refit in (False, True))
    assert refitted.refitted and "were refitted" in refitted.notes[1]
    assert codes(refitted).count("unconverged") == codes(plain).count("unconverged") + 1
    assert 0 < abs(refitted.table.crps.iloc[0] / plain.table.crps.iloc[0] - 1) < 0.05

    table = bs.compare(data, "power", likelihood="lags", draws=40, rank_by="crps", **QUIET).table
    assert table.crps.is_monotonic_increasing and table.family.iloc[-1] == "gaussian" and table.crps_se[0] == 0

    fit.save(tmp_path / "fit.nc")
    for slow in ("analyze_scaling", "extremes"):
        monkeypatch.setattr(bs, slow, Mock(side_effect=bs.InputError("It has its own tests.")))
    cli("report", tmp_path / "fit.nc", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Prediction of withheld values" in page and "prediction intervals held" in page


@pytest.mark.extra
def test_a_real_log(real):
    data = bs.read(real / "logs/7264_l0701_1971_comp.las", "NPHI")
    fit = bs.fit(data, **QUIET)
    ours, kriging = (row for _, row in fit.cross_validate(draws=100, **QUIET).table.iterrows())
    assert 0.45 < ours.coverage_50 < 0.55 and 0.87 < ours.coverage_90 < 0.93 and ours.crps < kriging.crps
    values = layout_of(data).observed
    spreads = fit.simulate(40, **QUIET).values.reshape(40, -1).std(1)
    assert np.quantile(spreads, 0.05) < values.std() < np.quantile(spreads, 0.95)

    with warnings.catch_warnings(action="ignore"):
        exported = fit.to_gstools()
    depths = 0.1 * np.arange(len(values))
    held = np.arange(len(values)) % 150 >= 120
    mean, _ = gstools.krige.Ordinary(exported, depths[~held], values[~held], pseudo_inv=False)(depths[held])
    assert values.min() <= mean.min() and mean.max() <= values.max()
