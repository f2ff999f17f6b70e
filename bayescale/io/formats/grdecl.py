"""Eclipse's GRDECL text: keywords, each followed by values and a slash. The first index runs fastest."""

import math
import re

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.arrays import Axis, placed, reshaped
from bayescale.io.rows import parse_numbers
from bayescale.io.source import File, Reading, ReadOptions, pick_array
from bayescale.io.text import CUT_OUT, parsing

_COMMENT = re.compile(r"--.*")
_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z0-9_+-]{1,31})(?=[ \t]*$|[ \t]+[-+.\d])", re.MULTILINE)
_REPEAT = re.compile(r"(?<!\S)(\d+)\*(\S*)")
_END = re.compile(r"(^|[\s\d.*])/[ \t]*$|(^|\s)/[ \t]+[^\d\s]", re.MULTILINE)
_SIZES = ("SPECGRID", "DIMENS")
_GEOMETRY = (*_SIZES, "COORD", "ZCORN", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS", "ACTNUM", "MAPAXES", "PINCH")
#: These hold records that change other keywords, and are not applied.
_OPERATIONS = ("EQUALS", "MULTIPLY", "ADD", "COPY", "OPERATE", "MINVALUE", "MAXVALUE", "BOX")
_SAME_SIZE = 0.01  # relative spread of the cells along an axis that is taken as even


def recognises(file: File) -> bool:
    """A column of numbers under a name in capitals is a table, unless it has a mark of this format too."""
    text = _COMMENT.sub("", file.head).lstrip()
    if not _KEYWORD.match(text):
        return False
    if _END.search(text) or _REPEAT.search(text) or file.head.lstrip().startswith("-- "):
        return True
    first_row = "".join(text.split("\n", 2)[1:2]).split()
    if file.is_long and len(first_row) > 1:
        return _END.search(file.text[-len(file.head) :]) is not None
    return file.path.suffix.lower() in (".grdecl", ".inc")


def _keywords(text: str) -> tuple[dict[str, str], list[str]]:
    """What follows each keyword, and the operations. Of a keyword that is repeated, the last counts."""
    text = _COMMENT.sub("", text)
    pattern = rf"(?ms)^[ \t]*({'|'.join(_OPERATIONS[:-1])})[ \t]*$.*?^[ \t]*/"
    operations = re.findall(pattern, text)
    parts = _KEYWORD.split(re.sub(pattern, "", text) if operations else text)
    keywords = dict(zip(parts[1::2], parts[2::2], strict=True))
    return keywords, operations + (["BOX"] if keywords.pop("BOX", None) else [])


def _values(keywords: dict[str, str], name: str, source: str) -> np.ndarray:
    """With each n*value written out; a bare n* stands for n missing values."""
    body, slash, _ = keywords[name].partition("/")
    if not slash:
        raise InputError(f"{name} in {source} does not end with a slash; the file is cut short, so copy it again.")
    if "*" not in body:
        values = parse_numbers(body, source)
        within_limit("values", len(values), source, CUT_OUT)
        return values
    words = body.split()
    repeats = [_REPEAT.fullmatch(word) for word in words]
    counts = [int(found[1][:18]) if found else 1 for found in repeats]
    within_limit("values", sum(counts), source, CUT_OUT)
    plain = (word if found is None else found[2] or "nan" for word, found in zip(words, repeats, strict=True))
    return np.repeat(parse_numbers(" ".join(plain), source), counts)


def _cell_sizes(keywords: dict[str, str], axis: int, shape: list[int], source: str) -> np.ndarray | None:
    """Along one axis, averaged over the other two."""
    letter = "XYZ"[axis]
    others = tuple(k for k in range(3) if k != axis)
    if f"D{letter}V" in keywords:
        return _values(keywords, f"D{letter}V", source).reshape(shape[axis])
    if f"D{letter}" in keywords:
        sizes = _values(keywords, f"D{letter}", source)
        if np.ptp(sizes) == 0:  # only the top layer need be given
            return np.full(shape[axis], sizes[0])
        return sizes.reshape((*shape[:2], -1), order="F").mean(others) * np.ones(shape[axis])
    if axis == 2 and "ZCORN" in keywords:
        corners = _values(keywords, "ZCORN", source).reshape(shape[2], 2, -1)
        return np.abs(corners[:, 1] - corners[:, 0]).mean(1)
    if axis < 2 and "COORD" in keywords:
        pillars = _values(keywords, "COORD", source).reshape(shape[1] + 1, shape[0] + 1, 6)[..., :2].swapaxes(0, 1)
        return np.linalg.norm(np.diff(pillars, axis=axis), axis=-1).mean(1 - axis)
    return None


def _axis(name: str, sizes: np.ndarray | None) -> Axis:
    if sizes is None or not (sizes > 0).all():
        return Axis(name)
    if np.ptp(sizes) <= _SAME_SIZE * sizes.mean():
        sizes = np.full(len(sizes), sizes.mean())
    return Axis(name, np.cumsum(sizes) - sizes / 2)


def _shape(keywords: dict[str, str], options: ReadOptions, count: int, source: str) -> list[int]:
    declared = next((keywords[name].replace("/", " ").split()[:3] for name in _SIZES if name in keywords), None)
    if declared is not None and len(declared) == 3 and math.prod(map(int, declared)) == count:
        return list(map(int, declared))
    if options.shape is None or len(options.shape) > 3:
        stated = "does not give its size" if declared is None else f"gives its size as {'×'.join(declared)}"
        raise InputError(f"{source} is GRDECL and {stated}; give --shape NX,NY[,NZ] for its {count:,} values.")
    return [*options.shape, 1, 1][:3]


def read(file: File, options: ReadOptions) -> Reading:
    keywords, operations = _keywords(file.text)
    properties = [name for name, body in keywords.items() if re.match(r"\s*[-+.\d]", body)]
    if options.value is None:
        properties = [name for name in properties if name not in _GEOMETRY]
    name = pick_array(properties, options.value, file.name)
    with parsing(file.path, "GRDECL"):
        values = _values(keywords, name, file.name)
        if "ACTNUM" in keywords and name != "ACTNUM":
            values[_values(keywords, "ACTNUM", file.name).reshape(len(values)) == 0] = np.nan
        shape = _shape(keywords, options, len(values), file.name)
        grid = reshaped(values, shape, True, file.name).reshape(shape)
        axes = [_axis("xyz"[k], _cell_sizes(keywords, k, shape, file.name)) for k in range(3)]
    reading = placed(grid, axes, options)
    reading.parts["name"] = name
    reading.notes.append(f"Read as GRDECL: {name}, {'×'.join(map(str, shape))}, with the first index fastest.")
    if "ZCORN" in keywords:
        reading.notes.append("The layers are taken as flat, each at its mean thickness.")
    if operations:
        reading.warnings.append(
            f"{', '.join(dict.fromkeys(operations))} in {file.name} is not applied; if it changes {name}, export the "
            "final property instead."
        )
    return reading
