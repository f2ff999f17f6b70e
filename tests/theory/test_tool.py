import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import bayescale as bs
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import as_curve

LAGS = np.array([1.0, 3.0, 30.0, 1000.0])


def recorded(variogram, length, *others):
    return Recorded(as_curve(variogram, *others, blurred=True), np.log(length))


def by_convolution(gamma, lag, length):
    """Two readings are each displaced by a normal variable with the spread of a running mean."""
    displacement = stats.norm(0, length / np.sqrt(6))

    def integrand(s):
        return float(gamma(s)) * (displacement.pdf(s - lag) + displacement.pdf(s + lag) - 2 * displacement.pdf(s))

    pieces = [(0, 0.1), (0.1, 3 * length), (max(3 * length, lag - 3 * length), lag + 3 * length)]
    return sum(integrate.quad(integrand, *piece)[0] for piece in pieces)


@pytest.mark.parametrize(
    ("H", "lower", "upper", "modes"),
    [
        (0.3, 0.1, 100.0, "gaussian"),
        (-0.3, 0.01, 1e3, "gaussian"),
        (0.8, 0.0, np.inf, "gaussian"),
        (0.3, 0.0, 100.0, "exponential"),
        (0.0, 5.0, 500.0, "exponential"),
    ],
)
def test_the_blur_is_a_convolution(H, lower, upper, modes):
    rock = bs.TPV(1.0, H, lower, upper, modes)
    expected = [by_convolution(rock, lag, 4.0) for lag in LAGS]
    np.testing.assert_allclose(recorded(rock, 4.0)(LAGS), expected, rtol=2e-3)


def test_a_blurred_noise_with_no_cutoffs_has_kummers_variogram():
    H, length = -0.3, 4.0
    blur = length**2 / 3
    level = (np.pi / 4 * blur) ** H * special.gamma(-H) * special.gamma(H + 0.5) / (2 * np.sqrt(np.pi))
    expected = level * (1 - special.hyp1f1(-H, 0.5, -(LAGS**2) / blur))
    np.testing.assert_allclose(recorded(bs.TPV(1.0, H, 0.0, np.inf), length)(LAGS), expected, rtol=1e-3)


def test_the_noise_is_not_blurred_unless_it_was_filtered():
    quiet = recorded(bs.TPV(1.0, 0.2, 0.1, 50.0), 4.0)
    noisy = recorded(bs.TPV(1.0, 0.2, 0.1, 50.0, nugget=0.5), 4.0)
    np.testing.assert_allclose(noisy(LAGS) - quiet(LAGS), 0.5)
    filtered = noisy._replace(log_noise_length=np.log(3.0))
    np.testing.assert_allclose(filtered(LAGS) - quiet(LAGS), [0.5 / 3, 0.5, 0.5, 0.5], atol=0.03)  # a 3-point mean's
    assert noisy.variance == pytest.approx(noisy(1e4), rel=1e-4) and noisy(0.0) == 0


@pytest.mark.parametrize("modes", ["gaussian", "exponential"])
def test_the_gradient_is_that_of_the_values_even_at_h_of_zero(modes):
    def total(point):
        rock = as_curve(bs.TPV(1.0, point[0], point[1], point[2], modes), point)
        return Recorded(rock, point[3])(LAGS).sum()

    point = np.array([0.0, 0.3, 80.0, 1.4])
    by_differences = [(total(point + step) - total(point - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(jnp.asarray(point)), by_differences, rtol=1e-5)
