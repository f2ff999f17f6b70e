"""What every format is given, and what it gives back."""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayescale.errors import InputError, choice
from bayescale.io.cells.dates import ORDERS
from bayescale.io.cells.table import Table
from bayescale.io.files.text import decode, parsing, unpacked, unpacking

ONE_RECORD = "none"  #: as the group
SIGNATURE_BYTES = 128  # as long as MATLAB's header, the longest mark that a binary format starts with
_HEAD_BYTES = 1 << 20  # enough for thousands of column names, or a few rows of the widest matrix
_NOT_ASCII = bytes(range(128, 256))


@dataclass(frozen=True)
class File:
    """A file whose content is loaded once, and only as far as the formats ask for it."""

    path: Path
    encoding: str | None = None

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
        whole_characters = self.start.rstrip(_NOT_ASCII) if self.is_long else self.start
        return decode(whole_characters, self.name, self.encoding)

    @cached_property
    def text(self) -> str:
        """Unpacked and decoded, with plain line ends."""
        return decode(unpacked(self.path), self.name, self.encoding)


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
    censored: str | None = None  #: the name of the flags of limits
    covariates: Sequence[str] = ()
    encoding: str | None = None
    verbatim: bool = False  #: whether a text table keeps its cells as they are written, such as a name "007"


def checked_options(**given: Any) -> ReadOptions:
    options = ReadOptions(**given)
    if options.decimal is not None:
        choice("decimal mark", options.decimal, (".", ","))
    if options.date_order is not None:
        choice("order of dates", options.date_order, ORDERS)
    try:
        "".encode(options.encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"Unknown encoding {options.encoding!r}; give one such as utf-8, cp1252 or cp1250.") from error
    return options


@dataclass
class Reading:
    """What was taken from a source, before null codes, the interval and the transform."""

    parts: dict[str, Any]  #: keyword arguments of `Field`
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nulls: tuple[float, ...] = ()  #: the codes that the source declares, which are NaN by now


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
    beside: Callable[[str], "Voxels"]  #: another file of the same folder or archive, by its name


class Volume(NamedTuple):
    labels: np.ndarray
    axes: str = ""  #: which way the array's x, y and z run in the file, where it has directions of its own
    voxel_sizes: tuple[float, ...] = ()  #: along each axis, if the file gives them
    unit: str = ""
    sets_scale: bool = False  #: whether those sizes are used unless the user gives one
    is_file: bool = False


class VolumeFormat(Protocol):
    """A module of `io.formats` that reads voxels."""

    def recognises_volume(self, source: Voxels) -> bool: ...

    def read_volume(self, source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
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
