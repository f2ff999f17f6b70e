import numpy as np
import pytest

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.scaling.variogram_map import variogram_map

TURNED = bs.TPV(1.0, 0.3, 1.0, 15.0, anisotropy=(0.2,), angles=(30,))
TILTED = bs.TPV(1.0, 0.3, 0.5, 10.0, "exponential", anisotropy=(0.5, 0.2), angles=(30, 20, -25))


def assert_has_the_variogram_of_gstools(variogram, coords, fields):
    """Pair by pair, each of which has a χ² over the realizations."""
    one, other = np.random.default_rng(0).integers(len(coords), size=(2, 400))
    one, other = one[one != other], other[one != other]
    expected = variogram.to_gstools(coords.shape[1]).vario_spatial((coords[one] - coords[other]).T)
    found = ((fields[:, one] - fields[:, other]) ** 2).mean(0) / 2
    scores = (found / expected - 1) / np.sqrt(2 / len(fields))
    assert np.abs(scores).max() < 4.5
    assert np.abs(scores.mean()) < 1


@pytest.mark.parametrize(
    ("variogram", "shape", "spacing"),
    [(TURNED, (9, 12), (1.0, 0.4)), pytest.param(TILTED, (4, 5, 4), (1.0, 1.0, 0.5), marks=pytest.mark.extra)],
)
def test_a_rotated_grid_has_its_variogram(variogram, shape, spacing):
    fields = bs.simulate(variogram, shape, spacing=spacing, realizations=1000, random_seed=1).values
    coords = np.indices(shape).reshape(len(shape), -1).T * np.array(spacing)
    assert_has_the_variogram_of_gstools(variogram, coords, fields.reshape(1000, -1))
    assert fields.var() == pytest.approx(variogram.sill, rel=0.1)


def test_rotated_points_have_their_variogram():
    coords = np.random.default_rng(1).random((60, 3)) * 4
    fields = bs.simulate(TILTED, coords=coords, realizations=1000, random_seed=1).values
    assert_has_the_variogram_of_gstools(TILTED, coords, fields.reshape(1000, -1))


@pytest.mark.parametrize("scattered", [False, True])
def test_the_variogram_map_follows_the_model(scattered):
    where = {"coords": np.random.default_rng(1).random((400, 2)) * 40} if scattered else {"shape": (40, 40)}
    data = bs.simulate(TURNED, **where, realizations=30, random_seed=1)
    (x, y), found = variogram_map(layout_of(data), (0, 1), np.array([6.0, 6.0]))
    lags = np.stack(np.meshgrid(x, y, indexing="ij")).reshape(2, -1)
    apart = np.linalg.norm(lags, axis=0) > 2
    assert found.ravel()[apart] == pytest.approx(TURNED.to_gstools(2).vario_spatial(lags)[apart], rel=0.2)
