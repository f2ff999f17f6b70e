"""A new part needs only what docs/architecture.md lists, and the parts that there are mean what they say."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import bayescale as bs
from bayescale.fitting.results import fitted_of
from bayescale.model.measurements import Direct
from bayescale.model.model import model_of
from bayescale.model.parameterization import Parameterization
from bayescale.model.parameters import PARAMETERS, PART_KINDS, Parts
from bayescale.model.part import Default, Parameter, Scales
from bayescale.model.variograms import VARIOGRAMS
from bayescale.report.quoting import to_quote
from bayescale.sampling.priors import lognormal


class RoundedParameterization(Parameterization):
    def sampled(self, rock, theta):
        return rock._replace(nugget=rock.nugget + theta.digit**2 / 12)


@dataclass(frozen=True)
class Rounded(Direct):
    """Values that were rounded to a multiple of an unknown `digit`."""

    kind = "rounded"
    parameterization = RoundedParameterization
    label = ", rounded"
    rows = (*Direct.rows, Parameter("digit", absent=0, symbol="digit", meaning="The last digit", calibrated=True))

    def defaults(self, scales):
        return super().defaults(scales) | {"digit": Default(lognormal(scales.gamma_ref**0.5, 1))}


@pytest.fixture
def with_a_new_part(monkeypatch):
    """As if it were among the kinds in `model/parameters.py`, and `examine_log` chose it."""
    monkeypatch.setitem(PART_KINDS, Rounded.kind, Rounded)
    monkeypatch.setitem(PARAMETERS, "digit", Rounded.rows[-1])
    monkeypatch.setattr("bayescale.selection.logs.Direct", Rounded)


@pytest.mark.extra
@pytest.mark.stack
def test_a_new_part_is_fitted_saved_quoted_simulated_and_put_in_pymc(with_a_new_part, tmp_path):
    rock = bs.simulate(bs.Power(1.0, 0.4), 4096, random_seed=1).values
    log = bs.Field(4 * np.round(rock / 4))
    bs.fit(log, "power", "gaussian", tool="none", draws=200, random_seed=1).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    medians = fit.summary()["median"]

    assert medians[["H", "digit"]].tolist() == pytest.approx([0.4, 4], rel=0.15)
    assert fitted_of(fit).model.label.endswith(", rounded")
    assert to_quote(fit).set_index("quantity").iloc[:, 0]["The last digit"].startswith(f"{medians['digit']:.1f}"[0])
    assert bs.plot(fit, "posterior", parameter="digit").get_xlabel() == "digit"
    new_logs = fit.simulate(8, random_seed=1).values.reshape(8, -1)
    assert np.diff(new_logs).var() == pytest.approx(np.diff(log.values).var(), rel=0.1)
    assert fit.cross_validate("points", random_seed=1).table.coverage_99.iloc[0] > 0.96

    logp = remove_value_transforms(fit.model).compile_logp()
    point = {variable.name: medians[variable.name] for variable in fit.model.free_RVs}
    assert logp(point) > logp(point | {"digit": 2.0}) + 10


@pytest.mark.stack
def test_a_fit_saved_before_a_part_existed_holds_its_parameter_where_it_has_no_effect(with_a_new_part, root):
    path = root / "tests/fixtures/release-0.1.0/log-lags.nc"
    released = json.loads(path.with_suffix(".json").read_text())
    fit = bs.load(path)
    assert (fitted_of(fit).draws.digit == 0).all()
    assert fit.priors == released["dict"]["priors"] and sorted(fit.model.named_vars) == released["variables"]
    assert fit.variogram()(np.array([0.5, 3.0, 20.0])) == pytest.approx(released["semivariances"][0])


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
    model = model_of(Parts(VARIOGRAMS[variogram], measurement=Direct(nugget=True)), Scales(0.5, 100, 1), given)
    assert measure(model.public_variogram(model.space.theta_of({}))) == pytest.approx(2.0)
