import base64
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figures_seen import shows_values

import bayescale as bs
from bayescale.digits import with_interval
from bayescale.findings import Finding, as_rows, warnings_of
from bayescale.fitting.results import fitted_of
from bayescale.report import quoting
from bayescale.report.figures import panels, sheet
from bayescale.report.typeset import latex_text

pytestmark = [pytest.mark.stack, pytest.mark.extra]
NAME = r"=<script>document.title='x'</script> $\bad$ 5%_"


@pytest.fixture(scope="module")
def results(fitted, shared):
    data = replace(fitted.data, name=NAME, unit="<b>$", length_unit="m", site="A&B <i>")
    named = bs.Fit(fitted_of(fitted).groups, data, fitted._record)
    scaling = shared("scaling", lambda: bs.analyze_scaling(data, random_seed=1))
    extremes = shared("extremes", lambda: bs.extremes(data, [0.5, 1, 2, 4], draws=100, random_seed=1))
    return named, scaling, extremes


@pytest.fixture(scope="module")
def page(results, tmp_path_factory):
    return bs.write_report(results[0], tmp_path_factory.mktemp("report"), results[1:])


def test_the_page_is_self_contained_and_names_stay_text(page, fitted):
    html = page.read_text("utf-8")
    assert "<script" not in html and "<b>" not in html and "&lt;script&gt;" in html
    assert not re.search(r'(src|href)="(?!data:)', html)
    assert html.index("Findings") < html.index("<img") < html.index("Methods") and "seed 0" in html
    assert "in A&amp;B &lt;i&gt;</h1>" in html


def test_the_page_opens_with_one_value_of_each_quantity(page, fitted):
    html = page.read_text("utf-8")
    H = with_interval(*fitted.summary().loc["H", ["median", "q05", "q95"]])
    assert html.count(H) == 1 and html.index("What to quote") < html.index(H) < html.index("The other exponents")
    assert "kappa" not in html and html.index("Diagnostics") < html.index("<i>κ</i>")


def test_figures_are_vectors_and_are_saved_a_column_wide(page, results):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page.read_text("utf-8"))
    assert len(images) == sum(len(panels(result)) for result in results) + 1  # and the traces
    assert not any(b"<image" in base64.b64decode(image) for image in images)
    documents = sorted(page.parent.glob("figures/*.pdf"))
    assert len(documents) == len(images) - 1
    for document in documents:
        content = document.read_bytes()
        points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1])
        assert points * 25.4 / 72 == pytest.approx(85) and b"/Type3" not in content


def test_a_limit_is_quoted_in_place_of_an_interval(fitted):
    findings = [
        Finding("beyond_reach", "Its words do not matter.", "lambda_u", at_least=1230.0),
        Finding("data", "Another."),
    ]
    record = fitted._record | {"findings": as_rows(findings), "warnings": warnings_of(findings)}
    limited = bs.Fit(fitted_of(fitted).groups, fitted.data, record)
    row = quoting.to_quote(limited).set_index("quantity").loc["Upper cutoff, lambda_u"]
    assert row.tolist() == ["> 1200", "A one-sided 95% limit: it is beyond the data's reach."]
    assert quoting.caveats(limited, has_regimes=False) == ["Another."]


def test_tables_go_out_as_csv_and_latex(page, fitted):
    table = pd.read_csv(page.parent / "tables/fit-posterior.csv", index_col=0)
    assert table["median"]["H"] == pytest.approx(fitted.summary()["median"]["H"], rel=1e-12)
    latex = (page.parent / "tables/fit-posterior.tex").read_text("utf-8")
    assert latex_text(NAME) in latex and r"\bad" not in latex and r"$\lambda_{u}$" in latex
    assert latex_text(r"a_b & 5% \input{x}") == r"a\_b \& 5\% \textbackslash{}input\{x\}"


def test_a_caveat_shows_commands_as_code_and_the_rest_as_text(fitted, tmp_path):
    record = fitted._record | {"warnings": ["`<i>` is odd; use --lags, or see `bayescale scaling`."]}
    html = bs.write_report(bs.Fit(fitted_of(fitted).groups, fitted.data, record), tmp_path).read_text("utf-8")
    assert html.startswith("<!doctype html>")
    assert "`&lt;i&gt;` is odd; use <code>--lags</code>, or see <code>bayescale scaling</code>." in html


def test_every_latex_table_compiles_and_fits_the_page(page, tmp_path):
    inputs = "".join(rf"\input{{{path}}}\clearpage" + "\n" for path in sorted(page.parent.glob("tables/*.tex")))
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
    run = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0 and b"Overfull" not in run.stdout and b"too large" not in run.stdout, run.stdout[-2000:]


def test_an_existing_report_is_kept(page, results):
    with pytest.raises(bs.InputError, match="exists"):
        bs.write_report(results[0], page.parent)


def test_every_panel_has_content_and_labels(results):
    for result in results:
        for ax in sheet(panels(result)).axes:
            assert shows_values(ax) and ax.get_xlabel() and ax.get_title("left")


def test_the_figures_of_a_fit_show_its_numbers(fitted):
    sample = next(line for line in bs.plot(fitted, "variogram").lines if line.get_label() == "sample")
    values = fitted.data.values
    shifts = (sample.get_xdata() / fitted.data.spacing).round().astype(int)
    expected = [np.mean((values[shift:] - values[:-shift]) ** 2) / 2 for shift in shifts]
    np.testing.assert_allclose(sample.get_ydata(), expected, rtol=1e-6)
    bars = bs.plot(fitted, "posterior").patches
    mean = sum(bar.get_center()[0] * bar.get_width() * bar.get_height() for bar in bars)
    assert mean == pytest.approx(fitted_of(fitted).draws.H.mean(), abs=0.002)
    plt.close("all")


@pytest.mark.filterwarnings("error:There is no lag")
def test_a_lag_that_was_not_analysed_is_announced(results):
    _, scaling, extremes = results
    for result, kind in ((scaling, "increments"), (extremes, "qq")):
        assert "lag 0.5" in bs.plot(result, kind, lag=0.5).get_title("left")
        with pytest.warns(UserWarning, match="no lag 0.6, so the nearest is drawn, 0.5 m"):
            bs.plot(result, kind, lag=0.6)
    plt.close("all")


def test_plots_take_and_return_axes(results):
    ax = plt.subplots()[1]
    assert bs.plot(results[0], "posterior", ax, parameter="lambda_u") is ax and ax.get_xlabel().endswith("(m)")
    for where in (
        {"shape": (9, 8)},
        {"shape": (5, 6, 7)},
        {"coords": [[0, 1, 2], [3, 1, 0.5], [0.7, 2, 1], [9, 4, 3.3]]},
    ):
        data = bs.simulate(bs.Power(1.0, 0.3), **where, random_seed=1)
        drawn = bs.plot(data)
        (shown,) = [*drawn.images, *drawn.collections]
        expected = data.values[..., 3] if data.values.ndim == 3 else data.values
        np.testing.assert_array_equal(shown.get_array(), expected.T)
    with pytest.raises(bs.InputError, match="variogram, octaves, record"):
        bs.plot(results[0], "pie")
    plt.close("all")


@pytest.mark.parametrize("width", [1280, 375])
def test_in_a_browser(page, width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": width, "height": 800}
        )
        requests = []
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(page.as_uri())
        assert tab.title() == tab.inner_text("h1") == f"Scaling of {NAME} in A&B <i>"
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.width > 300)")
        assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
