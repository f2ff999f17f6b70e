import zipfile

import numpy as np
import pytest
import tifffile
from scipy import ndimage, stats

import bayescale as bs
from bayescale.pores.generator import topography
from bayescale.pores.level_sets import crossing_probability


@pytest.fixture(scope="module")
def volume():
    return bs.generate_pores((96, 80, 64), [0.03, 0.03, 0.045], porosity=0.3, random_seed=1)


def test_the_generator_is_a_gaussian_filter_of_uniform_noise():
    noise = np.random.default_rng(1).random((20, 24, 31), "float32") - 0.5
    expected = ndimage.gaussian_filter(noise, (1, 2, 3), mode="wrap", truncate=8)
    np.testing.assert_allclose(
        topography(noise.shape, np.array([1, 2, 3]), np.random.default_rng(1)), expected, atol=1e-6
    )


def test_a_target_porosity_is_met(volume):
    assert volume.shape == (96, 80, 64) and volume.mean() == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("radius", [8.3, 25.0])
def test_the_surface_of_a_sphere(radius):
    sphere = ((np.indices((64, 64, 64)) - 31.3) ** 2).sum(0) < radius**2
    found = bs.measure_pores(sphere, voxel_size=2.0, length_unit="µm")
    assert found.ssa == pytest.approx(4 * np.pi * (2 * radius) ** 2 / 128**3, rel=0.03)
    assert found.profiles["ssa"]["z"].unit == "1/µm" and found.profiles["ssa"]["z"].spacing == 2
    np.testing.assert_allclose(found.profiles["porosity"]["y"].values, sphere.mean((0, 2)))


def test_the_surface_of_a_thresholded_gaussian_field():
    found = bs.measure_pores(bs.generate_pores(160, 3 / 160, porosity=0.3, random_seed=1))
    assert found.ssa == pytest.approx(2 / np.pi * np.exp(-(stats.norm.ppf(0.3) ** 2) / 2) / (3 * 2**0.5), rel=0.025)


def test_crossing_probability_is_that_of_the_bivariate_normal():
    rho, level = np.exp(-(1.5**2) / 4), -0.8
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([level, level])
    assert crossing_probability(level, np.array(1.5)) == pytest.approx(2 * (stats.norm.cdf(level) - both), abs=1e-4)


def test_h_of_porosity_is_that_of_the_thresholded_fields_covariance():
    lags, radius = np.arange(2, 9), np.hypot(*np.indices((41, 41)).reshape(2, -1) - 20)
    between = np.array([crossing_probability(0.0, np.hypot(radius, lag) / 3).sum() for lag in lags])
    gamma = between - crossing_probability(0.0, radius / 3).sum()
    found = bs.measure_pores(bs.generate_pores((6000, 48, 48), 3 / 48, porosity=0.5, random_seed=1), lags=(2, 8))
    assert found.table.H[0] == pytest.approx(np.polyfit(np.log(lags), np.log(gamma), 1)[0] / 2, abs=0.03)


def test_every_format_gives_the_same_volume(volume, tmp_path):
    labels = np.where(volume, 0, 255).astype("uint8")
    tifffile.imwrite(tmp_path / "v.tif", labels)
    np.save(tmp_path / "v.npy", labels)
    labels.astype("<u2").tofile(tmp_path / "v.raw")
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        for k in np.random.default_rng(0).permutation(96):
            tifffile.imwrite(tmp_path / "slice.tif", labels[k])
            archive.write(tmp_path / "slice.tif", f"stack/slice{k}.tif")
    for name in ("v.tif", "v.npy", "v.raw", "v.zip"):
        found = bs.measure_pores(tmp_path / name, shape=volume.shape)
        assert (found.volume == volume).all() and "label, 0, is assumed" in found.warnings[0]
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200_001])
        with pytest.raises(bs.InputError):
            bs.measure_pores(tmp_path / name, shape=volume.shape)
    assert bs.measure_pores(labels, pore_value=255).porosity == pytest.approx(0.7, abs=1e-4)


def test_a_raw_file_says_when_its_shape_was_assumed(tmp_path):
    long = bs.generate_pores((256, 32, 32), 0.05, porosity=0.3, random_seed=1)  # as many voxels as a cube of 64
    long.tofile(path := tmp_path / "v.raw")
    assert "assumed to be a cube of 64" in bs.measure_pores(path, pore_value=1).warnings[0]
    told = bs.measure_pores(path, pore_value=1, shape=long.shape)
    assert (told.volume == long).all() and not any("assumed" in text for text in told.warnings)


def test_unsegmented_volumes_are_refused():
    with pytest.raises(bs.InputError, match="more than two labels"):
        bs.measure_pores(np.random.default_rng(0).integers(0, 9, (20, 20, 20)))


@pytest.mark.extra
@pytest.mark.stack
def test_the_inverse_recovers_the_widths(volume):
    result = bs.fit_pores(bs.measure_pores(volume), random_seed=1, progressbar=False)
    table = result.posterior.summary()
    for name, truth in (("kernel_width_x", 0.03), ("kernel_width_z", 0.045), ("porosity", 0.3)):
        assert abs(table["median"][name] - truth) < table.q95[name] - table.q05[name] < truth / 3
    assert np.isfinite(result.posterior.model.compile_logp()(result.posterior.model.initial_point()))
    assert bs.plot(result).get_xlabel() == "width_x (voxels)"


def test_ketton(real):
    found = bs.measure_pores(real / "pores/ketton.zip")
    assert found.porosity == pytest.approx(0.127, abs=5e-4) and 0.5 < found.H["porosity"] < 1


@pytest.mark.extra
def test_a_sweep_finds_that_wider_kernels_are_smoother():
    sweep = bs.sweep_pores(
        128, (0.02, 0.04, 0.08), (0.45, 0.5), realizations=6, executor=1, random_seed=1, progressbar=False
    )
    assert len(sweep.table) == 12 and (sweep.regressions.b > 0).all() and (sweep.regressions.slope > 0).all()
    assert len(bs.plot(sweep).lines) == 8  # four series, each with its regression
