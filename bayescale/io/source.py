"""What every format is given, and what it gives back."""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayescale.data.calendar import Calendar
from bayescale.errors import InputError
from bayescale.io.table import Table
from bayescale.io.text import decode, parsing, unpacked, unpacking

ONE_RECORD = "none"  #: as the group
SIGNATURE_BYTES = 128  # as long as MATLAB's header, the longest mark that a binary format starts with
_HEAD_BYTES = 1 << 20  # enough for thousands of column names, or a few rows of the widest matrix


@dataclass(frozen=True)
class File:
    """A file whose content is loaded once, and only as far as the formats ask for it."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def signature(self) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(SIGNATURE_BYTES)

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive; none in any other file."""
        if not self.signature.startswith(b"PK\x03\x04"):
            return []
        with parsing(self.path, "a zip archive"), zipfile.ZipFile(self.path) as archive:
            return archive.namelist()

    @cached_property
    def start(self) -> bytes:
        """The first bytes, unpacked."""
        with unpacking(self.path) as stream:
            return stream.read(_HEAD_BYTES)

    @property
    def is_long(self) -> bool:
        """Whether there may be more than `head`."""
        return len(self.start) == _HEAD_BYTES

    @cached_property
    def head(self) -> str:
        """The start of `text`, by which a format is recognised and an excessive size refused."""
        return decode(self.start, self.name, whole=not self.is_long)

    @cached_property
    def text(self) -> str:
        """Unpacked and decoded, with plain line ends."""
        return decode(unpacked(self.path), self.name)


class ReadOptions(NamedTuple):
    """The arguments of `read` that decide what is taken from a source."""

    value: str | int | None = None
    coords: str | Sequence[str | int] | None = None
    group: str | None = None
    spacing: float | Sequence[float] | None = None
    shape: Sequence[int] | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    null_words: Sequence[str] = ()
    error: str | None = None  #: the name of the standard errors


@dataclass
class Reading:
    """What was taken from a source, before null codes, the interval and the transform."""

    parts: dict[str, Any]  #: keyword arguments of `Field`
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    calendar: Calendar | None = None  #: of the first coordinate, if that was dates


class Format(Protocol):
    """A module of `io.formats` that reads fields."""

    def recognises(self, file: File) -> bool: ...

    def read(self, file: File, options: ReadOptions) -> Table | Reading:
        """A table, whose columns are chosen later, or a finished reading where the file holds an array."""


class Voxels(NamedTuple):
    """A file of voxels, perhaps in an archive. Nothing but its signature is in memory until `load` is called."""

    name: str
    size: int  #: in bytes, unpacked
    signature: bytes
    load: Callable[[], bytes]


class VolumeFormat(Protocol):
    """A module of `io.formats` that reads voxels."""

    def recognises_volume(self, source: Voxels) -> bool: ...

    def read_volume(self, source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
        """`shape` is the user's, for a format that has none. What had to be assumed is added to `warnings`."""


def pick_array(names: list[str], value: str | int | None, source: str) -> str:
    """The array that `value` names, in any letter case, or the only one."""
    if not names:
        raise InputError(f"{source} holds no array of real numbers; give a file that does.")
    found = [name for name in names if name == value]
    if not found:
        found = [name for name in names if value is None or name.casefold() == str(value).casefold()]
    if len(found) != 1:
        problem = f"no array {value!r}" if value is not None else f"{len(names)} arrays"
        raise InputError(f"{source} has {problem}; give --value one of: {', '.join(names)}.")
    return found[0]
