"""A user's own PyMC model of a log behind a tool, and the way from its posterior to a `Fit`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayescale as bs
from bayescale.sampling.container import container

pytestmark = pytest.mark.stack
QUIET = {"random_seed": 1, "progressbar": False}
ROCK = bs.TPV(1.0, 0.1, 0.05, 60.0, nugget=0.02)


def with_trend(count, rise, **law):
    log = bs.simulate(ROCK, count, spacing=0.15, tool=0.6, **law, random_seed=0)
    ramp = np.linspace(-0.5, 0.5, count)
    return replace(log, values=log.values + rise * ramp), ramp


@pytest.mark.extra
@pytest.mark.compiled
def test_a_model_with_a_term_of_its_own_finds_the_rock_and_predicts(codes, tmp_path):
    log, ramp = with_trend(3000, 40.0, family="nln", alpha=1.5, lambda_w=30.0)
    with pm.Model() as model, pytest.warns(UserWarning, match="calm zones"):
        rock = replace(ROCK, A=pm.LogNormal("scale", 0, 1), H=pm.Uniform("hurst", -0.5, 1))
        bs.SubGaussianField(
            "log",
            rock,
            log,
            family="nln",
            alpha=pm.Uniform("tails", 1, 2),
            lambda_w=pm.LogNormal("memory", 3, 1),
            tool=pm.LogNormal("blur", -0.5, 0.5),
            mean=pm.Normal("rise", 0, 100) * ramp,
            observed=log.values,
        )
        idata = pm.sample(150, tune=150, chains=1, nuts_sampler="numpyro", **QUIET)
    fit = bs.from_pymc(model, idata, **QUIET)
    summary = fit.summary()
    for name, truth in {"H": 0.1, "alpha": 1.5, "tool_length": 0.6}.items():
        assert abs(summary["median"][name] - truth) < summary.q95[name] - summary.q05[name], name
    assert summary.q95["H"] - summary.q05["H"] < 0.3
    assert "narrow_term" in codes(fit) and "rise" in summary.index
    assert "own_mean" in codes(fit.predict([100.07], 50, **QUIET))
    fit.save(tmp_path / "own.nc")
    assert bs.load(tmp_path / "own.nc").summary().equals(summary)


@pytest.mark.extra
def test_the_density_of_a_blurred_log_peaks_at_the_rock_only_with_its_tool():
    log, _ = with_trend(2000, 0.0)

    def likeliest_h(**tool):
        with pm.Model() as model:
            rock = replace(ROCK, A=pm.HalfFlat("A"), H=pm.Flat("H"))
            bs.SubGaussianField("log", rock, log, observed=log.values, **tool)
        logp = remove_value_transforms(model).compile_logp()
        grid = [{"A": A, "H": H} for A in np.geomspace(0.5, 2, 5) for H in np.arange(-0.1, 1, 0.2)]
        return max(grid, key=lambda point: float(logp(point)))["H"]

    assert likeliest_h(tool=0.6) == pytest.approx(ROCK.H)
    assert likeliest_h() > 0.4


@pytest.mark.extra
def test_the_gaussian_family_gives_a_term_its_right_interval_where_w_has_a_memory():
    ramp = np.linspace(-0.5, 0.5, 1500)
    rises = np.array([-5.0, 0.0, 5.0])
    scores = []
    for seed in range(12):
        log = bs.simulate(ROCK, 1500, spacing=0.15, tool=0.6, family="nln", alpha=1.5, lambda_w=30.0, random_seed=seed)
        with pm.Model() as model:
            level = pm.Flat("level")
            rock = replace(ROCK, A=pm.math.exp(level), nugget=ROCK.nugget * pm.math.exp(level))
            bs.SubGaussianField("log", rock, log, tool=0.6, mean=pm.Flat("rise") * ramp, observed=log.values)
        logp = model.compile_logp()
        best = max(np.linspace(-1, 2, 13), key=lambda level: float(logp({"level": level, "rise": 0.0})))
        curvature, slope, _ = np.polyfit(rises, [logp({"level": best, "rise": rise}) for rise in rises], 2)
        scores.append(slope / np.sqrt(-2 * curvature))
    assert stats.chi2(12).sf(np.sum(np.square(scores))) > 0.01


@pytest.mark.extra
def test_a_posterior_takes_the_names_of_a_fit_and_a_term_is_taken_from_the_data():
    walk = bs.simulate(bs.Power(1.0, 0.3), 256, random_seed=1)
    ramp = np.linspace(0, 1, 256)
    with pm.Model() as model:
        variogram = bs.Power(B=1.0, H=pm.Uniform("twice", 0, 2) / 2)
        bs.SubGaussianField("walk", variogram, walk, mean=pm.Normal("rise") * ramp, observed=walk.values + 7 * ramp)
    twice = np.random.default_rng(0).normal(0.6, 0.03, (2, 200))
    draws = {"twice": (("chain", "draw"), twice), "rise": (("chain", "draw"), 7 + twice - twice.mean())}
    fit = bs.from_pymc(model, container({"posterior": xr.Dataset(draws)}), **QUIET)
    np.testing.assert_allclose(fit.idata["posterior"]["H"], twice / 2)
    np.testing.assert_allclose(fit.data.values, walk.values, atol=1e-9)
    assert fit.model is model and pytest.approx(1) == fit.variogram().B
    with pytest.raises(bs.InputError, match="lacks rise"):
        bs.from_pymc(model, container({"posterior": xr.Dataset(draws).drop_vars("rise")}))
    with pytest.raises(bs.InputError, match="0 observed"):
        bs.from_pymc(pm.Model(), fit.idata)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [((9, 9), {"tool": 2.0}, "along a line"), (200, {"lambda_w": 20.0}, "nln or stable")],
)
def test_a_tool_or_a_memory_that_cannot_be_is_refused(shape, options, cause):
    data = bs.simulate(ROCK, shape, random_seed=1)
    with pm.Model(), pytest.raises(bs.InputError, match=cause):
        bs.SubGaussianField("values", ROCK, data, observed=data.values, **options)
