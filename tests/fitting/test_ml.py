import numpy as np
import pytest
from scipy import optimize

import bayescale as bs
from bayescale.analysis.sample_fits import support_scale
from bayescale.model.model import model_of
from bayescale.model.parameters import Parts
from bayescale.model.part import Scales
from bayescale.model.scaling_variograms import Truncated
from bayescale.selection.ml import kic, least_squares, least_squares_nll


def test_the_tuff_papers_arithmetic():
    nll = least_squares_nll(13, 9.49e-3)
    assert nll == pytest.approx(-23.65, abs=0.01)
    assert kic(nll, 2, 13, np.log(8.26e-4)) == pytest.approx(-15.10, abs=0.01)
    assert 3.52 / bs.TPV(1.0, 0.08, 0.092, 1.65, "exponential").sill == pytest.approx(1.41, abs=0.01)
    assert support_scale(0.092, 1.65, 30) == pytest.approx({"mu": 0.055, "support": 1.67}, rel=0.002)


def test_least_squares_and_its_covariance_match_curve_fit():
    lags = np.geomspace(0.3, 100, 25)
    gamma = bs.TPV(2.0, 0.3, 1.0, 20.0)(lags) + 0.02 * np.random.default_rng(0).standard_normal(25)
    scales = Scales(0.3, 100, 0.1)
    model = model_of(Parts(Truncated()), scales, {})
    ours = least_squares(model, lambda curve: gamma - curve(lags), model.starts(scales)[1])
    best, covariance = optimize.curve_fit(
        lambda s, H, low, high, A: bs.TPV(A, H, low, high)(s), lags, gamma, [0.3, 1, 20, 2]
    )
    covariance *= (25 - 4) / 25  # SciPy divides J by n - M, and the papers by n
    np.testing.assert_allclose(list(ours.values.values()), best, rtol=1e-4)
    np.testing.assert_allclose(list(ours.errors.values()), np.sqrt(covariance.diagonal()), rtol=2e-3)
    assert ours.log_det_q == pytest.approx(np.linalg.slogdet(covariance)[1], abs=0.01)
