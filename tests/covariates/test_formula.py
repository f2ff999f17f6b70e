import builtins

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from bayescale.covariates.formula import Formula
from bayescale.errors import InputError


@pytest.fixture
def columns():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 2, 60) for name in ("x", "y", "dist.m", "grain size")}
    return numbers | {"soil": rng.integers(1, 4, 60).astype(float), "rock": rng.choice(["clay", "sand", "till"], 60)}


@pytest.mark.parametrize(
    "text", ["x + log(y)", "rock * x", "0 + rock + rock:y", "poly(x, 3) + I(x * y)", "(x + y + rock)**2", "scale(x)"]
)
def test_the_matrix_is_that_of_formulaics_own_evaluation(text, columns):
    expected = model_matrix(text, pd.DataFrame(columns)).drop(columns="Intercept", errors="ignore")
    pd.testing.assert_frame_equal(Formula(text).matrix(columns), pd.DataFrame(expected).astype(float))


def test_a_spline_is_scipys_and_keeps_its_knots_for_other_rows(columns):
    x = columns["x"]
    formula = Formula("bs(x, df=4)")
    knots = np.r_[[x.min()] * 4, np.median(x), [x.max()] * 4]
    expected = BSpline.design_matrix(x, knots, 3).toarray()[:, 1:]
    assert np.allclose(formula.matrix(columns), expected)
    assert np.allclose(formula.matrix({"x": x[:3]}), expected[:3])


def test_names_and_functions_as_people_write_them(columns):
    matrix = Formula("sqrt(dist.m) + np.log(`grain size`) + I(x^2) + I(rock == 'sand') + C(soil)").matrix(columns)
    sizes = columns["grain size"]
    expected = [columns["dist.m"] ** 0.5, np.log(sizes), columns["x"] ** 2, columns["rock"] == "sand"]
    assert np.allclose(matrix, np.transpose([*expected, columns["soil"] == 2, columns["soil"] == 3]))


def test_a_row_that_lacks_a_name_or_has_a_new_label_is_missing(columns):
    formula = Formula("x + rock")
    formula.matrix(columns)
    others = {"x": np.array([1.0, np.nan, 1.0, 1.0]), "rock": np.array(["till", "till", "", "peat"])}
    assert formula.matrix(others).isna().all(axis=1).tolist() == [False, True, True, True]
    assert formula.unseen(others)["rock"].tolist() == ["peat"]


@pytest.mark.parametrize(
    "text",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w').write('x'))",
        "{{__import__('pathlib').Path('{path}').touch()}}",
        "x + np.save('{path}', x)",
        "I(x.tofile('{path}'))",
        "I([open('{path}', 'w') for _ in x])",
        "I((lambda: open('{path}', 'w'))())",
        "poly(x, degree=open('{path}', 'w'))",
        "C(rock, open('{path}', 'w'))",
        'I(f\'{{open("{path}", "w")}}\')',
        "I(x[open('{path}', 'w')])",
        "poly(open('{path}', 'w')) ~ .",
    ],
)
def test_a_formula_runs_no_code(text, columns, tmp_path):
    with pytest.raises(InputError):
        Formula(text.format(path=tmp_path / "made")).matrix(columns)
    assert not list(tmp_path.iterdir())


def test_nothing_is_handed_to_eval(columns, monkeypatch):
    text = "poly(x, 2) + bs(y, df=4) + cr(dist.m, df=3) + C(soil):log(x)"
    expected = Formula(text).matrix(columns)
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, lambda *_: pytest.fail("Python ran a part of the formula"))
    found = Formula(text).matrix(columns)
    monkeypatch.undo()
    assert found.equals(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + x**2", r"write I\(x\*\*2\)"),
        ("log(x)^2", r"write I\(x\*\*2\)"),
        ("(x + y)**999", "lower power"),
        ("zinc ~ x", "right side"),
        ("x +", "cannot be read"),
        ("lag(x)", "not allowed"),
        ("log(rock)", "arithmetic on text"),
        ("poly(x, 100000)", "ask for fewer"),
        ("x + I(2)", "is a constant"),
        ("bs(log(x - 5))", "not finite"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(text, message, columns):
    with pytest.raises(InputError, match=message):
        Formula(text).matrix(columns)


@given(st.lists(st.sampled_from([*"xy+-*/:^(){}`'.,1 ", "log", "poly", "C", "rock", "I", "bs", "**"]), max_size=9))
def test_any_text_gives_a_matrix_or_an_input_error(pieces):
    x = np.linspace(1, 2, 20)
    try:
        formula = Formula("".join(pieces))
        if formula.names:
            matrix = formula.matrix({name: np.tile(["a", "b"], 10) if name == "rock" else x for name in formula.names})
            assert len(matrix) == 20
    except InputError:
        pass
