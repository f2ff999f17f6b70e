import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.likelihood.field import plan_for
from bayescale.likelihood.innovations import lattice_innovations
from bayescale.likelihood.level import Level
from bayescale.likelihood.regression import Regression, plain_basis, reduced
from bayescale.model.mean_prior import precision_root, prior_factor
from bayescale.theory.variogram_base import as_curve

TPV = bs.TPV(1.0, 0.3, 0.5, 12.0, "exponential", nugget=0.3)
CURVE = as_curve(TPV)


def test_the_whitening_of_a_log_with_gaps_is_the_likelihoods_and_has_its_transpose():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(300) < 0.05, np.nan, rng.standard_normal(300).cumsum())
    layout = layout_of(bs.Field(values))
    plan = plan_for(layout, ISOTROPIC)
    whitening = lattice_innovations(plan, CURVE)
    (squares,), _ = plan.bind(layout.observed, np.zeros(len(layout.observed), int)).whiten(CURVE, 1)
    assert np.sum((whitening @ layout.observed) ** 2) == pytest.approx(squares)
    identity = np.eye(len(layout.observed))
    assert np.allclose(whitening.T @ identity, (whitening @ identity).T)


def test_two_records_match_dense_least_squares_with_a_level_each_and_a_prior():
    rng = np.random.default_rng(1)
    places = rng.random((80, 2)) * 40
    groups = np.arange(80) // 40
    columns = rng.standard_normal((80, 3)) / 3
    values = rng.standard_normal(80) + 5 * groups
    layout = layout_of(bs.Field(values, coords=places, groups=groups))
    basis = plain_basis(columns)
    regression = Regression(*reduced(layout, basis, 1), ISOTROPIC, varies=False)
    solution = regression.solved(CURVE, basis, values)

    contrasts = np.kron(np.eye(2), np.diff(np.eye(40), axis=0))
    covariance = contrasts @ (-TPV(cdist(places, places)) * (groups[:, None] == groups)) @ contrasts.T
    terms, seen = contrasts @ columns, contrasts @ values
    precision = terms.T @ np.linalg.solve(covariance, terms) + np.eye(3)
    centre = np.linalg.solve(precision, terms.T @ np.linalg.solve(covariance, seen))
    assert np.allclose(solution.centre, centre, atol=1e-5)
    assert np.allclose(solution.covariance, np.linalg.inv(precision), atol=1e-5)
    assert np.allclose(regression.estimator(CURVE, basis, values).scores(values), centre, atol=1e-5)

    def log_density(residual, matrix):
        return -(residual @ np.linalg.solve(matrix, residual) + np.linalg.slogdet(matrix)[1]) / 2

    held = np.array([0.3, -1.0, 0.5])
    gain = log_density(seen, covariance + terms @ terms.T) - log_density(seen - terms @ held, covariance)
    assert solution.log_gain(held) == pytest.approx(gain, abs=1e-4)


def test_the_level_is_the_kriged_mean():
    places = np.random.default_rng(2).random((50, 2)) * 40
    weights, variance = Level(layout_of(bs.Field(np.arange(50.0), coords=places))).weights(CURVE)
    expected = np.linalg.solve(TPV.sill + TPV.nugget - TPV(cdist(places, places)), np.ones(50))
    assert np.allclose(weights, expected / expected.sum(), atol=1e-5)
    assert variance == pytest.approx(1 / expected.sum(), rel=1e-4)


def test_a_large_grid_keeps_its_rare_category():
    layout = layout_of(bs.Field(np.random.default_rng(3).random((200, 200))))
    is_rare = np.isin(np.arange(40_000), [7, 20_000, 39_000])
    few, members = reduced(layout, plain_basis(np.c_[is_rare, np.arange(40_000)] * 1.0), 1)
    assert len(few.observed) < 5000 and is_rare[members].sum() == 3


def test_the_default_prior_of_the_mean_is_the_same_in_any_units_and_about_any_origin():
    x, y = np.random.default_rng(4).random((2, 30))

    def covariance(x, y):
        matrix = np.c_[x, y, x * y]
        root = precision_root(matrix, np.zeros(30, int), np.zeros(3, bool))
        patterns = (matrix - matrix.mean(0)) @ prior_factor(root, 1.0)
        return patterns @ patterns.T

    assert np.allclose(covariance(x, y), covariance(5e5 + 1000 * x, 6e6 + 1000 * y), atol=1e-4)
