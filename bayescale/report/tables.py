"""A result's tables as CSV and LaTeX files."""

import math
import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import pandas as pd

from bayescale.display import Result, cell_text
from bayescale.io.files.output import write_csv, write_text
from bayescale.report.headings import OF_THE_USER, for_reading, words_for
from bayescale.report.typeset import latex, latex_text

# What fits the text of LaTeX's article class in its footnote size, which is the narrowest that a journal has.
_LINE = 80  # digits
_GUTTER = 2  # of them, between two columns
_LINES = 44  # to a page
_PARAGRAPH = 32  # digits, from which a column's cells are wrapped
#: Columns that say which row is which.
_KEYS = {"lag", "lags", "first_lag", "last_lag", "order", "regime", "statistic", "H_from", "parameter", "quantity"}
_KEYS |= {"family", "variogram", "modes", *OF_THE_USER}


def tables_of(result: Result) -> dict[str, tuple[str, pd.DataFrame]]:
    """Each table with its title, by a name that suits a file."""
    found = {}
    for title, body in result._saved_sections():
        if isinstance(body, pd.DataFrame) and len(body):
            words = re.findall(r"[a-z0-9]+", re.split(r"[(,:;]", title.lower())[0])
            found["-".join(words[:5])] = title, body
    return found


def save_csv(path: Path, table: pd.DataFrame) -> None:
    table = table.copy()
    for name in table.columns[table.dtypes == object]:  # noqa: E721
        if table[name].map(lambda cell: isinstance(cell, dict)).all():
            table = table.join(pd.DataFrame(table.pop(name).tolist(), table.index).add_prefix(f"{name}_"))
        else:
            table[name] = table[name].map(cell_text)
    write_csv(path, table)


def _width(text: str) -> int:
    """In digits. A power of ten grows when it is typeset."""
    narrow = len(re.findall(r"[ .,:;()'fijlrt]", text))
    wide = len(re.findall(r"[A-Z±%mw<>=−-]", text)) + 3 * len(re.findall(r"\de[-+]", text))
    return math.ceil(len(text) - 0.35 * narrow + 0.55 * wide)


def _column_sets(widths: dict[str, int]) -> list[list[str]]:
    """Each fits a line, and begins with the columns that say which row is which."""
    first, *others = widths
    keys = [first, *takewhile(lambda name: name in _KEYS, others)]
    sets = [list(keys)]
    for name in (name for name in others if name not in keys):
        if len(sets[-1]) > len(keys) and sum(widths[one] + _GUTTER for one in [*sets[-1], name]) > _LINE:
            sets.append(list(keys))
        sets[-1].append(name)
    return sets


def _float(cells: pd.DataFrame, widths: dict[str, int], caption: str) -> list[str]:
    def row(texts: Iterable[str]) -> str:
        return " & ".join(texts) + r" \tabularnewline"

    writers = [latex_text if name in OF_THE_USER else latex for name in cells]
    paragraph = rf"p{{{_PARAGRAPH / _LINE:.2f}\linewidth}}"
    kinds = "".join(paragraph if widths[name] == _PARAGRAPH else "l" for name in cells)
    starts = [r"\raggedright " * (widths[name] == _PARAGRAPH) for name in cells]
    return [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{caption}}}\smallskip",
        rf"\begin{{tabular}}{{{kinds}}}",
        r"\hline",
        row(latex(words_for(name)) for name in cells),
        r"\hline",
        *(
            row(start + write(text) for start, write, text in zip(starts, writers, one, strict=True))
            for one in cells.values
        ),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]


def latex_table(table: pd.DataFrame, subject: str, title: str) -> str:
    """It needs no package. One that is too wide or too long for a page is continued in further floats.

    `subject` is the user's text, and `title` ours.
    """
    cells = for_reading(table)
    lengths = {name: max(map(_width, [words_for(name), *cells[name]])) for name in cells}
    widths = {name: min(length, _PARAGRAPH) for name, length in lengths.items()}
    caption = f"{latex_text(subject)}: {latex(title)}" if subject else latex(title)
    lines: list[str] = []
    for names in _column_sets(widths):
        rows = max(_LINES // -(-max(lengths[name] for name in names) // _PARAGRAPH), 1)
        for start in range(0, len(cells), rows):
            lines += _float(cells[names][start : start + rows], widths, caption + " (continued)" * bool(lines))
    return "\n".join([*lines, ""])


def save_table(stem: Path, table: pd.DataFrame, subject: str, title: str) -> None:
    """As CSV with every digit, and as LaTeX with those that count."""
    save_csv(stem.with_name(f"{stem.name}.csv"), table)
    write_text(stem.with_name(f"{stem.name}.tex"), latex_table(table, subject, title))
