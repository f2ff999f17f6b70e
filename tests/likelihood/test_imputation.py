"""The sparse whitening and the draws beyond limits, against dense algebra and plain rejection."""

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.spatial.distance import cdist

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.likelihood.imputation import Imputer
from bayescale.likelihood.innovations import kriging_innovations
from bayescale.selection.latent import latent_field
from bayescale.selection.request import Request
from bayescale.theory.variogram_base import as_curve

ROCK = bs.TPV(1.0, 0.4, 1.0, 15.0, nugget=0.01)


def dense_precision(positions):
    """Of ordinary kriging, which is that of the covariance with the mean projected out."""
    distances = cdist(positions, positions)
    inverse = np.linalg.inv(1e3 - np.where(distances > 0, ROCK(distances + (distances == 0)), 0))
    return inverse - np.outer(inverse.sum(1), inverse.sum(0)) / inverse.sum()


def imputer_for(data):
    curve = as_curve(ROCK)
    imputer = Imputer(layout_of(data), curve.frame)
    return imputer, kriging_innovations(imputer.plan, curve)


@pytest.mark.parametrize(("count", "dim", "tolerance"), [(80, 2, 1e-6), (500, 2, 0.02), (500, 1, 0.02)])
def test_the_whitening_has_nearly_the_dense_law(count, dim, tolerance):
    """The tolerance is on Kullback and Leibler's divergence, in nats a value."""
    rng = np.random.default_rng(1)
    positions = 40 * rng.random((count, dim)) if dim > 1 else np.arange(count)[:, None] * 1.0
    _, whitening = imputer_for(bs.Field(rng.random(count), coords=positions, censored=np.arange(count) % 2))
    ratios = linalg.eigvalsh((whitening.T @ whitening).toarray()[1:, 1:], dense_precision(positions)[1:, 1:])
    assert (ratios - 1 - np.log(ratios)).mean() / 2 < tolerance


def test_draws_beyond_limits_on_both_sides_match_plain_rejection():
    rng = np.random.default_rng(2)
    values = bs.simulate(ROCK, 40, random_seed=5).values.copy()
    flags = np.zeros(40, int)
    flags[5:17] = -1
    flags[25:29] = 1
    values[5:17] = min(values[4], values[17])
    values[25:29] = max(values[24], values[29])
    hidden = flags != 0
    precision = dense_precision(np.arange(40.0)[:, None])
    covariance = np.linalg.inv(precision[np.ix_(hidden, hidden)])
    mean = -covariance @ precision[np.ix_(hidden, ~hidden)] @ values[~hidden]
    proposed = flags[hidden] * (rng.multivariate_normal(mean, covariance, 2_000_000) - values[hidden])
    accepted = proposed[(proposed > 0).all(1)]

    imputer, whitening = imputer_for(bs.Field(values, censored=flags))
    effects = imputer.effects(whitening)
    chain = [imputer.no_depths]
    for _ in range(1550):
        innovations = whitening @ (values + imputer.excess(chain[-1]))
        chain.append(imputer.moved(chain[-1], innovations, effects, np.zeros(40, int), None, 20, rng))
    drawn = np.array(chain[50:])
    assert len(accepted) > 1000 and drawn.min() >= 0
    np.testing.assert_allclose(drawn.mean(0), accepted.mean(0), rtol=0.1)
    np.testing.assert_allclose(drawn.std(0), accepted.std(0), rtol=0.12)


@pytest.mark.extra
def test_a_fit_draws_beyond_a_limit_under_the_priors_that_it_is_given():
    """The data alone would have a hundredth of this variance."""
    positions = 40 * np.random.default_rng(3).random((60, 2))
    values = bs.simulate(ROCK, coords=positions, random_seed=3).values / 10
    precision = dense_precision(positions)[0]
    mean, sd = -precision[1:] @ values[1:] / precision[0], precision[0] ** -0.5
    exact = stats.truncnorm(-np.inf, (values[0] - mean) / sd, mean, sd)

    priors = {name: getattr(ROCK, name) for name in ("A", "H", "lambda_l", "lambda_u", "nugget")}
    request = Request("tpv-gaussian", "gaussian", priors=priors, anisotropy=False)
    data = bs.Field(values, coords=positions, censored=-1 * (np.arange(60) == 0))
    drawn = np.array(latent_field(layout_of(data), request, 1).others)[:, 0]
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.01
