"""The keywords of a GRDECL file, in the order in which a simulator would apply them."""

import re
from collections import defaultdict

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.cells.rows import parse_numbers
from bayescale.io.files.text import CUT_OUT

COMMENT = re.compile(r"--.*")
#: In any letter case. A value that is none may stand first on a line too.
KEYWORD = re.compile(r"^[ \t]*(?!(?:nan|inf)\b)([A-Z][A-Z0-9_+-]{1,31})(?=[ \t]*$|[ \t]+[-+.'\d])", re.M | re.I)
REPEAT = re.compile(r"(?<!\S)(\d+)\*(\S*)")
_SKIPPED = re.compile(r"^[ \t]*SKIP(?:100)?[ \t]*$.*?(?:^[ \t]*ENDSKIP[ \t]*$|\Z)", re.M | re.S | re.I)
_AFTER_THE_END = re.compile(r"^[ \t]*END[ \t]*$.*", re.M | re.S | re.I)
#: These hold records that change other keywords, and end with a slash on a line of its own.
_OPERATIONS = "(?:EQUAL|MULTI|ADD|COPY)REG|EQUALS|MULTIPLY|ADD|COPY(?:BOX)?|OPERATER?|M(?:IN|AX)VALUE"
_OPERATION = re.compile(rf"^[ \t]*({_OPERATIONS})[ \t]*$.*?^[ \t]*/", re.M | re.S | re.I)
_WORDS_OF_UNITS = re.compile(r"^([ \t]*(?:GRIDUNIT|MAPUNITS))\s+(?=[A-Z])", re.M | re.I)

#: The cells along I, J and K; None for the whole grid.
Box = tuple[slice, ...] | None


class Deck:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        text = _AFTER_THE_END.sub("", _SKIPPED.sub("", COMMENT.sub("", text)))
        unapplied = [name.upper() for name in _OPERATION.findall(text)]
        # A unit that is not in quotes would pass for a keyword.
        _, *parts = KEYWORD.split(_WORDS_OF_UNITS.sub(r"\1 '", _OPERATION.sub("", text)))
        self._bodies: dict[str, list[tuple[Box, str]]] = defaultdict(list)
        self._blocks: dict[str, list[tuple[Box, np.ndarray]]] = {}
        box = None
        for name, body in zip(map(str.upper, parts[::2]), parts[1::2], strict=True):
            if name == "BOX":
                ends = self._numbers(name, body).reshape(3, 2)
                box = tuple(slice(int(first) - 1, int(last)) for first, last in ends)
            elif name == "ENDBOX":
                box = None
            elif name in ("INCLUDE", "IMPORT"):
                unapplied.append(name)
            else:
                self._bodies[name].append((box, body))
        self.unapplied = list(dict.fromkeys(unapplied))

    def __contains__(self, name: str) -> bool:
        return name in self._bodies

    def numeric(self) -> list[str]:
        return [name for name, bodies in self._bodies.items() if re.match(r"\s*[-+.\d]", bodies[-1][1])]

    def words(self, name: str) -> list[str]:
        return self._bodies[name][-1][1].partition("/")[0].replace("'", " ").upper().split() or [""]

    def _numbers(self, name: str, text: str) -> np.ndarray:
        """With each n*value written out; a bare n* stands for n missing values."""
        body, slash, _ = text.partition("/")
        if not slash:
            raise InputError(
                f"{name} in {self.source} does not end with a slash; the file is cut short, so copy it again."
            )
        if "*" not in body:
            values = parse_numbers(body, self.source)
            within_limit("values", len(values), self.source, CUT_OUT)
            return values
        words = body.split()
        repeats = [REPEAT.fullmatch(word) for word in words]
        counts = [int(found[1][:18]) if found else 1 for found in repeats]
        within_limit("values", sum(counts), self.source, CUT_OUT)
        plain = (word if found is None else found[2] or "nan" for word, found in zip(words, repeats, strict=True))
        return np.repeat(parse_numbers(" ".join(plain), self.source), counts)

    def values(self, name: str) -> np.ndarray:
        """Of a keyword that is repeated, the last counts."""
        return self._numbers(name, self._bodies[name][-1][1])

    def blocks(self, name: str) -> list[tuple[Box, np.ndarray]]:
        """The values each time that the keyword comes, from the last time that it was for the whole grid."""
        if name not in self._blocks:
            bodies = self._bodies[name]
            start = max((k for k, (box, _) in enumerate(bodies) if box is None), default=0)
            self._blocks[name] = [(box, self._numbers(name, body)) for box, body in bodies[start:]]
        return self._blocks[name]

    def count(self, name: str) -> int | None:
        """Of its values for the whole grid; None if it is given only in boxes."""
        box, values = self.blocks(name)[0]
        return len(values) if box is None else None
