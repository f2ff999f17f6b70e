import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import bayescale as bs
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import as_curve

FRAME = {"nugget": 0.3, "anisotropy": (0.4,), "angles": (30.0,)}
VARIOGRAMS = {
    "exponential": bs.Exponential(2.0, 3.0, **FRAME),
    "spherical": bs.Spherical(2.0, 3.0, **FRAME),
    "gaussian": bs.Gaussian(2.0, 3.0, **FRAME),
    "rough matern": bs.Matern(2.0, 3.0, 0.3, **FRAME),
    "smooth matern": bs.Matern(2.0, 3.0, 4.0, **FRAME),
    "sum": bs.Spherical(1.0, 2.0, nugget=0.1) + bs.TPV(1.0, 0.3, 0.1, 10.0, **FRAME),
}
each = pytest.mark.parametrize("variogram", VARIOGRAMS.values(), ids=VARIOGRAMS)


def matern(lag, length, nu):
    x = mpmath.sqrt(nu) * lag / length
    return 1 - 2 ** (1 - nu) / mpmath.gamma(nu) * x**nu * mpmath.besselk(nu, x)


@each
def test_the_values_the_frame_and_the_integral_scale_are_those_of_gstools(variogram):
    model = variogram.to_gstools(2)
    lags = np.random.default_rng(0).normal(size=(50, 2)) * np.geomspace(0.05, 20, 50)[:, None]
    assert as_curve(variogram).along(lags) == pytest.approx(model.vario_spatial(lags.T), rel=1e-7)
    assert variogram.integral_scale == pytest.approx(model.integral_scale, rel=1e-6)
    assert variogram.covariance([0.0, 1.0]) == pytest.approx(model.cov_nugget(np.array([0.0, 1.0])), rel=1e-7)


@pytest.mark.parametrize("nu", [0.05, 0.5, 1.0, 1.01, 2.5, 19.0])
def test_matern_matches_mpmath_at_every_lag(nu):
    lags = np.geomspace(1e-5, 300, 15)
    with mpmath.workdps(60):
        exact = [float(matern(mpmath.mpf(lag), 3, mpmath.mpf(nu))) for lag in lags]
    assert bs.Matern(1.0, 3.0, nu)(lags) == pytest.approx(exact, rel=1e-9)


def test_jax_differentiates_matern_twice_in_its_length_and_its_smoothness():
    def gamma(point):
        return bs.Matern(1.0, point[0], point[1])(2.0)

    def exact(*orders):
        return float(mpmath.diff(lambda length, nu: matern(2, length, nu), (3.0, 0.8), orders))

    slopes, curvatures = jax.jit(lambda x: (jax.grad(gamma)(x), jax.hessian(gamma)(x)))(np.array([3.0, 0.8]))
    assert np.asarray(slopes) == pytest.approx([exact(1, 0), exact(0, 1)], rel=1e-7)
    assert np.ravel(curvatures) == pytest.approx([exact(2, 0), exact(1, 1), exact(1, 1), exact(0, 2)], rel=1e-6)


@each
@pytest.mark.parametrize("tool", [0.1, 20.0])
def test_a_tool_blurs_it_as_a_convolution_does(variogram, tool):
    rock = as_curve(variogram)._replace(nugget=0.0)
    difference = stats.norm(scale=tool / np.sqrt(6))  # of the displacements at two depths

    def smoothed(lag):
        # Each side of the lag apart, with nodes that crowd toward it, where γ has its cusp.
        distances = np.geomspace(1e-9, 1, 4001) * (lag + 8 * difference.std())
        density = difference.pdf(distances - lag) + difference.pdf(distances + lag)
        return integrate.simpson(rock(distances) * density, x=distances)

    recorded = Recorded(rock, np.log(tool))
    lags = tool * np.array([0.2, 1.0, 5.0])
    assert recorded(lags) == pytest.approx([smoothed(lag) - smoothed(0.0) for lag in lags], rel=3e-4)
    assert recorded.variance == pytest.approx(variogram.sill - smoothed(0.0), rel=3e-4)


@pytest.mark.parametrize(
    "variogram",
    [*VARIOGRAMS.values(), bs.Spherical(2.0, 40.0), bs.Spherical(2.0, 1000.0)],
    ids=[*VARIOGRAMS, "a range beyond the grid", "a range far beyond it"],
)
def test_a_simulated_grid_has_the_variogram_and_the_variance(variogram):
    fields = bs.simulate(variogram, (12, 10), realizations=3000, random_seed=1).values
    model = variogram.to_gstools(2)
    for across, up in ((1, 0), (0, 1), (2, 2), (9, 7)):
        found = np.mean((fields[:, across:, up:] - fields[:, : 12 - across, : 10 - up]) ** 2) / 2
        assert found == pytest.approx(model.vario_spatial([[across], [up]])[0], rel=0.07)
    assert fields.var(0).mean() == pytest.approx(model.sill, rel=0.07)


def test_a_sum_adds_the_nuggets_and_refuses_two_anisotropies():
    both = bs.Exponential(1.0, 1.0, nugget=0.1) + bs.Gaussian(2.0, 5.0, nugget=0.2) + bs.Power(1.0, 0.5)
    assert both([0.0, 1e3]) == pytest.approx([0, 1003.3])
    with pytest.raises(bs.InputError, match="one anisotropy"):
        bs.Exponential(1.0, 1.0, anisotropy=(0.5,)) + bs.Gaussian(2.0, 5.0, anisotropy=(0.2,))


@pytest.mark.parametrize(("arguments", "name"), [((0, 1, 1), "sill"), ((1, -1, 1), "length"), ((1, 1, 25), "nu")])
def test_a_bad_parameter_is_named(arguments, name):
    with pytest.raises(bs.InputError, match=f"^{name} is"):
        bs.Matern(*arguments)
