import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.analysis.skewed_stable import standard_log_density


def test_the_skewed_density_matches_nolans_table(real):
    x, density, alpha, beta, _ = np.load(next((real / "stable").glob("*Z1-pdf*"))).T
    for a, b in ((0.8, 0.5), (1.0, -0.7), (1.5, 1.0), (1.9, 0.3)):
        rows = np.isclose(alpha, a) & np.isclose(beta, b)
        shift = 0 if a == 1 else b * np.tan(np.pi * a / 2)
        assert rows.any()
        np.testing.assert_allclose(standard_log_density(x[rows] - shift, a, b), np.log(density[rows]), atol=0.02)


def test_the_four_parameter_fit_is_in_s0():
    table = bs.fit_stable(bs.Field(stats.levy_stable.rvs(1.4, 0.6, 10, 2, 4000, random_state=0)))
    truth = [1.4, 0.6, 2, 10 + 0.6 * 2 * np.tan(0.7 * np.pi)]
    assert (np.abs(table.estimate - truth) < 3.5 * table.se).all() and (table.se < 0.1).all()


def test_increment_fits_recover_a_levy_flight():
    flight = bs.Field(stats.levy_stable.rvs(1.5, 0, 0, 2, 6000, random_state=0).cumsum())
    table = bs.fit_increments(flight, [1, 16], progressbar=False).set_index(["lag", "family"])
    first, later = table.loc[1, "stable"], table.loc[16, "stable"]
    assert first.tail_index == pytest.approx(1.5, abs=0.06) and later.scale == pytest.approx(
        2 * 16 ** (1 / 1.5), rel=0.15
    )
    assert first.tail_index_q05 < first.tail_index < first.tail_index_q95 and later.n_effective < first.n_effective / 4
    assert table.kic[1].idxmin() == "stable"
    gaussian = table.loc[1, "gaussian"]
    assert gaussian.nll == pytest.approx(-2 * stats.norm.logpdf(np.diff(flight.values), 0, gaussian.scale).sum())
