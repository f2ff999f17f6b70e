from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.data.reshape import as_points, coarser
from bayescale.data.segments import observed_labels
from bayescale.likelihood.field import enough_neighbours, field_likelihood, plan_for
from bayescale.theory.variogram_base import as_curve

ROUGH, SMOOTH = bs.TPV(1.0, 0.1, 0.1, 300.0, nugget=0.01), bs.Power(1.0, 0.9, nugget=1e-4)
BLURRED = bs.TPV(1.0, 0.5, 3.0, 300.0, nugget=1e-3)
RNG = np.random.default_rng(0)


def dense(gamma, values):
    """The exact log density of the contrasts, and its normalising log determinant."""
    factor = np.linalg.cholesky(gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:] - gamma[0, 0])
    log_sd = np.log(factor.diagonal()).sum()
    return stats.norm.logpdf(np.linalg.solve(factor, values[1:] - values[0])).sum() - log_sd, log_sd


def semivariances(variogram, coords):
    scaled = coords / np.r_[1, variogram.anisotropy, 1, 1][: coords.shape[1]]
    distance = np.linalg.norm(scaled[:, None] - scaled, axis=-1)
    grid = np.geomspace(distance[distance > 0].min() / 1.01, distance.max() * 1.01, 20_000)
    smooth = np.exp(
        np.interp(np.log(np.maximum(distance, grid[0])), np.log(grid), np.log(replace(variogram, nugget=0)(grid)))
    )
    return smooth * (distance > 0) + variogram.nugget * (1 - np.eye(len(coords)))


def divergence(variogram, data):
    """KL from the exact density. Each conditional is exact, so it is the excess of their log deviations."""
    layout, curve = layout_of(data), as_curve(variogram)
    plan = plan_for(layout, curve.frame, enough_neighbours(layout, curve, curve.frame)[0])
    fast = field_likelihood(plan, layout.observed, np.zeros(data.n, int), "gaussian")
    exact, log_sd = np.sum([dense(semivariances(variogram, r.coords), r.values) for r in as_points(layout).records], 0)
    kl = fast.solver.whiten(curve, 1)[1][0] - log_sd
    assert exact - fast(curve, 2.0) == pytest.approx(kl, abs=0.05 + 4 * np.sqrt(2 * abs(kl)))
    return kl


@pytest.mark.parametrize("variogram", [ROUGH, SMOOTH, BLURRED, bs.TPV(1.0, 0.25, 1.0, 100.0, "exponential")])
@pytest.mark.parametrize("holes", [[], np.r_[300:340, 900:905, 1500], RNG.choice(2000, 100)])
def test_a_log_is_within_one_nat_of_the_dense_density(variogram, holes):
    values = bs.simulate(variogram, 2000, random_seed=1).values.copy()
    values[holes] = np.nan
    assert divergence(variogram, bs.Field(values)) < 1


def test_records_are_independent():
    assert divergence(ROUGH, bs.simulate(ROUGH, 400, realizations=5, random_seed=1)) < 1


@pytest.mark.parametrize("variogram", [ROUGH, SMOOTH, BLURRED, replace(ROUGH, H=0.4, anisotropy=(0.25,))])
@pytest.mark.parametrize("where", [{"shape": (48, 48)}, {"coords": RNG.random((2000, 2)) * 48}])
def test_grids_and_points_are_within_half_a_percent_of_a_nat_each(variogram, where):
    data = bs.simulate(variogram, **where, random_seed=1)
    assert divergence(variogram, data) < 0.005 * data.n


def test_masked_cells_three_dimensions_and_repeated_points():
    masked = bs.simulate(ROUGH, (10, 11, 9), random_seed=1).values.copy()
    masked[3:6, 2:5] = np.nan
    coords = RNG.random((500, 3)) * 10
    for data in (bs.Field(masked), bs.simulate(ROUGH, coords=np.vstack([coords, coords[:60]]), random_seed=1)):
        assert divergence(ROUGH, data) < 0.005 * data.n


def test_coarsening_is_in_the_model():
    data, curve = bs.simulate(ROUGH, 1200, random_seed=1), as_curve(ROUGH)
    layout = coarser(layout_of(data), 4)
    fast = field_likelihood(plan_for(layout, curve.frame), layout.observed, np.zeros(300, int), "gaussian")
    gamma = semivariances(ROUGH, np.arange(1200.0)[:, None]).reshape(300, 4, 300, 4).mean((1, 3))
    assert fast(curve, 2.0) == pytest.approx(dense(gamma, layout.observed)[0], abs=1)


def test_w_is_integrated_out():
    data = bs.simulate(ROUGH, 12, family="nln", alpha=1.4, random_seed=1)
    layout, curve = layout_of(data), as_curve(ROUGH)
    gamma = semivariances(ROUGH, np.arange(12.0)[:, None])
    mixed = integrate.quad(
        lambda v: np.exp(dense(gamma * np.exp(2 * v), data.values)[0]) * stats.norm.pdf(v, 0, 0.6), -4, 4, epsabs=0
    )
    fast = field_likelihood(plan_for(as_points(layout), curve.frame), data.values, np.zeros(12, int), "nln")
    assert fast(curve, 1.4) == pytest.approx(np.log(mixed[0]), abs=1e-4)


@pytest.mark.parametrize("values", [{"coords": RNG.random((300, 2)) * 20}, {"shape": (15, 14)}])
def test_gradients_match_differences(values):
    variogram = replace(ROUGH, H=0.4, lambda_l=0.5, anisotropy=(0.6,))
    layout, curve = layout_of(bs.simulate(variogram, **values, random_seed=1)), as_curve(variogram)
    fast = field_likelihood(plan_for(layout, curve.frame), layout.observed, observed_labels(layout, 16), "stable")
    fast = fast.traceable()
    curve = jax.tree.map(np.asarray, curve)
    gradient = jax.jit(jax.grad(lambda c, f: f(c, 1.6)))(curve, fast)
    still = jax.tree.map(np.zeros_like, curve)
    steps = [still._replace(structure=still.structure._replace(**one)) for one in ({"H": 1e-6}, {"log_lower": 1e-5})]
    for step in (*steps, still._replace(nugget=1e-7), still._replace(ratios=np.array([0, 1e-6, 0]))):
        ahead, behind = (fast(jax.tree.map(move, curve, step), 1.6) for move in (np.add, np.subtract))
        change = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, step)))
        assert change == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_a_gaussian_log_shrinks_to_a_fixed_size():
    def rows(n):
        layout = layout_of(bs.Field(RNG.standard_normal(n).cumsum()))
        return plan_for(layout, ISOTROPIC).bind(layout.observed, np.zeros(n, int)).rows.shape

    assert rows(1000) == rows(100_000)
