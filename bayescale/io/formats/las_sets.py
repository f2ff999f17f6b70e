"""The sections of a LAS file, paired into data sets: each block of rows with the definition of its columns."""

import re
from typing import NamedTuple

_TITLE = re.compile(r"^[ \t]*~(.*)\n?", re.MULTILINE)
_LOG = "log"


class DataSet(NamedTuple):
    name: str  #: as the file has it, such as "Core[2]"
    version: str  #: the text of each section
    well: str
    definition: str
    rows: str
    parameter: str = ""
    remarks: str = ""

    @property
    def mnemonics(self) -> list[str]:
        return [found.strip() for found in re.findall(r"(?m)^([^.\n]+)\.", self.definition)]


def _without_comments(body: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*\n?", "", body) if "#" in body else body


def _role(name: str, association: str) -> tuple[str, str]:
    """A section's part, and the kind of data that it belongs to."""
    name = name.casefold()
    if name.startswith(("ascii", "curve")) and "_parameter" not in name:
        part = "definition" if name.startswith("curve") or "_definition" in name else "data"
        return part, _LOG + "".join(re.findall(r"\[\d+\]", name))
    if found := re.fullmatch(r"(.+)_(definition|data|parameters?)(\[\d+\])?", name):
        return found[2], found[1] + (found[3] or "")
    if association and not name.startswith("par"):
        return "data", name
    parts = {"v": "version", "w": "well", "c": "definition", "a": "data", "p": "parameter", "o": "remarks"}
    return parts.get(name[:1], "other"), _LOG + "".join(re.findall(r"\[\d+\]", name))


def data_sets(text: str) -> list[DataSet]:
    """In the order of the file. Each takes the last version, well and fitting definition that came before it."""
    pieces = _TITLE.split(text)
    latest = {"version": "", "well": "", "parameter": "", "remarks": ""}
    definitions: dict[str, str] = {}
    sets = []
    for title, body in zip(pieces[1::2], pieces[2::2], strict=True):
        name, association = ("".join(part.split()[:1]) for part in title.partition("|")[::2])
        part, kind = _role(name, association)
        if part in latest and kind.startswith(_LOG):
            latest[part] = _without_comments(body)
        elif part == "definition":
            definitions[kind] = _without_comments(body)
        elif part == "data":
            kinds = (_role(association, "")[1] if association else kind, kind, kind.partition("[")[0])
            definition = next((definitions[one] for one in kinds if one in definitions), "")
            rows = _without_comments(body)
            if definition.strip() and rows.strip():
                sets.append(DataSet(name, definition=definition, rows=rows, **latest))

    names = [one.name for one in sets]
    for k, one in enumerate(sets):
        if names.count(one.name) > 1:
            sets[k] = one._replace(name=f"{one.name}[{names[: k + 1].count(one.name)}]")
    return sets
