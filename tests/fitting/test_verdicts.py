from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescale as bs
from bayescale.checks.rotation import oriented_selection
from bayescale.fitting.results import fitted_of
from bayescale.prediction.predict import predict
from bayescale.report.quoting import to_quote
from bayescale.selection.request import Request
from bayescale.selection.select import select

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 150, "chains": 2, **QUIET}


@pytest.fixture(scope="module")
def small(shared):
    """Sixty points of a power law, which so few cannot tell from a TPV with a negative H."""
    places = np.random.default_rng(0).random((60, 2)) * 30
    data = bs.simulate(bs.Power(1.0, 0.25), coords=places, random_seed=1)
    return shared("small", lambda: bs.fit(data, family="gaussian", **SHORT))


def test_a_long_scaling_log_is_said_to_scale_at_the_top_of_the_output(fitted):
    found = fitted.to_dict()["scaling"]
    assert found["verdict"] == "scaling" and found["under_other_priors"][0] > 3
    assert found["scales"] == pytest.approx([0.5, 50], rel=0.7)
    assert str(fitted).startswith("Verdict on scaling\n  These data show scaling, from")
    assert "does not rest" in found["text"]
    assert all("H" in estimates for estimates in fitted.ml.estimates)


@pytest.mark.extra
def test_one_scale_with_a_nugget_is_not_taken_for_a_low_h(codes):
    log = bs.simulate(bs.Exponential(1.0, 20.0, nugget=0.5), 4096, random_seed=1)
    fit = bs.fit(log, family="gaussian", tool="none", **SHORT)
    found = fit.to_dict()["scaling"]
    assert found["verdict"] == "one scale" and found["candidates"][0]["variogram"] == "exponential"
    assert "one_scale" in codes(fit, "H") and "H" in fit.summary().index
    # The scaling model has no nugget, so it is the classical one that makes these draws right.
    assert "exponential" in " ".join(fit.predict([10.5], **QUIET).notes)
    assert fit.statistics(progressbar=False)["median"]["length_depth"] == pytest.approx(20, rel=0.4)


def test_small_data_cannot_tell_and_the_probabilities_give_the_factor(small):
    found = small.to_dict()["scaling"]
    assert found["verdict"] == "undecided" and "cannot tell" in found["text"]
    table = pd.DataFrame(found["candidates"])
    evidence = np.exp(table.log_evidence).groupby(table.kind).mean()
    assert np.log(evidence["scaling"] / evidence["one scale"]) == pytest.approx(found["log_bayes_factor"])
    odds = table.probability.groupby(table.kind).sum()
    assert np.log(odds["scaling"] / odds["one scale"]) == pytest.approx(found["log_bayes_factor"])


@pytest.mark.extra
@pytest.mark.parametrize("name", ["power", "exponential", "tpv-gaussian"])
def test_the_evidences_are_those_that_bridge_sampling_finds(small, name):
    ours = pd.DataFrame(small.to_dict()["scaling"]["candidates"]).set_index("variogram").log_evidence
    bridge = bs.compare(small.data, name, "gaussian", draws=1000, **QUIET).table.bridge[0]
    assert ours[name] == pytest.approx(bridge, abs=0.4)


@pytest.mark.extra
def test_the_factor_under_other_priors_is_that_of_a_fit_with_them(small):
    priors = fitted_of(small).candidates
    lengths = {name: one.model.priors[name] for one in priors for name in one.model.variogram.lengths}
    shorter = {name: f"lognormal({prior.arguments[0] / 10}, 2)" for name, prior in lengths.items()}
    factor = bs.fit(small.data, family="gaussian", priors=shorter, **SHORT).to_dict()["scaling"]["log_bayes_factor"]
    low, high = small.to_dict()["scaling"]["under_other_priors"]
    assert min(abs(factor - low), abs(factor - high)) < 0.4


def test_the_quoted_h_is_the_average_and_is_not_held_above_zero(small, codes, tmp_path):
    table = pd.DataFrame(small.to_dict()["scaling"]["candidates"]).set_index("variogram")
    quoted = small.summary().loc["H"]
    assert quoted.q05 < 0 < table.H_q05["power"]
    scaling = [one for one in fitted_of(small).candidates if one.model.variogram.has_h]
    shares = table.probability[[one.model.variogram.name for one in scaling]]
    below = [np.mean(quoted["median"] > one.draws.H) for one in scaling]
    assert np.average(below, weights=shares) == pytest.approx(0.5, abs=0.01) and np.ptp(below) > 0.1
    assert "averaged" in codes(small, "H") and 0.05 < 1 - small.to_dict()["probability_H_positive"] < 0.8
    assert "average" in to_quote(small).remark[0]
    small.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.summary().equals(small.summary())
    assert again.predict([[1.0, 2.0]], **QUIET).draws.equals(small.predict([[1.0, 2.0]], **QUIET).draws)


def test_a_prediction_is_the_mixture_of_those_of_the_close_variograms(small):
    """Far from the data, a power variogram spreads far more widely than one with a sill."""
    fitted = fitted_of(small)
    by_name = {one.model.variogram.name: one for one in fitted.candidates}

    def spread(log_odds):
        rivals = [by_name["power"]._replace(log_odds=100.0), by_name["exponential"]._replace(log_odds=100 + log_odds)]
        mixed = replace(fitted, rivals=rivals)
        return float(np.log(np.abs(predict(mixed, [[3e6, 0.0]], 3200, "recorded", None, True, 1).draws)).mean())

    of_power, of_exponential = spread(-50.0), spread(50.0)
    assert of_power > of_exponential + 1
    assert spread(0.0) == pytest.approx((of_power + of_exponential) / 2, abs=0.2 * (of_power - of_exponential))


def test_a_named_variogram_or_a_fixed_h_asks_for_no_verdict():
    assert Request().seeks_verdict and Request(priors={"H": (0, 0.5)}).seeks_verdict
    assert not Request("power").seeks_verdict and not Request(priors={"H": 0.3}).seeks_verdict


def test_a_row_whose_cutoff_runs_off_is_marked_and_has_no_kic(small):
    data = bs.simulate(bs.Power(1.0, 0.8), coords=small.data.coords, random_seed=1)
    rows = [one.row() for one in select(data, Request(family="gaussian"), 1).candidates]
    assert any(row["ran_off"] for row in rows)
    for row in rows:
        longest = max(row["estimates"].get(name, 0) for name in ("lambda_l", "lambda_u"))
        assert bool(row["ran_off"]) == np.isnan(row["kic"]) == (longest > 1e4)


@pytest.mark.extra
@pytest.mark.parametrize(("angle", "turned"), [(35.0, True), (0.0, False)])
def test_a_rotation_is_taken_where_the_data_show_one(angle, turned):
    grid = bs.simulate(bs.Power(1.0, 0.4, anisotropy=(0.3,), angles=(angle,)), (32, 32), random_seed=1)
    selection = oriented_selection(grid, Request("power", "gaussian", anisotropy="auto"), 1)
    assert selection.request.rotated == turned
    if turned:
        assert selection.best.peak.theta.angle_1 == pytest.approx(angle, abs=5)


def test_true_and_a_given_ratio_keep_the_axes():
    assert Request(anisotropy="auto").may_turn
    assert not Request(anisotropy=True).may_turn and not Request(anisotropy="auto", priors={"ratio_1": 0.5}).may_turn


@pytest.mark.extra
def test_meuse_cannot_tell_and_is_fitted_as_if_it_had_been_rotated(real):
    data = bs.read(real / "sites/meuse.csv", "zinc", transform="log")
    fit = bs.fit(data, **QUIET)
    assert fit.to_dict()["scaling"]["verdict"] == "undecided"
    assert (fit.settings["anisotropy"], fit.settings["requested"]["anisotropy"]) == ("rotated", "auto")
    assert fit.summary().q05["H"] < 0.4
