"""Which files each result has in a folder, so that a new result can replace all of the old one and nothing else."""

import hashlib
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayescale.io.files.output import WRITTEN, write_text

#: JSON: by result, the SHA-256 of each of its files.
NAME = "bayescale-manifest"


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


class Manifest:
    """Of one run, which makes the named result."""

    def __init__(self, folder: Path, result: str) -> None:
        self.folder = folder
        self._result = result
        self._written: set[str] = set()

    def _load(self) -> dict[str, dict[str, str]]:
        """Empty if it is absent or damaged, so that nothing is removed."""
        try:
            listed = json.loads((self.folder / NAME).read_text("utf-8"))
            return {self._result: {}} | {result: dict(files) for result, files in listed.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {self._result: {}}

    def _save(self, listed: dict[str, dict[str, str]]) -> None:
        write_text(self.folder / NAME, json.dumps(listed, indent=1, sort_keys=True))

    def _add(self, paths: list[Path]) -> None:
        """A file belongs to the result that wrote it last."""
        listed = self._load()
        for path in paths:
            name = path.relative_to(self.folder).as_posix()
            for files in listed.values():
                files.pop(name, None)
            listed[self._result][name] = _digest(path) or ""
            self._written.add(name)
        self._save(listed)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """List what is written within the block, even if it does not end well."""
        paths: list[Path] = []
        token = WRITTEN.set(paths)
        try:
            yield
        finally:
            WRITTEN.reset(token)
            if inside := [path for path in paths if path.is_relative_to(self.folder)]:
                self._add(inside)

    def remove_earlier(self, keep: Collection[Path] = ()) -> list[Path]:
        """Remove the files of an earlier run that this one did not replace.

        Gives those that someone has changed since, which stay.
        """
        listed = self._load()
        earlier = {name: digest for name, digest in listed[self._result].items() if name not in self._written}
        kept = {path.resolve() for path in keep}
        changed = []
        for name, digest in earlier.items():
            path = self.folder / name
            del listed[self._result][name]
            if path.resolve() in kept or not path.resolve().is_relative_to(self.folder.resolve()) or not path.is_file():
                continue
            if _digest(path) != digest:
                changed.append(path)
                continue
            path.unlink()
            with suppress(OSError):  # unless it was the last in its folder
                path.parent.rmdir()
        if earlier:
            self._save(listed)
        return changed

    def unlisted(self, paths: Collection[Path]) -> list[Path]:
        """Those that exist, and that no result here is known to have written."""
        listed = {name for files in self._load().values() for name in files}
        return [path for path in paths if path.is_file() and path.relative_to(self.folder).as_posix() not in listed]
