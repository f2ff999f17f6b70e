"""Long logs are worked on in pieces that fit the cache, or compiled. The answers are those of the plain formulas."""

import numpy as np
import pytest

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.generate.long_ring import LongRing
from bayescale.scaling.design import lattice_design
from bayescale.scaling.long_logs import LONG_LOG, USUAL_ORDERS, weighted_square_sums


@pytest.mark.parametrize("size", [1024, 2 * 3**6, 6000])
def test_a_ring_is_filtered_as_by_one_transform(size):
    kernel, *values = np.random.default_rng(0).standard_normal((3, size))
    transfer = np.fft.rfft(kernel)
    expected = np.fft.irfft(np.fft.rfft(values) * transfer)
    np.testing.assert_allclose(LongRing(transfer, size).filtered(np.array(values)), expected, atol=1e-10)


def test_a_long_log_with_gaps_has_its_variogram_and_its_moments():
    variogram = bs.Power(1.0, 0.3)
    values = bs.simulate(variogram, 140_000, random_seed=1).values.copy()
    values[30_000:34_000] = np.nan
    shifts = np.array([1, 7, 50_000])
    design = lattice_design(layout_of(bs.Field(values)), [shifts])
    (found,) = design.moments(design.data, [2])[0]
    np.testing.assert_allclose(found, [np.nanmean((values[shift:] - values[:-shift]) ** 2) for shift in shifts])
    np.testing.assert_allclose(found[:2] / 2, variogram(shifts[:2]), rtol=0.03)


def test_the_compiled_sums_are_the_plain_ones():
    rng = np.random.default_rng(0)
    logs = rng.standard_normal((2, LONG_LOG + 3)).cumsum(1)
    shifts = np.array([1, 50_000])
    design = lattice_design(layout_of(bs.Field(logs[0])), [shifts])
    found = design.moments([logs], USUAL_ORDERS)
    for k, shift in enumerate(shifts):
        sizes = np.abs(logs[:, shift:] - logs[:, :-shift])
        np.testing.assert_allclose(found[..., k].T, [(sizes**q).mean(1) for q in USUAL_ORDERS])
        weights = rng.random(sizes.shape[1])
        np.testing.assert_allclose(weighted_square_sums(logs, shift, weights), (weights * sizes**2).sum(1))
