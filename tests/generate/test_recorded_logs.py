"""Logs with a tool, and with a W that has a memory."""

import numpy as np
import pytest
from scipy import integrate, ndimage, special, stats

import bayescale as bs
from bayescale.theory.memory import Memory
from bayescale.theory.subordinators import FAMILIES, SCORES


def semivariances(logs, lags):
    return np.array([np.mean((logs[:, lag:] - logs[:, :-lag]) ** 2) / 2 for lag in lags])


def test_a_tool_is_a_filter_on_a_finer_log():
    rock = bs.TPV(1.0, -0.2, 0.1, 10.0)
    fine = bs.simulate(rock, 8000, spacing=0.05, realizations=100, random_seed=1).values.reshape(100, -1)
    filtered = ndimage.gaussian_filter1d(fine, 2.0 / np.sqrt(12) / 0.05)[:, 100:-100:10]
    direct = bs.simulate(rock, 780, spacing=0.5, tool=2.0, realizations=100, random_seed=2).values.reshape(100, -1)
    np.testing.assert_allclose(semivariances(direct, [1, 2, 5, 40]), semivariances(filtered, [1, 2, 5, 40]), rtol=0.04)
    assert direct.var() == pytest.approx(filtered.var(), rel=0.05)


def test_the_correlation_of_w_is_that_of_a_mean_of_exponential_modes():
    def covariance(lag):
        return integrate.quad(lambda length: np.exp(-abs(lag) / length) * length**-0.8, 1, 400)[0]

    def of_means(lag):
        return sum((32 - abs(offset)) * covariance(lag + offset) for offset in range(-31, 32))

    expected = [of_means(lag) / of_means(0) for lag in (1, 20, 300)]
    np.testing.assert_allclose(Memory(200.0, 0.5).correlation(301)[[1, 20, 300]], expected, rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.6, 1.0, 1.5, 1.9])
def test_stable_quantiles_match_scipy(alpha):
    scores = np.array([-2.5, -1, 0, 1, 2])
    quantiles = np.exp(np.interp(scores, SCORES, FAMILIES["stable"].log_quantiles(alpha)))
    law = stats.levy_stable(alpha / 2, 1, scale=np.cos(np.pi * alpha / 4) ** (2 / alpha))
    np.testing.assert_allclose(special.ndtri(law.cdf(quantiles)), scores, atol=0.01)


def test_a_walk_shows_the_law_and_the_memory_of_its_w():
    walks = bs.simulate(
        bs.Power(0.5, 0.5), 1025, family="nln", alpha=1.0, lambda_w=300.0, realizations=600, random_seed=1
    )
    log_squares = (
        np.log(np.diff(walks.values.reshape(600, -1)) ** 2) - special.digamma(0.5) - np.log(2)
    )  # ln W, and a white noise
    assert log_squares.mean() == pytest.approx(0, abs=0.15)
    lags = [1, 32, 200]
    covariances = [np.mean(log_squares[:, lag:] * log_squares[:, :-lag]) for lag in lags]
    np.testing.assert_allclose(covariances, 4 * Memory(300.0, 1.0).correlation(201)[lags], atol=0.2)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"shape": (9, 9), "tool": 2.0}, "needs a log"),
        ({"shape": 99, "tool": -1.0}, "above 0"),
        ({"shape": 99, "lambda_w": 9.0}, "Gaussian family has no W"),
        ({"shape": 99, "lambda_w": 9.0, "family": "nln", "alpha": 1.5, "segment": 8}, "leave one of them out"),
    ],
)
def test_bad_requests_name_their_cause(options, said):
    with pytest.raises(bs.InputError, match=said):
        bs.simulate(bs.Power(1.0, 0.3), **options)
