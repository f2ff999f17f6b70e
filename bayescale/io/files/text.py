"""From a path to bytes and text, whatever the packing and the encoding."""

import gzip
import logging
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.folders import user_path

CUT_OUT = "cut out the part that you need"
#: Left free to choose among all, charset-normalizer garbles cp1252.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_32", "cp1252"]
_GZIP = b"\x1f\x8b"
_BLOCK = 1 << 24  # bytes that are held at once while a file is only measured


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into the bad-input error."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"There is not enough memory to read {path.name} as {kind}; {CUT_OUT}.") from error
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path.name} cannot be read as {kind} ({reason}); export or copy it again.") from error


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Keep a parser's log quiet: what matters in it is checked, and said, by the caller."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def existing_file(source: str | Path) -> Path:
    path = user_path(source)
    try:
        if not path.is_file():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not found'}; give the path of a file.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}); check its permissions.") from error
    if size == 0:
        raise InputError(f"{path.name} is empty; export or copy it again.")
    within_limit("bytes", size, path.name, CUT_OUT)
    return path


def members(archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    """The files in an archive, once their unpacked size is known to be acceptable."""
    within_limit("bytes", sum(info.file_size for info in archive.infolist()), f"{name}, unpacked,", CUT_OUT)
    files = [info for info in archive.infolist() if not info.is_dir()]
    return [info for info in files if not Path(info.filename).name.startswith(".")]


def is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_GZIP)) == _GZIP


@contextmanager
def unpacking(path: Path) -> Iterator[IO[bytes]]:
    """The content as a stream, whether or not it is gzipped."""
    if not is_gzip(path):
        with path.open("rb") as plain:
            yield plain
        return
    try:
        with gzip.open(path) as packed:
            yield packed  # type: ignore[misc]
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is a damaged gzip file ({error}); copy it again.") from error


def blocks(path: Path) -> Iterator[bytes]:
    """The content piece by piece, as far as the limit."""
    size = 0
    with unpacking(path) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            within_limit("bytes", size, f"{path.name}, unpacked,", CUT_OUT)
            yield block


def unpacked_size(path: Path) -> int:
    """A gzip file gives its size only modulo 4 GB, so it is measured."""
    return sum(map(len, blocks(path))) if is_gzip(path) else path.stat().st_size


def unpacked(path: Path) -> bytes:
    size = unpacked_size(path)
    with unpacking(path) as stream:
        return stream.read(size)


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """With plain line ends."""
    if encoding is None:
        # A table of numbers looks like noise beside prose, so no reading is refused for its looks.
        found = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False).best()
        text = None if found is None else str(found)
    else:
        try:
            text = raw.decode(encoding)
        except UnicodeError as error:
            raise InputError(f"{name} is not in {encoding}; give another --encoding, or leave it out.") from error
    if text is None or "\0" in text:
        raise InputError(
            f"{name} is not plain text, nor in a binary format that is known here. If it is text, name its "
            "--encoding; if not, export it as LAS, CSV, xlsx, TIFF, netCDF, MATLAB or .npy, or copy it again."
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a").replace("\ufeff", "")
