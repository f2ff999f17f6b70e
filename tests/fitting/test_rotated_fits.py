import re

import gstools
import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import bayescale as bs
from bayescale.model.directions import bearing_notes, parameter_notes
from bayescale.report.figures import panels, sheet
from bayescale.report.quoting import to_quote
from bayescale.theory.variogram_base import as_curve

QUICK = {"variogram": "tpv-exponential", "family": "gaussian", "draws": 150, "chains": 2, "random_seed": 1}


def from_gstools(ratios, angles, shape, points=None):
    model = gstools.Exponential(dim=len(shape), len_scale=15, anis=ratios, angles=np.radians(angles))
    generator = gstools.SRF(model, seed=1, mode_no=3000)
    if points is None:
        return bs.Field(generator.structured([np.arange(size) for size in shape]))
    coords = np.random.default_rng(1).random((points, len(shape))) * shape
    return bs.Field(generator(coords.T), coords=coords)


@pytest.fixture(scope="module")
def channels():
    """At a right angle to the first axis, where an angle's usual range ends."""
    return from_gstools(0.2, 90, (50, 50), 300)


@pytest.fixture(scope="module")
def fit(channels, shared):
    return shared("rotated", lambda: bs.fit(channels, anisotropy="rotated", **QUICK))


@pytest.mark.extra
def test_an_interval_runs_on_through_the_end_of_the_period(fit, codes):
    summary = fit.summary()
    assert abs(summary["median"]["angle_1"]) == pytest.approx(90, abs=6)
    assert summary.q95["angle_1"] - summary.q05["angle_1"] < 15
    assert summary["median"]["ratio_1"] == pytest.approx(0.2, rel=0.35)
    assert not codes(fit, "angle_1") and "turning" not in codes(fit)


@pytest.mark.extra
@pytest.mark.stack
def test_a_saved_rotated_fit_keeps_its_model_and_its_export(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.variogram() == fit.variogram()
    assert np.degrees(again.to_gstools().angles) == pytest.approx(fit.variogram().angles)
    posterior = again.idata.posterior
    model = remove_value_transforms(again.model)
    logp = model.compile_logp(model.observed_RVs)
    for draw in (0, 100):
        point = {variable.name: posterior[variable.name].to_numpy()[0, draw] for variable in model.free_RVs}
        terms = again.idata.log_likelihood["field"].to_numpy()[0, draw]
        assert logp(point) == pytest.approx(terms.sum(), abs=1e-3)


@pytest.mark.extra
def test_the_map_shows_the_fitted_ellipse(fit):
    (ellipse,) = [line for line in bs.plot(fit, "map").lines if line.get_label() == "fitted ellipse"]
    on_it = fit.variogram().to_gstools(2).vario_spatial(np.array(ellipse.get_data()))
    assert np.ptp(on_it) < 1e-6 * on_it.mean()
    assert len(sheet(panels(fit)).subfigs) >= 5


@pytest.mark.extra
def test_a_grid_at_45_degrees_is_warned_of_and_then_recovered(cli, codes, tmp_path):
    np.save(tmp_path / "k.npy", from_gstools(0.2, 45, (64, 64)).values)
    options = ("--variogram", "tpv-exponential", "--family", "gaussian", "--draws", "150", "--seed", "1", "--json")
    aligned, rotated = (cli("fit", tmp_path / "k.npy", *options, *more) for more in (["--aligned"], ["--rotated"]))
    assert "rotated" in codes(aligned)
    assert not {"rotated", "turning"} & set(codes(rotated))
    assert rotated["posterior"]["angle_1"]["median"] == pytest.approx(45, abs=4)
    assert rotated["posterior"]["ratio_1"]["median"] == pytest.approx(0.2, rel=0.2)


@pytest.mark.extra
def test_an_anisotropy_along_the_axes_is_not_warned_of(codes):
    assert "rotated" not in codes(bs.fit(from_gstools(0.3, 0, (64, 64)), anisotropy=True, **QUICK))


@pytest.mark.extra
def test_among_few_points_a_trial_fit_finds_the_rotation(real, codes):
    zinc = bs.read(real / "formats/meuse.txt", value="zinc", transform="log")
    assert "rotated" in codes(
        bs.fit(zinc, "power", "nln", anisotropy=True, warp="none", draws=150, chains=2, random_seed=1)
    )
    assert "rotated" not in codes(bs.fit(from_gstools(0.3, 0, (50, 50), 150), anisotropy=True, **QUICK))


@pytest.mark.extra
def test_dipping_beds_are_recovered_with_the_longest_axis_first():
    data = from_gstools((2.5, 0.2), (-60, 12, -20), (40, 40, 12), 500)
    medians = bs.fit(data, anisotropy="rotated", **QUICK).summary()["median"]
    assert medians[["angle_2", "angle_3"]].tolist() == pytest.approx([12, -20], abs=4)
    assert medians["angle_1"] == pytest.approx(30, abs=15)
    assert medians[["ratio_1", "ratio_2"]].tolist() == pytest.approx([0.4, 0.08], rel=0.4)


@pytest.mark.extra
def test_a_known_angle_leaves_the_ratio_free_to_exceed_one(channels):
    summary = bs.fit(channels, priors={"angle_1": 0}, **QUICK).summary()
    assert summary["median"]["ratio_1"] == pytest.approx(5, rel=0.35)


@pytest.mark.extra
def test_an_isotropic_field_has_no_angle():
    fit = bs.fit(from_gstools(1.0, 0, (50, 50), 200), anisotropy="rotated", **QUICK)
    summary = fit.summary()
    assert summary.q95["ratio_1"] > 0.85
    assert summary.q95["angle_1"] - summary.q05["angle_1"] > 45


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (bs.Field(np.arange(200.0) ** 0.5), {"anisotropy": "rotated"}, "no axes to rotate"),
        (bs.Field(np.eye(40)), {"anisotropy": "turned"}, "True, False or 'rotated'"),
        (bs.Field(np.eye(40), error=0.1), {"likelihood": "lags"}, "need the field likelihood"),
        (bs.Field(np.arange(200.0) ** 0.5, error=0.1), {"coarsen": 2}, "single values"),
    ],
)
def test_requests_that_cannot_be_met_are_refused(data, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(data, **options)


@pytest.mark.parametrize(("axes", "angle"), [(("x", "y"), 20), (("y", "x"), 70), (("northing", "easting"), -110)])
def test_an_angle_names_its_axes_and_its_bearing_on_the_map(axes, angle):
    data = bs.Field(np.eye(4), axes=axes)
    frame = as_curve(bs.Power(1.0, 0.3, anisotropy=(0.2,), angles=(angle,))).frame
    assert "runs 20° north of east on the map, which is an azimuth of 70°" in next(bearing_notes(data, frame))
    assert re.search(f"angle_1 from {axes[0]} .* toward {axes[1]} ", " ".join(parameter_notes(data, ["angle_1"])))
    assert re.match(
        f"ratio_1 is the length along {axes[1]} .* along {axes[0]} ", next(parameter_notes(data, ["ratio_1"]))
    )


def test_the_report_names_the_axes_of_an_earlier_releases_angle(root):
    remarks = to_quote(bs.load(root / "tests/fixtures/release-0.2.0/raster-rotated.nc")).remark
    assert any("from y (north) toward x (east)" in remark for remark in remarks)
