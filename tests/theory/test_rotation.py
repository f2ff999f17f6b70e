import gstools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescale as bs
from bayescale.data.frame import Frame
from bayescale.theory.rotation import longest_first, rotation_matrix
from bayescale.theory.variogram_base import as_curve

ANGLES = st.lists(st.floats(-200, 200), min_size=3, max_size=3)
RATIOS = st.lists(st.floats(0.02, 20), min_size=2, max_size=2)
LAGS = np.random.default_rng(0).normal(0, 5, (20, 3))


def of_dimension(dim, ratios, angles):
    return tuple(ratios[: dim - 1]), tuple(angles[: 1 if dim == 2 else 3])


@given(ratios=RATIOS, angles=ANGLES, dim=st.sampled_from([2, 3]))
def test_the_axes_and_signs_are_those_of_gstools(ratios, angles, dim):
    ratios, angles = of_dimension(dim, ratios, angles)
    theirs = gstools.Gaussian(dim=dim, anis=ratios, angles=np.radians(angles)).isometrize(LAGS[:, :dim].T).T
    frame = as_curve(bs.Power(1.0, 0.3, anisotropy=ratios, angles=angles)).frame
    assert frame.isotropic(LAGS[:, :dim]) == pytest.approx(theirs)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_export_has_the_same_semivariance_in_every_direction(dim):
    ratios, angles = of_dimension(dim, (0.5, 0.1), (30, 10, -20))
    lags = LAGS[:, :dim]
    tpv = bs.TPV(1.0, 0.3, 1.0, 50.0, anisotropy=ratios, angles=angles)
    assert tpv.to_gstools(dim).vario_spatial(lags.T) == pytest.approx(as_curve(tpv).along(lags), rel=1e-6)
    power = bs.Power(1.0, 0.3, anisotropy=ratios, angles=angles)
    assert power.to_gstools(dim, 200).vario_spatial(lags.T) == pytest.approx(as_curve(power).along(lags), rel=0.011)


@given(ratios=RATIOS, angles=ANGLES, dim=st.sampled_from([2, 3]))
def test_putting_the_axes_in_order_keeps_the_ellipsoid(ratios, angles, dim):
    ratios, angles = of_dimension(dim, ratios, angles)
    frame = Frame(np.r_[1, ratios], rotation_matrix(angles))
    ordered_ratios, ordered_angles = longest_first(frame, dim)
    ordered = Frame(np.r_[1, ordered_ratios] * frame.ratios.max(), rotation_matrix(list(ordered_angles)))
    lengths = [np.linalg.norm(one.isotropic(LAGS[:, :dim]), axis=1) for one in (frame, ordered)]
    assert lengths[0] == pytest.approx(lengths[1])
    assert ordered_ratios.max() <= 1
    assert np.abs(ordered_angles).max() <= 90
    assert dim == 2 or abs(ordered_angles[1]) <= 60.001


@pytest.mark.parametrize(
    "options",
    [{"angles": (30,)}, {"anisotropy": (0.5,), "angles": 30}, {"anisotropy": (0.5,), "angles": (30, 10)}],
)
def test_angles_that_do_not_suit_the_ratios_are_refused(options):
    with pytest.raises(bs.InputError, match="angles takes"):
        bs.Power(1.0, 0.3, **options)


def test_a_tilted_variogram_has_no_export_in_a_plane():
    with pytest.raises(bs.InputError, match="greater dim"):
        bs.TPV(1.0, 0.3, 1.0, 50.0, anisotropy=(0.5, 0.1), angles=(0, 10, 0)).to_gstools(2)
