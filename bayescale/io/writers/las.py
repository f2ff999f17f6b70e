"""LAS 2.0. It is written here, since lasio would round the other curves and put 0 in a header's empty entries."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayescale.data.log_file import Entry
from bayescale.io.files.output import replacing
from bayescale.io.writers.numbers import POSITION, chunks
from bayescale.spelling import one_line

_USUAL_NULL = "-999.25"
_EVEN = 0.01  # of a step: depths that stray further have a STEP of 0
_OF_THE_ROWS = ("STRT", "STOP", "STEP", "NULL")
#: The entries that the standard asks of every file.
_REQUIRED = {"COMP": "COMPANY", "WELL": "WELL", "FLD": "FIELD", "LOC": "LOCATION", "CTRY": "COUNTRY"}
_REQUIRED |= {"SRVC": "SERVICE COMPANY", "DATE": "DATE", "UWI": "UNIQUE WELL ID"}


def new_well(name: str) -> list[Entry]:
    return [(key, "", name if key == "WELL" else "", description) for key, description in _REQUIRED.items()]


def null_of(well: Sequence[Entry]) -> str:
    declared = next((value.strip() for mnemonic, _, value, _ in well if mnemonic.upper() == "NULL"), "")
    return declared if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", declared) else _USUAL_NULL


def _section(title: str, entries: Sequence[Entry]) -> list[str]:
    """The last colon of a line ends its value, and the first space its unit."""
    lines = [f"~{title}"]
    for mnemonic, unit, value, description in entries:
        name = f"{one_line(mnemonic):<8}.{re.sub(r'[ :]+', '_', one_line(unit))}"
        lines.append(f" {name:<20} {one_line(value):>24} : {one_line(description).replace(':', ' ')}".rstrip())
    return lines


def _cells(column: pd.Series, null: str) -> list[str]:
    if column.dtype.kind in "fiub":
        return [POSITION % value if np.isfinite(value) else null for value in column.to_numpy(float).tolist()]
    texts = (one_line(str(cell)).replace('"', "'").strip() for cell in column.astype(object).fillna(""))
    return [f'"{text}"' if " " in text else text or null for text in texts]


def write_las(
    path: Path,
    well: Sequence[Entry],
    parameters: Sequence[Entry],
    other: str,
    curves: Sequence[Entry],
    rows: pd.DataFrame,
) -> None:
    """`rows` has a column for each curve, of which the first is the depth."""
    depths = rows.iloc[:, 0].to_numpy(float)
    step = (depths[-1] - depths[0]) / max(len(depths) - 1, 1)
    is_even = np.all(np.abs(np.diff(depths) - step) <= _EVEN * abs(step))
    unit = curves[0][1]
    null = null_of(well)
    of_the_rows = [
        ("STRT", unit, POSITION % depths[0], "START"),
        ("STOP", unit, POSITION % depths[-1], "STOP"),
        ("STEP", unit, f"{step if is_even else 0:.7g}", "STEP"),
        ("NULL", "", null, "NULL VALUE"),
    ]
    version = [("VERS", "", "2.0", "CWLS LOG ASCII STANDARD - VERSION 2.0"), ("WRAP", "", "NO", "ONE LINE PER STEP")]
    lines = _section("Version", version)
    lines += _section("Well", [*of_the_rows, *(entry for entry in well if entry[0].upper() not in _OF_THE_ROWS)])
    lines += _section("Curve", curves)
    lines += _section("Parameter", parameters) if parameters else []
    lines += ["~Other", re.sub(r"(?m)^(\s*)~", r"\1-", other)]  # a tilde would begin a section
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        stream.write("\n".join([*lines, "~ASCII", ""]))
        for part in chunks(*rows.shape):
            columns = [_cells(column, null) for _, column in rows.iloc[part].items()]
            stream.writelines(" ".join(f"{cell:>13}" for cell in row) + "\n" for row in zip(*columns, strict=True))
