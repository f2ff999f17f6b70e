import gstools
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayescale as bs
from bayescale.theory.averaging import window_map

SHAPES = {"gaussian": (2, mpmath.pi / 4), "exponential": (1, 1)}


def closed_form(s, H, lower, upper, modes):
    p, c = SHAPES[modes]

    def up_to(length):
        if length == 0:
            return 0
        x, nu = c * (mpmath.mpf(s) / length) ** p, 2 * mpmath.mpf(H) / p
        return mpmath.mpf(length) ** (p * nu) / (p * nu) * (-mpmath.expm1(-x) + x**nu * mpmath.gammainc(1 - nu, x))

    with mpmath.workdps(60):
        return float(up_to(upper) - up_to(lower))


@pytest.mark.parametrize("modes", SHAPES)
@pytest.mark.parametrize("share", [0.01, 0.2, 0.5, 0.99])
@pytest.mark.parametrize("lower", [0.0, 1e-3, 0.9])
def test_tpv_matches_mpmath(modes, share, lower):
    H, lags = share * SHAPES[modes][0] / 2, np.geomspace(1e-8, 1e8, 17)
    expected = [closed_form(s, H, lower, 1.0, modes) for s in lags]
    for kind in (np.asarray, jnp.asarray):
        np.testing.assert_allclose(bs.TPV(1.0, H, lower, 1.0, modes)(kind(lags)), expected, rtol=1e-9)


@pytest.mark.parametrize("modes", SHAPES)
@pytest.mark.parametrize("H", [-0.49, -0.2, -1e-7, 0.0, 1e-5])
def test_h_may_be_negative_and_is_smooth_through_zero(modes, H):
    p, c = SHAPES[modes]
    lags = [0.01, 0.5, 3.0, 200.0]

    def over_modes(of_length):
        return float(mpmath.quad(lambda length: length ** (2 * H - 1) * of_length(length), [0.1, 1, 5, 40]))

    tpv = bs.TPV(1.0, H, 0.1, 40.0, modes)
    expected = [over_modes(lambda length, s=s: 1 - mpmath.exp(-c * (s / length) ** p)) for s in lags]
    np.testing.assert_allclose(tpv(lags), expected, rtol=1e-8)
    assert tpv.sill == pytest.approx(over_modes(lambda length: 1), rel=1e-10)
    np.testing.assert_allclose(tpv.to_gstools().variogram(np.array(lags)), expected, rtol=3e-4)


def test_a_noise_needs_a_lower_cutoff_and_no_upper_one():
    assert bs.TPV(1.0, -0.25, 4.0, np.inf).sill == pytest.approx(1.0)
    with pytest.raises(bs.InputError, match="lambda_l > 0"):
        bs.TPV(1.0, -0.25, 0.0, 9.0)(1.0)


@pytest.mark.parametrize(
    ("modes", "peer", "rescale"),
    [("gaussian", gstools.TPLGaussian, np.pi**0.5 / 2), ("exponential", gstools.TPLExponential, 1)],
)
def test_tpv_matches_gstools(modes, peer, rescale):
    ours, lags = bs.TPV(2.0, 0.3, 0.5, 20.0, modes, nugget=0.1), np.geomspace(0.05, 100, 12)
    theirs = peer(dim=1, hurst=0.3, len_low=0.5, len_scale=19.5, var=ours.sill, nugget=0.1, rescale=rescale)
    np.testing.assert_allclose(ours(lags), theirs.variogram(lags), rtol=1e-6)


@pytest.mark.parametrize(
    "variogram",
    [
        bs.TPV(2.0, 0.05, 0.5, 20.0, anisotropy=(0.5, 0.1), nugget=0.2),
        bs.TPV(2.0, 0.4, 0.0, 20.0, "exponential", anisotropy=(2, 0.1)),
    ],
)
def test_export_keeps_every_axis(variogram):
    model, lags = variogram.to_gstools(3), np.geomspace(0.05, 30, 8)
    for axis, ratio in enumerate((1, *variogram.anisotropy)):
        np.testing.assert_allclose(model.vario_axis(lags, axis), variogram(lags / ratio), rtol=1e-6)


def test_exported_power_law_is_within_its_stated_error():
    power, lags = bs.Power(3.0, 0.35), np.geomspace(0.1, 50, 8)
    np.testing.assert_allclose(power.to_gstools(extent=50).variogram(lags), 3 * lags**0.7, rtol=0.011)


@pytest.mark.parametrize("modes", SHAPES)
def test_sill_and_integral_scale_follow_from_the_covariance(modes):
    tpv = bs.TPV(2.0, 0.3, 0.5, 20.0, modes)
    assert tpv(1e6) == pytest.approx(tpv.sill) == tpv.covariance(0.0)
    area = integrate.quad(tpv.covariance, 0, 600, points=[1, 20], limit=200)[0]
    assert area / tpv.sill == pytest.approx(tpv.integral_scale)


@pytest.mark.extra
@pytest.mark.parametrize(
    "point", [(1, 0.3, 0.5, 20, 0.1), (1, 0.001, 0.0, 20, 0), (1, 0.999, 1.0, 2, 0), (1, 0.0, 0.5, 20, 0)]
)
def test_two_derivatives_exist_in_every_parameter(point):
    def total(p):
        return bs.TPV(*p[:4], nugget=p[4])(jnp.array([0.0, 1e-6, 1.0, 1e4])).sum()

    point, hessian = jnp.array(point, float), jax.jit(jax.hessian(total))
    assert np.isfinite(hessian(point)).all()
    step = 1e-6 * jnp.eye(5)[1]
    slope = jax.jit(jax.grad(total))
    np.testing.assert_allclose(
        hessian(point)[1], (slope(point + step) - slope(point - step)) / 2e-6, rtol=1e-4, atol=1e-5
    )


@given(H=st.floats(0.01, 0.99), lag=st.floats(1e-6, 1e6))
def test_power_law(H, lag):
    assert bs.Power(2.0, H, nugget=0.5)([0, lag]) == pytest.approx([0, 0.5 + 2 * lag ** (2 * H)], rel=1e-9)


@pytest.mark.parametrize(
    "arguments",
    [(1, 0.6, 1, 9, "exponential"), (1, 0.3, 9, 1), (1, -0.5, 1, 9), (-1, 0.3, 1, 9), (1, 0.3, 1, 9, "cubic")],
)
def test_impossible_parameters_are_refused(arguments):
    with pytest.raises(bs.InputError):
        bs.TPV(*arguments)


def test_window_means_match_the_double_sum():
    tpv, windows = bs.TPV(1.0, 0.4, 2.0, 300.0, nugget=0.1), np.array([[0, 1], [1, 5], [30, 70], [400, 900]])
    lags, matrix = window_map(windows[:, None], windows[None])
    direct = [[tpv(np.arange(*a)[:, None] - np.arange(*b)).mean() for b in windows] for a in windows]
    np.testing.assert_allclose(matrix @ tpv(lags), direct, rtol=1e-7)
