import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms

import bayescale as bs
from bayescale.sampling.compat import arviz
from bayescale.saving.stored_data import data_group, field_of

pytestmark = pytest.mark.stack


def test_a_saved_fit_comes_back_whole_and_opens_in_arviz(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    again = bs.load(path)
    assert again.to_dict() == fitted.to_dict() and repr(again) == repr(fitted)
    np.testing.assert_array_equal(again.data.values, fitted.data.values)
    np.testing.assert_array_equal(arviz().from_netcdf(path).posterior["H"], fitted.idata.posterior["H"])
    assert {"bayescale", "pymc", "jax"} <= set(again.settings["versions"])
    with pytest.raises(bs.InputError, match="exists"):
        fitted.save(path)
    again.save(path, force=True)


@pytest.mark.parametrize("name", ["format-1-pymc5.nc", "format-1-pymc6.nc"])
def test_format_one_still_opens(root, name):
    saved = bs.load(path := root / "tests/fixtures" / name)
    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        assert saved.summary()["median"]["H"] == float(posterior["H"].median())
    assert saved.data.n == 300 and saved.data.length_unit == "m" and saved.settings["random_seed"] == 1
    assert isinstance(saved.ml, pd.DataFrame) and saved.ml.nll.notna().all() and saved.warnings
    assert np.isfinite(saved.model.compile_logp()(saved.model.initial_point()))


@pytest.mark.parametrize(("likelihood", "density_when_saved"), [("lags", -25.5013028), ("field", -192.8431137)])
def test_format_two_opens_with_its_tool_its_memory_and_its_gaps(root, likelihood, density_when_saved):
    saved = bs.load(root / f"tests/fixtures/format-2-{likelihood}.nc")
    assert saved.data.n == 1200 and (saved.settings["tool"], saved.settings["resolution"]) == ("fitted", 4)
    assert {"tool_length", "lambda_w"} <= set(saved.summary().index) and "W" in saved.idata["subordinator"]
    model = remove_value_transforms(saved.model)
    first_draw = {variable.name: float(saved.idata.posterior[variable.name][0, 0]) for variable in model.free_RVs}
    assert model.compile_logp()(first_draw) == pytest.approx(density_when_saved, abs=1e-4)


@pytest.mark.parametrize(
    "data",
    [
        bs.Field(np.arange(6.0), coords=np.random.default_rng(0).random((6, 2)), groups=list("ääb=cc"), name="<k>"),
        bs.Field(np.where(np.eye(4), np.nan, 1) * np.ones((2, 1, 1)), (1.0, 0.5), groups=[7, 3]),
    ],
)
def test_every_kind_of_field_is_kept(data):
    again = field_of(data_group(data))
    assert again.describe() == data.describe() and (again.groups == data.groups).all()


def test_newer_damaged_and_foreign_files_are_refused(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file["bayescale/format_version"][()] = 99
    with pytest.raises(bs.InputError, match="upgrade"):
        bs.load(path)
    for content in (path.read_bytes()[:5000], b"depth,k\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(bs.InputError):
            bs.load(path)


@pytest.mark.parametrize("kind", ["fit", "prediction"])
def test_a_file_with_a_zeroed_stretch_never_gives_other_values(root, tmp_path, kind):
    fit = bs.load(root / "tests/fixtures/format-3-log.nc")
    (fit if kind == "fit" else fit.predict(draws=200, random_seed=1)).save(path := tmp_path / "saved.nc")
    content = path.read_bytes()
    for start in [*range(8, len(content) - 256, 997), len(content) - 256]:
        damaged = content[:start] + bytes(256) + content[start + 256 :]
        if damaged != content:
            path.write_bytes(damaged)
            with pytest.raises(bs.InputError, match="checksum"):
                bs.load(path) if kind == "fit" else bs.read(path, "draws")


def test_a_fit_that_another_program_has_changed_is_refused(root, tmp_path):
    path = shutil.copy(root / "tests/fixtures/format-3-log.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        file["posterior/H"][0, 0] = 0.9
    with pytest.raises(bs.InputError, match="checksum"):
        bs.load(path)


def test_other_programs_notice_damage_in_a_prediction(root, tmp_path):
    bs.load(root / "tests/fixtures/format-3-log.nc").predict(random_seed=1).save(path := tmp_path / "saved.nc")
    with h5py.File(path) as file:
        start = file["draws"].id.get_chunk_info(0).byte_offset
    content = path.read_bytes()
    path.write_bytes(content[:start] + bytes(256) + content[start + 256 :])
    with pytest.raises(OSError, match="read"):
        xr.load_dataset(path, engine="h5netcdf")


def test_format_three_opens_with_its_axes_and_its_las_file(root, tmp_path):
    log = bs.load(root / "tests/fixtures/format-3-log.nc")
    log.predict(draws=2, random_seed=1).save(tmp_path / "filled.las")
    assert bs.read(tmp_path / "filled.las", "GR").n == 400 and log.data.describe()["roles"] == ["along a hole"]
    wells = bs.load(root / "tests/fixtures/format-3-wells.nc").data
    assert (wells.crs, wells.length_unit, len(set(wells.holes))) == ("EPSG:4326", "m", 10)
    assert wells.describe()["extent"][1] == pytest.approx(np.ptp(wells.coords[:, 1]) * 111_400, rel=1e-3)


def test_the_summary_has_arviz_own_diagnostics_and_follows_changes_to_idata(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    again = bs.load(path)
    before = again.summary().loc["H"]
    posterior = again.idata.posterior
    assert before.ess_bulk == pytest.approx(float(arviz().ess(again.idata, var_names=["H"])["H"]))
    assert before.r_hat == pytest.approx(float(arviz().rhat(again.idata, var_names=["H"])["H"]))
    posterior["doubled"] = 2 * posterior["H"]
    assert again.summary()["median"]["doubled"] == pytest.approx(2 * before["median"])


@pytest.mark.extra
def test_a_summary_does_not_wait_for_arviz_or_pymc(root):
    code = "import sys, bayescale; str(bayescale.load(sys.argv[1])); print({'arviz', 'pymc'} & set(sys.modules))"
    command = [sys.executable, "-c", code, root / "tests/fixtures/format-1-pymc5.nc"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
