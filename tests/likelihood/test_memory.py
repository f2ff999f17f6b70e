import numpy as np
import pytest
from scipy import special, stats

from bayescale.likelihood.mean_squares import segment_law
from bayescale.likelihood.memory_filter import Cells, log_density_of_models, scores_for, smoothed_log_w
from bayescale.likelihood.memory_law import tabulated_law
from bayescale.theory.memory import Memory
from bayescale.theory.subordinators import FAMILIES, SCORES


def cell_covariance(count, lambda_w):
    """Of the mean scores of cells of 32 samples, by the dense double sum."""
    samples = np.arange(32 * count)
    dense = Memory(lambda_w, 1.0).correlation(len(samples))[np.abs(samples[:, None] - samples)]
    return dense.reshape(count, 32, count, 32).mean((1, 3))


def drawn(family, alpha, lambda_w, count, rng):
    """Cells of white noise under this W, and ln of its mean in each."""
    samples = np.arange(32 * count)
    correlation = Memory(lambda_w, 1.0).correlation(len(samples))[np.abs(samples[:, None] - samples)]
    scores = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(samples))) @ rng.standard_normal(len(samples))
    w = np.exp(np.interp(scores, SCORES, FAMILIES[family].log_quantiles(alpha))).reshape(count, 32)
    x = np.log((w * rng.standard_normal(w.shape) ** 2).mean(1))
    return Cells(x, np.full(count, 32.0), np.zeros(count, int), 32, 1, 1.0), np.log(w.mean(1))


@pytest.mark.parametrize("lambda_w", [200.0, 5000.0])
def test_the_autoregressions_have_the_cells_variogram(lambda_w):
    cells = Cells(np.zeros(60), np.ones(60), np.zeros(60, int), 32, 1, 1.0)
    persistence, variances = scores_for(cells, "nln", lambda_w)
    covariance = cell_covariance(60, lambda_w)[0]
    lags = np.array([1, 2, 5, 20, 59])
    np.testing.assert_allclose(
        (1 - persistence ** lags[:, None]) @ variances, covariance[0] - covariance[lags], rtol=0.1
    )
    assert variances.sum() == pytest.approx(covariance[0], rel=0.01)


def test_the_filter_gives_the_density_that_monte_carlo_does():
    """A gap and a second record must fit in too."""
    rng = np.random.default_rng(1)
    cells, _ = drawn("nln", 1.7, 600.0, 12, rng)
    cells = cells._replace(dof=np.where(np.arange(12) == 3, 0, 32.0), record=np.arange(12) // 7)
    log_w = 0.6 * rng.multivariate_normal(np.zeros(12), cell_covariance(12, 600.0), 300_000)
    of_cells = stats.loggamma.pdf(cells.x - log_w + np.log(16), 16)
    expected = [np.log(of_cells[:, (cells.dof > 0) & (cells.record == record)].prod(1).mean()) for record in (0, 1)]
    np.testing.assert_allclose(log_density_of_models(cells, "nln", [(1.7, 600.0, 0.0)])[0], expected, atol=0.3)


@pytest.mark.parametrize("family", ["nln", "stable"])
def test_with_no_memory_the_filter_gives_the_law_of_independent_segments(family):
    rng = np.random.default_rng(2)
    x = np.log(FAMILIES[family].sample(1.5, (50,), rng) * rng.chisquare(8, 50) / 8)
    cells = Cells(x, np.full(50, 8.0), np.zeros(50, int), 8, 1, 1.0)
    law = segment_law(family, cells.dof)
    expected = law.log_likelihood(np.pad(x, (0, len(law.dof) - 50)), np.float64(1.5)).sum()
    with np.errstate(divide="ignore"):
        assert log_density_of_models(cells, family, [(1.5, 0.0, 0.0)])[0, 0] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("family", ["nln", "stable"])
def test_the_table_follows_the_filter_and_the_smoother_finds_w(family):
    cells, log_w = drawn(family, 1.4, 400.0, 100, np.random.default_rng(3))
    law = tabulated_law(cells, family)
    for alpha, log_memory in ((1.3, 6.5), (1.4, 6.0), (1.5, 5.2)):
        _, best, log_error = law.surfaces(np.float64(alpha), np.float64(log_memory))
        level = best + np.exp(log_error) / 2
        direct = log_density_of_models(cells, family, [(alpha, np.exp(log_memory), level)])[0, 0]
        tabulated = law.log_likelihood(np.array([level]), np.float64(alpha), np.float64(log_memory)).sum()
        assert tabulated == pytest.approx(direct, abs=0.5)
    low, high = smoothed_log_w(cells, family, 1.4, 400.0, 0.0, [0.05, 0.95])
    assert 0.8 < np.mean((low < log_w) & (log_w < high)) < 0.98 and np.median(high - low) < 1


@pytest.mark.parametrize("count", [12, 16, 30, 128])
def test_the_table_holds_where_w_is_constant_and_most_of_its_nodes_are_hopeless(count):
    """At a small stable α, the search for the level meets likelihoods of -1e50."""
    x = np.log(np.random.default_rng(count).chisquare(32, count))
    cells = Cells(x - x.mean(), np.full(count, 32.0), np.zeros(count, int), 32, 1, 1.0)
    law = tabulated_law(cells, "stable")
    levels, spacing = np.linspace(-0.6, 0.6, 121, retstep=True)
    direct = log_density_of_models(cells, "stable", [(1.97, np.exp(5.0), level) for level in levels])[:, 0]
    near_gaussian, _, _ = law.surfaces(np.float64(1.97), np.float64(5.0))
    assert near_gaussian == pytest.approx(special.logsumexp(direct, b=spacing), abs=0.5)
    for alpha in np.linspace(0.5, 1.9, 15):
        assert law.surfaces(np.float64(alpha), np.float64(5.0))[0] < near_gaussian
