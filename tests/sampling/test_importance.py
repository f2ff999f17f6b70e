from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, stats

from bayescale.sampling.importance import importance_sample
from bayescale.sampling.priors import fixed, lognormal
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target


class Saturating(NamedTuple):
    """It knows the ratio of a and b, and of b only that it is not small, as data know of an upper cutoff."""

    def __call__(self, theta):
        return -(((theta.log("a") - theta.log("b")) / 0.3) ** 2) / 2 - 30 / theta.b**4


def test_the_evidence_and_the_draws_match_quadrature_where_laplace_does_not():
    space = space_of({"a": lognormal(1, 3), "held": fixed(1), "b": lognormal(1, 3)})
    target = Target(space, Saturating(), compiled=False)
    mode = target.mode([space.start({"a": 5.0, "b": 5.0})])
    logs = np.linspace(-3, 15, 1200)
    log_a, log_b = np.meshgrid(logs, logs, indexing="ij")
    priors = stats.norm.pdf(log_a, scale=3) * stats.norm.pdf(log_b, scale=3)
    of_b = integrate.simpson(
        priors * np.exp(-(((log_a - log_b) / 0.3) ** 2) / 2 - 30 * np.exp(-4 * log_b)), x=logs, axis=0
    )
    evidence = integrate.simpson(of_b, x=logs)
    exact_mean = integrate.simpson(logs * of_b, x=logs) / evidence

    rng = np.random.default_rng(1)
    runs = [importance_sample(target, mode, 1000, rng) for _ in range(4)]
    assert exact_mean - space.theta(mode.u).log("b") > 0.6
    assert np.mean([run.log_evidence for run in runs]) == pytest.approx(np.log(evidence), abs=0.08)
    draws = np.concatenate([space.theta(run.resampled(500, rng)).log("b") for run in runs])
    assert draws.mean() == pytest.approx(exact_mean, abs=0.2)
