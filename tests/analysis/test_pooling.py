import copy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figures_seen import shows_values
from scipy import stats

import bayescale as bs
from bayescale.analysis.population import _stacked
from bayescale.analysis.record_likelihood import record_likelihood, sameness_p_value
from bayescale.analysis.records import by_name, draws_of, length_factors
from bayescale.fitting.results import fitted_of
from bayescale.report.figures import panels, sheet
from bayescale.sampling.priors import lognormal, uniform
from bayescale.sampling.theta import POSITIVE, SIGNED

QUIET = {"random_seed": 1, "progressbar": False}
SCORES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def normal_record(centre, error):
    return record_likelihood(centre + error * SCORES, uniform(-0.5, 1), SIGNED)


def test_normal_records_give_the_random_effects_likelihood():
    centres = np.array([0.05, 0.2, 0.32, 0.1])
    errors = np.array([0.03, 0.05, 0.08, 0.02])
    records = _stacked(list(map(normal_record, centres, errors)), np.array([-1.0, 0, 1, 0]))
    points = [(0.15, 0.1, 0), (0.1, 0.04, 0), (0.3, 0.3, 0), (0.15, 0.03, 0.12)]
    ours = [records.log_likelihood(*point) for point in points]
    exact = [
        stats.norm.logpdf(centres, mean + slope * np.array([-1, 0, 1, 0]), np.hypot(spread, errors)).sum()
        for mean, spread, slope in points
    ]
    np.testing.assert_allclose(np.diff(ours), np.diff(exact), atol=0.15)


def test_a_records_own_prior_is_taken_out():
    """The likelihood is normal about ln 100, with a standard deviation of 1, under a prior that pulls it to 10."""
    record = record_likelihood(np.exp(np.log(1000) / 2 + SCORES / np.sqrt(2)), lognormal(10, 1), POSITIVE)
    centres = np.convolve(record.edges(), [0.5, 0.5], "valid")
    assert np.ptp(record.log_values() + (centres - np.log(100)) ** 2 / 2) < 0.1


def test_a_one_sided_record_keeps_a_flat_likelihood():
    beyond = np.exp(2 * stats.norm.ppf(0.5 + stats.norm.cdf(SCORES) / 2))  # the prior, cut off below its median
    records = _stacked([record_likelihood(beyond, lognormal(1, 2), POSITIVE)], np.zeros(1))
    below, near, far = (records.log_likelihood(mean, 0.3, 0.0) for mean in (-3.0, 2.0, 12.0))
    assert abs(far - near) < 0.5 and below < near - 8


def test_the_test_of_sameness_is_cochrans():
    centres = np.array([0.1, 0.2, 0.16])
    errors = np.array([0.03, 0.04, 0.05])
    Q = (((centres - np.average(centres, weights=errors**-2)) / errors) ** 2).sum()
    assert sameness_p_value(list(map(normal_record, centres, errors))) == pytest.approx(stats.chi2.sf(Q, 2), rel=0.1)


def test_records_are_named_by_their_sites(log):
    assert list(by_name([replace(log, site="A"), log, replace(log, site="B"), replace(log, site="B")])) == [
        *("A", "2", "B 3", "B 4")
    ]
    faces = by_name(bs.Field(np.arange(24.0).reshape(2, 3, 4), groups=["north", "top"]))
    assert faces["top"].site == "top" and faces["top"].values.min() == 12 and faces["top"].dim == 2


def test_lengths_change_their_unit_with_their_prior(fitted):
    assert length_factors({"a": "M", "b": "FT"}) == {"a": 1, "b": 0.3048} and not length_factors({"a": "m", "b": ""})
    own, converted = (draws_of(fitted, "lambda_u", factor) for factor in (1.0, 0.3048))
    np.testing.assert_allclose(converted.prior.cdf(converted.values), own.prior.cdf(own.values))


def test_bad_input_is_named(fitted, log):
    for fits, options, message in (
        ([fitted], {}, "two or more"),
        ({"A": fitted, "B": "it is constant"}, {}, "B is left out"),
        ([log, log], {}, "fits, not data"),
        ([fitted, fitted], {"covariate": [1.0]}, "a number for each"),
        ({"A": fitted, "B": fitted}, {"covariate": {"A": 1, "B": 1}}, "does not vary"),
    ):
        with pytest.raises(bs.InputError, match=message):
            bs.pool(fits, **options)


@pytest.fixture(scope="module")
def tips(shared):
    """H is 0.2 + 0.1 × the covariate."""
    fields = {f"tip {k}": bs.simulate(bs.Power(1.0, 0.2 + 0.1 * k), 1024, random_seed=k) for k in range(6)}
    return shared("tips", lambda: bs.fit_many(fields, variogram="power", family="gaussian", executor=1, **QUIET))


@pytest.mark.extra
def test_each_record_has_its_own_seed_and_draws(tips):
    assert len({fit.settings["random_seed"] for fit in tips.values()}) == 6
    correlations = np.corrcoef([fitted_of(fit).draws.H[:1400] for fit in tips.values()])[np.triu_indices(6, 1)]
    assert np.abs(correlations).max() < 0.12
    alone = bs.fit_many({"tip 3": tips["tip 3"].data}, variogram="power", family="gaussian", executor=1, **QUIET)
    assert alone["tip 3"].summary().equals(tips["tip 3"].summary())


@pytest.mark.extra
@pytest.mark.stack
def test_a_covariate_explains_the_spread(tips):
    plain = bs.pool(tips, **QUIET)
    summary = bs.pool(tips, covariate={name: int(name[-1]) for name in reversed(tips)}, **QUIET).summary()
    assert summary.q05["H_slope"] < 0.1 < summary.q95["H_slope"] < 0.15 and summary.q05["H_slope"] > 0.05
    assert summary["median"]["H_mean"] == pytest.approx(0.45, abs=0.03)
    assert summary.q95["H_spread"] < plain.summary().q05["H_spread"] < 0.19 and plain.p_same["H"] < 1e-6
    step = plain.differences.query("first == 'tip 0' and second == 'tip 5'").iloc[0]
    errors = [fitted_of(tips[name]).draws.H.std() for name in ("tip 0", "tip 5")]
    assert step.q95 - step.q05 == pytest.approx(3.29 * np.hypot(*errors), rel=0.1) and step.p_greater == 1
    own = plain.idata["posterior"]["H"].median(["chain", "draw"]).to_numpy()
    np.testing.assert_allclose(own, plain.table.H, atol=0.02)
    assert plain.to_dict() == bs.pool(tips, **QUIET).to_dict()


@pytest.mark.extra
@pytest.mark.stack
def test_the_pymc_model_is_the_one_that_was_sampled(tips):
    import pymc as pm

    pooled = bs.pool(tips, covariate=[0, 100, 300, 200, 500, 400], **QUIET)
    with pooled.model:
        draws = pm.sample(800, chains=2, nuts_sampler="numpyro", target_accept=0.95, **QUIET)["posterior"]
    for name, row in pooled.summary().iterrows():
        assert float(draws[name].median()) == pytest.approx(row["median"], abs=0.06 * (row.q95 - row.q05))
    for ax in sheet(panels(pooled)).axes:
        assert shows_values(ax) and ax.get_xlabel()
    medians = [bar.lines[0].get_xdata()[0] for bar in bs.plot(tips | {"failed": "a reason"}).containers]
    np.testing.assert_allclose(medians, [fit.summary()["median"]["H"] for fit in tips.values()])
    slopes = [np.polyfit(*np.log(line.get_data()), 1)[0] for line in bs.plot(tips, "variograms").lines[1::2]]
    np.testing.assert_allclose(slopes, 2 * np.array(medians), atol=0.02)
    plt.close("all")


@pytest.mark.extra
def test_records_in_feet_and_metres_are_pooled_in_one_unit(fitted, tips):
    metres, feet = (copy.copy(fitted) for _ in range(2))
    metres.data = replace(fitted.data, length_unit="m")
    feet.data = replace(fitted.data, length_unit="ft")
    power = copy.copy(tips["tip 1"])
    power.data = replace(power.data, length_unit="m")
    pooled = bs.pool({"m": metres, "ft": feet, "power": power}, **QUIET)
    ratio = pooled.differences.query("parameter == 'lambda_u'").iloc[0]
    assert ratio["median"] == pytest.approx(0.3048, rel=0.1) and ratio.q95 > 1.2 * ratio.q05
    said = " ".join(pooled.warnings)
    assert "lambda_u is pooled without power" in said and "the same data" in said
    assert pooled.idata["posterior"]["alpha"].sel(record="power").isnull().all()


@pytest.mark.extra
def test_the_command_takes_saved_fits_and_a_file_of_records(tips, cli, tmp_path):
    for name, fit in tips.items():
        fit.save(tmp_path / name / "fit.nc")
    found = cli("pool", *sorted(tmp_path.glob("*/fit.nc")), "--seed", 1, "--out", tmp_path / "out", "--json")
    assert [row["record"] for row in found["records"]] == list(tips) and len(found["differences"]) == 15
    assert {"pool.pdf", "pool-records.tex", "pool-populations.csv"} <= {path.name for path in tmp_path.glob("out/*")}
    wells = [pd.DataFrame({"well": name, "depth": range(1024), "k": tips[name].data.values}) for name in list(tips)[:2]]
    pd.concat(wells).to_csv(tmp_path / "wells.csv", index=False)
    model = "--variogram", "power", "--family", "gaussian", "--workers", 1
    assert "The 2 records" in cli("pool", tmp_path / "wells.csv", *model, "--seed", 1)
    assert "a number for each" in cli("pool", tmp_path / "wells.csv", "--covariate", "1,2,3", fails=True)


@pytest.mark.extra
def test_unlike_properties_and_an_unreadable_file_are_not_passed_over(tips, cli, tmp_path):
    first, second, third = (copy.copy(tips[f"tip {k}"]) for k in range(3))
    assert "different names" not in " ".join(bs.pool([first, second], draws=50, **QUIET).warnings)
    third.data = replace(third.data, name="ln value")
    assert "value in 1, 2; ln value in 3" in " ".join(bs.pool([first, second, third], draws=50, **QUIET).warnings)
    for name, fit in (("a", first), ("b", second)):
        fit.save(tmp_path / f"{name}.nc")
    (tmp_path / "c.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:5000])
    error = cli("pool", *sorted(tmp_path.glob("*.nc")), "--draws", 50, "--out", tmp_path / "out", fails=True)
    assert "1 of 3 records" in error and (tmp_path / "out/pool.json").exists()
