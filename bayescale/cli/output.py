"""Where a command's result goes: the terminal or JSON, and a folder."""

import json
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayescale.errors import InputError
from bayescale.folders import user_path

if TYPE_CHECKING:
    from bayescale.io.files.manifest import Manifest

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
_SUFFIX = re.compile(r"\.(?!v\d+$)[a-z][a-z0-9]{0,7}", re.IGNORECASE)  # run.v2 and alpha_1.5 are folders


class _Folder(type(Path())):  # type: ignore[misc]
    """A place that was written with a slash at its end."""


def _place(text: str) -> Path:
    return (_Folder if text.endswith(("/", os.sep)) else Path)(user_path(text))


@dataclass(frozen=True)
class Output:
    """Its lists and its dict are shared with each copy that `replace` makes."""

    folder: Path | None
    as_json: bool
    force: bool
    command: str = ""
    inputs: tuple[Path, ...] = ()  #: the command's own files, which are never removed
    unsaved: list[str] = field(default_factory=list)  #: the reasons
    expected: list[Path] = field(default_factory=list)  #: the names that a result of this kind may have
    manifests: dict[Path, "Manifest"] = field(default_factory=dict)  #: by folder

    def one_file(self, suffixes: Collection[str]) -> Path | None:
        """--out, if it names a file in place of a folder."""
        place = self.folder
        if place is None or isinstance(place, _Folder):
            return None
        if place.suffix.lower().removeprefix(".") in suffixes:
            return place
        if _SUFFIX.fullmatch(place.suffix) and not place.is_dir():
            raise InputError(
                f"{self.command} cannot write {place.suffix} files; end --out in one of .{', .'.join(suffixes)}, or "
                "in a slash if it is a folder."
            )
        return None

    def check(self, *names: str) -> None:
        """Before the work starts. A name with no suffix stands for all the files of one result."""
        from bayescale.io.files.output import check_writable

        for path in (self.folder / name for name in names) if self.folder else ():
            own = [path.with_suffix(suffix) for suffix in (".json", ".png", ".pdf")]
            own += [table for suffix in ("csv", "tex") for table in path.parent.glob(f"{path.name}-*.{suffix}")]
            paths = [path] if path.suffix else own
            check_writable(paths, self.force)
            self.expected.extend(paths)

    @contextmanager
    def saving(self) -> Iterator[None]:
        """A failure to write waits until `show` has printed the result."""
        from bayescale.io.files.manifest import Manifest

        manifest = self.folder and self.manifests.setdefault(self.folder, Manifest(self.folder, self.command))
        try:
            with manifest.recording() if manifest else nullcontext():
                yield
        except InputError as error:
            self.unsaved.append(str(error))
        except OSError as error:  # a library's own cache meets the full disk too
            self.unsaved.append(f"{error.strerror or error}; make room, or choose another place.")

    def _without_earlier_run(self) -> list[str]:
        """Once the new result is whole. Gives a warning of any files that may be an earlier run's, but stay."""
        left: list[Path] = []
        with replace(self, folder=None).saving():
            for folder, manifest in self.manifests.items() if self.force and not self.unsaved else ():
                left += manifest.remove_earlier(self.inputs)
                left += manifest.unlisted([path for path in self.expected if path.is_relative_to(folder)])
        names = [str(path) for path in dict.fromkeys(left) if path not in self.inputs]
        if not names:
            return []
        return [
            f"{len(names):,} file(s) beside the result are not of this run ({', '.join(names[:3])}). They were changed "
            "or are not in its manifest, so they are kept; remove them if they are out of date."
        ]

    def save(self, name: str, result: Any) -> None:
        if self.folder is not None:
            with self.saving():
                self._write(self.folder / name, result)

    def _write(self, path: Path, result: Any) -> None:
        from bayescale.io.files.output import replacing, write_text
        from bayescale.report.figures import panels
        from bayescale.report.printing import save_pages
        from bayescale.report.tables import save_table, tables_of

        if hasattr(result, "save"):
            result.save(path.with_suffix(".nc"), self.force)
        write_text(path.with_suffix(".json"), json.dumps(result.to_dict(), indent=1, allow_nan=False))
        site = getattr(getattr(result, "data", None), "site", "")
        for name, (title, table) in tables_of(result).items():
            save_table(path.with_name(f"{path.name}-{name}"), table, site, title)
        self.save_figure(path.with_suffix(".png"), result)
        if type(result).__name__ != "Fit" and (draws := panels(result)):  # a fit's are drawn by `report`
            with replacing(path.with_suffix(".pdf")) as temporary:
                save_pages(temporary, draws)

    def save_figure(self, path: Path, result: Any) -> None:
        from bayescale.io.files.output import replacing
        from bayescale.report.figures import panels, sheet

        if draws := panels(result):
            with replacing(path) as temporary:
                sheet(draws).savefig(temporary, dpi=110)

    def show(self, text: Any, facts: dict[str, Any]) -> None:
        from bayescale.display import plain, printable

        left = self._without_earlier_run()
        problems = [f"The result is not saved in full: {reason}" for reason in self.unsaved[:1]]
        if left or problems:
            facts = facts | {"warnings": [*facts.get("warnings", ()), *left, *problems]}
        if self.as_json:
            print(json.dumps(plain(facts), allow_nan=False))
        else:
            where = [f"Saved in {self.folder}"] if self.folder and not problems else []
            print(printable("\n\n".join([f"{text}", *where, *(f"Warning: {one}" for one in left)])))
        if problems:
            raise InputError(problems[0])

    def deliver(self, name: str, result: Any) -> None:
        self.save(name, result)
        self.show(result, result.to_dict())


def writing(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", parser=_place, help="Save the result, tables and figures here.")
    ] = None,
    as_json: Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing result.")] = False,
) -> Output:
    """Output"""
    return Output(out, as_json, force)
