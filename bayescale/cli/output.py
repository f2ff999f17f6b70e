"""Where a command's result goes: the terminal or JSON, and a folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


@dataclass(frozen=True)
class Output:
    folder: Path | None
    as_json: bool
    force: bool

    def check(self, *names: str) -> None:
        """Before the work starts. A name with no suffix stands for all the files of one result."""
        from bayescale.io.output import check_writable

        for path in (self.folder / name for name in names) if self.folder else ():
            own = [path.with_suffix(".json"), path.with_suffix(".png"), *path.parent.glob(f"{path.name}-*.csv")]
            check_writable([path] if path.suffix else own, self.force)

    def save(self, name: str, result: Any) -> None:
        if self.folder is None:
            return
        from bayescale.io.output import replacing, write_text
        from bayescale.report.figures import panels, sheet
        from bayescale.report.tables import save_csv, tables_of

        path = self.folder / name
        if hasattr(result, "save"):
            result.save(path.with_suffix(".nc"), self.force)
        write_text(path.with_suffix(".json"), json.dumps(result.to_dict(), indent=1, allow_nan=False))
        for title, (_, table) in tables_of(result).items():
            save_csv(path.with_name(f"{path.name}-{title}.csv"), table)
        if draws := panels(result):
            with replacing(path.with_suffix(".png")) as temporary:
                sheet(draws).savefig(temporary, dpi=110)

    def show(self, text: Any, facts: dict[str, Any]) -> None:
        from bayescale.display import plain, printable

        if self.as_json:
            print(json.dumps(plain(facts), allow_nan=False))
        else:
            print(printable(f"{text}" + (f"\n\nSaved in {self.folder}" if self.folder else "")))

    def deliver(self, name: str, result: Any) -> None:
        self.save(name, result)
        self.show(result, result.to_dict())


def writing(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result, tables and a figure here.")] = None,
    as_json: Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing result.")] = False,
) -> Output:
    """Output"""
    return Output(out, as_json, force)
