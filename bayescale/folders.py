"""Where caches go. Some of the libraries fail to import if they cannot write under the user's home."""

import atexit
import os
import secrets
import shutil
import tempfile
from functools import cache
from pathlib import Path


def user_path(path: str | Path) -> Path:
    """With ~ expanded. A name such as ~$book.xlsx stays as it is."""
    return Path(os.path.expanduser(path))


def try_writing(folder: Path) -> None:
    """Raise OSError unless a file can be made there, or in the nearest folder above it that exists.

    `tempfile` would not do: on Windows it retries for ever in a folder that an access list denies (cpython 66305).
    """
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    probe = existing / f".probe-{secrets.token_hex(4)}"
    probe.touch(exist_ok=False)
    probe.unlink()


def is_usable(folder: Path) -> bool:
    """Whether it can be written in, or else made."""
    try:
        try_writing(folder)
    except OSError:
        return False
    return True


def _user_cache() -> Path:
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="bayescale-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def redirect_caches() -> None:
    """Point ArviZ, PyTensor and matplotlib to a temporary folder, if their own cannot be written."""
    if not is_usable(_user_cache()):
        os.environ["XDG_CACHE_HOME"] = str(_scratch())
    if not is_usable(user_path("~")):
        if not is_usable(user_path(os.environ.get("XDG_CONFIG_HOME") or "~/.config") / "matplotlib"):
            os.environ.setdefault("MPLCONFIGDIR", str(_scratch() / "matplotlib"))
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        configured = "compiledir" in flags or "PYTENSORRC" in os.environ or user_path("~/.pytensorrc").exists()
        if not (configured or is_usable(user_path("~/.pytensor"))):
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_scratch() / 'pytensor'},{flags}".rstrip(",")


def program_folder() -> Path | None:
    """Of compiled programs; None if the user has turned that cache off."""
    folder = os.environ.get("BAYESCALE_CACHE", str(_user_cache() / "bayescale"))
    return user_path(folder) if folder else None
