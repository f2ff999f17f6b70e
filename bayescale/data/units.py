"""Units of length, of time and of angle, as files spell them."""

import re

DEGREE = "degree"
METRES_IN_A_DEGREE = 111_000.0  #: roughly, along a meridian
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "mtr"), 1.0),
    **dict.fromkeys(("ft", "f", "feet", "foot"), 0.3048),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
    **dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e-6),
    **{"cm": 1e-2, "mm": 1e-3, "nm": 1e-9, ".1in": 0.00254},
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("yr", "year", "years"), 365.25 * 86_400.0),
}
#: What may follow a unit of length to say where it is measured from, as in "m bgl" or "ftKB".
_DATUM = re.compile(r"[ _]?(a\.?m?\.?s\.?l\.?|msl|b\.?g\.?[ls]\.?|bsf|a?od|ahd|nap|r?kb|b?rt|md|tvd(ss)?|ss)$")
_SPELLINGS_OF_DEGREE = r"(arc[ _]?|dec(imal|\.)?[ _]?)?(deg(rees?|s)?\.?|°|dd)"
_DEGREES = re.compile(rf"{_SPELLINGS_OF_DEGREE}[ _]?(?P<side>[enws]|east|north|west|south)?")


def _plain(unit: str) -> str:
    return _DATUM.sub("", unit.strip().lower()).removesuffix(".")


def is_length(unit: str) -> bool:
    return _plain(unit) in _METRES


def is_degree(unit: str) -> bool:
    return _DEGREES.fullmatch(unit.strip().lower()) is not None


def side_of(unit: str) -> str:
    """ "east" for a unit of longitude, such as degrees_east or °W; "north" for one of latitude; otherwise nothing."""
    found = _DEGREES.fullmatch(unit.strip().lower())
    side = found["side"] if found else None
    if side is None:
        return ""
    return "east" if side[0] in "ew" else "north"


def factor(given: str, wanted: str) -> float | None:
    """What a number in the given unit is multiplied by; None if the units cannot be converted."""
    if _plain(given) == _plain(wanted) or (is_degree(given) and is_degree(wanted)):
        return 1.0
    for sizes in (_METRES, _SECONDS):
        if _plain(given) in sizes and _plain(wanted) in sizes:
            return sizes[_plain(given)] / sizes[_plain(wanted)]
    return None
