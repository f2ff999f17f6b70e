"""Compiled programs and costly tables on disk. It is only a cache: whatever goes wrong here, they are made again."""

import hashlib
import os
import secrets
import stat
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bayescale.folders import program_folder

#: A fit adds a few megabytes, so this holds the programs of about a hundred designs.
SIZE_LIMIT = 256 * 2**20
_SUFFIX = ".program"
_ENTRIES = (f"*{_SUFFIX}", "jit_*-cache")  # the second kind is what JAX wrote here for release 0.1.0


def _digest_of_package() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


#: It changes with any edit of the package. It is taken now, since the files may change under a running process.
CODE = _digest_of_package()


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can have written it. Windows keeps that in access lists, which are not read."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_safe(folder: Path) -> bool:
    """Loading an entry runs the code in it, so a folder that others can write is not used."""
    try:
        is_private = _is_private(folder.stat())
    except OSError:  # `store` will make it private
        return True
    if not is_private:
        warnings.warn(
            f"Other users can write in {folder}, so compiled programs are not kept there, and fits start more slowly. "
            "Make it yours alone (chmod 700), or name another folder in BAYESCALE_CACHE.",
            stacklevel=1,
        )
    return is_private


def usable_folder() -> Path | None:
    """None if the user has turned the cache off, or if it is not safe."""
    folder = program_folder()
    return folder if folder is not None and _is_safe(folder) else None


def fetch(folder: Path, key: str) -> bytes | None:
    """None if there is no such entry of this user's, or if zlib's checksum shows that it is damaged."""
    path = folder / f"{key}{_SUFFIX}"
    try:
        with path.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            content = zlib.decompress(stream.read())
    except (OSError, zlib.error):
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as recently used
    return content


def store(folder: Path, key: str, content: bytes) -> None:
    temporary = folder / f"unfinished-{secrets.token_hex(4)}{_SUFFIX}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            temporary.touch(mode=0o600)
            temporary.write_bytes(zlib.compress(content, 1))
            temporary.replace(folder / f"{key}{_SUFFIX}")
        finally:
            temporary.unlink(missing_ok=True)
        _prune(folder)


def key_of(*parts: object) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()


def kept(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, which must depend on nothing but its `name` and the package's code."""
    folder = usable_folder()
    if folder is None:
        return make()
    key = key_of(CODE, name)
    content = fetch(folder, key)
    if content is None:
        content = make()
        store(folder, key, content)
    return content


def _prune(folder: Path) -> None:
    """Remove the least recently used entries that do not fit."""
    entries = []
    for path in (path for pattern in _ENTRIES for path in folder.glob(pattern)):
        with suppress(OSError):  # another process may have removed it
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > SIZE_LIMIT:
            path.unlink(missing_ok=True)
