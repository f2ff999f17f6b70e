"""Draws that obey limits and bounds, what is said of those that go too far, and what a map of them holds."""

import lasio
import numpy as np
import pandas as pd
import pytest
import rasterio
import xtgeo
from scipy import stats

import bayescale as bs
from bayescale.prediction.predict import predict
from bayescale.prediction.validation import cross_validate

pytestmark = pytest.mark.filterwarnings("ignore:Simulators")

ROCK = bs.TPV(1.0, 0.3, 0.5, 10.0)
PLACES = 30 * np.random.default_rng(1).random((150, 2))
GRID = bs.Field(np.zeros((24, 16)), 2.0, origin=(0, 0))


@pytest.fixture(scope="module")
def truth():
    return bs.simulate(ROCK, coords=PLACES, random_seed=1).values


def under_a_limit(values, share, **options):
    limit = np.quantile(values, share)
    return bs.Field(values.clip(limit), censored=-1 * (values <= limit), **options), limit


def test_draws_at_limits_obey_them_and_hold_the_hidden_values(drawn):
    ranks = []
    for seed in range(12):
        values = bs.simulate(ROCK, coords=PLACES, random_seed=seed).values
        data, limit = under_a_limit(values, 0.35, coords=PLACES)
        draws = drawn(data, ROCK, draws=60, seed=seed).draws.to_numpy()
        assert draws.shape == (60, (values <= limit).sum()) and draws.max() < limit
        ranks += list((draws < values[values <= limit]).mean(0))
    assert np.mean(ranks) == pytest.approx(0.5, abs=0.06)
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) == pytest.approx(0.88, abs=0.06)


def test_withheld_limits_are_scored_as_they_would_be_recorded(known, truth):
    data, limit = under_a_limit(truth, 0.4, coords=PLACES)
    found = cross_validate(known(data, ROCK), None, "points", None, None, 100, 1)
    assert stats.kstest(found.points.pit, "uniform").pvalue > 0.01
    assert found.points["mean"].min() >= limit
    assert found.table.crps["this model"] < found.table.crps["stationary kriging"]


@pytest.mark.parametrize("transform", [None, "log"])
def test_no_draw_passes_a_floor_or_a_ceiling(drawn, truth, transform):
    values = np.exp(truth - truth.mean()) if transform else truth - truth.mean() + 2
    table = pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "v": values})
    data = bs.read(table, "v", floor=0.3, ceiling=3, transform=transform)
    prediction = drawn(data, ROCK, GRID, 40)
    assert (prediction.draws.min(), prediction.draws.max()) == (0.3, 3)
    assert 0.02 < 1 - prediction.exceedance(0.3).mean() < 0.6


def test_a_filled_log_has_draws_in_place_of_its_limits(drawn, tmp_path):
    values = bs.simulate(ROCK, 200, random_seed=1).values
    data, limit = under_a_limit(values, 0.2, name="PHI")
    drawn(data, ROCK, draws=40).save(tmp_path / "filled.las", statistic=0.9)
    log = lasio.read(tmp_path / "filled.las")
    assert (log["FILLED"] == (values <= limit)).all() and (log["PHI"][values <= limit] < limit).all()
    np.testing.assert_array_equal(log["PHI"], log["PHI_Q90"])


def test_draws_far_beyond_the_data_or_below_zero_are_warned_of(drawn, truth, codes):
    data = bs.Field(truth, coords=PLACES)
    assert "implausible_draws" not in codes(drawn(data, ROCK, GRID, 40))
    too_wide = drawn(bs.Field(truth, coords=PLACES, name="ln K"), bs.TPV(12.0, 0.3, 0.5, 10.0), GRID, 40)
    assert f"where the data's is {np.exp(truth.max()):.3g}" in " ".join(too_wide.warnings)
    positive = drawn(bs.Field(np.abs(truth - truth.mean()), coords=PLACES), ROCK, GRID, 40)
    assert any("negative" in text and "--floor 0" in text for text in positive.warnings)


@pytest.mark.parametrize("share", [0.005, 0.35])
def test_limits_neither_hide_implausible_draws_nor_make_sound_ones_seem_so(drawn, truth, codes, share):
    limit = np.quantile(truth, 1 - share)
    data = bs.Field(np.minimum(truth, limit), coords=PLACES, censored=1 * (truth > limit))
    assert "implausible_draws" not in codes(drawn(data, ROCK, GRID, 40))
    too_wide = drawn(data, bs.TPV(100.0, 0.3, 0.5, 10.0), GRID, 40)
    assert any("far above" in text and "with no limit" in text for text in too_wide.warnings)


def test_a_record_that_is_all_limits_obeys_them_and_is_said_to_have_no_level(drawn, truth, codes):
    wells = np.array(["upper", "lower"])[np.arange(len(truth)) % 2]
    data, limit = under_a_limit(truth - 30 * (wells == "lower"), 0.6, coords=PLACES, groups=wells)
    unknown = drawn(data, ROCK, PLACES[1::2], 10, record="lower")
    assert "unknown_level" in codes(unknown) and "'lower'" in " ".join(unknown.warnings)
    assert unknown.draws.max() < limit
    assert "unknown_level" not in codes(drawn(data, ROCK, PLACES[1::2], 10, record="upper"))


def test_a_map_holds_the_median_where_a_few_draws_rule_the_mean(drawn, truth, tmp_path, codes):
    def first_band(prediction, **options):
        prediction.save(tmp_path / "map.tif", force=True, **options)
        with rasterio.open(tmp_path / "map.tif") as raster:
            return raster.descriptions[0], raster.read(1)[::-1].T

    mild = drawn(bs.Field(truth / 5, coords=PLACES, name="ln K"), bs.TPV(0.04, 0.3, 0.5, 10.0), GRID)
    wild = drawn(bs.Field(truth * 2, coords=PLACES, name="ln K"), bs.TPV(4.0, 0.3, 0.5, 10.0), GRID)
    assert "unstable_mean" in codes(wild) and "unstable_mean" not in codes(mild)
    for prediction, options, name, expected in [
        (mild, {}, "mean", mild.mean),
        (wild, {}, "q50", wild.quantile(0.5)),
        (wild, {"statistic": "mean"}, "mean", wild.mean),
        (mild, {"statistic": 0.8}, "q80", mild.quantile(0.8)),
    ]:
        found, image = first_band(prediction, **options)
        assert found == name
        np.testing.assert_allclose(image, expected, rtol=1e-6)
    with pytest.raises(bs.InputError, match="give mean, median, or a probability"):
        mild.save(tmp_path / "other.tif", statistic="mode")


def test_places_far_from_all_data_are_left_empty_in_every_format(known, truth, tmp_path):
    fitted = known(bs.Field(truth, coords=PLACES, name="PORO"), ROCK)
    prediction = predict(fitted, GRID, 20, "recorded", None, True, 1, max_distance=4.0)
    nodes = 2.0 * np.indices((24, 16)).transpose(1, 2, 0)
    is_far = np.linalg.norm(nodes[:, :, None] - PLACES, axis=-1).min(-1) > 4
    assert 50 < is_far.sum() < 300 and (np.isnan(prediction.exceedance(0)) == is_far).all()
    for suffix in ("tif", "asc", "grdecl", "gslib"):
        prediction.save(tmp_path / f"map.{suffix}", statistic="median")
    for suffix in ("tif", "asc"):
        with rasterio.open(tmp_path / f"map.{suffix}") as raster:
            assert (is_far == raster.read(1, masked=True).mask[::-1].T).all()
    assert (xtgeo.grid_from_file(tmp_path / "map.grdecl").get_actnum().values[..., 0] == ~is_far).all()
    assert (np.isnan(bs.read(tmp_path / "map.gslib", "q50").values) == is_far).all()
    assert bs.plot(prediction, "exceedance", threshold=0).collections[0].get_clim() == (0, 1)
    with pytest.raises(bs.InputError, match="No position is within"):
        predict(fitted, [[500.0, 500.0]], 20, "recorded", None, True, 1, max_distance=4.0)
