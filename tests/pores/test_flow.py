"""What a user does with a flow: its inputs, warnings, fields, files, blocks, check and command."""

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import tifffile
import xarray as xr
from distributed import Client, LocalCluster

import bayescale as bs
from bayescale.report.figures import panels, sheet

QUIET = {"progressbar": False}


@pytest.fixture(scope="module")
def rock():
    return bs.generate_pores((40, 36, 32), 0.05, porosity=0.35, random_seed=1)


@pytest.fixture(scope="module")
def flow(rock):
    return bs.solve_flow(rock, "all", voxel_size=3, length_unit="µm", **QUIET)


@pytest.fixture(scope="module")
def blocks(flow):
    return flow.blocks([8, 16], executor=1, **QUIET)


def tube():
    return np.pad(np.ones((6, 4, 4), bool), [(0, 0), (1, 1), (1, 1)])


def test_a_voxel_size_gives_square_metres_and_darcy(rock, flow):
    plain = bs.solve_flow(rock, "y", **QUIET)
    assert (plain.unit, plain.darcy, flow.unit) == ("voxel²", None, "m²")
    assert flow.permeability[1] == pytest.approx(plain.permeability * 9e-12, rel=1e-12, abs=0)
    assert flow.darcy[1] == pytest.approx(plain.permeability * 9 / 0.9869233)
    assert flow.flux("y").mean() == pytest.approx(flow.permeability[1] * 40 * 32 * 9e-12, rel=1e-5, abs=0)
    measured = bs.solve_flow(bs.measure_pores(rock, voxel_size=0.003, length_unit="mm"), "y", **QUIET)
    assert measured.darcy == pytest.approx(flow.darcy[1])
    assert "taken to be in metres" in bs.solve_flow(tube(), voxel_size=3).warnings[0]
    assert "metres" not in "".join(bs.solve_flow(tube(), voxel_size=3e-6).warnings)


@pytest.mark.parametrize(
    ("pore", "solid", "given", "said"),
    [(0, 255, None, ""), (0, 1, 0, ""), (7, 0, 7, ""), (2, 1, None, "rarer label, 2"), (1.0, np.nan, 1, "")],
)
def test_the_pores_are_found_by_their_label(pore, solid, given, said):
    found = bs.solve_flow(np.where(tube(), pore, solid), 0, given)
    assert found.permeability == bs.solve_flow(tube()).permeability
    assert [said in text for text in found.warnings if "assumed" in text] == [True] * bool(said)


def test_a_label_that_fills_most_of_the_volume_is_questioned(tmp_path):
    assert "give --pore-value 1" in bs.solve_flow(tube().astype(int)).warnings[0]
    np.save(tmp_path / "v.npy", ~tube())
    assert "give --pore-value 0" in bs.solve_flow(tmp_path / "v.npy").warnings[0]


def test_isolated_pores_and_dead_ends_carry_nothing():
    pores = np.pad(tube(), [(0, 0), (0, 3), (0, 0)])
    alone = bs.solve_flow(pores)
    pores[:4, 7, 2] = True
    found = bs.solve_flow(pores)
    assert found.permeability == alone.permeability and found.connected_porosity == alone.porosity < found.porosity
    assert np.isnan(found.velocity().values[:, 7]).all()


def stair():
    """It leads from end to end, but leaves at another place than it enters."""
    pores = np.zeros((6, 6, 3), bool)
    pores[:3, 1, 1] = pores[2, 1:5, 1] = pores[2:, 4, 1] = True
    return pores


@pytest.mark.parametrize(
    ("pores", "options", "reason"),
    [
        (tube(), {"axis": "y"}, "slice 0 across it"),
        (np.eye(5, dtype=bool)[..., None], {}, "only through their faces"),
        (stair(), {"periodic": True}, "next period"),
        (np.zeros((4, 4, 4), bool), {}, "no pores"),
    ],
)
def test_with_no_path_the_permeability_is_zero_and_the_reason_is_given(pores, options, reason, tmp_path):
    found = bs.solve_flow(pores, **options)
    assert found.permeability == 0 and found.connected_porosity == 0 and not found.flux().any()
    assert reason in found.warnings[0] and "permeability is 0" in repr(found) and found.to_dict()["tortuosity"] is None
    assert panels(found) == {}
    found.save(tmp_path / "flow.nc")
    with pytest.raises(bs.InputError, match="No path"):
        found.velocity()


@pytest.mark.parametrize(
    ("volume", "options", "message"),
    [
        (np.ones((4, 4, 4), bool), {}, "no solid"),
        (np.zeros((4, 4, 4), int), {}, "no solid"),
        (tube().astype(int), {"pore_value": 5}, "labels run from 0 to 1"),
        (np.arange(27).reshape(3, 3, 3), {}, "more than two labels"),
        (np.ones((4, 4)), {}, "3-D array"),
        ([[[0, 1]], [[1]]], {}, "3-D array"),
        (np.broadcast_to(np.arange(600) % 2, (600,) * 3), {}, "past the limit of 134,217,728"),
        (np.broadcast_to(np.arange(256) > 0, (256,) * 3), {}, "pore voxels, past the limit"),
        ("absent.tif", {}, "absent.tif"),
        (tube(), {"axis": 3}, "or all"),
        (tube(), {"wall": "ghost"}, "faces, penalised"),
        (tube(), {"tolerance": 0.5}, "0.01 or less"),
        (tube(), {"max_iterations": 0}, "at least 1"),
        (tube(), {"voxel_size": -1}, "above 0"),
        (tube(), {"voxel_size": 1, "length_unit": "ft"}, "um"),
        (tube(), {"length_unit": "um"}, "needs a voxel size"),
    ],
)
def test_bad_input_is_named(volume, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.solve_flow(volume, **options)


def test_a_flow_that_has_not_converged_says_so_wherever_it_goes(rock):
    stopped = bs.solve_flow(rock, max_iterations=5, **QUIET)
    assert not stopped.converged and "after 5 iterations" in stopped.warnings[0]
    assert stopped.velocity().warnings == ("The flow has not converged.",)
    parts = stopped.blocks(32, executor=1, **QUIET)
    assert parts.table.permeability.isna().all() and "did not converge" in parts.warnings[0]
    beyond_rounding = bs.solve_flow(tube(), tolerance=1e-30, **QUIET)
    assert not beyond_rounding.converged and "raise --tolerance" in beyond_rounding.warnings[0]
    assert beyond_rounding.permeability == pytest.approx(bs.solve_flow(tube()).permeability)


def test_a_scan_solved_as_periodic_is_warned_of(rock):
    assert "not periodic" not in "".join(bs.solve_flow(rock, periodic=True, **QUIET).warnings)
    assert "not periodic along x and z" in bs.solve_flow(rock[:25, :, :20], periodic=True, **QUIET).warnings[0]


def test_the_fields_are_masked_and_placed_and_analysed(rock, flow):
    velocity = flow.velocity("x", axis="z")
    assert np.isnan(velocity.values[~rock]).all() and velocity.n == round(flow.connected_porosity[2] * rock.size)
    assert (velocity.spacing, velocity.length_unit, velocity.unit, velocity.name) == (3, "µm", "m²", "velocity_x")
    pressure = flow.pressure("y").values / (36 * 3e-6)
    assert np.nanmean(pressure[:, 0]) > 0.95 and np.nanmean(pressure[:, -1]) < 0.05
    second_order = bs.structure_functions(velocity, orders=[2])
    assert float(second_order.isel(lag=0).mean()) < np.nanvar(velocity.values)
    with pytest.raises(bs.InputError, match="was not solved"):
        bs.solve_flow(tube()).pressure("y")


@pytest.mark.extra
def test_scaling_fit_and_extremes_take_velocities_and_blocks():
    volume = bs.generate_pores(32, 0.05, porosity=0.5, random_seed=1)
    flow = bs.solve_flow(volume, voxel_size=3, length_unit="um", tolerance=1e-3, **QUIET)
    seeded = {"random_seed": 1, **QUIET}
    for field in (flow.velocity(), flow.blocks(4, executor=1, **QUIET).field(log=True)):
        assert np.isfinite(bs.analyze_scaling(field, **seeded).xi.beta.iloc[1:]).all()
        assert len(bs.extremes(field, [field.spacing], quantile=0.8, **seeded).tails) == 1
        assert np.isfinite(bs.fit(field, "tpv-gaussian", "gaussian", **seeded).summary()["median"]["H"])


def test_netcdf_gives_each_field_back(rock, flow, tmp_path):
    flow.save(path := tmp_path / "flow.nc")
    back = bs.read(path, "velocity_z_along_y")
    np.testing.assert_allclose(back.values, flow.velocity("z", "y").values, rtol=1e-6)
    assert (back.spacing, back.length_unit) == (pytest.approx(3), "µm")
    with xr.open_dataset(path) as saved:
        np.testing.assert_array_equal(saved.pores, rock)
        assert saved.permeability_x == flow.permeability[0]
    with pytest.raises(bs.InputError, match="exists"):
        flow.save(path)
    with pytest.raises(bs.InputError, match=r"\.nc or \.vtk"):
        flow.save(tmp_path / "flow.txt")
    assert [one.name for one in tmp_path.iterdir()] == ["flow.nc"]


def test_another_reader_finds_each_vtk_cell_in_its_place(rock, flow, tmp_path):
    flow.save(tmp_path / "flow.vtk")
    mesh = meshio.read(tmp_path / "flow.vtk")
    voxels = tuple((mesh.points[mesh.cells[0].data].mean(1) // 3).astype(int).T)
    np.testing.assert_array_equal(mesh.cell_data["pores"][0].ravel(), rock[voxels])
    np.testing.assert_allclose(mesh.cell_data["pressure_along_z"][0].ravel(), flow.pressure("z").values[voxels], 1e-6)
    expected = np.stack([np.nan_to_num(flow.velocity(axis, "y").values)[voxels] for axis in "xyz"], 1)
    np.testing.assert_allclose(mesh.cell_data["velocity_along_y"][0], expected, rtol=1e-6)


def test_a_block_is_that_part_solved_alone(rock, blocks):
    field = blocks.field(16, "y")
    alone = bs.solve_flow(rock[16:32, :16, 16:], "y", voxel_size=3e-6, **QUIET)
    assert alone.permeability > 0 and field.values[1, 0, 1] == pytest.approx(alone.permeability, rel=1e-4, abs=0)
    assert (field.values.shape, field.spacing, field.origin) == ((2, 2, 2), 48, (24,) * 3)
    with pytest.raises(bs.InputError, match="8, 16"):
        blocks.field(12)


def test_blocks_with_no_path_are_zero_or_missing_and_counted(blocks):
    plain = blocks.field()
    logs = blocks.field(log=True)
    closed = plain.values == 0
    assert closed.any() and (np.isnan(logs.values) == closed).all() and f"{closed.sum()} of 80" in logs.warnings[0]
    row = blocks.summary.iloc[0]
    assert row.no_path == closed.mean() and np.log(row.geometric_mean) == pytest.approx(np.nanmean(logs.values))
    conducting = blocks.table.query("size == 8 and axis == 'x' and permeability > 0")
    assert row.porosity_power == pytest.approx(
        np.polyfit(*np.log(conducting[["porosity", "permeability"]].T.values), 1)[0]
    )


@pytest.mark.parametrize("sizes", [3, 33, [], 8.5])
def test_a_block_size_must_fit(flow, sizes):
    with pytest.raises(bs.InputError, match="give"):
        flow.blocks(sizes)


def test_blocks_are_the_same_on_a_cluster(flow, blocks):
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster, Client(cluster) as client:
        found = flow.blocks(16, executor=client, **QUIET)
    assert found.table.equals(blocks.table[blocks.table["size"] == 16].reset_index(drop=True))


@pytest.mark.extra
def test_the_check_passes_the_generators_own_volume_and_fails_one_with_a_barrier():
    volume = bs.generate_pores(32, 0.05, porosity=0.4, random_seed=1)
    inverse = bs.fit_pores(bs.measure_pores(volume), random_seed=1, **QUIET)
    own = bs.solve_flow(volume, **QUIET).check(inverse, executor=2, random_seed=1, **QUIET)
    assert own.warnings == [] and own.table.q05[0] < own.table.observed[0] < own.table.q95[0]
    assert own.generated.porosity.mean() == pytest.approx(0.4, abs=0.03)
    volume[16, :, 3:] = False
    barred = bs.solve_flow(volume, **QUIET).check(inverse, executor=1, random_seed=1, **QUIET)
    assert "less permeable" in barred.warnings[0] and barred.table.p_value[0] == 0.05
    assert barred.generated.equals(own.generated)


def test_the_check_takes_only_a_posterior(flow):
    with pytest.raises(bs.InputError, match="fit_pores"):
        flow.check(flow)


def test_the_figures_show_the_flow(rock, flow, blocks):
    image = bs.plot(flow, "speed", axis="y", normal="x", index=7).images[0].get_array()
    speed = np.linalg.norm([flow.velocity(axis, "y").values[7] for axis in "xyz"], axis=0)
    speed /= np.nanmean(flow.velocity(axis="y").values)
    np.testing.assert_array_equal(image.mask.T, ~rock[7])
    np.testing.assert_allclose(image.T[speed > 0.01], speed[speed > 0.01], rtol=1e-5)
    density, edges, _ = bs.plot(flow, "velocities").patches[0].get_data()
    assert np.nansum(density * np.diff(edges) * (edges[1:] + edges[:-1]) / 2) == pytest.approx(1, abs=0.1)
    with pytest.raises(bs.InputError, match="0 to 31"):
        bs.plot(flow, index=32)
    plt.close("all")
    assert len(panels(flow)) == 9 and len(panels(blocks)) == 4
    sheet(panels(blocks)).draw_without_rendering()


@pytest.mark.extra
def test_the_command_solves_a_file_and_saves_what_the_others_read(cli, rock, flow, blocks, tmp_path):
    tifffile.imwrite(tmp_path / "rock.tif", np.where(rock, 0, 255).astype("uint8"))
    arguments = "flow", tmp_path / "rock.tif", "--axis", "y", "--voxel-size", 3, "--length-unit", "um"
    arguments += "--blocks", "8,32", "--workers", 1, "--out", (out := tmp_path / "out"), "--json"
    found = cli(*arguments)
    assert found["darcy"] == pytest.approx(flow.darcy[1]) and found["converged"] and len(found["blocks"]["table"]) == 81
    assert {"flow.nc", "flow.vtk", "flow.png", "flow.pdf", "blocks.png"} <= {path.name for path in out.iterdir()}
    assert cli("describe", out / "flow.nc", "--value", "velocity_y", "--json")["n"] == flow.velocity(axis="y").n
    for name, log in (("k_y", False), ("ln_k_y", True)):
        back = bs.read(out / "blocks-8.nc", name)
        np.testing.assert_allclose(back.values, blocks.field(8, "y", log=log).values)
        assert (back.spacing, back.length_unit) == (24, "um")
    assert "exists" in cli(*arguments, fails=True)


def test_the_command_generates_a_volume(cli):
    generator = "flow", "--size", 20, "--kernel-width", 0.08, "--porosity", 0.5, "--seed", 4
    found = cli(*generator, "--axis", "all", "--periodic", "--json")
    expected = bs.solve_flow(bs.generate_pores(20, 0.08, porosity=0.5, random_seed=4), "all", periodic=True, **QUIET)
    np.testing.assert_allclose(found["tensor"], expected.tensor)
    assert "shortest side is 20" in cli(*generator, "--blocks", 21, fails=True)
    assert "--kernel-width" in cli("flow", fails=True)


@pytest.mark.extra
def test_the_command_checks_the_generator(cli, tmp_path):
    generator = "flow", "--size", 32, "--kernel-width", 0.05, "--porosity", 0.4, "--seed", 1
    found = cli(*generator, "--infer", "--realizations", 3, "--workers", 1, "--out", tmp_path, "--json")
    assert found["check"]["table"][0]["observed"] == found["permeability"] and len(found["check"]["generated"]) == 3
    assert "cannot fail" in found["warnings"][-1] and (tmp_path / "check.png").exists()
