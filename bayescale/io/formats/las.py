"""LAS 1.2, 2.0 and 3.0. lasio reads the header; the data section is split and checked here."""

import io
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.errors import InputError
from bayescale.io.rows import parse_rows
from bayescale.io.source import File, ReadOptions
from bayescale.io.table import Table
from bayescale.io.text import parsing

_HEADER_LENGTH = 1 << 16  # characters within which the first section must start
_SECTION = re.compile(r"^[ \t]*~(\S*).*\n?", re.MULTILINE)


def recognises(file: File) -> bool:
    return re.search(r"^[ \t]*~[VWC]", file.text[:_HEADER_LENGTH], re.MULTILINE | re.IGNORECASE) is not None


def _sections(text: str) -> dict[str, str]:
    """The first section of each kind, under its LAS 2.0 letter."""
    parts = _SECTION.split(text)
    sections: dict[str, str] = {}
    for title, body in zip(parts[1::2], parts[2::2], strict=True):
        title = re.sub(r"\[\d+\]|\|.*", "", title).upper()
        letter = {"LOG_DEFINITION": "C", "LOG_DATA": "A"}.get(title, title[:1])
        other = re.search(r"_(DEFINITION|DATA|PARAMETER)", title) and not title.startswith(("LOG_", "ASCII"))
        if not other:
            sections.setdefault(letter, re.sub(r"(?m)^[ \t]*#.*\n?", "", body) if "#" in body else body)
    return sections


def _header(sections: dict[str, str], source: str) -> Any:
    import lasio

    version = "1.2" if re.search(r"(?mi)^\s*VERS\s*\.\s*1", sections.get("V", "")) else "2.0"
    text = f"~V\nVERS. {version} :\nWRAP. NO :\n~W\n{sections.get('W', '')}\n~C\n{sections['C']}\n"
    logger = logging.getLogger("lasio")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with parsing(Path(source), "LAS"):
            return lasio.read(io.StringIO(text), ignore_data=True, ignore_header_errors=True)
    finally:
        logger.setLevel(level)


def _well_number(las: Any, mnemonic: str) -> float:
    try:
        return float(las.well[mnemonic].value)
    except (KeyError, TypeError, ValueError):
        return np.nan


def las_table(las: Any, source: str, frame: pd.DataFrame | None = None) -> Table:
    """A table from a lasio object, with its own data unless `frame` is given."""
    if frame is None:
        if len({len(curve.data) for curve in las.curves}) != 1:
            raise InputError("The curves of this LAS object differ in length; pass the file's path instead.")
        frame = pd.DataFrame({i: curve.data for i, curve in enumerate(las.curves)})
    names = [curve.mnemonic for curve in las.curves]
    units = [curve.unit for curve in las.curves]
    table = Table(source, frame, names, units, nulls=(_well_number(las, "NULL"),), index=0)
    depth = table.numbers(0)
    depth = depth[np.isfinite(depth)]
    steps = np.sign(np.diff(depth))
    if len(depth) < 2 or min((steps > 0).mean(), (steps < 0).mean()) > 0.02 or (steps == 0).mean() > 0.6:
        raise InputError(
            f"The depths of {source} do not run in one direction, so its rows and curves do not line up; "
            "check the ~Curve section against the data, and pass the file's path, not a lasio object."
        )
    stop = _well_number(las, "STOP")
    if abs(depth[-1] - stop) > 3 * np.median(np.abs(np.diff(depth))) and stop not in table.nulls:
        table.warnings.append(
            f"The data end at {depth[-1]:g} but the header's STOP is {stop:g}: the file may be cut short."
        )
    return table


def read(file: File, options: ReadOptions) -> Table:
    source = file.name
    sections = _sections(file.text)
    if "C" not in sections or not sections.get("A", "").strip():
        raise InputError(f"{source} lacks a ~Curve section or ~ASCII data; it is cut short, so copy it again.")
    las = _header(sections, source)
    body = sections["A"]
    width = len(las.curves)
    if width == 0:
        raise InputError(f"The ~Curve section of {source} names no curves; export the file again.")
    first = body.lstrip()[:4000].partition("\n")[0]
    declared = re.search(r"(?mi)^\s*DLM\s*\.\s*(\w+)", sections.get("V", ""))
    delimiter = "," if "," in first and not re.search(r"\d,\d+\s+[-\d]", first) else " "
    if declared and declared[1].upper() == "TAB" and "\t" in first:
        delimiter = "\t"
    if delimiter == " ":
        body = re.sub(r"(?<=\d)-(?=\d)(?!\d\d-)(?<!-\d\d-)", " -", body)  # fixed-width cells that touch
    if re.search(r"(?mi)^\s*WRAP\s*\.\s*Y", sections.get("V", "")):
        cells = body.replace(delimiter, " ").split()
        body = "\n".join(" ".join(cells[i : i + width]) for i in range(0, len(cells), width))
        delimiter = " "
    table = las_table(las, source, parse_rows(body, delimiter, width, source, strict=True))
    table.notes.append(f"Read as LAS: {len(table.frame):,} rows of {width} curves.")
    return table
