"""The table takes new kinds of parameter with no change elsewhere, and older saved fits go on without them."""

import json
import math

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescale as bs
from bayescale.fitting.parameters import PARAMETERS, Context, Parameter, Scales
from bayescale.fitting.spec import spec_for
from bayescale.report.quoting import to_quote
from bayescale.sampling.priors import uniform
from bayescale.sampling.theta import ANGLE, SIGNED

NEW = (
    Parameter(
        "drift",
        prior=lambda context: uniform(-0.5, 1),
        transform=SIGNED,
        limits=lambda context: (-0.5, 1),
        absent=0,
        symbol="drift",
        meaning="The drift",
        calibrated=True,
    ),
    Parameter(
        "dip",
        prior=lambda context: uniform(-90, 90),
        transform=ANGLE,
        limits=lambda context: (-math.inf, math.inf),
        absent=0,
        unit="°",
        calibrated=True,
    ),
)


@pytest.fixture
def longer_table(monkeypatch):
    for parameter in NEW:
        monkeypatch.setitem(PARAMETERS, parameter.name, parameter)


@pytest.mark.stack
def test_new_parameters_reach_the_summary_the_saved_fit_and_the_pymc_model(longer_table, tmp_path):
    """No likelihood reads them, so their posteriors are their priors."""
    log = bs.simulate(bs.Power(1.0, 0.3), 1024, random_seed=1)
    priors = {"drift": "normal(-0.2, 0.1)"}
    bs.fit(log, "power", "gaussian", priors=priors, draws=500, random_seed=1).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    table = fit.summary()
    quantiles = ["q05", "median", "q95"]
    assert table.loc["drift", quantiles].tolist() == pytest.approx(
        stats.norm.ppf([0.05, 0.5, 0.95], -0.2, 0.1), abs=0.03
    )
    assert table.q95["dip"] - table.q05["dip"] == pytest.approx(0.9 * 180, abs=8)
    assert table["median"]["H"] == pytest.approx(0.3, abs=0.06)
    assert "The data hardly identify dip" in " ".join(fit.warnings) and "°" in repr(fit)
    assert to_quote(fit).set_index("quantity").iloc[:, 0]["The drift"] == "not identified"
    assert bs.plot(fit, "posterior", parameter="drift").get_xlabel() == "drift"
    assert np.mean(pm.draw(fit.model["drift"], 200, random_seed=1)) == pytest.approx(-0.2, abs=0.03)


@pytest.mark.stack
def test_a_fit_saved_before_a_parameter_existed_holds_it_where_it_has_no_effect(longer_table, root):
    path = root / "tests/fixtures/release-0.1.0/log-lags.nc"
    released = json.loads(path.with_suffix(".json").read_text())
    fit = bs.load(path)
    assert (fit._draws.drift == 0).all() and (fit._draws.dip == 0).all()
    assert fit.priors == released["dict"]["priors"] and sorted(fit.model.named_vars) == released["variables"]
    assert fit.variogram()(np.array([0.5, 3.0, 20.0])) == pytest.approx(released["semivariances"][0])


def test_every_parameter_that_a_model_may_lack_says_where_it_has_no_effect():
    held = {name: row for name, row in PARAMETERS.items() if row.prior and not (row.role or row.rare)}
    always = [name for name, row in held.items() if row.absent is None]
    assert always == ["H"]


@pytest.mark.parametrize(
    ("variogram", "given", "measure"),
    [
        ("tpv-exponential", {"A": 2.0}, lambda variogram: variogram.A),
        ("tpv-gaussian", {"sill": 2.0}, lambda variogram: variogram(1e9) - variogram.nugget),
        ("power", {"B": 2.0}, lambda variogram: variogram(1.0) - variogram.nugget),
        ("power", {"gamma_ref": 2.0}, lambda variogram: variogram(0.5)),
        ("tpv-gaussian", {"gamma_ref": 2.0, "nugget": 0.3}, lambda variogram: variogram(0.5) - 0.3),
    ],
)
def test_each_amplitude_means_what_it_says(variogram, given, measure):
    spec = spec_for(Context(variogram, "gaussian", Scales(0.5, 100, 1), nugget=True), given)
    assert measure(spec.public_variogram(spec.space.theta_of({}))) == pytest.approx(2.0)
