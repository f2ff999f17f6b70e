from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import bayescale as bs
from bayescale.conditioning.condition import sampled, training_for
from bayescale.fitting.results import fitted_of
from bayescale.sampling.chains import Chains
from bayescale.sampling.posterior import Sampling, sample
from bayescale.selection.request import Request
from bayescale.selection.select import select

pytestmark = pytest.mark.stack
QUIET = {"random_seed": 1, "progressbar": False}


def at_mode(selection):
    return selection.best.model.quantities(selection.best.peak.theta)


def assert_converged(result):
    table = result.summary().dropna()
    assert table.r_hat.max() <= 1.01 and table.ess_bulk.min() >= 400
    assert result.idata.sample_stats["diverging"].mean() <= 0.005


def assert_recovers(result, **truth):
    for name, value in truth.items():
        low, high = np.quantile(result.idata.posterior[name], [0.002, 0.998])
        assert low < value < high, name


def test_the_default_fit_finds_the_model_and_its_parameters(fitted, codes):
    assert fitted.to_dict()["model"] == {
        "variogram": "tpv-gaussian",
        "family": "nln",
        "likelihood": "lags",
        "segment": 32,
        "alpha_length": 16.0,
        "tool": "none",
        "resolution": 1,
        "warp": "none",
        "mean": None,
        "tops": None,
    }
    assert_converged(fitted)
    assert_recovers(fitted, H=0.3, lambda_l=0.5, lambda_u=50, alpha=1.6, A=1)
    assert len(fitted.ml) == 9 and fitted.ml.estimates[0]["H"] == pytest.approx(0.3, abs=0.08)
    assert codes(fitted) == ["one_w_a_segment"] and not fitted.warnings
    assert "H_within" in repr(fitted) and "<table" in fitted._repr_html_()


def test_units_and_direction_do_not_matter(log, fitted):
    other = bs.Field(log.values[::-1] * 1e-15, coords=1e6 + np.arange(4096) * 0.5 * 0.3048)
    before, after = fitted.summary(), bs.fit(other, **QUIET).summary()
    for name, factor in (("H", 1), ("alpha", 1), ("lambda_l", 0.3048), ("lambda_u", 0.3048), ("sill", 1e-30)):
        assert abs(after["median"][name] / factor - before["median"][name]) < 0.15 * (before.q95 - before.q05)[name]


def test_a_seed_fixes_the_result(log, fitted, threaded):
    assert bs.fit(log, random_seed=0, progressbar=False).to_dict() == fitted.to_dict()


def pymc_minus_ours(result):
    """PyMC's log density less the sampler's, at a few draws, both as densities of the natural parameters."""
    space = fitted_of(result).model.space
    logp = remove_value_transforms(result.model).compile_logp()

    def natural(u):
        return np.array([space.theta(u)[name] for name in space.free_names])

    differences = []
    for draw in (0, 7, 19):
        point = {name: result.idata.posterior[name].to_numpy()[0, draw] for name in space.free_names}
        u = space.start(point)
        if np.allclose(natural(u), list(point.values())):  # a draw very near a bound has no such u
            steps = [1e-6 * space.direction(name) for name in space.free_names]
            jacobian = np.linalg.slogdet([(natural(u + step) - natural(u - step)) / 2e-6 for step in steps])[1]
            of_fixed = -np.log(2 * np.pi) / 2 * (~space.free).sum()
            ours = result.idata.sample_stats["lp"].to_numpy()[0, draw] - jacobian - of_fixed
            differences.append(logp(point) - ours)
    return np.array(differences)


def test_the_pymc_model_is_the_one_that_was_sampled(fitted):
    assert np.abs(pymc_minus_ours(fitted)).max() < 1e-3
    with fitted.model:
        prior = pm.sample_prior_predictive(20, random_seed=1).prior
        predicted = pm.sample_posterior_predictive(
            fitted.idata.sel(draw=slice(0, 20)), random_seed=1, progressbar=False
        )
    assert (prior["lambda_u"] > prior["lambda_l"]).all()
    simulated, observed = (
        predicted.posterior_predictive["log_semivariance"],
        fitted.idata.observed_data["log_semivariance"],
    )
    assert np.abs(simulated.mean(("chain", "draw")) - observed).max() < 0.6


def test_where_a_log_starts_does_not_matter(log, fitted):
    before, after = fitted.summary(), bs.fit(bs.Field(log.values[13:-6], 0.5), **QUIET).summary()
    for name in ("H", "alpha"):
        assert abs(after["median"][name] - before["median"][name]) < 0.15 * (before.q95 - before.q05)[name]


@pytest.mark.extra
@pytest.mark.compiled
def test_a_saved_field_fit_keeps_its_shifted_segments(log, tmp_path):
    cut = bs.Field(log.values[13:1000], 0.5)
    fresh = bs.fit(cut, "tpv-exponential", "nln", "field", segment=32, draws=20, chains=2, **QUIET)
    fresh.save(tmp_path / "fit.nc")
    result = bs.load(tmp_path / "fit.nc")
    assert fitted_of(result).prepared.layout.records[0].shift > 0
    assert np.abs(pymc_minus_ours(result)).max() < 1e-3


def test_priors_replace_and_fix(log, codes):
    priors = {"H": pm.Beta.dist(300, 700), "lambda_l": 0.5, "lambda_u": "loguniform(10, 200)", "alpha": (1.2, 1.9)}
    result = bs.fit(log, "tpv-gaussian", "nln", priors=priors, draws=20, errors="independent", **QUIET)
    assert result.priors["H"] == "beta(300, 700)" and result.priors["lambda_l"] == "fixed at 0.5"
    assert np.allclose(result.idata.posterior["lambda_l"], 0.5) and result.idata.posterior["H"].std() < 0.02
    assert "few_draws" in codes(result) and "V = I" in " ".join(result.notes)
    assert np.abs(pymc_minus_ours(result)).max() < 1e-3


def test_scattered_anisotropic_points(threaded):
    truth = bs.TPV(1.0, 0.25, 0.3, 20.0, "exponential", nugget=0.2, anisotropy=(0.2,))
    data = bs.simulate(truth, coords=np.random.default_rng(0).random((120, 2)) * [30, 8], random_seed=1)
    result = bs.fit(data, "tpv-exponential", "gaussian", draws=200, chains=2, **QUIET)
    assert result.settings["likelihood"] == "field" and "scattered" in result.notes[0]
    assert_recovers(result, H=0.25, ratio_1=0.2, lambda_u=20)
    assert np.abs(pymc_minus_ours(result)).max() < 1e-3
    assert result.to_gstools(5).vario_axis(2.0, 1) == pytest.approx(
        result.variogram(5)(2.0 / result.variogram(5).anisotropy[0])
    )


@pytest.mark.extra
def test_chains_that_stray_into_a_false_mode_of_the_emulator_are_recalled(monkeypatch):
    coords = np.random.default_rng(0).random((400, 2)) * 40
    data = bs.simulate(bs.Power(1.0, 0.3, nugget=0.2), coords=coords, random_seed=1)
    _, prepared, best = select(data, Request("power", "gaussian"), 1).choice
    chains = Chains(best.target, best.mode, 2, 1)
    far = best.mode.u - 2 * best.target.space.direction("gamma_ref")
    assert best.target.value(far) > best.mode.value + 100
    chains.positions = [far, far]
    explore = chains.explore

    def held_there(*arguments):
        is_held = chains.positions[0] is far
        draws = explore(*arguments)
        if is_held:
            chains.positions = [far, far]
        return draws._replace(u=far + (draws.u - draws.u.mean((0, 1))) / 100) if is_held else draws

    monkeypatch.setattr(chains, "explore", held_there)
    assert training_for(best, prepared, 1).guide(chains)
    assert max(map(best.target.value, chains.positions)) < best.mode.value + 15


@pytest.mark.extra
def test_an_emulator_gives_the_posterior_that_the_likelihood_does(threaded):
    data = bs.simulate(bs.Power(1.0, 0.25), 6000, family="nln", alpha=1.5, segment=32, random_seed=1)
    candidate = select(data, Request("power", "nln", "field"), 1).best
    prepared = candidate.prepared
    best = candidate.peak
    sampling = Sampling(500, chains=2)
    assert training_for(best, prepared, 1).guide(Chains(best.target, best.mode, 2, 1))
    emulated = sampled(best, prepared, sampling, 1).table
    plain = sample(best.target, best.mode, best.model.quantities, sampling, 1).table
    limits = ["q05", "median", "q95"]
    assert ((emulated[limits] - plain[limits]).abs().max(axis=1) < 0.12 * (plain.q95 - plain.q05)).all()


@pytest.mark.extra
def test_the_lag_likelihood_on_grids_and_points():
    truth, coords = bs.Power(1.0, 0.3, anisotropy=(0.4,)), np.random.default_rng(0).random((600, 2)) * 60
    for where in ({"shape": (60, 50)}, {"coords": coords}):
        best = at_mode(select(bs.simulate(truth, **where, random_seed=1), Request("power", "gaussian", "lags"), 1))
        assert best["H"] == pytest.approx(0.3, abs=0.1) and best["ratio_1"] == pytest.approx(0.4, rel=0.4)


@pytest.mark.extra
def test_a_noiseless_oversampled_log_is_flagged(codes):
    data = bs.simulate(bs.TPV(1.0, 0.4, 8.0, 200.0), 4096, random_seed=1)
    assert codes(select(data, Request("tpv-gaussian", "gaussian", tool="none"), 1)) == ["too_smooth"]
    assert not select(data, Request("tpv-gaussian", "gaussian"), 1).findings
    assert not select(data, Request("tpv-gaussian", "gaussian", coarsen=8), 1).findings


@pytest.mark.extra
def test_a_smooth_gaussian_grid_does_not_pass_for_a_variable_w():
    data = bs.simulate(bs.TPV(1.0, 0.7, 2.0, 50.0), (34, 12, 10), random_seed=1)
    assert select(data, Request("tpv-gaussian"), 1).best.model.w.family == "gaussian"


@pytest.mark.extra
@pytest.mark.parametrize("family", ["nln", "stable"])
def test_one_w_for_each_of_many_realizations(family):
    data = bs.simulate(bs.Power(1.0, 0.25), 200, family=family, alpha=1.5, realizations=100, random_seed=1)
    selection = select(data, Request("power", likelihood="field"), 1)
    assert selection.best.model.w.segment is None and selection.best.model.w.family == family
    assert at_mode(selection)["H"] == pytest.approx(0.25, abs=0.015)
    assert at_mode(selection)["alpha"] == pytest.approx(1.5, abs=0.25)


@pytest.mark.extra
@pytest.mark.parametrize(("alpha", "is_warned"), [(1.1, True), (1.8, False)])
def test_a_spiky_stable_w_is_warned_of(alpha, is_warned, codes):
    data = bs.simulate(bs.Power(1.0, 0.25), 4096, family="stable", alpha=alpha, segment=32, random_seed=1)
    result = bs.fit(data, "power", "stable", segment=32, draws=20, **QUIET)
    assert ("spiky_w" in codes(result)) == is_warned


@pytest.mark.extra
def test_a_smoothed_log_is_caught_and_a_wrong_family_fails_its_check(log, codes):
    smoothed = bs.Field(
        np.convolve(bs.simulate(bs.Power(1.0, 0.2), 3000, random_seed=1).values, [0.25, 0.5, 0.25], "valid")
    )
    without_tool = bs.fit(smoothed, "power", "gaussian", "field", tool="none", draws=100, **QUIET)
    assert "missing_tool" in codes(without_tool)
    wrong = bs.fit(log, "power", "gaussian", draws=100, **QUIET)
    assert {"failed_check", "misfit"} <= set(codes(wrong))
    assert wrong.checks.set_index("check").p_value["tail weight against lag"] < 0.01


def test_coarsening_keeps_h_under_both_likelihoods():
    data = bs.simulate(bs.Power(1.0, 0.2), 8000, random_seed=1)
    for likelihood in ("lags", "field"):
        best = at_mode(select(data, Request("power", "gaussian", likelihood, coarsen=4), 1))
        assert best["H"] == pytest.approx(0.2, abs=0.05) and best["B"] == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (np.zeros_like, {}, "constant"),
        (lambda values: values[:8], {}, "only 8 values"),
        (np.copy, {"lags": (50, 5)}, "empty"),
        (np.copy, {"lags": (1e5, 1e6)}, "0 usable lag"),
        (np.copy, {"family": "stable", "segment": "realization"}, "one realization"),
        (np.copy, {"priors": {"hurst": 0.3}}, "Unknown prior name"),
        (np.copy, {"priors": {"H": 1.5}}, "outside -0.5 to 1"),
        (np.copy, {"variogram": "power", "priors": {"lambda_u": 3}}, "no parameter lambda_u"),
        (np.copy, {"likelihood": "field", "lags": (1, 9)}, "every scale"),
    ],
)
def test_bad_requests_name_their_cause(log, change, options, said):
    with pytest.raises(bs.InputError, match=said):
        bs.fit(replace(log, values=change(log.values)), **options, **QUIET)


@pytest.mark.extra
def test_comparison_on_independent_records():
    data = bs.simulate(bs.Power(1.0, 0.3), 100, family="nln", alpha=1.5, realizations=12, random_seed=1)
    result = bs.compare(data, "power", draws=150, **QUIET)
    table = result.table.set_index("family")
    assert table.probability.sum() == pytest.approx(1) and table.probability["gaussian"] < 1e-6
    assert (np.abs(table.bridge - table.log_evidence) < 0.5).all() and table.loo["nln"] > table.loo["gaussian"]
    assert result.H["q05"] - 0.02 < 0.3 < result.H["q95"] + 0.02 and len(bs.plot(result).get_yticklabels()) == 3


def test_no_loo_for_a_single_record(log):
    result = bs.compare(log, family="nln", likelihood="lags", draws=100, **QUIET)
    assert result.table.variogram[0] == "tpv-gaussian" and "loo" not in result.table and "no LOO" in result.notes[-1]


def test_the_nile(real):
    result = bs.fit(bs.read(real / "series/NileMin.txt", transform="cumsum"), "power", "gaussian", "field", **QUIET)
    assert result.summary()["median"]["H"] == pytest.approx(0.837, abs=0.03)


@pytest.mark.extra
def test_a_real_log_converges_and_has_its_measured_slopes(real):
    result = bs.fit(bs.read(real / "logs/7264_l0701_1971_comp.las", "NPHI"), **QUIET)
    assert_converged(result)
    assert result.summary()["median"][["H_within", "H_between"]].tolist() == pytest.approx([0.80, 0.06], abs=0.08)
    assert result.settings["tool"] == "fitted" and result.checks.p_value.min() > 0.01
