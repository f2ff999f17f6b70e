import numpy as np
import pytest

import bayescale as bs
from bayescale.theory.support import measured_lag_map, measured_semivariances, mixed_lag_map
from bayescale.theory.variogram_base import as_curve


@pytest.mark.parametrize("samples", [1, 3])
def test_the_variogram_of_means_is_the_double_sum_over_their_samples(samples):
    variogram = bs.TPV(1.0, 0.4, 0.7, 30.0, nugget=0.1)
    curve = as_curve(variogram)
    step = 0.5 * samples
    depths = 0.5 * np.arange(40 * samples)
    between = variogram(depths[:samples, None] - depths).reshape(samples, 40, samples).mean((0, 2))
    expected = between - between[0]

    np.testing.assert_allclose(measured_semivariances(curve, samples, step, 40), expected, atol=1e-12)
    nodes, matrix = measured_lag_map(samples, step, step * np.array([1, 7, 39]))
    np.testing.assert_allclose(matrix @ curve.along(nodes), expected[[1, 7, 39]], rtol=1e-7)
    nodes, matrix = mixed_lag_map(0.5, np.array([1, samples]), np.array([1.0, 7 * step]))
    np.testing.assert_allclose(matrix @ curve.along(nodes), [variogram(1.0), expected[7]], rtol=1e-4)


@pytest.mark.parametrize("variogram", [bs.TPV(1.0, 0.3, 1.0, 1e5), bs.Power(1.0, 0.9)])
def test_the_far_lags_of_a_long_log_keep_their_precision(variogram):
    found = measured_semivariances(as_curve(variogram), 1, 1.0, 200_000)
    lags = np.arange(1, 200_000, 101)
    np.testing.assert_allclose(found[lags], variogram(lags), rtol=1e-11)
