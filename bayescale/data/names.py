"""What the name of a column says about its role."""

import re

#: A name that starts or ends with one of these words is that coordinate.
ROLES = {
    "depth": ("depth", "dept", "dpth", "md", "tvd", "tvdss", "tiefe", "teufe", "profondeur", "profundidad", "diepte"),
    "x": ("x", "east", "easting", "xcoord", "utmx"),
    "y": ("y", "north", "northing", "ycoord", "utmy"),
    "z": ("z", "elevation", "elev", "zcoord"),
    "along": ("distance", "position", "time", "year"),
}
LENGTHS = ("m", "cm", "mm", "km", "ft", "feet", "meter", "meters", "metre", "metres")

_PLACE = (
    "(?:loc(?:al|ation)?|co+r+d?(?:s|inaa?te?)?|koord(?:inate)?|pos(?:ition)?|utm|point|pt|grid|proj|rd|gk|val|c|m)"
)
_EAST = "e(?:ast(?:ings?)?)?"
_NORTH = "n(?:orth(?:ings?)?)?"
_DEPTH = "(?:depth|dept|md|interval|sample|samp|core|tiefe|teufe|elev(?:ation)?|z)?"
_HOLE = "(?:well|wellbore|bore(?:hole)?|(?:drill)?hole|boring|bh|dh|sounding|cpt|piezometer|bohrung|sondage|pozo|puits)"
#: Looser names, each matched against the whole of a name that has lost its spaces, its unit and its capitals.
_PATTERNS = {
    "x": rf"{_PLACE}*x{_PLACE}*|{_EAST}utm|utm{_EAST}|eastings?|rechtswert",
    "y": rf"{_PLACE}*y{_PLACE}*|{_NORTH}utm|utm{_NORTH}|northings?|hochwert",
    "z": rf"{_PLACE}*z{_PLACE}*|rl|altitude",
    "depth": r"(?:measured|true|vertical|core|sample|log|mid|tvd)*(?:de?pths?|dep)(?:md|tvd|bgl|bgs)?|mb(?:gl|sf)|mcd",
    "along": r"date|datum|days?|datetime|timestamp|hours|minutes|seconds|years|elapsed(?:time)?|chainage|offset",
    "from": rf"{_DEPTH}(?:from|top|start|upper|von){_DEPTH}|coret",
    "to": rf"{_DEPTH}(?:to|bot(?:tom)?|btm|base|end|lower|bis){_DEPTH}|coreb",
    "record": rf"{_HOLE}(?:id|name|no|nr|num(?:ber)?|code|label)?|uwi|api(?:no|num(?:ber)?|1[024])|locaid",
    "hole's depth": rf"(?:{_HOLE}|total)depth|depth(?:of)?{_HOLE}",
    "date": r".*(?:date|datum|fecha|time|day|month|yyyy|ymd).*",
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mon?|monat",
    "day": r"day|dy|dd|tag",
    "day of year": r"doy|dayofyear|julianday|jday|yday",
    "hour": r"hour|hr|hh",
    "minute": r"minute",
}
_BEFORE_DEGREES = "(?:dec|decimal|dd|gps|geo|site|well|surf(?:ace)?|wgs84|nad83|nad27|x|y)?"
_AFTER_DEGREES = r"(?:dd|dec|deg|degrees?|decimal|wgs|nad|\d+)*"
#: Each is found in any one word of a name.
_DEGREES = {
    "east": rf"{_BEFORE_DEGREES}(?:lon|long|lng){_AFTER_DEGREES}|.*longitud(?!inal).*|l(?:ä|ae)ngengrad",
    "north": rf"{_BEFORE_DEGREES}lat{_AFTER_DEGREES}|.*latitud.*|breitengrad",
}
#: Depths that say how they were measured, each matched against the whole of a bare name.
_DEPTHS = {
    "TVDSS": r".*(?:tvd(?:ss|msl)|sstvd|subsea).*",
    "TVD": r".*(?:tvd|verticaldepth).*",
    "MD": r"(?:depth?|top|base|bottom|sample|mid)?(?:md(?:r?kb|rt)?|measureddepth|alonghole|ahd)(?:depth|top|base)?",
}
_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]$")
#: Where a length is joined to a name, as in "TopFt" and "depthm".
_BEFORE_JOINED_UNIT = re.compile(r"(?<=\w\w[a-z])(?=(M|Ft|Feet|Meters|Metres)$)|(?i:(?<=depth)(?=(m|ft|feet)$))")
_UNIT_AFTER_COMMA = re.compile(r"([^,]+),\s*([^\s,]{1,10})$")


def split_unit(name: str) -> tuple[str, str]:
    """ "Depth (m)" and "Depth, m" are the name "Depth" and the unit "m"."""
    found = _UNIT.match(name) or _UNIT_AFTER_COMMA.match(name)
    return (found[1], found[2].strip()) if found else (name, "")


def words(name: str) -> list[str]:
    spaced = _BEFORE_JOINED_UNIT.sub(" ", split_unit(name)[0])
    return re.findall(r"[^\W_]+", spaced.casefold())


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


def degree_role(name: str) -> str:
    """ "east" for the name of a longitude, "north" for that of a latitude, and otherwise nothing."""
    return next((role for role, form in _DEGREES.items() if any(re.fullmatch(form, word) for word in words(name))), "")


def compass_points(name: str, unit: str) -> set[str]:
    """The initials of those that a column names, as "w" for "lon_W" or "Longitude (degW)".

    A letter that begins a name is not one: S_LAT is the latitude at the surface.
    """
    parts = [part.lower() for part in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", f"{name} {unit}")]
    spelt = {part[0] for part in parts if part in ("east", "west", "north", "south")}
    return spelt | (set(parts[1:]) & set("ewns"))


def kind_of_depth(name: str) -> str:
    """ "MD" along the hole, "TVD" straight down, "TVDSS" below the sea, or nothing if the name does not say."""
    return next((kind for kind, form in _DEPTHS.items() if re.fullmatch(form, bare(name))), "")
