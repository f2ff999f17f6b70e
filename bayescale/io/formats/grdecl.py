"""Eclipse's GRDECL text: keywords, each followed by values and a slash. The first index runs fastest."""

import math
import re

import numpy as np

from bayescale.data.axes import DOWN, EAST, NORTH, Axis
from bayescale.data.limits import within_limit
from bayescale.data.projection import Turn
from bayescale.data.units import factor
from bayescale.errors import InputError
from bayescale.io.files.text import CUT_OUT, parsing
from bayescale.io.formats.grdecl_deck import COMMENT, KEYWORD, REPEAT, Deck
from bayescale.io.grids.arrays import Nodes, placed, reshaped
from bayescale.io.grids.map_grids import Side, map_nodes, misplacement_warnings, turn_note
from bayescale.io.source import File, Reading, ReadOptions, pick_array

_END = re.compile(r"(^|[\s\d.*])/[ \t]*$|(^|\s)/[ \t]+[^\d\s]", re.MULTILINE)
_SIZES = ("SPECGRID", "DIMENS")
_GEOMETRY = {*_SIZES, "COORD", "ZCORN", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS", "ACTNUM", "MAPAXES", "PINCH"}
_GEOMETRY |= {"COORDSYS", "GDORIENT"}
_SAME_SIZE = 0.01  # relative spread of the cells along an axis that is taken as even
_UNITS = {"METRES": "m", "METERS": "m", "FEET": "ft", "CM": "cm"}
_SYSTEMS = {"METRIC": "m", "FIELD": "ft", "LAB": "cm"}


def recognises(file: File) -> bool:
    """A column of numbers under a name is a table, unless it has a mark of this format too."""
    text = COMMENT.sub("", file.head).lstrip()
    if not (first := KEYWORD.match(text)):
        return False
    if _END.search(text) or REPEAT.search(text):
        return True
    first_row = "".join(text.split("\n", 2)[1:2]).split()
    if file.head.lstrip().startswith("-- ") and first[1].isupper():
        return True
    if file.is_long and len(first_row) > 1:
        return _END.search(file.text[-len(file.head) :]) is not None
    return file.path.suffix.lower() in (".grdecl", ".inc")


def _shape(deck: Deck, options: ReadOptions, name: str) -> list[int]:
    declared = next((deck.words(size)[:3] for size in _SIZES if size in deck), None)
    count = deck.count(name)
    if declared is not None and len(declared) == 3 and count in (None, math.prod(map(int, declared))):
        return list(map(int, declared))
    if options.shape is None or len(options.shape) > 3:
        stated = "does not give its size" if declared is None else f"gives its size as {'×'.join(declared)}"
        which = "values" if count is None else f"{count:,} values"
        raise InputError(f"{deck.source} is GRDECL and {stated}; give --shape NX,NY[,NZ] for its {which}.")
    return [*options.shape, 1, 1][:3]


def _property(deck: Deck, name: str, shape: list[int]) -> np.ndarray:
    """Each time that a keyword comes, it replaces the whole grid or the cells of its BOX."""
    blocks = deck.blocks(name)
    within_limit("values", math.prod(shape), deck.source, CUT_OUT)
    grid = np.full(shape, np.nan)
    for box, values in blocks:
        if box is not None and any(not 0 <= one.start < one.stop <= n for one, n in zip(box, shape, strict=True)):
            raise InputError(f"A BOX of {name} in {deck.source} lies outside the grid; correct it.")
        cells = grid[box or ...]
        cells[...] = reshaped(values, cells.shape, True, f"{name} in {deck.source}").reshape(cells.shape)
    return grid


def _even(sizes: np.ndarray) -> np.ndarray | None:
    if not (sizes > 0).all():
        return None
    return np.full(len(sizes), sizes.mean()) if np.ptp(sizes) <= _SAME_SIZE * sizes.mean() else sizes


def _block_sizes(deck: Deck, axis: int, shape: list[int]) -> np.ndarray | None:
    """Along one axis of a block-centred grid, averaged over the other two."""
    letter = "XYZ"[axis]
    if f"D{letter}V" in deck:
        return _even(deck.values(f"D{letter}V").reshape(shape[axis]))
    if f"D{letter}" not in deck:
        return None
    others = tuple(k for k in range(3) if k != axis)
    if deck.count(f"D{letter}") is None or len(deck.blocks(f"D{letter}")) > 1:
        return _even(np.nanmean(_property(deck, f"D{letter}", shape), others))
    sizes = deck.values(f"D{letter}")
    if np.ptp(sizes) == 0:  # only the top layer need be given
        return _even(np.full(shape[axis], sizes[0]))
    return _even(sizes.reshape((*shape[:2], -1), order="F").mean(others) * np.ones(shape[axis]))


def _layers(deck: Deck, shape: list[int], unit: str) -> Nodes:
    """Flat, from the mean depth of the top."""
    axis = Axis("z", DOWN, unit)
    sizes = _block_sizes(deck, 2, shape)
    top = np.nanmean(deck.values("TOPS")[: shape[0] * shape[1]]) if "TOPS" in deck else 0.0
    if "ZCORN" in deck:
        corners = deck.values("ZCORN").reshape(shape[2], 2, -1)
        top = corners[0, 0].mean()
        sizes = _even(np.abs(corners[:, 1] - corners[:, 0]).mean(1))
        if sizes is not None and corners[-1, 1].mean() < top:  # numbered from the base upward
            return Nodes(axis, top - np.cumsum(sizes) + sizes / 2, float(sizes[0]))
    return Nodes(axis) if sizes is None else Nodes(axis, top + np.cumsum(sizes) - sizes / 2, float(sizes[0]))


def _unit(deck: Deck) -> str:
    system = next((unit for name, unit in _SYSTEMS.items() if name in deck), "")
    return _UNITS.get(deck.words("GRIDUNIT")[0], system) if "GRIDUNIT" in deck else system


def _pillars(deck: Deck, shape: list[int]) -> np.ndarray | None:
    """The corners of the columns of cells on the map, shaped (NX + 1, NY + 1, 2)."""
    if "COORD" in deck:
        pillars = deck.values("COORD").reshape(shape[1] + 1, shape[0] + 1, 6)[..., :2].swapaxes(0, 1)
    else:
        dx, dy = (_block_sizes(deck, axis, shape) for axis in (0, 1))
        if dx is None or dy is None:
            return None
        pillars = np.stack(np.meshgrid(np.r_[0, dx.cumsum()], np.r_[0, dy.cumsum()], indexing="ij"), -1)
    if "MAPAXES" not in deck or ("GRIDUNIT" in deck and "MAP" in deck.words("GRIDUNIT")):
        return pillars
    on_y, origin, on_x = deck.values("MAPAXES").reshape(3, 2)
    directions = np.array([on_x, on_y]) - origin
    map_unit = _UNITS.get(deck.words("MAPUNITS")[0], "") if "MAPUNITS" in deck else ""
    origin = origin * (factor(map_unit, _unit(deck)) or 1.0)
    return np.asarray(origin + pillars @ (directions / np.linalg.norm(directions, axis=1, keepdims=True)))


def _side(pillars: np.ndarray, axis: int) -> Side | None:
    edges = np.diff(pillars, axis=axis)
    sizes = _even(np.linalg.norm(edges, axis=-1).mean(1 - axis))
    direction = edges.sum((0, 1))
    return None if sizes is None else Side(direction / np.linalg.norm(direction), sizes)


def _plan(deck: Deck, shape: list[int], unit: str, warnings: list[str]) -> tuple[Nodes, Nodes, Turn | None]:
    pillars = _pillars(deck, shape)
    sides = [] if pillars is None else [side for axis in (0, 1) if (side := _side(pillars, axis))]
    if pillars is None or len(sides) < 2:
        found = []
        for number, axis in enumerate((Axis("x", EAST, unit), Axis("y", NORTH, unit))):
            sizes = _block_sizes(deck, number, shape)
            found.append(Nodes(axis) if sizes is None else Nodes(axis, sizes.cumsum() - sizes / 2, float(sizes[0])))
        return found[0], found[1], None
    along_i, along_j, turn = map_nodes(pillars[0, 0], sides[0], sides[1], unit)
    centres = (pillars[:-1, :-1] + pillars[1:, :-1] + pillars[:-1, 1:] + pillars[1:, 1:]) / 4
    warnings += misplacement_warnings(centres, along_i, along_j, turn)
    return along_i, along_j, turn


def read(file: File, options: ReadOptions) -> Reading:
    warnings: list[str] = []
    with parsing(file.path, "GRDECL"):
        deck = Deck(file.text, file.name)
        properties = [name for name in deck.numeric() if options.value is not None or name not in _GEOMETRY]
        if not properties and deck.unapplied:
            raise InputError(
                f"{file.name} sets its properties only by {', '.join(deck.unapplied)}, which is not applied; export "
                "the final property, or give the file that holds it."
            )
        name = pick_array(properties, options.value, file.name)
        shape = _shape(deck, options, name)
        grid = _property(deck, name, shape)
        if "ACTNUM" in deck and name != "ACTNUM":
            grid[_property(deck, "ACTNUM", shape) == 0] = np.nan
        unit = _unit(deck)
        along_i, along_j, turn = _plan(deck, shape, unit, warnings)
        layers = _layers(deck, shape, unit)
    falling = tuple(nodes.axis.role for nodes in (along_i, along_j) if nodes.is_descending)
    reading = placed(grid, (along_i, along_j, layers), options, turn=turn, falling=falling)
    reading.parts["name"] = name
    reading.notes.append(f"Read as GRDECL: {name}, {'×'.join(map(str, shape))}, with the first index fastest.")
    if "ZCORN" in deck:
        reading.notes.append("The layers are taken as flat, each at its mean thickness.")
    if turn is not None:
        reading.notes.append(turn_note(turn))
    reading.warnings += warnings
    if deck.unapplied:
        reading.warnings.append(
            f"{', '.join(deck.unapplied)} in {file.name} is not applied; if it changes {name}, export the final "
            "property instead."
        )
    return reading
