"""What the trial holes add to the model's W, where samples crowd in rough, high ground."""

import numpy as np
import pytest
from scipy import special

import bayescale as bs
from bayescale.prediction.pyramid import Pyramid
from bayescale.prediction.trials import _declustering

LAW = {"family": "nln", "alpha": 1.7}


def weights_of(places):
    data = Pyramid(np.c_[places, np.zeros(len(places))], 1.0, 1e4, np.zeros(len(places)))
    return _declustering(data, np.arange(len(places)))


def test_trials_count_alike_on_a_lattice_and_less_in_a_cluster():
    np.testing.assert_allclose(weights_of(np.arange(100.0)), 1)
    lattice = np.indices((12, 12)).reshape(2, -1).T
    weights = weights_of(np.r_[20.0 * lattice, 2.0 * lattice + 300])
    assert np.median(weights[:144]) / np.median(weights[144:]) == 10


@pytest.mark.extra
def test_intervals_hold_in_calm_low_ground_and_in_rough_high_ground(drawn):
    """The two are mingled too finely for the roughness of the nearest data to tell them apart."""
    rng = np.random.default_rng(1)
    places = 300 * rng.random((8500, 2))
    smooth = bs.simulate(bs.TPV(1.0, 0.3, 8.0, 12.0), coords=places, random_seed=1).values
    grades = (smooth - smooth.mean()) / smooth.std()
    values = 4 * grades + (0.2 + 2 * special.ndtr(grades)) * rng.standard_normal(len(places))
    model = bs.TPV(16 / smooth.var(), 0.3, 8.0, 12.0, nugget=1.8)
    prediction = drawn(bs.Field(values[:2500], coords=places[:2500]), model, places[2500:], **LAW)
    low, middle, high = prediction.quantile([0.25, 0.5, 0.75]).to_numpy()
    is_held = (low < values[2500:]) & (values[2500:] < high)
    for third in np.array_split(np.argsort(middle), 3):
        assert 0.43 < is_held[third].mean() < 0.58
