"""LAS 1.2, 2.0 and 3.0. lasio reads the header; the data sets are split and checked here."""

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.axes import HOLE, TIME, role_of
from bayescale.data.log_file import Entry, LogFile
from bayescale.data.names import kind_of_depth
from bayescale.errors import InputError
from bayescale.io.cells.dates import is_clock, is_dated
from bayescale.io.cells.rows import parse_rows
from bayescale.io.cells.table import Table
from bayescale.io.files.text import parsing, silenced
from bayescale.io.formats.las_sets import DataSet, data_sets
from bayescale.io.source import File, ReadOptions

_QUOTED = re.compile(r'"[^"\n]*"')
_BACKWARDS = 0.02  # share of the steps that may go the wrong way
_STILL = 0.6  # and that may go nowhere, where depths are printed with too few digits
_SAME_STEP = 0.01  # relative difference between the steps of runs that are joined


class _Run(NamedTuple):
    table: Table
    depth: np.ndarray  #: empty where the index is not a number
    stop: float
    well: str


def recognises(file: File) -> bool:
    return re.search(r"^[ \t]*~ ?[VWC]", file.head, re.MULTILINE | re.IGNORECASE) is not None


def _is_version_1(data_set: DataSet) -> bool:
    return re.search(r"(?mi)^\s*VERS\s*\.\s*1", data_set.version) is not None


def _entries(section: str, title: str, is_swapped: bool = False) -> list[Entry]:
    """As they are written, where lasio's items would make 12 of 0012. LAS 1.2 has a well's values after the colon."""
    from lasio.reader import read_header_line

    entries = []
    for line in filter(str.strip, section.split("\n")):
        with suppress(AttributeError):  # raised for a line that is no entry
            found = read_header_line(line.strip(), section_name=title)
            swap = is_swapped and found["name"].upper() not in ("STRT", "STOP", "STEP", "NULL")
            value, description = (found["descr"], found["value"]) if swap else (found["value"], found["descr"])
            entries.append((found["name"], found["unit"], value, description))
    return entries


def _items(section: Any) -> list[Entry]:
    return [(item.original_mnemonic, item.unit, str(item.value), item.descr) for item in section]


def _header(data_set: DataSet, source: str) -> Any:
    import lasio

    version = "1.2" if _is_version_1(data_set) else "2.0"
    text = f"~V\nVERS. {version} :\nWRAP. NO :\n~W\n{data_set.well}\n~C\n{data_set.definition}\n"
    with silenced("lasio"), parsing(Path(source), "LAS"):
        return lasio.read(io.StringIO(text), ignore_data=True, ignore_header_errors=True)


def _well_entry(las: Any, mnemonic: str) -> str:
    return str(las.well[mnemonic].value) if mnemonic in las.well else ""


def _well_number(las: Any, mnemonic: str) -> float:
    try:
        return float(_well_entry(las, mnemonic))
    except ValueError:
        return np.nan


def _name_and_unit(curve: Any) -> tuple[str, str]:
    """lasio takes the first point of the unit .1IN, a tenth of an inch, for a part of the name."""
    if curve.mnemonic.endswith(".") and curve.unit[:1].isdecimal():
        return curve.mnemonic[:-1].strip(), f".{curve.unit}"
    return curve.mnemonic, curve.unit


def _run(las: Any, frame: pd.DataFrame, source: str, is_log: bool) -> _Run:
    """A log's depths must be in order, which is the check that its rows and curves line up."""
    names, units = map(list, zip(*map(_name_and_unit, las.curves), strict=True))
    table = Table(source, frame, names, units, nulls=(_well_number(las, "NULL"),), index=0)
    timed = is_dated(table, 0) or is_clock(table, 0)
    if not (is_log or timed or table.is_numeric(0)):
        table.index = None
    depth = np.empty(0) if timed or table.index is None else table.positions(0)
    depth = depth[np.isfinite(depth)]
    if is_log and table.index == 0 and not timed:
        steps = np.sign(np.diff(depth))
        if len(depth) < 2 or min((steps > 0).mean(), (steps < 0).mean()) > _BACKWARDS or (steps == 0).mean() > _STILL:
            raise InputError(
                f"The depths of {source} do not run in one direction, so its rows and curves do not line up; "
                "check the ~Curve section against the data, and pass the file's path, not a lasio object."
            )
        if not kind_of_depth(names[0]) and role_of(names[0]) != TIME:
            table.roles[0] = HOLE
        table.log_file = LogFile(_items(las.well), _items(las.params), las.other, _items(las.curves), frame)
    stop = _well_number(las, "STOP") if is_log else np.nan
    table.site = _well_entry(las, "WELL")
    return _Run(table, depth, stop, table.site)


def _step(run: _Run) -> float:
    return float(np.median(np.abs(np.diff(run.depth)))) if len(run.depth) > 1 else np.nan


def _warn_if_cut_short(table: Table, runs: list[_Run]) -> None:
    last = runs[-1]
    if np.isnan(_step(last)) or np.isnan(last.stop) or last.stop in table.nulls:
        return
    shortfall = (last.stop - last.depth[-1]) * np.sign(last.depth[-1] - last.depth[0])
    reached = any(abs(run.depth[-1] - last.stop) <= 3 * _step(run) for run in runs if len(run.depth))
    if shortfall > 0 and not reached:
        table.warnings.append(
            f"The data end at {last.depth[-1]:g} but the header's STOP is {last.stop:g}: the file may be cut short."
        )


def from_lasio(las: Any) -> Table:
    if len({len(curve.data) for curve in las.curves}) != 1:
        raise InputError("The curves of this LAS object differ in length; pass the file's path instead.")
    frame = pd.DataFrame({i: curve.data for i, curve in enumerate(las.curves)})
    run = _run(las, frame, "The LAS object", is_log=True)
    _warn_if_cut_short(run.table, [run])
    return run.table


def _frame(data_set: DataSet, width: int, source: str, is_log: bool) -> pd.DataFrame:
    body = data_set.rows
    first = _QUOTED.sub("text", body.lstrip()[:4000].partition("\n")[0])
    declared = "".join(re.findall(r"(?mi)^\s*DLM\s*\.\s*(\w+)", data_set.version)[:1]).upper()
    delimiter = "," if "," in first and (declared == "COMMA" or not re.search(r"\d,\d+\s+[-\d]", first)) else " "
    if declared == "TAB" and "\t" in first:
        delimiter = "\t"
    if delimiter == " " and '"' not in body:
        body = re.sub(r"(?<=\d)-(?=\d)(?!\d\d-)(?<!-\d\d-)", " -", body)  # fixed-width cells that touch
    if is_log and re.search(r"(?mi)^\s*WRAP\s*\.\s*Y", data_set.version):
        cells = re.findall(rf'"[^"\n]*"|[^\s{delimiter}]+', body)
        body = "\n".join(" ".join(cells[i : i + width]) for i in range(0, len(cells), width))
        delimiter = " "
    return parse_rows(body, delimiter, width, source, strict=True)


def _read_set(data_set: DataSet, source: str) -> _Run:
    las = _header(data_set, source)
    if not las.curves:
        raise InputError(f"The ~Curve section of {source} names no curves; export the file again.")
    is_log = re.match(r"a(scii.*|\[.*|$)|log", data_set.name, re.IGNORECASE) is not None
    run = _run(las, _frame(data_set, len(las.curves), source, is_log), source, is_log)
    if run.table.log_file is not None:
        run.table.log_file = run.table.log_file._replace(
            well=_entries(data_set.well, "Well", _is_version_1(data_set)),
            parameters=_entries(data_set.parameter, "Parameter"),
            other=data_set.remarks.strip("\n"),
        )
    return run


def _stem(name: str) -> str:
    return re.sub(r"_data|\[\d+\]", "", name.casefold())


def _chosen(sets: list[DataSet], options: ReadOptions, source: str) -> list[DataSet]:
    """Those that the user names or that hold the curve, of one kind; the log rather than any other kind."""
    listing = ", ".join(one.name for one in sets)
    if options.sheet is not None:
        wanted = options.sheet.lstrip("~").casefold()
        found = [one for one in sets if wanted in (one.name.casefold(), one.name.casefold().replace("_data", ""))]
        sets = found or [one for one in sets if _stem(one.name) == wanted]
        if not sets:
            raise InputError(f"{source} has no data set {options.sheet!r}; give --sheet one of: {listing}.")
    curve = re.sub(r":\d+$", "", str(options.value)).casefold()
    holders = [one for one in sets if curve in map(str.casefold, one.mnemonics)] if options.value else []
    if options.value is not None and not holders and not curve.isdecimal() and len(sets) > 1:
        curves = ", ".join(dict.fromkeys(name for one in sets for name in one.mnemonics[1:]))
        raise InputError(f"{source} has no column {options.value!r}; give --value one of: {curves}.")
    sets = holders or sets
    logs = [one for one in sets if _stem(one.name) in ("a", "ascii", "log")]
    first = (logs or sets)[0]
    if not logs and len({_stem(one.name) for one in sets}) > 1:
        raise InputError(f"{source} has several kinds of data; give --value, or --sheet one of: {listing}.")
    return [one for one in logs or sets if holders or one.mnemonics == first.mnemonics]


def _continue_each_other(runs: list[_Run]) -> bool:
    if len({run.well for run in runs}) > 1 or not all(len(run.depth) for run in runs):
        return False
    spans = np.array(sorted((run.depth.min(), run.depth.max()) for run in runs))
    even = [run for run in runs if len(run.depth) > 2 and np.ptp(np.diff(run.depth)) < _SAME_STEP * _step(run)]
    same_step = all(abs(_step(run) / _step(even[0]) - 1) < _SAME_STEP for run in even)
    return same_step and bool((spans[1:, 0] > spans[:-1, 1]).all())


def _joined(runs: list[_Run], labels: list[str]) -> Table:
    """With the curves matched by name, and the index by its place."""
    first = runs[0].table
    units = dict(zip(first.names, first.units, strict=True))
    frames = []
    for run in runs:
        names = [first.names[0], *run.table.names[1:]]
        for name, unit in zip(names, run.table.units, strict=True):
            if units.setdefault(name, unit).casefold() != unit.casefold():
                raise InputError(
                    f"{name} is in {units[name] or 'no unit'} in one data set of {first.source} and in "
                    f"{unit or 'no unit'} in another; give --sheet one of: {', '.join(labels)}."
                )
        frame = run.table.frame.set_axis(names, axis=1)
        frames.append(frame.mask(frame.isin(run.table.nulls)) if run.table.nulls != first.nulls else frame)
    frame = pd.concat(frames, ignore_index=True)[list(units)].set_axis(range(len(units)), axis=1)
    table = Table(first.source, frame, list(units), list(units.values()), nulls=first.nulls, index=first.index)
    if all(run.table.site == first.site for run in runs):
        table.site = first.site
    table.roles = first.roles
    if _continue_each_other(runs):
        if first.log_file is not None and all(run.table.log_file for run in runs):
            logs = [(run.table.names, run.table.log_file) for run in reversed(runs)]
            curves = {name: curve for names, log in logs if log for name, curve in zip(names, log.curves, strict=True)}
            table.log_file = first.log_file._replace(curves=[curves[name] for name in units], rows=frame)
        table.notes.append(f"The data sets {', '.join(labels)} follow each other, and are joined.")
    else:
        table.records = np.repeat(labels, [len(run.table.frame) for run in runs])
        table.warnings.append(
            f"The data sets {', '.join(labels)} overlap, or differ in their step or their well, so each is a "
            "record; choose one with --sheet."
        )
    return table


def read(file: File, options: ReadOptions) -> Table:
    sets = data_sets(file.text)
    if not sets:
        raise InputError(f"{file.name} has no ~Curve section with ~ASCII data, nor any other data set; copy it again.")
    chosen = _chosen(sets, options, file.name)
    labels = [one.name for one in chosen]
    runs = [_read_set(one, file.name) for one in chosen]
    table = runs[0].table if len(runs) == 1 else _joined(runs, labels)
    table.notes.insert(0, f"Read as LAS: {len(table.frame):,} rows of {len(table.names)} curves.")
    if others := [one.name for one in sets if one.name not in labels]:
        table.notes.append(f"Data sets that are not read: {', '.join(others)}. Choose one with --sheet.")
    if chosen[-1] is sets[-1]:
        _warn_if_cut_short(table, runs)
    return table
