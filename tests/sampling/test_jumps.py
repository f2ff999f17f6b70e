"""Jumps across an emulator, on densities whose answers are known."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayescale.sampling.chains import Chains
from bayescale.sampling.diagnostics import ess_and_r_hat
from bayescale.sampling.mixture import Mixture, first_mixture
from bayescale.sampling.priors import fixed, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.sampling.theta import SIGNED

SPACE = space_of({"x": uniform(-40, 40), "held": fixed(3), "y": uniform(-40, 40)}, {"x": SIGNED, "y": SIGNED})


def no_progress(_):
    pass


class Banana(NamedTuple):
    """x is normal about `centre`, and y is normal about x², within 0.2. A `spike` is a false mode, at (-0.5, 3)."""

    centre: float = 0.0
    spike: float = -1e3

    def __call__(self, theta):
        banana = -((theta.x - self.centre) ** 2) / 2 - ((theta.y - theta.x**2) / 0.2) ** 2 / 2
        return jnp.logaddexp(banana, self.spike - ((theta.x + 0.5) ** 2 + (theta.y - 3) ** 2) / 0.1**2 / 2)


def corrected_draws(guide, later_guide=None):
    target = Target(SPACE, Banana())
    chains = Chains(target, target.mode([np.zeros(3)]), 2, 1)
    chains.guide = Target(SPACE, guide)
    tuning = chains.tune(150, 0.95, no_progress)
    chains.guide = Target(SPACE, later_guide or guide)
    chains.learn_jumps(tuning)
    return SPACE.theta(chains.run(800, no_progress).u)


@pytest.mark.extra
def test_draws_from_a_curved_ridge_are_exact_and_nearly_independent():
    theta = corrected_draws(Banana(centre=0.25))
    assert stats.kstest(theta.x[:, ::3].ravel(), stats.norm.cdf).pvalue > 0.001
    assert stats.kstest(theta.x[:, ::3].ravel(), stats.norm(0.25).cdf).pvalue < 1e-3
    assert stats.kstest((theta.y - theta.x**2)[:, ::3].ravel(), stats.norm(0, 0.2).cdf).pvalue > 0.001
    assert ess_and_r_hat(theta.x)[0] > 0.4 * theta.size
    assert np.allclose(theta.held, 3)


def test_a_false_mode_of_the_emulator_does_not_capture_the_jumps():
    theta = corrected_draws(Banana(), Banana(spike=30.0))
    assert np.mean(np.diff(theta.x) != 0) > 0.9


def test_the_mixture_has_scipys_density_and_finds_two_clusters():
    rng = np.random.default_rng(0)
    factors = np.array([[[1.0, 0], [0.5, 0.3]], [[0.4, 0], [-0.2, 0.8]]])
    truth = Mixture(np.array([0.3, 0.7]), np.array([[-2.0, 0], [1, 1]]), factors)
    points = truth.draw(4000, rng)
    laws = [stats.multivariate_t(centre, root @ root.T, 7) for centre, root in zip(truth.centres, factors, strict=True)]
    assert np.exp(truth.log_density(points)) == pytest.approx(truth.shares @ [law.pdf(points) for law in laws])
    fitted = first_mixture(points, rng).improved(points, np.ones(len(points)), 20)
    fresh = truth.draw(4000, rng)
    assert np.mean(truth.log_density(fresh) - fitted.log_density(fresh)) < 0.03
