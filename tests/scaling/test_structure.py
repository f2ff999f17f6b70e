import gc
import weakref

import gstools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.special import gamma

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.frame import directions
from bayescale.scaling import exponents
from bayescale.scaling.design import lattice_design, power_sums
from bayescale.scaling.regression import best_range, broken_line

RNG = np.random.default_rng(0)


@given(
    seed=st.integers(0, 99), order=st.floats(0.05, 7) | st.sampled_from([0.5, 1.5, 2.0, 3.0]), lag=st.integers(1, 20)
)
def test_no_increment_spans_a_gap_or_two_records(seed, order, lag):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((2, 60)) < 0.2, np.nan, rng.standard_normal((2, 60)))
    found = bs.structure_functions(bs.Field(values.ravel(), 0.5, groups=np.repeat(["a", "b"], 60)), [order], [lag / 2])
    sizes = np.abs(values[:, lag:] - values[:, :-lag])
    assert found.item() == pytest.approx(np.nanmean(sizes**order)) and found.pairs.item() == np.isfinite(sizes).sum()


def test_increments_are_freed_without_the_garbage_collector():
    sizes = np.ones(10)
    held = weakref.ref(sizes)
    gc.disable()
    try:
        power_sums(sizes, [0.3, 2.5])
        del sizes
        assert held() is None
    finally:
        gc.enable()


def test_grids_by_axis_and_pooled():
    values = RNG.standard_normal((30, 20)).cumsum(0)
    along = [np.diff(values, axis=axis).ravel() ** 2 for axis in (0, 1)]
    for axis, expected in ((None, along[0]), ("y", along[1]), ("pooled", np.concatenate(along))):
        assert bs.structure_functions(bs.Field(values), [2], [1], axis=axis).item() == pytest.approx(expected.mean())


@pytest.mark.parametrize(("family", "alpha"), [("gaussian", None), ("nln", 1.8)])
def test_moments_follow_the_formula(family, alpha):
    variogram, q, lags = bs.TPV(1.0, 0.3, 1.0, 30.0), np.array([[0.5], [1], [2], [3]]), [1, 4, 16]
    data = bs.simulate(variogram, 128, family=family, alpha=alpha, realizations=3000, random_seed=1)
    expected = (
        np.exp(q**2 * (2 - (alpha or 2)) ** 2 / 2) * (4 * variogram(lags)) ** (q / 2) * gamma((q + 1) / 2) / np.pi**0.5
    )
    np.testing.assert_allclose(bs.structure_functions(data, q[:, 0], lags), expected, rtol=0.05)


@pytest.mark.parametrize("direction", [None, [1.0, 0.5]])
def test_scattered_semivariance_equals_gstools(direction):
    coords, values, edges = RNG.random((700, 2)) * 50, RNG.standard_normal(700), np.linspace(0, 30, 9)
    ours = bs.structure_functions(bs.Field(values, coords=coords), [2], bins=edges, direction=direction, tolerance=20)
    _, theirs, counts = gstools.vario_estimate(
        coords.T, values, edges, direction=direction, angles_tol=np.radians(20), return_counts=True
    )
    np.testing.assert_allclose(ours[0] / 2, theirs)
    np.testing.assert_array_equal(ours.pairs, counts)


def test_any_order_in_three_dimensions_with_distances_on_the_edges():
    coords, values = RNG.integers(0, 40, (300, 3)).astype(float), RNG.standard_normal(300)
    edges, distance, sizes = np.array([1, 2**0.5 * 3, 5, 13]), pdist(coords), pdist(values[:, None])
    expected = [[np.mean(sizes[np.digitize(distance, edges) == k] ** q) for k in (1, 2, 3)] for q in (0.7, 1)]
    np.testing.assert_allclose(bs.structure_functions(bs.Field(values, coords=coords), [0.7, 1], bins=edges), expected)


@pytest.mark.parametrize("options", [{"orders": [0]}, {"lags": [1.5]}, {"lags": []}, {"axis": "w"}, {"bins": [3, 1]}])
def test_bad_requests_are_refused(options):
    with pytest.raises(bs.InputError):
        bs.structure_functions(bs.Field(np.arange(50.0)), **options)


def test_the_ess_recursion_on_the_arizona_figures():
    xi = exponents.recursion(np.array([1.66, 1.29, 1.17, 1.12]), 0, 0.56)
    np.testing.assert_allclose(xi, [0.56, 0.9296, 1.19918, 1.40305, 1.57141], atol=1e-5)


def test_ess_and_gess_recover_a_curved_xi_through_a_distorted_lag():
    orders = np.array([0.5, 1, 2, 3])
    xi = 0.5 * orders - 0.03 * orders**2
    logs = xi[:, None] * np.log(np.tanh(np.geomspace(0.01, 3, 12)))
    np.testing.assert_allclose(exponents.recursion(exponents.ess_ratios(logs), 1, xi[1]), xi)
    np.testing.assert_allclose(exponents.gess_exponents(logs, orders, np.r_[xi[:2], 0, 0], 0, 1), xi)
    assert exponents.curvature(orders, xi) == pytest.approx(0.03)


def test_the_range_and_the_knot_of_a_broken_power_law():
    lags = np.geomspace(1, 1000, 25)
    logs = np.where(lags < 10, 0.8, 0.1) * np.log(lags / 10) + 0.01 * np.cos(np.arange(25) ** 2)
    assert lags[best_range(lags, logs, 8)[0]][-1] < 11
    line = broken_line(np.log(lags), logs)
    assert line.clear and (np.exp(line.knot), line.before, line.after) == pytest.approx((10, 0.8, 0.1), rel=0.06)
    assert not broken_line(np.log(lags), 0.3 * np.log(lags) + 0.01 * np.cos(np.arange(25) ** 2)).clear


@pytest.mark.parametrize("share", [0.15, 0.8])
def test_a_grid_gives_the_same_increments_however_empty_it_is(share):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((20, 16, 12)) < share, rng.standard_normal((20, 16, 12)), np.nan)
    design = lattice_design(layout_of(bs.Field(values)), [np.array([2])] * len(directions(3)))
    padded = np.pad(values, 2, constant_values=np.nan)
    assert len(design.lags) == 9
    for k, step in enumerate(directions(3)):
        expected = (np.roll(padded, -2 * step, (0, 1, 2)) - padded).ravel()
        np.testing.assert_array_equal(design.increments(design.data, k)[0], expected[np.isfinite(expected)])
