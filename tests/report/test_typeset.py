import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescale.digits import merged, significant, with_error, with_interval
from bayescale.report.tables import latex_table
from bayescale.report.typeset import html, latex


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.1034, 0.0312, 0.1749), "0.10 (0.03 to 0.17)"),
        ((-0.2512, -0.3341, -0.1702), "-0.25 (-0.33 to -0.17)"),
        ((0.6123, 0.6012, 0.6255), "0.612 (0.601 to 0.625)"),
        ((1234.5, 1101.0, 1890.0), "1230 (1100 to 1890)"),
        ((312.4, 41.77, 9120.0), "310 (42 to 9100)"),
        ((4.123e-5, 3.71e-5, 4.62e-5), "4.1e-05 (3.7e-05 to 4.6e-05)"),
        ((-0.001, -0.08, 0.07), "0.00 (-0.08 to 0.07)"),
        ((0.3, 0.3, 0.3), "0.300"),
    ],
)
def test_digits_follow_the_interval(numbers, text):
    assert with_interval(*numbers) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.integers(-9, 9))
def test_rounding_moves_no_number_by_much_of_its_interval(value, below, above, power):
    numbers = [number * 10.0**power for number in (value, value - below, value + above)]
    written = map(float, re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", with_interval(*numbers)))
    for number, rounded in zip(numbers, written, strict=True):
        assert abs(rounded - number) <= 0.09 * (numbers[2] - numbers[1])


def test_a_table_has_each_estimate_beside_its_error():
    table = pd.DataFrame({"lag": [1.0], "beta": [1.6421], "beta_se": [0.043], "H": [0.3], "q05": [0.2], "q95": [0.41]})
    assert merged(table).iloc[0].tolist() == [1.0, "1.64 ± 0.04", "0.30 (0.20 to 0.41)"]
    assert with_error(2.0, float("nan")) == "2.00" and significant(0.09996) == "0.100"


def test_symbols_are_typeset_and_the_rest_is_escaped():
    text = "lambda_u < 2.5e-05 & H = -0.2, in L07-01 <b>; use --lags"
    assert html(text) == (
        "<i>λ</i><sub>u</sub> &lt; 2.5×10<sup>−5</sup> &amp; "
        "<i>H</i> = −0.2, in L07-01 &lt;b&gt;; use <code>--lags</code>"
    )
    assert latex("λl^2H, 5% ξ(q)") == r"$\lambda_{l}${}$^{2H}$, 5\% $\xi$(q)"


def test_a_records_name_is_never_taken_for_a_symbol():
    table = pd.DataFrame({"lambda_u": [-1.0]}, pd.Index([r"alpha 1e-05 \x $ 井"], name="record"))
    text = latex_table(table, "tau_1", "Of lambda_l")
    assert r"alpha 1e-05 \textbackslash{}x \$ {[}U+4E95] & $-$1.00" in text
    assert r"\caption{tau\_1: Of $\lambda_{l}$}" in text and r"record & $\lambda_{u}$" in text
