"""Writing files: whole or not at all, never over a result by accident, and with text that stays text."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field, layout_of
from bayescale.data.reshape import cell_positions
from bayescale.errors import InputError
from bayescale.folders import try_writing

#: Where `replacing` lists each file that it finishes, while a `Manifest` records.
WRITTEN: ContextVar[list[Path] | None] = ContextVar("written", default=None)


def check_writable(paths: Iterable[Path], force: bool) -> None:
    """Find out now, not after the work, that these files can be written."""
    tried: set[Path] = set()
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder; give the name of a file.")
            if path.exists() and not force:
                raise InputError(f"{path} exists; choose another place, or replace it with --force (force=True).")
            if path.parent not in tried:
                try_writing(path.parent)
                tried.add(path.parent)
        except OSError as error:
            raise InputError(f"{path} cannot be written ({error.strerror}); choose another place.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block ends well."""
    temporary = path.with_name(f".{path.stem}-{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("r+b") as stream:
                os.fsync(stream.fileno())
            temporary.replace(path)
            if (written := WRITTEN.get()) is not None:
                written.append(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror or error}); choose another place.") from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    frame = frame.reset_index(drop=not any(frame.index.names))
    for column in range(frame.shape[1]):
        if frame.iloc[:, column].dtype.kind not in "fiub":
            frame.isetitem(column, frame.iloc[:, column].astype(object).map(_inert))
    with replacing(path) as temporary:
        frame.rename(columns=_inert).to_csv(temporary, index=False)


def long_table(data: Field) -> pd.DataFrame:
    """One row for each value, in the form that `read` takes back."""
    layout = layout_of(data)
    frames = []
    for record in layout.records:
        points = record.coords
        if points is None:
            cells = np.indices(record.values.shape).reshape(data.dim, -1).T
            points = cell_positions(layout, record, cells).round(12)
        frame = pd.DataFrame(points, columns=list(data.axes))
        if len(layout.records) > 1:
            frame.insert(0, "realization", record.label)
        frame = frame.assign(**{data.name: record.values.ravel()})
        if record.censored is not None:
            frame[f"{data.name}_censored"] = np.nan_to_num(record.censored).ravel().astype(int)
        frames.append(frame if record.error is None else frame.assign(**{f"{data.name}_se": record.error.ravel()}))
    return pd.concat(frames, ignore_index=True)
