"""From positions on the Earth to a flat frame: degrees to metres, and a map to the rows of a turned grid."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayescale.errors import InputError

WGS84 = "EPSG:4326"
#: A turned grid's own axes. They are not called x and y, which would pass for the map's.
LOCAL_X = "local_x"
LOCAL_Y = "local_y"
#: Beyond these a region is not flat: a length that is out by more shows in the interval of a well-known ratio, and
#: a north that turns further in that of an angle.
TOLERATED_STRETCH = 0.02
_TOLERATED_TURN = 10.0  # degrees
_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "us survey foot": "ft", "kilometre": "km", "degree": "degree"}
_PROBE = 1000.0  # metres: the step over which a stretch is measured
_MOST_PROBES = 2000


@cache
def parsed_crs(text: str) -> Any:
    """A `pyproj.CRS`. pyproj is imported only for data that need it."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{text[:60]!r} is no reference system; give a code such as EPSG:32631.") from error


def unit_of_map(crs: str) -> str:
    """Of a system's eastings and northings; empty if it is not a usual one."""
    axes = parsed_crs(crs).axis_info
    return _UNITS.get(axes[0].unit_name.lower(), "") if axes else ""


def reprojected(east: np.ndarray, north: np.ndarray, source: Any, target: Any) -> tuple[np.ndarray, np.ndarray]:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(east, north)


def _ellipsoid() -> Any:
    import pyproj

    return pyproj.Geod(ellps="WGS84")


def unwrapped(longitudes: Any, centre: float) -> np.ndarray:
    """The same meridians, numbered within 180° of the centre."""
    return np.asarray(longitudes - 360 * np.round((longitudes - centre) / 360))


def central_meridian(longitudes: np.ndarray) -> float:
    """Halfway along the shortest arc that holds them all, which may cross the date line or Greenwich."""
    distinct = np.unique(longitudes)
    gaps = np.diff(distinct)
    if len(gaps) and gaps.max() > 1.5 * (360 - np.ptp(distinct)) > 0:  # 1.5: no even step of a global grid is a gap
        return float(distinct[gaps.argmax() + 1] + distinct[gaps.argmax()] + 360) / 2
    return float(distinct[0] + distinct[-1]) / 2


class Projection(NamedTuple):
    """Longitude and latitude as metres east and north of a centre. Other coordinates pass as they are.

    Scattered points take the azimuthal equidistant projection. A grid takes the equirectangular one, which is
    less true but keeps it a grid.
    """

    east: int | None  #: the number of the axis; None for a line or a section along a meridian
    north: int | None
    longitude: float
    latitude: float
    is_linear: bool = True
    west: float = -180.0  #: the least longitude as the data number them: −180 or 0

    def scales(self, dim: int) -> np.ndarray:
        """Metres in a unit of each axis, at the centre: the ellipsoid's two radii of curvature."""
        ellipsoid = _ellipsoid()
        flattened = 1 - ellipsoid.es * math.sin(math.radians(self.latitude)) ** 2
        across = ellipsoid.a / math.sqrt(flattened) * math.cos(math.radians(self.latitude))
        along = ellipsoid.a * (1 - ellipsoid.es) / flattened**1.5
        radii = {self.east: across, self.north: along}
        return np.array([math.radians(radii[axis]) if axis in radii else 1.0 for axis in range(dim)])

    def _centre(self, dim: int) -> np.ndarray:
        return np.array([{self.east: self.longitude, self.north: self.latitude}.get(axis, 0) for axis in range(dim)])

    def _azimuthal(self, positions: np.ndarray, inverse: bool) -> np.ndarray:
        import pyproj

        convert = pyproj.Proj(proj="aeqd", lon_0=self.longitude, lat_0=self.latitude, ellps="WGS84")
        moved = np.array(positions, float)
        east, north = moved[:, self.east], moved[:, self.north]
        moved[:, self.east], moved[:, self.north] = convert(east, north, inverse=inverse)
        return moved

    def continuous(self, positions: np.ndarray) -> np.ndarray:
        """With no jump in the longitude across the data."""
        moved = np.array(positions, float)
        if self.east is not None:
            moved[:, self.east] = unwrapped(moved[:, self.east], self.longitude)
        return moved

    def to_metres(self, positions: np.ndarray) -> np.ndarray:
        """Positions are shaped (n, dim)."""
        if not self.is_linear:
            return self._azimuthal(positions, inverse=False)
        dim = positions.shape[1]
        return (self.continuous(positions) - self._centre(dim)) * self.scales(dim)

    def to_degrees(self, positions: np.ndarray) -> np.ndarray:
        dim = positions.shape[1]
        if self.is_linear:
            return positions / self.scales(dim) + self._centre(dim)
        moved = self._azimuthal(positions, inverse=True)
        moved[:, self.east] = unwrapped(moved[:, self.east], self.west + 180)
        return moved

    def warnings(self, longitudes: np.ndarray, latitudes: np.ndarray) -> list[str]:
        """From short steps to the east and to the north, at these places."""
        flat = self._replace(east=0, north=1)
        stride = len(longitudes) // _MOST_PROBES + 1
        places = np.c_[longitudes, latitudes.clip(-89, 89)][::stride]
        steps = []
        for azimuth in (90.0, 0.0):
            ahead = _ellipsoid().fwd(*places.T, np.full(len(places), azimuth), np.full(len(places), _PROBE))
            steps.append(flat.to_metres(np.column_stack(ahead[:2])) - flat.to_metres(places))
        stretches = np.abs(np.linalg.norm(steps, axis=-1) / _PROBE - 1).max(0)
        northward = steps[1]
        turns = np.abs(np.degrees(np.arctan2(*northward.T)))
        # The greatest few are left out, since a step may cross the edge of the map.
        stretch = np.quantile(stretches, 0.99, method="lower")
        turn = np.quantile(turns, 0.99, method="lower")
        faults = []
        if stretch > TOLERATED_STRETCH:
            faults.append(f"lengths are out by {stretch:.0%}")
        if turn > _TOLERATED_TURN:
            faults.append(f"north is out by {turn:.0f}°")
        if not faults:
            return []
        return [
            f"The region is too large to be taken as flat: at its edges {' and '.join(faults)}, which blurs the "
            "variogram and its anisotropy. Fit a smaller part, or project it with a system that suits it."
        ]


class Turn(NamedTuple):
    """A grid whose rows do not run east. Its own axes start at a corner, and are turned about it."""

    east: float  #: of the corner, on the map
    north: float
    angle: float  #: of the grid's first axis, in degrees from east toward north

    def _rotation(self) -> np.ndarray:
        cosine = math.cos(math.radians(self.angle))
        sine = math.sin(math.radians(self.angle))
        return np.array([[cosine, sine], [-sine, cosine]])

    def to_map(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = np.stack([x, y], -1) @ self._rotation()
        return moved[..., 0] + self.east, moved[..., 1] + self.north

    def to_grid(self, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = np.stack([east - self.east, north - self.north], -1) @ self._rotation().T
        return moved[..., 0], moved[..., 1]
