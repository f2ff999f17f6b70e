"""What the name of a column says about its role."""

import re

from bayescale.io.table import split_unit

#: A name that starts or ends with one of these words is that coordinate.
ROLES = {
    "depth": ("depth", "dept", "dpth", "md", "tvd", "tvdss", "tiefe", "teufe", "profondeur", "profundidad", "diepte"),
    "x": ("x", "east", "easting", "xcoord", "utmx", "lon", "longitude"),
    "y": ("y", "north", "northing", "ycoord", "utmy", "lat", "latitude"),
    "z": ("z", "elevation", "elev", "zcoord"),
    "along": ("distance", "position", "time", "year"),
}
LENGTHS = ("m", "cm", "mm", "km", "ft", "feet")

_PLACE = (
    "(?:loc(?:al|ation)?|co+r+d?(?:s|inaa?te?)?|koord(?:inate)?|pos(?:ition)?|utm|point|pt|grid|proj|rd|gk|val|c|m)"
)
_EAST = "e(?:ast(?:ings?)?)?"
_NORTH = "n(?:orth(?:ings?)?)?"
_DEPTH = "(?:depth|dept|md|interval|sample|samp|core|tiefe|teufe|elev(?:ation)?|z)?"
_HOLE = "(?:well|wellbore|bore(?:hole)?|(?:drill)?hole|boring|bh|dh|sounding|cpt|piezometer|bohrung|sondage|pozo|puits)"
#: Looser names, each matched against the whole of a name that has lost its spaces, its unit and its capitals.
_PATTERNS = {
    "x": rf"{_PLACE}*x{_PLACE}*|{_EAST}utm|utm{_EAST}|eastings?|rechtswert|long?(?:itude)?",
    "y": rf"{_PLACE}*y{_PLACE}*|{_NORTH}utm|utm{_NORTH}|northings?|hochwert|lat(?:itude)?",
    "z": rf"{_PLACE}*z{_PLACE}*|rl|altitude",
    "depth": r"(?:measured|true|vertical|core|sample|log|mid|tvd)*(?:de?pths?|dep)(?:md|tvd|bgl|bgs)?|mb(?:gl|sf)|mcd",
    "along": r"date|datum|days?|datetime|timestamp|hours|minutes|seconds|years|elapsed(?:time)?|chainage|offset",
    "from": rf"{_DEPTH}(?:from|top|start|upper|von){_DEPTH}|coret",
    "to": rf"{_DEPTH}(?:to|bot(?:tom)?|btm|base|end|lower|bis){_DEPTH}|coreb",
    "record": rf"{_HOLE}(?:id|name|no|nr|num(?:ber)?|code|label)?|uwi|api(?:no|num(?:ber)?|1[024])|locaid",
    "date": r".*(?:date|datum|fecha|time|day|month|yyyy|ymd).*",
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mon?|monat",
    "day": r"day|dy|dd|tag",
    "day of year": r"doy|dayofyear|julianday|jday|yday",
    "hour": r"hour|hr|hh",
    "minute": r"minute",
}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", split_unit(name)[0].casefold())


def length_in(name: str) -> str:
    """The unit at the end of a name such as "X_m", or nothing."""
    parts = words(name)
    return parts[-1] if len(parts) > 1 and parts[-1] in LENGTHS else ""


def bare(name: str) -> str:
    """ "Depth_From (m)" and "depth from m" are "depthfrom"."""
    return "".join(words(name)[: -1 if length_in(name) else None])


def suggests(name: str, role: str) -> bool:
    return re.fullmatch(_PATTERNS[role], bare(name)) is not None


def is_coordinate(name: str, role: str) -> bool:
    """By a usual word or by a looser name."""
    return bool(set(words(name)[:1]) & set(ROLES[role])) or suggests(name, role)
