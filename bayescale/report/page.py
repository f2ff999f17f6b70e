"""The report: one HTML file that needs no network, with its tables beside it."""

import base64
import io
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bayescale.display import Result, as_text
from bayescale.errors import InputError
from bayescale.fitting.parameters import PARAMETERS, in_summary_order
from bayescale.fitting.results import Fit
from bayescale.folders import user_path
from bayescale.io.output import check_writable, write_text
from bayescale.report import sentences
from bayescale.report.figures import panels, sheet
from bayescale.report.tables import latex_table, save_csv, tables_of
from bayescale.sampling.compat import trace_figure

_HEADINGS = {"Fit": "The fitted model", "Comparison": "Model comparison", "Validation": "Prediction of withheld values"}


def _image(figure: Figure, text: str = "") -> dict[str, str]:
    figure.savefig(stream := io.BytesIO(), format="png", dpi=130)
    first = figure.axes[0]
    text = text or f"{first.get_title('left')}: {first.get_ylabel()} against {first.get_xlabel()}"
    return {"data": base64.b64encode(stream.getvalue()).decode(), "text": text}


def _pieces(sentence: str) -> list[str]:
    """Prose and code in turn. Code is a command in backticks, or an option."""
    parts = re.split(r"(`bayescale [a-z]+`|(?<!\S)--[a-z][a-z-]*)", sentence)
    return [part.strip("`") if k % 2 else part for k, part in enumerate(parts)]


def write_report(
    fit: Fit, folder: str | Path, others: Sequence[Any] = (), *, notes: Sequence[str] = (), force: bool = False
) -> Path:
    """Write report.html into `folder`, and each table as CSV and LaTeX into its `tables`.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    folder
        It is made if need be.
    others
        More results to show, such as those of `Fit.cross_validate`, `analyze_scaling` and `extremes`.
    notes
        Sentences to put before the findings.
    force
        Whether to replace an existing report.

    Returns
    -------
    pathlib.Path
        Of the page.

    Examples
    --------
    >>> from tempfile import mkdtemp
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
    >>> bs.write_report(fit, mkdtemp()).name
    'report.html'
    """
    if not isinstance(fit, Fit) or not all(isinstance(other, Result) for other in others):
        raise InputError("A report takes a Fit, and a list of other results; call fit or load first.")
    page = user_path(folder) / "report.html"
    parts = []
    tables: dict[Path, Any] = {}
    for result in (fit, *others):
        kind = type(result).__name__
        tables |= {
            page.parent / "tables" / f"{kind.lower()}-{name}": found for name, found in tables_of(result).items()
        }
        sections = [(t, b.splitlines() if isinstance(b, str) else as_text(b)) for t, b in result._sections() if len(b)]
        parts.append({
            "heading": _HEADINGS.get(kind, kind),
            "caveats": [text for text in result.warnings if text not in fit.warnings],
            "images": [_image(sheet([draw])) for draw in panels(result)],
            "sections": [section for section in sections if result is fit or section[0] != "Data"],
        })  # fmt: skip
    check_writable([page, *(path.with_suffix(suffix) for path in tables for suffix in (".csv", ".tex"))], force)
    names = in_summary_order(fit._spec.space.free_names)
    names = [name for name in names if PARAMETERS[name].symbol or name == "gamma_ref"]
    findings, caveats = sentences.findings(fit)
    for result in others:
        findings += [(text, []) for text in getattr(result, "_headlines", ())]
    template = files("bayescale.report").joinpath("report.html.jinja").read_text("utf-8")
    html = (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            name=fit.data.name,
            pieces=_pieces,
            notes=notes,
            findings=findings,
            caveats=caveats,
            parts=parts,
            trace=_image(trace_figure(fit.idata, names), "The draws of each chain, in order") if names else None,
            methods=sentences.methods(fit),
            references=sentences.REFERENCES,
        )
    )
    for path, (title, table) in tables.items():
        save_csv(path.with_suffix(".csv"), table)
        write_text(path.with_suffix(".tex"), latex_table(table, f"{fit.data.name}: {title}"))
    write_text(page, html)
    return page
