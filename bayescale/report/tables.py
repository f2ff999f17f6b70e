"""A result's tables as CSV and LaTeX files."""

import re
from pathlib import Path

import pandas as pd

from bayescale.display import Result, as_text, cell_text
from bayescale.io.output import write_csv

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "²": "$^2$",
    "¹": "$^1$",
}
_LATEX |= {
    char: f"$\\{name}$"
    for char, name in zip("αβγλμξστ", ["alpha", "beta", "gamma", "lambda", "mu", "xi", "sigma", "tau"], strict=True)
}


def tables_of(result: Result) -> dict[str, tuple[str, pd.DataFrame]]:
    """Each table with its title, by a name that suits a file."""
    found = {}
    for title, body in result._all_sections():
        if isinstance(body, pd.DataFrame):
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


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char if char.isprintable() else " ") for char in text)


def latex_table(table: pd.DataFrame, caption: str) -> str:
    cells = as_text(table)
    head, *rows = (" & ".join(latex_text(str(cell)) for cell in row) + r" \\" for row in (cells.columns, *cells.values))
    opening = [
        r"\begin{table}",
        r"\centering",
        f"\\caption{{{latex_text(caption)}}}",
        f"\\begin{{tabular}}{{{'l' * cells.shape[1]}}}",
    ]
    return "\n".join([*opening, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}", r"\end{table}", ""])
