import numpy as np
import pandas as pd
import pytest

import bayescale as bs
from bayescale.analysis.zones import zones_of

OPTIONS = {"variogram": "power", "executor": 1, "random_seed": 1, "progressbar": False}
RAMP = bs.Field(np.arange(2200.0), 0.5, origin=1000.0, descending=(0,))


def test_windows_hold_every_value_once():
    zones = zones_of(RAMP, 250.0, None)
    assert [(zone.top, zone.n) for zone in zones.values()] == [(1000, 500), (1250, 500), (1500, 500), (1750, 700)]
    assert np.array_equal(np.concatenate([zone.data.values for zone in zones.values()]), RAMP.values[::-1])


def test_tops_name_the_zones_below_them():
    zones = zones_of(RAMP, None, {"Chalk": 1400, "Tertiary": 20, "Marl": 1450, "Basement": 9000})
    assert {name: zone.n for name, zone in zones.items()} == {"Tertiary": 800, "Chalk": 100, "Marl": 1300}
    assert zones["Chalk"].data is None and zones["Marl"].data.spacing == 0.5


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RAMP, {"window": 2000.0}, "two windows or more"),
        (RAMP, {"window": 1.0}, "Give a --window from"),
        (RAMP, {"window": 300.0, "tops": [1500]}, "not both"),
        (RAMP, {"tops": [50, 60]}, "in its unit"),
        (RAMP, {"tops": ["Chalk"]}, "not depths"),
        (RAMP, {"windw": 3}, "no option windw"),
        (bs.Field(np.eye(40)), {}, "one record along a line"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit_windows(data, **options)


@pytest.mark.extra
def test_a_change_is_found_where_there_is_one_and_not_elsewhere(cli, tmp_path):
    same = bs.simulate(bs.Power(1.0, 0.3), 3072, random_seed=1)
    steady = bs.fit_windows(same, 1024.0, **OPTIONS)
    assert not steady.changed and np.allclose(steady.table.H, 0.3, atol=0.08)
    assert np.allclose(steady.table.amplitude, 8**0.3, rtol=0.15) and (steady.table.alpha > 1.7).all()
    assert len(bs.plot(steady).figure.axes) == 4

    louder = np.r_[same.values[:2048] - same.values[2048], 4 * (same.values[2048:] - same.values[2048])]
    pd.DataFrame({"depth": range(3072), "k": louder}).to_csv(tmp_path / "log.csv", index=False)
    options = "--variogram", "power", "--workers", 1, "--seed", 1, "--out", tmp_path / "out", "--json"
    found = cli("windows", tmp_path / "log.csv", "--tops", "Upper=1024,Lower=2048", *options)
    assert found["changes"]["amplitude"]["changes"] and not found["changes"]["H"]["changes"]
    jump = found["differences"][-1]
    assert (jump["first"], jump["second"]) == ("Upper", "Lower") and jump["median"] == pytest.approx(4, rel=0.2)


@pytest.mark.extra
def test_a_zone_too_short_for_a_memory_is_fitted_without_one(real):
    log = bs.read(real / "logs/15-9-19_SR_COMP.LAS", "NEU", interval=(3850, 4150))
    found = bs.fit_windows(log, tops={"Tor": 3850, "Hod": 4047, "Tryggvason": 4110}, draws=100, **OPTIONS)
    assert list(found.fits) == ["Tor", "Hod", "Tryggvason"] and "prior for lambda_w" not in " ".join(found.warnings)
    assert "lambda_w" in found.fits["Tor"].priors and "except in Tryggvason" in found.notes[-1]
