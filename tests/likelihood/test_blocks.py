"""Rotation and known errors in the field likelihood, and the compiled loop, against dense algebra and GSTools."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.conditioning.densities import target_for
from bayescale.data.field import layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.data.reshape import as_points
from bayescale.data.segments import observed_labels
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import Weights, field_likelihood, plan_for
from bayescale.likelihood.mean_squares import condensed, segment_law
from bayescale.model.prepared import FieldDensity
from bayescale.sampling.target import potential
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales
from bayescale.selection.select import select
from bayescale.theory.variogram_base import as_curve

RNG = np.random.default_rng(0)
TURNED = bs.TPV(1.0, 0.3, 0.5, 20.0, "exponential", 0.05, (0.25,), (35,))
TILTED = replace(TURNED, anisotropy=(0.5, 0.2), angles=(35, 15, -20))


def dense_density(variogram, data):
    """Of the contrasts, with GSTools' covariance."""
    (record,) = as_points(layout_of(data)).records
    lags = (record.coords[:, None] - record.coords).reshape(-1, data.dim)
    distinct, which = np.unique(lags, axis=0, return_inverse=True)
    covariance = variogram.to_gstools(data.dim).cov_spatial(distinct.T)[which.ravel()].reshape(data.n, -1)
    covariance += np.diag(variogram.nugget + layout_of(data).error_variances)
    contrasts = np.diff(np.eye(data.n), axis=0)
    return stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T).logpdf(contrasts @ record.values)


def our_density(variogram, data):
    layout = layout_of(data)
    curve = as_curve(variogram)
    plan = plan_for(layout, curve.frame)
    likelihood = field_likelihood(plan, layout.observed, np.zeros(data.n, int), "gaussian")
    assert likelihood.traceable()(curve, 2.0) == pytest.approx(likelihood(curve, 2.0), abs=1e-3)
    return likelihood(curve, 2.0)


@pytest.mark.parametrize(
    ("variogram", "where", "nats_a_value"),
    [
        (TURNED, {"coords": RNG.random((100, 2)) * 20}, 1e-6),
        (TILTED, {"coords": RNG.random((100, 3)) * 10}, 1e-6),
        (TURNED, {"coords": RNG.random((250, 2)) * 20}, 0.01),
        (TURNED, {"shape": (18, 16), "spacing": (1.0, 0.6)}, 0.01),
        (TILTED, {"shape": (7, 6, 6)}, 0.01),
    ],
)
def test_a_rotated_density_is_that_of_the_dense_covariance(variogram, where, nats_a_value):
    data = bs.simulate(variogram, **where, random_seed=1)
    exact = dense_density(variogram, data)
    assert our_density(variogram, data) == pytest.approx(exact, abs=nats_a_value * data.n)
    mirrored = replace(variogram, angles=tuple(-angle for angle in variogram.angles))
    assert our_density(mirrored, data) < exact - 0.04 * data.n


@pytest.mark.parametrize("where", [{"coords": RNG.random((90, 2)) * 20}, {"shape": (10, 9)}])
def test_known_errors_add_to_the_diagonal(where):
    data = bs.simulate(TURNED, **where, random_seed=1)
    noisy = replace(data, error=RNG.uniform(0, 2, data.values.shape))
    assert our_density(TURNED, noisy) == pytest.approx(dense_density(TURNED, noisy), abs=1e-4)
    one_for_all = our_density(TURNED, replace(data, error=0.5))
    assert one_for_all == pytest.approx(dense_density(replace(TURNED, nugget=0.3), data), abs=1e-4)


@pytest.mark.parametrize(("family", "direction_weight"), [("gaussian", 1.0), ("nln", 0.4), ("stable", 1.0)])
def test_the_gradient_of_the_compiled_loop_matches_differences(family, direction_weight):
    coords = RNG.random((300, 3)) * 10
    data = bs.simulate(TILTED, coords=np.vstack([coords, coords[:20]]), random_seed=1)
    layout = layout_of(replace(data, error=RNG.random(data.n)))
    scales = design_and_scales(layout)[1]
    model = Request(anisotropy="rotated").model(Context(layout, scales), "tpv-gaussian", family)
    labels = observed_labels(layout, 16)
    pattern = RNG.normal(0, 0.5, 128) if direction_weight < 1 else None
    plan = plan_for(layout, as_curve(TILTED).frame)
    if family == "nln":
        plan = plan.with_errors(plan.error_variances, np.eye(3))
    likelihood = field_likelihood(plan, layout.observed, labels, family, Weights(0.8, direction_weight, pattern))
    target = target_for(model.space, FieldDensity(model.parameterization, likelihood))
    u = model.starts(scales, {"angle_1": 20, "angle_2": 5, "ratio_1": 0.6})[0]
    value, gradient = target(u)
    differences = [(target.value(u + step) - target.value(u - step)) / 2e-6 for step in 1e-6 * np.eye(len(u))]
    assert value == pytest.approx(target.value(u))
    curve = model.curve(model.space.theta(u))
    assert likelihood.traceable()(curve, 1.6) == pytest.approx(likelihood(curve, 1.6), abs=1e-3)
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-3)

    # In a batch, no point is touched by those before it: an impossible one, or one with a very different anisotropy.
    points = u + np.outer([0, np.nan, -6, 0.3], model.space.direction("ratio_1") + model.space.direction("H") / 10)
    in_numpy = [potential(one, model.space, target.likelihood, 1.0) for one in points[[0, 2, 3]]]
    assert target.values(points) == pytest.approx(np.insert(in_numpy, 1, np.inf))


@pytest.mark.extra
def test_a_w_with_memory_has_its_gradient_through_the_compiled_loop():
    """As for a log whose gaps are too many for a lattice."""
    log = bs.simulate(bs.Power(1.0, 0.3), 600, family="nln", alpha=1.5, lambda_w=100.0, random_seed=1)
    best = select(log, Request("power", "nln", "field", priors={"lambda_w": (20, 500)}, tool="none"), 1).best
    model, layout = best.model, best.prepared.layout
    plan = BlockPlan(as_points(layout), ISOTROPIC, 32, in_order=True)
    likelihood = field_likelihood(plan, layout.observed, model.w.labels(layout), "nln", memory=best.prepared.memory)
    target = target_for(model.space, FieldDensity(model.parameterization, likelihood))
    u = best.peak.mode.u + 0.3
    steps = 1e-6 * np.eye(len(u))
    differences = (target.values(u + steps) - target.values(u - steps)) / 2e-6
    assert target.value(u) == pytest.approx(potential(u, model.space, target.likelihood, 1.0))
    assert target(u)[1] == pytest.approx(differences, rel=1e-4, abs=1e-3)
    assert abs(differences @ model.space.direction("lambda_w")) > 0.01


def test_the_gradient_has_no_jumps_where_boreholes_repeat_a_spacing():
    """Its differences give the Hessian, and so the evidence, the ML limits and the weight of the directions."""
    rng = np.random.default_rng(1)
    coords = np.c_[np.repeat(rng.random((12, 2)) * 100, 40, 0), np.tile(np.arange(40.0), 12)]
    rock = bs.TPV(1.0, 0.3, 20.0, 500.0, nugget=0.05, anisotropy=(1.0, 0.05))
    layout = layout_of(bs.simulate(rock, coords=coords, random_seed=1))
    scales = design_and_scales(layout)[1]
    model = Request().model(Context(layout, scales), "tpv-gaussian", "gaussian")
    plan = plan_for(layout, as_curve(rock).frame)
    likelihood = field_likelihood(plan, layout.observed, np.zeros(len(coords), int), "gaussian")
    target = target_for(model.space, FieldDensity(model.parameterization, likelihood))
    u = model.starts(scales, {"ratio_2": 0.05, "lambda_l": 20.0})[0]
    along = model.space.direction("ratio_2")
    slopes = [target(u + shift * along)[1] @ along for shift in 1e-4 * np.arange(200)]
    curvatures = np.diff(slopes) / 1e-4
    assert np.abs(np.diff(curvatures)).max() < 0.005 * np.abs(curvatures).mean()


def test_a_singular_block_gives_no_number():
    coords = np.repeat(RNG.random((100, 2)), 2, 0)
    layout = layout_of(bs.Field(RNG.standard_normal(200), coords=coords))
    curve = as_curve(bs.Power(1.0, 0.3))
    assert np.isnan(plan_for(layout, curve.frame).residuals(layout.observed, curve)).sum() > 100


@pytest.mark.parametrize("family", ["gaussian", "nln", "stable"])
def test_many_segments_condense_to_a_few_with_the_same_likelihood(family):
    dof = RNG.choice([9, 9, 9, 6, 3], 8000).astype(float)
    x = np.log(RNG.chisquare(dof) / dof) + RNG.normal(0, 0.8, len(dof))
    every = segment_law(family, dof, 0.5)
    few, nodes = condensed(family, x, dof, 0.5)
    assert len(nodes) <= 256
    for level, alpha in ((0.0, 1.6), (0.4, 1.2), (-0.1, 1.9)):
        exact = every.log_likelihood(np.pad(x, (0, len(every.dof) - len(x))) - level, alpha).sum()
        assert few.log_likelihood(nodes - level, alpha).sum() == pytest.approx(exact, abs=1e-4 * len(x))
