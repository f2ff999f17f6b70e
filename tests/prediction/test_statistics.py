import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.prediction.statistics.level import FieldLevel
from bayescale.theory.variogram_base import as_curve

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 150, "chains": 2, **QUIET}


def statistics(data, *model, **options):
    return bs.fit(data, *model, **options, **SHORT).statistics(progressbar=False)


def test_a_known_variogram_gives_its_own_figures_and_the_kriged_mean():
    places = np.random.default_rng(0).random((80, 2)) * 30
    rock = bs.Spherical(2.0, 8.0, nugget=0.5, anisotropy=(0.5,))
    data = bs.simulate(rock, coords=places, mean=10.0, random_seed=1)
    table = statistics(data, "spherical", "gaussian", priors={"sill": 2, "length": 8, "nugget": 0.5, "ratio_1": 0.5})
    assert table["median"][["variance", "length_x", "length_y"]].tolist() == pytest.approx([2.5, 3, 1.5], rel=0.01)

    solved = np.linalg.solve(rock.covariance(cdist(places * [1, 2], places * [1, 2])), np.ones(80))
    mean, sd = solved @ data.values / solved.sum(), solved.sum() ** -0.5
    assert table.loc["mean", ["q05", "q95"]].tolist() == pytest.approx(
        [mean - 1.645 * sd, mean + 1.645 * sd], abs=0.3 * sd
    )
    widths = table.q95 - table.q05
    assert 0 < widths["mean_in_volume"] < widths["mean"] and not table.rests_on_prior.any()


def test_the_level_of_many_values_has_the_error_of_their_average():
    rock = bs.Exponential(1.0, 2.0)
    log = bs.simulate(rock, 20_000, random_seed=1)
    rng = np.random.default_rng(0)
    level = FieldLevel(layout_of(log), ISOTROPIC, rng)
    draws = level.draws(as_curve(rock), log.values[:, None], np.ones(4000), rng)
    assert draws.std() == pytest.approx(np.sqrt(1 / np.tanh(1 / 4) / 20_000), rel=0.1)  # as for any autoregression
    assert draws.mean() == pytest.approx(log.values.mean(), abs=0.002)


@pytest.mark.extra
def test_lognormal_values_get_the_figures_of_the_lognormal_law():
    field = bs.simulate(bs.Exponential(0.5, 6.0), 16384, random_seed=1)
    table = statistics(bs.Field(np.exp(field.values)), "exponential", "gaussian", tool="none")
    lags = np.linspace(0, 100, 2001)
    length = np.trapezoid(np.expm1(0.5 * np.exp(-lags / 6)), lags) / np.expm1(0.5)
    exact = [np.exp(0.25), np.exp(0.5) * np.expm1(0.5), length]
    assert table["median"][["mean", "variance", "length_depth"]].tolist() == pytest.approx(exact, rel=0.1)
    assert (
        table.q05["variance_in_volume"] == table.q95["variance_in_volume"] == pytest.approx(np.exp(field.values).var())
    )


@pytest.mark.extra
def test_the_variance_has_the_mean_of_w_and_says_when_it_rests_on_a_prior(fitted):
    table = fitted.statistics(progressbar=False)
    exact = float(bs.TPV(1.0, 0.3, 0.5, 50.0).sill) * np.exp(2 * 0.4**2)
    assert table.q05["variance"] < exact < table.q95["variance"]
    assert table["median"]["variance"] > 1.2 * fitted.summary()["median"]["sill"]
    assert table.equals(fitted.statistics(progressbar=False))

    short = bs.simulate(bs.Exponential(1.0, 3000.0), 1024, random_seed=1)
    open_ended = statistics(short, "exponential", "gaussian", tool="none")
    assert open_ended.rests_on_prior.tolist() == [True, True, True, False, False]
    assert "lower limit" in open_ended.remark["variance"]


def test_a_power_variogram_has_figures_only_within_the_volume():
    log = bs.simulate(bs.Power(1.0, 0.3), 1024, random_seed=1)
    table = statistics(log, "power", "gaussian")
    assert np.isnan(table["median"]["mean"]) and np.isinf(table["median"][["variance", "length_depth"]]).all()
    assert table["median"]["variance_in_volume"] == pytest.approx(log.values.var())


@pytest.mark.extra
def test_clustered_samples_give_the_mean_of_the_whole_of_walker_lake(real):
    """The samples' own is 435."""
    table = statistics(bs.read(real / "contests/walker_sample.csv", "V", floor=0), "spherical", "gaussian")
    assert table["median"]["mean_in_volume"] == pytest.approx(278, rel=0.08)
    assert table["median"]["variance_in_volume"] == pytest.approx(62_400, rel=0.15)


@pytest.mark.extra
def test_a_trend_is_in_the_variance_but_not_in_the_length():
    log = bs.simulate(bs.Exponential(1.0, 5.0), 4096, mean="0.002 * x", random_seed=1)
    table = statistics(log, "exponential", "gaussian", mean="x")
    exact = [4.096, 1 + 8.192**2 / 12, 5]
    assert table["median"][["mean", "variance", "length_depth"]].tolist() == pytest.approx(exact, rel=0.15)
