import numpy as np
import pytest
from scipy import integrate, special, stats

from bayescale.theory.subordinators import FAMILIES, log_density

POINTS = np.array([0, 1e-6, 0.01, 0.3, 1, 2.5, 6, 12, 40, 1e3, 1e6])


def log_integral(log_integrand, grid):
    return special.logsumexp(log_integrand(grid)) + np.log(grid[1] - grid[0])


def zolotarev(x, alpha):
    """The stable density as Nolan's integral over an angle."""
    if x < 1e-4:
        return special.gammaln(1 + 1 / alpha) - np.log(np.pi)
    if alpha == 1:
        return stats.cauchy.logpdf(x)

    def log_integrand(t):
        angle, rest = np.pi / 2 * special.expit(t), np.pi / 2 * special.expit(-t)
        log_g = alpha / (alpha - 1) * np.log(x * np.sin(rest) / np.sin(alpha * angle))
        log_g += np.log(np.cos((alpha - 1) * angle) / np.sin(rest))
        return log_g - np.exp(np.minimum(log_g, 600)) + np.log(angle * rest * 2 / np.pi)

    return log_integral(log_integrand, np.linspace(-50, 50, 200_001)) + np.log(alpha / np.pi / abs(alpha - 1) / x)


@pytest.mark.parametrize("alpha", [0.5, 0.55, 0.73, 0.98, 1, 1.02, 1.3, 1.7, 1.95, 1.9999])
def test_stable_density_matches_quadrature(alpha):
    np.testing.assert_allclose(
        log_density("stable", POINTS, alpha, 1.0), [zolotarev(x, alpha) for x in POINTS], atol=1e-4
    )


def test_stable_density_at_two_is_normal():
    np.testing.assert_allclose(log_density("stable", POINTS, 2.0, 3.0), stats.norm.logpdf(POINTS, 0, 3 * 2**0.5))


def test_stable_density_matches_nolans_table(real):
    x, density, alpha, beta, _ = np.load(next((real / "stable").glob("*Z1-pdf*"))).T
    rows = (beta == 0) & (alpha >= 0.5)
    assert rows.sum() > 100 and {1, 2} <= set(alpha[rows])
    np.testing.assert_allclose(log_density("stable", x[rows], alpha[rows], 1.0), np.log(density[rows]), atol=1e-4)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.0, 1.5, 1.9, 1.99])
def test_normal_lognormal_density_matches_quadrature(alpha):
    grid = np.linspace(-25, 25, 400_001)
    expected = [
        log_integral(lambda v, x=x: stats.norm.logpdf(x, 0, np.exp(v)) + stats.norm.logpdf(v, 0, 2 - alpha), grid)
        for x in POINTS
    ]
    np.testing.assert_allclose(log_density("nln", POINTS, alpha, 1.0), expected, atol=1e-4)


@pytest.mark.parametrize("family", ["nln", "stable"])
@pytest.mark.parametrize(("dof", "alpha"), [(3, 0.6), (8, 1.5), (32, 1.9), (1000, 1.2)])
def test_mean_square_law_matches_its_sampler_and_its_moments(family, dof, alpha):
    rng, grid, subordinator = np.random.default_rng(0), np.linspace(-40, 120, 32_001), FAMILIES[family]
    density = np.exp(subordinator.mean_square(np.array(float(dof))).log_density(grid, alpha))
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=2e-4)
    variance = subordinator.sample(alpha, (20_000,), rng)
    assert (
        stats.kstest(np.log(variance * rng.chisquare(dof, 20_000) / dof), lambda x: np.interp(x, grid, cdf)).pvalue
        > 1e-3
    )
    assert np.mean(variance**-0.1) == pytest.approx(np.exp(subordinator.log_moment(-0.1, alpha)), rel=0.01)
