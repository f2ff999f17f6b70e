import numpy as np
import pytest
from scipy import signal

import bayescale as bs
from bayescale.calibration.realistic import Acquisition, realistic_log
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import as_curve

ROCK = as_curve(bs.TPV(1.0, -0.1, 0.2, 100.0))
SHORT = {"draws": 50, "executor": 1, "random_seed": 1, "progressbar": False}


def log_of(response, noise=0.0, filtered=False, resampled=False):
    acquisition = Acquisition(response, 4.0, noise, filtered, resampled)
    return realistic_log(ROCK, 1.0, 60_000, "gaussian", 2.0, acquisition, np.random.default_rng(1))


def test_a_gaussian_response_gives_the_models_own_variogram_by_another_route():
    values, lags = log_of("gaussian"), np.array([1, 3, 10, 50])
    sample = [np.mean((values[lag:] - values[:-lag]) ** 2) / 2 for lag in lags]
    np.testing.assert_allclose(sample, Recorded(ROCK, np.log(4.0))(lags), rtol=0.05)
    assert 0.005 < np.mean(np.diff(values) == 0) < 0.05


@pytest.mark.parametrize(
    ("options", "notch"),
    [
        ({"response": "box"}, 1 / 4),
        ({"response": "lagging", "noise": 0.5, "filtered": True}, 1 / 3),
        ({"response": "box", "resampled": True}, 1 / 4 / 1.524),
    ],
)
def test_running_means_leave_their_notches(options, notch):
    frequencies, power = signal.welch(log_of(**options), nperseg=512)
    at, before, after = np.interp([notch, notch - 0.04, notch + 0.04], frequencies, power)
    assert at < min(before, after) / 4


@pytest.mark.extra
def test_studies_of_realistic_logs_and_of_the_models_own():
    realistic = bs.calibrate(distortion="realistic", shape=3000, replications=3, **SHORT)
    assert list(realistic.ranks) == ["H", "lambda_u"] and not realistic.failures
    assert {"family_found", "checks_failed"} <= set(realistic.to_dict())
    own = bs.calibrate(family="stable", tool="fitted", priors={"lambda_w": (200, 800)}, replications=2, **SHORT)
    assert {"tool_length", "lambda_w", "alpha"} <= set(own.ranks) and not own.failures
