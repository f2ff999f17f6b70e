import re

import numpy as np
import pytest

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.runtime import working
from bayescale.selection.cost import announce_cost
from bayescale.selection.logs import examine_log
from bayescale.selection.request import Request


def scattered(count):
    rng = np.random.default_rng(0)
    return layout_of(bs.Field(rng.random(count), coords=rng.random((count, 2))))


def test_a_long_fit_says_its_cost_where_output_is_redirected(capsys):
    announce_cost(scattered(20_000), Request(), "field")
    assert re.match(r"Fitting 20,000 values should take \d+ (s|min) to \d+ (s|min)", capsys.readouterr().err)


def test_the_cost_of_a_grid_counts_its_empty_cells(capsys):
    values = np.random.default_rng(0).random((64, 64, 64))
    announce_cost(layout_of(bs.Field(np.where(values < 0.1, values, np.nan))), Request(), "lags")
    assert "should take" in capsys.readouterr().err


def test_a_short_fit_or_a_quiet_one_says_nothing(capsys):
    announce_cost(scattered(300), Request(), "field")
    with working(progressbar=False):
        announce_cost(scattered(20_000), Request(), "field")
    assert capsys.readouterr().err == ""


@pytest.mark.extra
@pytest.mark.parametrize("law", [{}, {"family": "nln", "alpha": 1.9, "lambda_w": 2000.0}])
def test_a_long_log_is_spared_the_search_for_a_memory_only_if_its_w_is_constant(law):
    data = bs.simulate(bs.TPV(1.0, 0.3, 0.2, 100.0), 80_000, **law, random_seed=1)
    w = examine_log(layout_of(data), Request(), of_lags=True).w
    assert bool(w.laws) == bool(law)
    assert bool(w.evidence) == bool(law)
