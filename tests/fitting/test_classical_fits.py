import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.spatial.distance import cdist

import bayescale as bs

pytestmark = pytest.mark.extra

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 150, "chains": 2, **QUIET}
PLACES = np.random.default_rng(0).random((60, 2)) * 20


def holds(fit, **truth):
    """To three of the posterior's standard deviations."""
    summary = fit.summary()
    for name, value in truth.items():
        median, low, high = np.log(summary.loc[name, ["median", "q05", "q95"]].to_numpy(float))
        assert abs(np.log(value) - median) < (high - low) * 3 / 3.29 < 1.5, name


@pytest.fixture(scope="module")
def spherical(shared):
    log = bs.simulate(bs.Spherical(2.0, 30.0), 4096, random_seed=1)
    return shared("spherical", lambda: bs.fit(log, "spherical", "gaussian", **SHORT))


def test_a_named_variogram_is_fitted_with_no_h_and_no_verdict(spherical, tmp_path):
    holds(spherical, length=30, sill=2, integral_scale=30 * 3 / 8)
    spherical.save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    assert fit.to_dict() == spherical.to_dict() and "H" not in fit.summary().index
    assert fit.to_dict()["scaling"]["log_bayes_factor"] is None and "Verdict on scaling" not in str(fit)
    assert isinstance(fit.variogram(), bs.Spherical)
    assert fit.to_gstools().len_scale == pytest.approx(fit.summary()["median"]["length"], rel=1e-3)
    assert fit.simulate(20, **QUIET).values.var() == pytest.approx(2, rel=0.25)
    assert fit.cross_validate(**QUIET).table.coverage_90.iloc[0] == pytest.approx(0.9, abs=0.04)


def test_a_classical_fit_has_a_report_and_arviz_groups(spherical, tmp_path):
    page = bs.write_report(spherical, tmp_path).read_text("utf-8")
    assert "no Hurst exponent" in page and "Variance of the process" in page
    assert "length" in spherical.idata["prior"]


def test_matern_is_found_behind_a_tool_and_the_rock_is_predicted():
    log = bs.simulate(bs.Matern(2.0, 40.0, 0.35, nugget=0.02), 4096, tool=4.0, random_seed=1)
    fit = bs.fit(log, "matern", "gaussian", **SHORT)
    holds(fit, nu=0.35, length=40, tool_length=4)
    assert np.abs(fit.predict([2000.0], support="rock", **QUIET).mean - log.values[2000]).item() < 1


def test_two_nested_structures_are_told_apart():
    log = bs.simulate(bs.Spherical(1.0, 6.0) + bs.Exponential(3.0, 80.0), 16384, random_seed=1)
    fit = bs.fit(log, "spherical + exponential", "gaussian", tool="none", **SHORT)
    holds(fit, length=6, sill=1, length_2=80, sill_2=3)
    assert fit.variogram()(1e6) == pytest.approx(4, rel=0.3)
    assert type(fit.to_gstools()).__name__ == "SumModel"
    logp = remove_value_transforms(fit.model).compile_logp()
    point = {variable.name: fit.summary()["median"][variable.name] for variable in fit.model.free_RVs}
    assert logp(point) > logp(point | {"length": 3.0}) + 3


@pytest.mark.parametrize(
    ("variogram", "message"),
    [("power+tpv-gaussian", "at least one of them"), ("cubic", "spherical"), ("gaussian+cubic", "spherical")],
)
def test_a_variogram_that_cannot_be_fitted_is_refused(log, variogram, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(log, variogram)


def dense_logp(model, values):
    """Of the differences from the first value."""
    gamma = model.vario_nugget(cdist(PLACES, PLACES))
    covariance = gamma[1:, :1] + gamma[:1, 1:] - gamma[1:, 1:]
    return stats.multivariate_normal(cov=covariance).logpdf(values[1:] - values[0])


@pytest.mark.stack
@pytest.mark.parametrize(
    "variogram",
    [
        pytest.param(lambda length: bs.Matern(2.0, length, 1.3, nugget=0.1), marks=pytest.mark.extra),
        lambda length: bs.Spherical(1.0, length, nugget=0.1) + bs.Exponential(1.0, 9.0) + bs.Gaussian(0.5, 2.0),
    ],
    ids=["matern", "a sum of three"],
)
def test_the_density_in_pymc_is_the_dense_one(variogram):
    data = bs.simulate(variogram(5.0), coords=PLACES, random_seed=1)
    with pm.Model() as model:
        bs.SubGaussianField("values", variogram(pm.Flat("length")), like=data, observed=data.values)
    logp, slope = model.compile_logp(), model.compile_dlogp()
    exact = [dense_logp(variogram(length).to_gstools(2), data.values) for length in (3.99, 4.0, 4.01)]
    assert logp({"length": 4.0}) == pytest.approx(exact[1], abs=0.01)
    assert slope({"length": 4.0})[0] == pytest.approx((exact[2] - exact[0]) / 0.02, rel=0.02)


def test_a_known_spherical_variogram_predicts_as_gstools_kriges():
    import gstools

    rock = bs.Spherical(2.0, 8.0, nugget=0.2)
    data = bs.simulate(rock, coords=PLACES, random_seed=1)
    priors = {"sill": 2.0, "length": 8.0, "nugget": 0.2}
    fit = bs.fit(data, "spherical", "gaussian", priors=priors, anisotropy=False, **QUIET)
    at = np.array([[3.0, 4.0], [15.0, 11.0], [40.0, 40.0]])
    mean, variance = gstools.krige.Ordinary(rock.to_gstools(2), PLACES.T, data.values)(at.T)
    drawn = fit.predict(at, 20_000, **QUIET)
    assert drawn.mean.to_numpy() == pytest.approx(mean, abs=0.04)
    assert drawn.sd.to_numpy() ** 2 == pytest.approx(variance, rel=0.04)


def test_a_published_variogram_gets_the_least_squares_of_scipy(real):
    from scipy.optimize import curve_fit

    path = real / "variograms/Borden_aquifer_CAN__variogram_conductivity_z.csv"
    result = bs.fit_variogram(path, variogram="exponential", **QUIET)
    lags, gamma = result.sample.to_numpy().T
    exact, _ = curve_fit(
        lambda s, sill, length, nugget: nugget - sill * np.expm1(-s / length),
        lags,
        gamma,
        (0.2, 0.1, 0.05),
        bounds=(0, 5),
    )
    assert result.ml.estimate[["sill", "length", "nugget"]].tolist() == pytest.approx(exact, abs=2e-3)
    assert result.posterior.q05["length"] < exact[1] < result.posterior.q95["length"]
    assert "exponential" in bs.plot(result).get_title("left")
    with pytest.raises(bs.InputError, match="has no H"):
        bs.fit_variogram(path, variogram="spherical", H=0.3)


def test_the_command_simulates_a_sum(cli, tmp_path):
    nested = "--variogram", "spherical+matern", "--sill", "1,3", "--out", tmp_path / "log.csv"
    assert cli("simulate", *nested, "--length", "3,6", "--nu", "0.7", "--shape", "40000", "--seed", "1", "--json")[
        "sd"
    ] == pytest.approx(2, rel=0.05)
    assert "takes 2" in cli("simulate", *nested, "--length", "3", "--force", fails=True)
