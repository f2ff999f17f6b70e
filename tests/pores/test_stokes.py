"""The flow solver, against exact solutions and a direct solve of every voxel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import bayescale as bs
from bayescale.pores.flow.paths import crossing_clusters
from bayescale.pores.mask import flow_mask, opened
from bayescale.runtime import working

DRAG_OF_SPHERES = {0.027: 2.008, 0.125: 4.292, 0.343: 15.4, 0.5236: 42.1}  # by solid fraction (Zick and Homsy, 1982)


def solved(volume, *arguments, **options):
    return bs.solve_flow(volume, *arguments, progressbar=False, **options)


def slit(width):
    return np.pad(np.ones((2, 3, width), bool), [(0, 0), (0, 0), (1, 1)]), width**2 / 12


def duct(width):
    return np.pad(np.ones((3, width, width), bool), [(0, 0), (1, 1), (1, 1)]), 0.0351443 * width**2


@pytest.fixture(scope="module")
def rock():
    return bs.generate_pores((24, 20, 18), 0.08, porosity=0.4, random_seed=2)


@pytest.mark.parametrize(("channel", "periodic"), [(slit, True), (duct, True), (duct, False)])
def test_a_channel_converges_at_second_order_and_its_error_is_estimated(channel, periodic):
    errors = []
    for width in (8, 16, 32):
        pores, mean_velocity = channel(width)
        flow = solved(pores, periodic=periodic)
        errors.append(flow.permeability / (pores.mean() * mean_velocity) - 1)
        assert flow.resolution_error == pytest.approx(errors[-1], rel=0.25)
        assert flow.tortuosity == pytest.approx(1) and flow.table.throat_width["x"] == width - 1
    assert 0 < errors[-1] < 0.01 and flow.warnings == []
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)


def test_the_fields_of_a_slit_are_poiseuilles():
    flow = solved(slit(32)[0], periodic=True, voxel_size=2, length_unit="mm")
    height = (np.arange(32) + 0.5) * 0.002
    velocity = flow.velocity().values
    np.testing.assert_allclose(velocity[1, 1, 1:-1], height * (0.064 - height) / 2, atol=0.002**2 / 7)
    np.testing.assert_allclose(flow.pressure().values[:, 1, 5], [0.003, 0.001], rtol=1e-5)
    assert np.isnan(velocity[..., [0, -1]]).all() and np.nanmax(np.abs(flow.velocity("z").values)) < 1e-9


def test_sealed_sides_make_a_slit_a_rectangular_duct():
    pores = np.pad(np.ones((4, 64, 32), bool), [(0, 0), (0, 0), (1, 1)])
    odd = np.arange(1, 100, 2)
    mean_velocity = 32**2 / 12 * (1 - 192 / np.pi**5 / 2 * (np.tanh(odd * np.pi) / odd**5).sum())
    assert solved(pores).permeability == pytest.approx(pores.mean() * mean_velocity, rel=0.005)


def test_penalisation_widens_a_slit_by_a_voxel():
    pores, _ = slit(16)
    flow = solved(pores, periodic=True, wall="penalised")
    assert flow.permeability == pytest.approx(17**3 / 12 / 18, rel=0.005)
    assert flow.resolution_error == pytest.approx(1 - 16**3 / 12 / 18 / flow.permeability, rel=0.01)
    by_faces = solved(pores, periodic=True)
    assert flow.table.faces["x"] == pytest.approx(by_faces.permeability, rel=1e-4)
    assert by_faces.table.wall_difference["x"] == pytest.approx(flow.permeability / by_faces.permeability - 1, rel=1e-3)


@pytest.mark.parametrize("side", [32, pytest.param(64, marks=pytest.mark.extra)])
@pytest.mark.parametrize("solid_fraction", DRAG_OF_SPHERES)
def test_an_array_of_spheres_has_the_published_drag(solid_fraction, side):
    radius = side * (3 * solid_fraction / (4 * np.pi)) ** (1 / 3)
    pores = ((np.indices((side,) * 3) + 0.5 - side / 2) ** 2).sum(0) > radius**2
    expected = side**3 / (6 * np.pi * radius * DRAG_OF_SPHERES[solid_fraction])
    assert solved(pores, periodic=True).permeability == pytest.approx(expected, rel=0.03)


def test_an_inclined_slit_has_the_tensor_of_its_plane():
    x, y, _ = np.indices((48, 48, 1))
    flow = solved((x - y) % 48 < 32, "all", periodic=True)
    along_the_plane = 32 / 48 * (32 / np.sqrt(2)) ** 2 / 12
    expected = along_the_plane * np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
    np.testing.assert_allclose(flow.tensor, expected, rtol=0.03, atol=1e-4)
    np.testing.assert_allclose(flow.tortuosity, [np.sqrt(2), np.sqrt(2), 1], rtol=1e-3)


def penalised_everywhere(pores, solid_permeability):
    """Brinkman's equations in every voxel of a periodic volume, driven along x, by LU."""
    cells = np.arange(pores.size).reshape(pores.shape)
    identity = sparse.eye_array(pores.size, format="csr")
    differences = [identity - identity[np.roll(cells, 1, axis).ravel()] for axis in range(3)]
    laplacian = sum(difference.T @ difference for difference in differences)
    drags = [~(pores & np.roll(pores, 1, axis)).ravel() / solid_permeability for axis in range(3)]
    momentum = sparse.block_diag([laplacian + sparse.diags_array(drag) for drag in drags])
    gradient = sparse.vstack(differences).tocsc()[:, 1:]  # the first pressure is 0
    force = np.zeros(4 * pores.size - 1)
    force[: pores.size] = 1
    found = spsolve(sparse.block_array([[momentum, gradient], [gradient.T, None]], format="csc"), force)
    on_faces = found[: 3 * pores.size].reshape(3, *pores.shape)
    at_centres = [(on_faces[axis] + np.roll(on_faces[axis], -1, axis)) / 2 for axis in range(3)]
    return np.array(at_centres), np.r_[0, found[3 * pores.size :]].reshape(pores.shape)


def test_penalisation_is_the_limit_of_a_direct_solve_with_a_permeable_solid():
    pores = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(10, 9, 8)), 1, mode="wrap") < 0
    flow = solved(pores, periodic=True, wall="penalised", tolerance=1e-9)
    velocity, departure = penalised_everywhere(pores, 1e-9)
    np.testing.assert_allclose(flow.tensor[:, 0], velocity.mean((1, 2, 3)), atol=1e-7)
    for axis in range(3):
        np.testing.assert_allclose(np.nan_to_num(flow.velocity(axis).values), velocity[axis], atol=1e-6)
    offset = flow.pressure().values - (departure - np.indices(pores.shape)[0])
    assert np.nanmax(offset) - np.nanmin(offset) < 1e-5
    leaky = penalised_everywhere(pores, 1e-3)[0][0].mean()
    assert 1.001 < leaky / flow.permeability < 1.1


@pytest.mark.parametrize("wall", ["faces", "penalised"])
def test_an_inlet_and_an_outlet_are_the_mirror_planes_of_a_periodic_volume(rock, wall):
    sealed = solved(rock, "y", wall=wall, tolerance=1e-8)
    mirrored = np.pad(np.concatenate([rock, rock[:, ::-1]], 1), [(0, 1), (0, 0), (0, 1)])
    periodic = solved(mirrored, "y", periodic=True, wall=wall, tolerance=1e-8)
    assert sealed.permeability * 2 * rock.size == pytest.approx(periodic.permeability * mirrored.size, rel=1e-7)
    for axis in "xyz":
        np.testing.assert_allclose(
            sealed.velocity(axis).values, periodic.velocity(axis).values[:-1, :20, :-1], atol=1e-5
        )
    np.testing.assert_allclose(sealed.pressure().values, periodic.pressure().values[:-1, :20, :-1] - 20, atol=1e-4)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("periodic", [False, True])
def test_every_section_carries_the_same_flux(rock, periodic, tolerance):
    flow = solved(rock, 2, periodic=periodic, tolerance=tolerance)
    assert flow.converged and len(flow.flux()) == 18 + (not periodic)
    np.testing.assert_allclose(flow.flux(), flow.flux().mean(), rtol=tolerance)
    np.testing.assert_allclose(
        np.nansum(flow.velocity().values, (0, 1)), flow.permeability * 24 * 20, rtol=2 * tolerance
    )


def test_a_pinhole_between_two_chambers_rules_the_flow():
    """Nearly all of the force is then balanced by pressure, so a residual relative to the force would mislead."""
    pores = np.ones((41, 24, 24), bool)
    pores[10:30] = False
    pores[10:30, 12, 12] = True
    flow = solved(pores)
    # The staggered grid gives a tube of one voxel a conductance of 1/8, over its length and a little at each end.
    assert flow.converged and 20 < 41 / 8 / flow.flux().mean() < 22
    assert flow.table.throat_width["x"] == 1 and "throat of about 1 voxel" in flow.warnings[0]


def test_the_tensor_is_symmetric_and_positive(rock):
    flow = solved(rock, "all", periodic=True)
    np.testing.assert_allclose(flow.tensor, flow.tensor.T, atol=1e-6)
    np.testing.assert_array_equal(flow.tensor.diagonal(), flow.permeability)
    assert np.linalg.eigvalsh(flow.tensor).min() > 0 and np.abs(flow.tensor[0, 1]) > 1e-4
    assert solved(rock).tensor is None and np.isnan(solved(rock, periodic=True).tensor[:, 1:]).all()


def test_the_number_of_threads_changes_nothing(rock):
    velocities = []
    for threads in (1, 3):
        with working(False, threads):
            velocities.append(solved(rock).velocity().values)
    np.testing.assert_array_equal(*velocities)


@st.composite
def noise(draw):
    shape = draw(st.tuples(*[st.integers(1, 7)] * 3))
    pores = np.random.default_rng(draw(st.integers(0, 2**16))).random(shape) < draw(st.floats(0.3, 0.95))
    pores.flat[0] = False
    return pores


@settings(max_examples=60, deadline=None, derandomize=True)
@given(noise(), st.booleans())
def test_any_volume_converges_to_what_its_mirror_image_does(pores, periodic):
    flow = solved(pores, 0, periodic=periodic)
    turned = np.roll(pores, (2, 1, 3), (0, 1, 2)) if periodic else pores
    other = solved(turned[::-1].transpose(2, 0, 1), 1, periodic=periodic)
    assert flow.converged and flow.permeability == pytest.approx(other.permeability, rel=1e-8)
    assert flow.connected_porosity == other.connected_porosity
    assert flow.table.penalised["x"] >= flow.permeability * (1 - 1e-5)
    assert (flow.permeability > 0) == (flow.connected_porosity > 0)
    if flow.permeability:
        assert np.nansum(flow.velocity().values) / pores.size == pytest.approx(flow.permeability, rel=1e-5)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(noise())
def test_the_periodic_clusters_are_those_in_which_a_force_drives_a_flow(pores):
    speed = np.abs(penalised_everywhere(pores, 1e-10)[0]).sum(0) * pores
    clusters = crossing_clusters(pores, 0, periodic=True)
    assert set(np.unique(clusters[speed > 1e-6])) == set(range(1, clusters.max() + 1))


@pytest.mark.extra
def test_the_publishers_permeability_of_an_octant_of_ketton_limestone(real):
    """Mosser's PorousMediaGan gives this octant, median-filtered, a connected porosity and a permeability."""
    octant = flow_mask(opened(real / "pores/ketton.zip", None, []), 0, [])[:128, :128, :128]
    filtered = ndimage.uniform_filter(octant.astype("float32"), 3) > 0.5
    flow = solved(filtered, "y", voxel_size=2, length_unit="um", tolerance=0.01)
    assert flow.connected_porosity == pytest.approx(0.0944762, abs=1e-7)
    assert abs(1 - 8.52553e-15 / flow.permeability) < flow.resolution_error < 0.5
