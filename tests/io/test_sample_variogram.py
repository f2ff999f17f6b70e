import numpy as np
import pytest

import bayescale as bs
from bayescale.io.companions.sample_variogram import read_sample_variogram, sample_variogram

LAGS, GAMMA = [1.5, 2.5, 3.5, 4.5, 5.5, 6.5], [0.25, 0.5, 0.75, 0.625, 0.875, 0.75]


def written(folder, header, row):
    path = folder / "variogram.csv"
    path.write_text("\n".join([header, *map(row.format, LAGS, GAMMA)]))
    return path


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("lag (m),semivariance", "{},{}", {}),
        ("gamma,Distance (m)", "{1},{0}", {}),
        ("pairs,s (m),gamma", "30,{},{}", {"coords": "s", "value": "gamma"}),
    ],
)
def test_the_columns_are_found(tmp_path, header, row, options):
    found = read_sample_variogram(written(tmp_path, header, row), **options).within(None)
    assert (found.lags.tolist(), found.gamma.tolist(), found.length_unit, found.warnings) == (LAGS, GAMMA, "m", ())


def test_doubts_are_said(tmp_path):
    assert "not in order" in sample_variogram(written(tmp_path, "a,b", "{1},{0}")).warnings[0]
    path = written(tmp_path, "lag,gamma", "{},{}")
    path.write_text(path.read_text() + "\n7.5,>1\n8.5,99")
    found = read_sample_variogram(path, null=["99"]).within((2, 9))
    assert found.lags.tolist() == LAGS[1:] and "limits" in found.warnings[0]


def test_bad_tables_and_options_are_refused(tmp_path, cli):
    path = written(tmp_path, "pairs,lag,gamma", "30,{},{}")
    assert "among: pairs, lag, gamma" in cli("variogram", path, "--table", fails=True)
    assert "--transform does not apply" in cli("variogram", path, "--table", "--transform", "log", fails=True)
    path.write_text("lag,gamma\nabout 0.5,0.125\n" + "\n".join(map("{},{}".format, LAGS, GAMMA)))
    assert "'about 0.5' in data row 1" in cli("variogram", path, "--table", fails=True)
    for table in (np.ones((6, 3)), np.ones(2), (LAGS, GAMMA[1:])):
        with pytest.raises(bs.InputError, match="two numeric columns"):
            bs.fit_variogram(table)
