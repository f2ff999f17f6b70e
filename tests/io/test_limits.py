"""Values under or over a limit, as files hold them."""

import numpy as np
import pandas as pd
import pytest

import bayescale as bs

VALUES = [0.5, 3.2, 6.0, 1.7, 20.0, 0.5, 12.5, 4.4]
FLAGS = [-1, 0, -1, 0, 1, -1, 0, 0]


def table(**columns):
    return pd.DataFrame({"x": np.arange(8.0) ** 1.5, "y": np.arange(8.0) % 3, **columns})


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["<0.5", "3.2", "< 6", "1.7", ">20", "<=0.5", "12.5", "4.4"], {}),
        (["≤0,5", "3,2", "<6,0", "1,7", "≥ 20", "<,5", "12,5", "4,4"], {"sep": ";"}),
    ],
)
def test_limits_in_the_cells_are_kept_with_their_sides(tmp_path, cells, options):
    table(As=cells).to_csv(tmp_path / "wells.csv", index=False, **options)
    data = bs.read(tmp_path / "wells.csv", "As")
    assert data.values.tolist() == VALUES and data.censored.tolist() == FLAGS
    assert data.describe()["censored"] == 4 and not data.warnings
    assert "3 value(s) are limits: 2 at most 0.5, 1 at most 6." in data.notes
    logarithms = bs.read(tmp_path / "wells.csv", "As", transform="log", error="10%")
    assert logarithms.censored.tolist() == FLAGS and (logarithms.error == 0).tolist() == [flag != 0 for flag in FLAGS]


@pytest.mark.parametrize(
    "flags", [FLAGS, ["<", "", "<", "=", ">", "<", None, ""], ["U", "J", "ND", "", "gt", "bdl", "", ""]]
)
def test_a_column_of_flags_gives_the_same(flags):
    assert bs.read(table(As=VALUES, remark=flags), censored="remark").censored.tolist() == FLAGS


def test_a_column_of_true_and_false_is_read_by_where_its_values_lie():
    is_low = np.array(VALUES) < 1
    assert bs.read(table(As=VALUES, cen=is_low), "As", censored="cen").censored.tolist() == (-1 * is_low).tolist()
    with pytest.raises(bs.InputError, match="may mark those that were detected"):
        bs.read(table(As=VALUES, detected=~is_low), "As", censored="detected")
    with pytest.raises(bs.InputError, match="'maybe' in data row 2"):
        bs.read(table(As=VALUES, flag=["<", "maybe", *[""] * 6]), "As", censored="flag")


def test_flags_and_words_that_were_not_asked_for_are_pointed_out():
    (warning,) = bs.read(table(remark=["<", "", "<", "", "", "<", "", ""], As=VALUES), "As").warnings
    assert "--censored remark" in warning
    (warning,) = bs.read(table(As=["ND", *map(str, VALUES[1:])]), "As").warnings
    assert "not detected" in warning


def test_a_pile_is_pointed_out_and_a_floor_makes_it_limits():
    values = np.random.default_rng(1).normal(1, 1, 300).clip(0, 2.5)
    assert [text.split("give ")[1].split(",")[0] for text in bs.read(values).warnings] == ["--floor 0", "--ceiling 2.5"]
    assert not bs.read(np.random.default_rng(1).normal(10, 3, 3000).round()).warnings
    data = bs.read(values, floor=0, ceiling=2.5)
    assert not data.warnings and (data.censored == 1 * (values == 2.5) - (values == 0)).all()
    raised = bs.read(values, floor=0.1, ceiling=2.5, transform="log")
    assert "lie beyond the floor of 0.1, as far as 0," in raised.warnings[0]
    assert raised.values.min() == np.log(0.1) and (raised.censored == -1).sum() == (values <= 0.1).sum()


def test_a_run_on_a_floor_is_no_filled_gap():
    values = bs.simulate(bs.Power(1.0, 0.7), 600, random_seed=1).values
    floor = float(np.quantile(values, 0.3))
    assert any("is constant over" in text for text in bs.read(values.clip(floor)).warnings)
    assert not bs.read(values.clip(floor), floor=floor).warnings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bs.Field(VALUES, censored=np.array(FLAGS) != 0), "does not say on which side"),
        (lambda: bs.Field(VALUES, censored=FLAGS[:3]), "one flag for each"),
        (lambda: bs.Field(VALUES, censored=[2] * 8), "other things than flags"),
        (lambda: bs.read(np.array(VALUES), floor=3, ceiling=1), "not below the ceiling"),
        (lambda: bs.read(np.array(VALUES), floor="zero"), "give a number"),
        (lambda: bs.read(np.array(VALUES), censored="flag"), "no column of flags"),
        (lambda: bs.read(np.array(VALUES), floor=1, transform="cumsum"), "cannot be summed"),
        (lambda: bs.fit(bs.read(np.arange(40.0), floor=30), progressbar=False), "Only 9 of the 40 values are measured"),
    ],
)
def test_bad_limits_get_one_clear_error(call, message):
    with pytest.raises(bs.InputError, match=message):
        call()


def test_the_survey_of_bangladesh_keeps_its_limits(real):
    data = bs.read(real / "sites/bangladesh_arsenic.csv", "As")
    limits, counts = np.unique(data.values[data.censored == -1], return_counts=True)
    assert (data.n, limits.tolist(), counts.tolist()) == (3534, [0.5, 6], [994, 111])
