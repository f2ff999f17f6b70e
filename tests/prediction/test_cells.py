"""Averages over cells and polygons."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
import xtgeo
from pyproj import Transformer
from scipy import special
from scipy.spatial.distance import cdist

import bayescale as bs
from bayescale.data.limits import LIMITS
from bayescale.prediction.cells import resolution
from bayescale.prediction.cells.geometry import boxes
from bayescale.prediction.cells.quadrature import quadrature
from bayescale.prediction.predict import checked_targets, predict

ROCK = bs.TPV(0.1, 0.3, 0.2, 15.0, "exponential", nugget=0.02)
PLACES = np.random.default_rng(1).uniform(0, 40, (60, 2))
LOG_K = replace(bs.simulate(ROCK, coords=PLACES, random_seed=1), name="ln K")
LAGS = np.r_[0, np.geomspace(0.01, 60, 300)]
GRID = bs.Field(np.zeros((5, 4)), (8, 10), origin=(4, 5))
RING = shapely.Point(20, 20).buffer(12).difference(shapely.Point(22, 20).buffer(6))
SHAPES = [RING, shapely.Polygon([(0, 0), (30, 2), (3, 14)]), shapely.box(8, 10, 16, 20)]


@pytest.fixture(scope="module")
def fitted(known):
    return known(LOG_K, ROCK)


@pytest.fixture(scope="module")
def averaged(fitted):
    def call(at, average, draws=20, **options):
        return predict(fitted, at, draws, "recorded", None, True, 1, average=average, **options)

    return call


@pytest.fixture(scope="module")
def flow(averaged):
    return averaged(GRID, "flow", 400)


def block_kriging(outline):
    """The mean and the standard deviation of ordinary kriging, over a fine lattice."""
    west, south, east, north = outline.bounds
    shares = (np.arange(40) + 0.5) / 40
    x, y = np.meshgrid(west + shares * (east - west), south + shares * (north - south))
    points = np.c_[x.ravel(), y.ravel()][shapely.contains_xy(outline, x, y).ravel()]
    system = np.pad(ROCK(cdist(PLACES, PLACES)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    to_block = np.r_[ROCK(cdist(PLACES, points)).mean(1), 1]
    weights = np.linalg.solve(system, to_block)
    return weights[:-1] @ LOG_K.values, np.sqrt(
        weights @ to_block - np.interp(cdist(points, points), LAGS, ROCK(LAGS)).mean()
    )


def assert_like_block_kriging(draws, outlines):
    logarithms = np.log(draws.values.reshape(len(draws), -1))
    mean, sd = np.transpose([block_kriging(outline) for outline in outlines])
    assert np.abs((logarithms.mean(0) - mean) / sd).max() < 0.25
    assert 0.97 < np.mean(logarithms.std(0) / sd) < 1.08


def test_geometric_means_of_cells_are_those_of_block_kriging(averaged):
    outlines = [shapely.box(8 * i, 10 * j, 8 * i + 8, 10 * j + 10) for i, j in np.ndindex(5, 4)]
    assert_like_block_kriging(averaged(GRID, "geometric", 1000).draws, outlines)


def test_geometric_means_of_polygons_are_too(averaged):
    draws = averaged(SHAPES, "geometric", 1000).draws
    assert_like_block_kriging(draws, SHAPES)
    assert draws.dims == ("draw", "polygon") and shapely.contains_xy(SHAPES, draws.x.values, draws.y.values).all()


def test_the_points_in_a_polygon_have_its_centroid_and_a_sliver_keeps_one():
    outlines = np.array([*SHAPES, shapely.Polygon([(0, 0), (50, 37), (50, 37.0001)])])
    cells = boxes(np.zeros((4, 2)), (1, 1)).with_outlines(outlines, (0, 1))
    points = quadrature(cells, cells.sides, np.full(4, 32))
    centroids = np.transpose([np.bincount(points.owners, points.weights * along) for along in points.positions.T])
    np.testing.assert_allclose(centroids[:3], shapely.get_coordinates(shapely.centroid(SHAPES)), atol=0.15)
    np.testing.assert_allclose(np.bincount(points.owners, points.weights), 1)


@pytest.mark.extra
@pytest.mark.parametrize("average", ["arithmetic", "harmonic", "flow"])
def test_the_averages_are_those_of_a_far_finer_grid(averaged, flow, average):
    fine = averaged(bs.Field(np.zeros((100, 100)), 0.4, origin=(0.2, 0.2)), None, 400)
    blocks = fine.draws.values.reshape(400, 5, 20, 4, 25)
    if average == "flow":
        expected = bs.upscale(fine, (20, 25)).k.transpose("draw", ...).values
    else:
        expected = blocks.mean((2, 4)) if average == "arithmetic" else 1 / (1 / blocks).mean((2, 4))
    found = np.log((flow if average == "flow" else averaged(GRID, average, 400)).draws.values)
    expected = np.log(expected)
    assert abs(np.mean((found.mean(0) - expected.mean(0)) / expected.std(0))) < 0.1
    assert 0.95 < np.mean(found.std(0) / expected.std(0)) < 1.08


def test_the_flow_of_a_log_is_its_harmonic_mean_and_its_values_may_be_plain(drawn):
    rock = bs.TPV(0.01, 0.3, 1.0, 20.0)
    log = bs.simulate(rock, coords=np.random.default_rng(1).uniform(0, 100, 30), mean=5.0, random_seed=1)
    cells = bs.Field(np.zeros(4), 25.0, origin=12.5)
    found = {one: drawn(log, rock, cells, 10, average=one).draws for one in ("flow", "harmonic", "arithmetic")}
    np.testing.assert_allclose(found["flow"][:, 0], found["harmonic"])
    assert (found["harmonic"].mean() < found["arithmetic"].mean()) and found["flow"].dims == ("draw", "axis", "depth")


def test_too_few_points_are_warned_of(averaged, flow, codes, monkeypatch):
    monkeypatch.setattr(resolution, "_MOST_IN_ALL", 80)
    assert "coarse_cells" in codes(averaged(GRID, "geometric")) and "coarse_cells" not in codes(flow)


def test_an_executor_gives_the_same_draws(averaged):
    with ThreadPoolExecutor(1) as pool:
        xr.testing.assert_identical(averaged(GRID, "flow", executor=pool).draws, averaged(GRID, "flow").draws)


def test_cells_far_from_the_data_are_left_empty(averaged):
    draws = averaged(GRID, "flow", max_distance=2.0).draws
    centres = np.stack(np.meshgrid(draws.x, draws.y, indexing="ij"), -1).reshape(-1, 2)
    np.testing.assert_array_equal(np.isnan(draws[0, 1]).values.ravel(), cdist(centres, PLACES).min(1) > 2)


def test_a_flow_opens_in_other_programs_with_each_direction(flow, tmp_path):
    for suffix in ("grdecl", "tif", "nc", "csv", "gslib"):
        flow.save(tmp_path / f"k.{suffix}", statistic="mean")
    grid = xtgeo.grid_from_file(tmp_path / "k.grdecl", fformat="grdecl")
    for keyword, axis in (("PERMX", "x"), ("PERMY", "y")):
        read = xtgeo.gridproperty_from_file(tmp_path / "k.grdecl", fformat="grdecl", name=keyword, grid=grid)
        np.testing.assert_allclose(read.values[..., 0], flow.mean.sel(axis=axis), rtol=1e-6)
    with rasterio.open(tmp_path / "k.tif") as raster:
        assert raster.descriptions[:2] == ("mean_along_x", "mean_along_y")
        np.testing.assert_allclose(raster.read(2)[::-1].T, flow.mean.sel(axis="y"), rtol=1e-6)
    with xr.open_dataset(tmp_path / "k.nc") as saved:
        assert saved.draws.dims == ("draw", "axis", "y", "x") and saved.draws.average == "flow"
    assert pd.read_csv(tmp_path / "k.csv").groupby("axis").size().to_dict() == {"x": 20, "y": 20}
    with pytest.raises(bs.InputError, match="no room for the directions"):
        flow.save(tmp_path / "k.asc")


def test_a_figure_shows_the_direction_that_is_asked_for(flow, averaged):
    image = bs.plot(flow, "mean", axis="y").collections[0]
    np.testing.assert_allclose(image.get_array(), flow.mean.sel(axis="y").T)
    assert len(bs.plot(averaged(SHAPES, "arithmetic"), "draw").collections[0].get_paths()) == 3
    assert "in 5 × 4 cells" in str(flow) and flow.to_dict()["average"] == "flow"


def geojson(outlines, **members):
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(one), "properties": {"zone": f"={k}", "x": None}}
        for k, one in enumerate(outlines)
    ]
    return {"type": "FeatureCollection", "features": features, **members}


def centres_in(data, at):
    return checked_targets(data, data._layout, at, 1, "recorded", None, "arithmetic").sites.positions


def test_geojson_is_placed_by_the_roles_of_the_axes_and_by_its_system(tmp_path):
    corner = np.array([500_000.0, 5_700_000.0])
    data = bs.Field(LOG_K.values, coords=(PLACES + corner)[:, ::-1], axes=("northing", "easting"), crs="EPSG:32631")
    in_metres = shapely.transform(SHAPES[1:], lambda places: places + corner)
    expected = shapely.get_coordinates(shapely.centroid(in_metres))[:, ::-1]
    to_degrees = Transformer.from_crs(32631, 4326, always_xy=True).transform
    in_degrees = shapely.transform(in_metres, lambda places: np.column_stack(to_degrees(*places.T)))
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    (tmp_path / "zones.geojson").write_text(json.dumps(geojson(in_degrees, crs=named)), "utf-8-sig")
    for at in (geojson(in_metres), geojson(in_degrees), tmp_path / "zones.geojson", list(in_metres)):
        np.testing.assert_allclose(centres_in(data, at), expected, rtol=0, atol=1e-3)


def test_the_command_gives_a_row_for_each_polygon_with_its_properties(cli, quick, tmp_path):
    pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "K": np.exp(LOG_K.values)}).to_csv("k.csv", index=False)
    (tmp_path / "zones.geojson").write_text(json.dumps(geojson(SHAPES)))
    text = cli("predict", "k.csv", "--at", "zones.geojson", "--average", "arithmetic", "--draws", 8, "--out", "out")
    table = pd.read_csv("out/prediction.csv")
    assert table.zone.tolist() == ["'=0", "'=1", "'=2"] and "in 3 polygons" in text


def test_flow_through_a_polygon_that_is_no_rectangle_is_warned_of(averaged):
    (warning,) = (text for text in averaged(SHAPES, "flow", 4).warnings if "rectangles" in text)
    assert warning.startswith("1 polygon(s)")


def test_a_table_that_also_has_shapes_still_gives_its_points():
    class WithShapes(pd.DataFrame):
        __geo_interface__ = geojson([shapely.Point(1, 2)])

    targets = checked_targets(LOG_K, LOG_K._layout, WithShapes({"x": [1.0], "y": [2.0]}), 1, "recorded", None)
    assert targets.sites.positions.tolist() == [[1, 2]]


BOW_TIE = shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])


@pytest.mark.parametrize(
    ("data", "at", "average", "message"),
    [
        (LOG_K, GRID, "median", "Unknown average"),
        (LOG_K, PLACES, "flow", "have no size"),
        (LOG_K, None, "flow", "have no size"),
        (LOG_K, SHAPES, None, "give --average"),
        (LOG_K, [RING, BOW_TIE], "flow", r"Shape 2 of the request is broken \(Self-intersection"),
        (LOG_K, {"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}, "flow", "is broken"),
        (LOG_K, shapely.Point(1, 1), "flow", "is a Point, and has no area"),
        (LOG_K, geojson([]), "flow", "no polygon"),
        (LOG_K, shapely.box(500, 0, 600, 9), "flow", "The polygons miss the data: along x, the cells run from 500"),
        (LOG_K, replace(GRID, origin=(4, 50)), "flow", "The grid misses the data: along y"),
        (LOG_K, bs.Field(np.zeros((1001, 1000)), 0.04), "flow", f"past the limit of {LIMITS['cells']:,}"),
        (replace(LOG_K, name="K"), GRID, "flow", "0 or less"),
        (bs.Field(np.ones((4, 4, 4))), SHAPES, "arithmetic", "a polygon is flat"),
    ],
)
def test_a_bad_request_is_refused_with_no_fit(data, at, average, message):
    with pytest.raises(bs.InputError, match=message):
        checked_targets(data, data._layout, at, 1, "recorded", None, average)


def test_draws_that_fall_below_zero_have_no_flow(drawn):
    data = bs.Field(LOG_K.values - LOG_K.values.min() + 0.01, coords=PLACES)
    with pytest.raises(bs.InputError, match=r"Some drawn values .* --transform log"):
        drawn(data, ROCK, GRID, 20, average="flow")


def test_cells_in_degrees_have_their_sides_in_metres(drawn):
    """At 60° north, a degree of longitude is half one of latitude."""
    in_degrees = bs.Field(LOG_K.values, coords=PLACES / [55_800, 111_400] + [10, 60], axes=("lon", "lat"), name="ln K")
    steps = np.array(GRID.spacing) / [55_800, 111_400]
    grid = bs.Field(GRID.values, tuple(steps), origin=steps / 2 + [10, 60])
    found = np.log(drawn(in_degrees, ROCK, grid, 200, average="flow").draws)
    expected = np.log(drawn(LOG_K, ROCK, GRID, 200, average="flow").draws)
    np.testing.assert_allclose(found.mean(["draw", "lon", "lat"]), expected.mean(["draw", "x", "y"]), atol=0.015)


@pytest.mark.extra
def test_a_mean_varies_within_the_cells_and_other_processes_draw_the_same():
    from distributed import Client

    ripples = bs.Field(np.sin(np.arange(401) * np.pi / 40)[:, None] * np.ones(401), 0.1)  # one to a cell
    grade = np.random.default_rng(2).normal(size=len(PLACES))
    values = LOG_K.values / 100 + 2 * np.sin(PLACES[:, 0] * np.pi / 4) + grade
    data = replace(LOG_K, values=values, covariates={"ripple": ripples, "grade": grade})
    fit = bs.fit(data, "exponential", "gaussian", mean="ripple + grade", warp="none", random_seed=1)
    of_cells = np.arange(20.0).reshape(5, 4) / 10
    asked = {"average": "flow", "covariates": {"grade": of_cells}, "random_seed": 1}
    found = fit.predict(GRID, 16, **asked).draws
    across_and_along = np.log(special.i0(2)) * np.array([-1, 1])[:, None, None]
    resolved = np.sqrt(resolution._NEGLIGIBLE_VARIANCE) * values.std()
    np.testing.assert_allclose(np.log(found).mean("draw"), of_cells + across_and_along, atol=resolved)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        xr.testing.assert_identical(fit.predict(GRID, 16, **asked, executor=cluster).draws, found)
        fine = fit.predict(GRID, 3, covariates={"grade": of_cells}, random_seed=1)
        xr.testing.assert_identical(bs.upscale(fine, 2, executor=cluster).k, bs.upscale(fine, 2).k)
