"""The flow through a block, against closed forms and a plain sparse solve."""

import numpy as np
import pytest
from flow_oracles import face_flows
from hypothesis import given
from hypothesis import strategies as st

import bayescale as bs
from bayescale.darcy.blocks import flow_conductivities, needs_multigrid
from bayescale.darcy.face_powers import face_powers, second_order_terms

SHAPES = st.lists(st.integers(1, 7), min_size=1, max_size=3)


def solved(k, widths=None, powers=None):
    widths = widths or [np.ones(count) for count in k.shape]
    return flow_conductivities(k[None], [one[None] for one in widths], powers)[:, 0]


@given(SHAPES, st.integers(0, 2), st.integers(0, 999), st.sampled_from([1.0, 30.0]))
def test_layers_give_the_harmonic_mean_across_and_the_arithmetic_along(shape, across, seed, sigma):
    rng = np.random.default_rng(seed)
    across %= len(shape)
    widths = [rng.lognormal(size=count) for count in shape]
    layers = rng.lognormal(0, sigma, shape[across])
    k = np.moveaxis(np.moveaxis(np.ones(shape), across, -1) * layers, -1, across)
    expected = np.full(len(shape), np.average(layers, weights=widths[across]))
    expected[across] = 1 / np.average(1 / layers, weights=widths[across])
    np.testing.assert_allclose(solved(k, widths), expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(9, 14), (1, 6), (5, 3, 8), (4, 1, 3), (18, 17, 19)])
def test_a_random_block_matches_a_sparse_solve(shape):
    k = np.random.default_rng(1).lognormal(0, 2, shape)
    expected = [face_flows(np.moveaxis(k, axis, 0))[0][0].mean() for axis in range(k.ndim)]
    assert needs_multigrid(shape) == (k.size > 1000)
    np.testing.assert_allclose(solved(k), expected, rtol=1e-6)


@given(SHAPES, st.integers(0, 999), st.floats(-1, 1).filter(lambda power: abs(power) > 1e-3))
def test_a_block_lies_between_the_harmonic_and_the_arithmetic_mean(shape, seed, power):
    k = np.random.default_rng(seed).lognormal(0, 3, shape)
    found = solved(k, powers=[power] * k.ndim)
    assert (found > (1 - 1e-9) / np.mean(1 / k)).all() and (found < (1 + 1e-9) * k.mean()).all()


def exponential(sill, lengths):
    return lambda lags: sill * -np.expm1(-np.linalg.norm(lags / lengths, axis=-1))


@pytest.mark.parametrize(("dim", "share"), [(1, -1 / 2), (2, 0), (3, 1 / 6)])
def test_the_second_order_terms_of_a_large_isotropic_block_are_matherons(dim, share):
    terms = second_order_terms([40] * dim, np.ones(dim), exponential(1.0, 0.02))
    np.testing.assert_allclose(terms, share, atol=0.03)


def test_those_of_a_plane_of_lenses_are_known_too():
    terms = second_order_terms([200, 200], np.array([1.0, 0.25]), exponential(1.0, 0.01))
    np.testing.assert_allclose(terms, [1 / 2 - 1 / 5, 1 / 2 - 4 / 5], atol=0.02)


@pytest.mark.parametrize("ratio", [1.0, 0.125])
def test_few_points_with_the_right_faces_conduct_along_the_lenses_as_many_do(ratio):
    """The correlation lengths are in the ratio of the block's sides. The harmonic mean makes it conduct too little."""
    sides = np.array([1.0, ratio])
    semivariance = exponential(0.5, 0.1)
    fields = bs.simulate(bs.Exponential(0.5, 4.5), (45, 45), realizations=400, random_seed=1).values

    def excess(log_k, powers):
        widths = [
            np.full((len(log_k), count), side / count) for side, count in zip(sides, log_k.shape[1:], strict=True)
        ]
        return (np.log(flow_conductivities(np.exp(log_k), widths, powers)) - log_k.mean((1, 2))).mean(1)

    wanted = second_order_terms([90, 90], sides, semivariance)
    coarse = fields[:, 4::9, 4::9]
    np.testing.assert_allclose(excess(fields, face_powers([45, 45], sides, semivariance, wanted)), wanted, atol=0.02)
    assert excess(coarse, face_powers([5, 5], sides, semivariance, wanted))[0] == pytest.approx(wanted[0], abs=0.02)
    assert excess(coarse, None)[0] < wanted[0] - 0.04
