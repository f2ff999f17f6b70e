"""What every format is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayescale.errors import InputError
from bayescale.io.table import Table
from bayescale.io.text import decode, unpacked

#: Keyword arguments of `Field`.
Parts = dict[str, Any]

_SIGNATURE_BYTES = 8  # as long as the longest mark that a binary format starts with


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
            return stream.read(_SIGNATURE_BYTES)

    @cached_property
    def text(self) -> str:
        """Unpacked and decoded, with plain line ends."""
        return decode(unpacked(self.path), self.name)


class ReadOptions(NamedTuple):
    """The arguments of `read` that a format may need. The rest apply to whatever it returns."""

    value: str | int | None = None
    group: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Format(Protocol):
    """A module of `io.formats` that reads fields."""

    def recognises(self, file: File) -> bool: ...

    def read(self, file: File, options: ReadOptions) -> Table | Parts:
        """A table, whose columns are chosen later, or the parts of a field where the file holds an array."""


class VolumeFormat(Protocol):
    """A module of `io.formats` that reads voxels. They may come from an archive, so they are given as bytes."""

    def recognises_volume(self, content: bytes, name: str) -> bool: ...

    def read_volume(self, content: bytes, name: str, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
        """`shape` is the user's, for a format that has none. What had to be assumed is added to `warnings`."""


def pick_array(names: list[str], value: str | int | None, source: str) -> str:
    """The array that `value` names, in any letter case, or the only one."""
    found = [name for name in names if name == value]
    if not found:
        found = [name for name in names if value is None or name.casefold() == str(value).casefold()]
    if len(found) != 1:
        problem = f"no array {value!r}" if value is not None else f"{len(names)} arrays"
        raise InputError(f"{source} has {problem}; give --value one of: {', '.join(names)}.")
    return found[0]
