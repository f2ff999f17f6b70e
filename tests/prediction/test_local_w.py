"""The model's own W, without the calibration by trial holes that lies over it."""

import numpy as np
import pytest
from test_draws import TPV, covered, without

import bayescale as bs
from bayescale.prediction import predictor

LAW = {"family": "nln", "alpha": 1.2}
HELD = np.arange(12_000) % 100 >= 92


@pytest.fixture(autouse=True)
def _core_alone(monkeypatch):
    monkeypatch.setattr(predictor, "calibrated", lambda model, *trials: (model.law(trials[-1]), np.zeros(0)))


def test_it_covers_fields_of_the_model(drawn):
    log = bs.simulate(TPV, len(HELD), **LAW, lambda_w=300.0, random_seed=1)
    prediction = drawn(without(log, HELD), TPV, np.flatnonzero(HELD)[:-8].astype(float), **LAW, lambda_w=300.0)
    assert 0.85 < covered(prediction, log.values[HELD][:-8]).mean() < 0.95


def test_a_longer_memory_carries_calm_rock_further(drawn):
    """Past the end of a calm stretch, W returns to its usual size over about λw."""
    steps = np.diff(bs.simulate(TPV, 2001, random_seed=1).values)
    log = bs.Field(np.cumsum(steps * np.where(np.arange(2000) < 1500, 1, 0.1)))
    short, long = (float(drawn(log, TPV, [2040.0], 2000, **LAW, lambda_w=length).sd[0]) for length in (5.0, 5000.0))
    assert long < short / 2
