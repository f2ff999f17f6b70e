"""A checksum of a whole netCDF file, written after its end, where other programs' readers do not look.

It is checked before HDF5 sees the file, since HDF5 reads some damage as values and loops for ever on other damage.
"""

import hashlib
from pathlib import Path

from bayescale.errors import InputError

_MARK = b"\nbayescale sha256 "
_COPIES = 64  # over 4 kB, so that losing one block of a disk cannot take all of them
_LENGTH = _COPIES * (len(_MARK) + 2 * hashlib.sha256().digest_size)
_BLOCK = 1 << 24


def _trailer(path: Path, length: int) -> bytes:
    """For the first `length` bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        for start in range(0, length, _BLOCK):
            digest.update(stream.read(min(_BLOCK, length - start)))
    return _COPIES * (_MARK + digest.hexdigest().encode())


def add_checksum(path: Path) -> None:
    trailer = _trailer(path, path.stat().st_size)
    with path.open("ab") as stream:
        stream.write(trailer)


def _tail(path: Path) -> bytes:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _LENGTH, 0))
        return stream.read()


def has_checksum(path: Path) -> bool:
    return _MARK in _tail(path)


def verify_checksum(path: Path) -> None:
    """A file that has none passes."""
    tail = _tail(path)
    if _MARK in tail and tail != _trailer(path, path.stat().st_size - len(tail)):
        raise InputError(f"{path.name} is damaged: it no longer matches its checksum. Copy it or make it again.")
