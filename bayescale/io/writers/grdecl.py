"""Eclipse's GRDECL: a corner-point grid with its properties. Depth is positive downward, and K = 1 is the top."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from bayescale.data.axes import EAST, NORTH
from bayescale.data.names import words as words_of
from bayescale.data.projection import WGS84, parsed_crs, reprojected, unwrapped
from bayescale.data.units import factor, is_length
from bayescale.errors import InputError
from bayescale.io.files.output import replacing
from bayescale.io.writers.grid import Grid
from bayescale.io.writers.numbers import POSITION, VALUE, words, write_table
from bayescale.spelling import one_line

_COLUMNS = 6  # Eclipse reads 132 characters of a line
_COMMENT_LENGTH = 120
_KEYWORD_LENGTH = 8
_GRID_UNITS = {"m": "METRES", "ft": "FEET"}
#: A simulator refuses a keyword that it does not know. Each of these is found by a word of the property's name.
_KEYWORDS = {
    "PERMY": r"permy|ky",
    "PERMZ": r"permz|kz|kv",
    "PERMX": r"perm.*|k[xh]?|ckh.?",
    "PORO": r"c?por.*|[nd]?phi.?|neu",
    "NTG": r"ntg",
    "SWATINIT": r"sw|swat(init)?",
}
#: What a simulator takes each in.
_UNITS = {"PERM": ("mD", ("md", "millidarcy")), "PORO": ("fractions", ("v/v", "frac", "fraction", "dec", "decp", "-"))}


def checked_keyword(keyword: str) -> str:
    if not re.fullmatch(rf"[A-Z][A-Z0-9_]{{1,{_KEYWORD_LENGTH - 1}}}", keyword):
        raise InputError(f"The keyword is {keyword!r}; give 2 to {_KEYWORD_LENGTH} capitals or digits, such as PERMX.")
    return keyword


def keyword_for(name: str, unit: str, given: str | None, are_logarithms: bool = False) -> tuple[str, list[str]]:
    """And what the user should know of it."""
    known = (key for key, form in _KEYWORDS.items() if any(re.fullmatch(form, word) for word in words_of(name)))
    keyword = next(known, None) if given is None else checked_keyword(given)
    warnings = []
    if keyword is None:
        keyword = "PERMX"
        warnings.append(
            f"Simulators have no keyword for {name}, so the GRDECL file calls it PERMX; name another with --keyword "
            "(keyword=)."
        )
    expected, spellings = _UNITS.get(keyword[:4], ("", ()))
    if are_logarithms or (expected and unit and unit.lower() not in spellings):
        held = "logarithms" if are_logarithms else f"in {unit}"
        warnings.append(
            f"The values of {keyword} are {held}, and are not converted to the {expected or 'unit'} of a simulator."
        )
    return keyword, warnings


def _utm_zone(longitude: float, latitude: float) -> str:
    """EPSG numbers the 60 zones of each hemisphere eastward from the date line."""
    first_code = 32601 if latitude >= 0 else 32701
    zones_to_the_west = int((unwrapped(longitude, 0) + 180) // 6) % 60
    return f"EPSG:{first_code + zones_to_the_west}"


def _pillars(grid: Grid) -> tuple[np.ndarray, np.ndarray, str, str]:
    """Their places shaped (J, I), the unit, and the reference system."""
    x = grid.x.faces[:: -1 if EAST in grid.falling else 1]
    y = grid.y.faces[:: -1 if NORTH in grid.falling else 1]
    east, north = grid.on_the_map(*np.meshgrid(x, y))
    if grid.in_degrees:
        zone = _utm_zone(east.mean(), north.mean())
        return *reprojected(east, north, parsed_crs(grid.crs or WGS84), parsed_crs(zone)), "m", zone
    own = next((edge.unit for edge in (grid.x, grid.y, grid.z) if is_length(edge.unit)), "")
    unit = ""
    if own:  # a simulator takes only these two
        unit = "ft" if factor(own, "ft") == 1 else "m"
    east = east * (factor(grid.x.unit, unit) or 1.0)
    north = north * (factor(grid.y.unit, unit) or 1.0)
    return east, north, unit, grid.crs


def _depths(grid: Grid, unit: str) -> np.ndarray:
    """Of the layers' faces, from the top down."""
    if grid.z.axis is None:  # a map, whose one layer has no known depth
        return np.array([0.0, 1.0])
    elevations = grid.z.faces[::-1] * (factor(grid.z.unit, unit) or 1.0)
    return 0 - elevations  # a plain minus would write −0


def _header(title: str, grid: Grid, unit: str, crs: str) -> list[str]:
    comments = [title]
    if crs:
        comments.append(f"The map's system is {parsed_crs(crs).name}.")
    lines = [f"-- {one_line(text)[:_COMMENT_LENGTH]}" for text in comments]
    lines += ["", "SPECGRID", f"{words(grid.shape)} 1 F /", ""]
    if unit:
        lines += ["GRIDUNIT", f"'{_GRID_UNITS[unit]}' /", ""]
    return lines


def write_grdecl(path: Path, title: str, grid: Grid, arrays: dict[str, np.ndarray]) -> list[str]:
    """By keyword. I rises to the east and J to the north, unless the data's own GRDECL file had them otherwise."""
    east, north, unit, crs = _pillars(grid)
    depths = _depths(grid, unit)
    top = np.full(east.shape, depths[0])
    base = np.full(east.shape, depths[-1])
    backward = [axis for axis, role in enumerate((EAST, NORTH)) if role in grid.falling]
    flat = np.array([np.flip(grid.arranged(values), (*backward, 2)).ravel("F") for values in arrays.values()])
    is_active = np.isfinite(flat).all(0)
    properties = {} if is_active.all() else {"ACTNUM": is_active.astype(int)}
    properties |= dict(zip(arrays, np.nan_to_num(flat), strict=True))
    corners = 4 * grid.x.size * grid.y.size  # of each face of a layer
    layers = [f"{corners}*{POSITION % upper} {corners}*{POSITION % lower}" for upper, lower in pairwise(depths)]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        stream.write("\n".join([*_header(title, grid, unit, crs), "COORD", ""]))
        write_table(stream, np.stack([east, north, top, east, north, base], -1).reshape(-1, 6), POSITION)
        stream.write("\n".join(["/", "", "ZCORN", *layers, "/", ""]))
        for name, cells in properties.items():
            whole_lines = cells[: cells.size // _COLUMNS * _COLUMNS].reshape(-1, _COLUMNS)
            stream.write(f"\n{name}\n")
            write_table(stream, whole_lines)
            stream.write(" ".join([*(VALUE % value for value in cells[whole_lines.size :]), "/\n"]))
    warnings = grid.warnings()
    if grid.in_degrees:
        warnings.append(f"GRDECL cannot hold degrees, so its cells are placed in {parsed_crs(crs).name}.")
    return warnings
