from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescale as bs
from bayescale.prediction.statistics.dispersivity import checked_request, dispersivity_of

PLACES = np.random.default_rng(1).uniform(0, 60, (80, 2))


def site(sill):
    rock = bs.TPV(1.0, 0.3, 0.5, 10.0, "exponential", anisotropy=(0.25,))
    rock = replace(rock, A=sill / rock.sill)
    return replace(bs.simulate(rock, coords=PLACES, random_seed=1), name="ln K", length_unit="m"), rock


def test_the_limit_is_the_variance_times_the_integral_scale_along_the_flow(known, codes):
    data, rock = site(0.25)
    along_x = dispersivity_of(known(data, rock), [1, 10], (2, 1), None, 1)
    along_y = dispersivity_of(known(data, rock), [1], (1e5, 1e5), (0, -3), 1)
    limit = 0.25 * rock.integral_scale
    assert along_x.table["median"][np.inf] == pytest.approx(limit, rel=0.01)
    assert along_y.table.loc[np.inf, ["median", "to_add_median"]].tolist() == pytest.approx([limit / 4] * 2, rel=0.01)
    assert along_x.table["median"].is_monotonic_increasing and not codes(along_x)
    assert 0 < along_x.table.to_add_median[np.inf] < limit / 4
    assert len(bs.plot(along_x).lines) == 2 and "limit" in str(along_x)


def test_a_great_variance_is_warned_of(known, codes):
    assert codes(dispersivity_of(known(*site(2.0)), [1], None, "y", 1)) == ["beyond_first_order"]
    stable = known(*site(1e-6), family="stable", alpha=1.9)
    assert "infinite under a stable W" in dispersivity_of(stable, [1], None, "y", 1).warnings[0]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"name": "K"}, (None, None, None), "--transform log"),
        ({"coords": PLACES[:, 0]}, (None, None, None), "single line"),
        ({}, ([0, 1], None, None), "lengths above 0"),
        ({}, (None, (1, 2, 3), None), "one length above 0, or 2"),
        ({}, (None, None, "z"), "Unknown axis"),
        ({}, (None, None, (0, 0)), "or a vector"),
    ],
)
def test_a_bad_request_is_refused(change, arguments, message):
    with pytest.raises(bs.InputError, match=message):
        checked_request(replace(site(0.25)[0], **change), *arguments)


def test_the_command_gives_the_table(cli, quick):
    pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "K": np.exp(site(0.25)[0].values)}).to_csv("k.csv", index=False)
    facts = cli(
        "dispersivity", "k.csv", "--transform", "log", "--distances", "5,50", "--cell", 4, "--json", "--out", "a"
    )
    assert [row["distance"] for row in facts["table"]] == [5, 50, None]
    assert all(0 < row["to_add_median"] < row["median"] < row["q95"] for row in facts["table"])
