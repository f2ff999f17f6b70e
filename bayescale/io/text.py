"""From a path to bytes and text, whatever the packing and the encoding."""

import codecs
import gzip
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from bayescale.data.limits import within_limit
from bayescale.errors import InputError

_REMEDY = "cut out the part that you need"


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into the bad-input error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path.name} cannot be read as {kind} ({reason}); export or copy it again.") from error


def existing_file(source: str | Path) -> Path:
    path = Path(source).expanduser()
    try:
        if not path.is_file():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not found'}; give the path of a file.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}); check its permissions.") from error
    if size == 0:
        raise InputError(f"{path.name} is empty; export or copy it again.")
    within_limit("bytes", size, path.name, _REMEDY)
    return path


def members(archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    """The files in an archive, once their unpacked size is known to be acceptable."""
    within_limit("bytes", sum(info.file_size for info in archive.infolist()), f"{name}, unpacked,", _REMEDY)
    files = [info for info in archive.infolist() if not info.is_dir()]
    return [info for info in files if not Path(info.filename).name.startswith(".")]


def _measure(stream: IO[bytes] | gzip.GzipFile, name: str) -> None:
    size = 0
    while block := stream.read(1 << 24):
        size += len(block)
        within_limit("bytes", size, f"{name}, unpacked,", _REMEDY)


def unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    if raw[:2] != b"\x1f\x8b":
        return raw
    try:
        # The trailer gives the size only modulo 4 GB, so a large file is measured before it is kept.
        within_limit("bytes", struct.unpack("<I", raw[-4:])[0] if len(raw) > 1 << 21 else 0, path.name, _REMEDY)
        with gzip.open(path) as stream:
            _measure(stream, path.name)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is a damaged gzip file ({error}); copy it again.") from error


def decode(raw: bytes, name: str) -> str:
    head = raw[:4096]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return text.rstrip("\x1a").replace("\ufeff", "")
    raise InputError(f"{name} is damaged or is not a text file; export it as LAS, CSV, xlsx, .npy or netCDF.")
