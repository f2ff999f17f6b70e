import numpy as np
import pytest

import bayescale as bs

pytestmark = pytest.mark.extra
TRUTH = bs.TPV(1.0, 0.35, 0.2, 30.0, nugget=0.05)
QUICK = {"variogram": "tpv-gaussian", "anisotropy": False, "draws": 150, "chains": 2, "random_seed": 1}


def measured(**law):
    """A third of the values are far noisier than the rest."""
    rng = np.random.default_rng(2)
    coords = rng.random((500, 2)) * 40
    rock = bs.simulate(TRUTH, coords=coords, **law, random_seed=3).values
    error = np.where(rng.random(500) < 1 / 3, 3.0, 0.1)
    return rock, bs.Field(rock + error * rng.standard_normal(500), coords=coords, error=error)


@pytest.fixture(scope="module")
def fit(shared):
    return shared("errors", lambda: bs.fit(measured()[1], family="gaussian", **QUICK))


def test_known_errors_are_not_taken_for_a_nugget(fit):
    assert fit.summary().q95["nugget"] < 0.6  # their mean variance is 3
    assert fit.checks.p_value.min() > 0.01


def test_predictions_at_noisy_data_hold_the_rock(fit, tmp_path):
    rock, data = measured()
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.data.error == pytest.approx(data.error)
    noisy = data.error > 1
    prediction = again.predict(data.coords[noisy], random_seed=1)
    held = (prediction.quantile(0.05) < rock[noisy]) & (rock[noisy] < prediction.quantile(0.95))
    assert 0.82 < held.mean() < 0.97
    assert np.std(prediction.mean - rock[noisy]) < 1.5


def test_withheld_values_are_judged_with_their_errors(fit):
    assert fit.cross_validate(random_seed=1).table.coverage_90.tolist() == pytest.approx([0.9, 0.9], abs=0.04)


def test_errors_are_not_scaled_by_w():
    """Sixteen segments show α only roughly, so the reference is the same rock measured without error."""
    rock, data = measured(family="nln", alpha=1.4, segment=32)
    exact, fit = (bs.fit(one, family="nln", segment=32, **QUICK) for one in (bs.Field(rock, coords=data.coords), data))
    assert fit.summary()["median"]["alpha"] == pytest.approx(exact.summary()["median"]["alpha"], abs=0.1)
    assert fit.summary()["median"]["gamma_ref"] == pytest.approx(exact.summary()["median"]["gamma_ref"], rel=0.3)
    assert np.ptp(np.log(fit.idata.constant_data["error_variance"] / fit.data.error**2).to_numpy()) > 2
    assert np.isfinite(fit.idata.log_likelihood["field"]).all()


def test_a_log_with_errors_is_fitted_and_filled():
    rng = np.random.default_rng(1)
    values = bs.simulate(TRUTH, 400, random_seed=1).values + rng.standard_normal(400)
    values[200:210] = np.nan
    fit = bs.fit(bs.Field(values, error=1.0), family="gaussian", **QUICK)
    assert fit.settings["likelihood"] == "field"
    assert fit.summary().q05["nugget"] < 0.1
    assert fit.predict(draws=50, random_seed=1).draws.shape == (50, 10)
    assert fit.simulate(random_seed=1).error[0] == 1
