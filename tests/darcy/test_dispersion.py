"""First-order dispersivities, against Dagan's closed forms, a sum over a spectrum, and particle tracking."""

import numpy as np
import pytest
from flow_oracles import tracked_dispersivities
from scipy import special

import bayescale as bs
from bayescale.darcy.dispersion import Bands

DISTANCES = np.array([0.3, 1.0, 3.0, 10.0, 100.0])
LAGS = np.geomspace(1e-5, 40, 120)


def plane_variance(x):
    return 2 * x - 3 * np.log(x) + 1.5 - 3 * np.euler_gamma + 3 * (special.expi(-x) + (np.exp(-x) * (1 + x) - 1) / x**2)


def volume_variance(x):
    return 2 * x - 2 * (8 / 3 - 4 / x + 8 / x**3 - 8 / x**2 * (1 + 1 / x) * np.exp(-x))


@pytest.mark.parametrize(("dim", "variance"), [(2, plane_variance), (3, volume_variance)])
def test_an_isotropic_exponential_gives_dagans_closed_form(dim, variance):
    expected = (variance(DISTANCES + 1e-4) - variance(DISTANCES - 1e-4)) / 4e-4
    found = Bands(np.eye(dim), np.ones(dim) / np.sqrt(dim), LAGS, np.exp(-LAGS)).dispersivity(DISTANCES)
    np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize("sides", [(0.5, 0.5, 0.05), (2.0, 1.0, 0.4), (1.0, 3.0, 0.02), (30.0, 30.0, 2.0)])
def test_layered_rock_and_its_cells_match_a_sum_over_the_spectrum(sides):
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    isotropic = turn / [1.0, 0.5, 0.1]
    wavenumbers = np.random.default_rng(1).normal(0, np.sqrt(2), (400_000, 3)) @ isotropic.T  # of exp(-r²)
    along = wavenumbers[:, 0]
    distances = DISTANCES[:4]
    terms = (1 - along**2 / (wavenumbers**2).sum(1)) ** 2 * np.sin(distances[:, None] * along) / along
    kept = np.sinc(wavenumbers * sides / 2 / np.pi).prod(1) ** 2
    bands = Bands(isotropic, np.array([1.0, 0, 0]), LAGS, np.exp(-(LAGS**2)))
    total = bands.dispersivity(distances)
    left_out = bands.left_out(distances, np.array(sides))
    np.testing.assert_allclose(total, terms.mean(1), rtol=0.02)
    np.testing.assert_allclose(left_out, (terms * (1 - kept)).mean(1), rtol=0.08)


@pytest.mark.extra
def test_particles_in_fields_with_a_variance_of_a_quarter_spread_as_it_says():
    rng = np.random.default_rng(1)
    fields = bs.simulate(bs.Exponential(0.25, 5.0), (500, 400), realizations=8, random_seed=1).values
    tracked = np.mean([tracked_dispersivities(field, 30, [5, 15, 35, 65], rng) for field in fields], 0)
    found = Bands(np.eye(2) / 5, np.array([1.0, 0]), LAGS, np.exp(-LAGS) / 4).dispersivity(np.array([10.0, 25, 50]))
    np.testing.assert_allclose(found, tracked, rtol=0.15)
