"""Latitude and longitude to the map and back, and the map's place on the Earth."""

import cmath
import math
from typing import Any

import numpy as np
from pyproj import Proj, Transformer

from kf_nav.core.measurements import turned
from kf_nav.core.memory import Memory, StoredFrame, StoredPose


class LocalMap:
    """The plane that touches the WGS 84 ellipsoid at the datum, with its x axis `yaw` from east.

    Points are taken at the ellipsoid's surface, so altitude never moves them sideways. There are no zones,
    and the equator and longitude 180 are like any other place. Both conversions take floats or arrays, and
    give no finite number for a point beyond the plane's horizon.
    """

    def __init__(self, latitude: float, longitude: float, altitude: float = 0.0, yaw: float = 0.0) -> None:
        self.latitude = float(latitude)
        self.longitude = float(longitude)
        self.altitude = float(altitude)
        self.datum = self.latitude, self.longitude, self.altitude
        self.yaw = float(yaw)
        self._projection = Proj(proj="ortho", ellps="WGS84", lat_0=self.latitude, lon_0=self.longitude)

    def to_map(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        """x and y in metres."""
        return _rotated(*self._projection(longitude, latitude), -self.yaw)

    def to_geodetic(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Latitude and longitude in degrees."""
        longitude, latitude = self._projection(*_rotated(x, y, self.yaw), inverse=True)
        return latitude, longitude

    def east_at(self, longitude: float) -> float:
        """The angle from the map's x axis to true east, which turns as the meridians converge."""
        apart = math.radians(longitude - self.longitude)
        return math.atan2(math.sin(math.radians(self.latitude)) * math.sin(apart), math.cos(apart)) - self.yaw

    def datum_of(self, frame: StoredFrame) -> tuple[float, float, float, float] | None:
        """The datum and the yaw of the map that a localiser's own frame is; None beyond the horizon."""
        origin = complex(frame.east, frame.north) - complex(frame.x, frame.y) * cmath.rect(1.0, frame.yaw)
        latitude, longitude = self.to_geodetic(origin.real, origin.imag)
        if not math.isfinite(latitude + longitude):
            return None
        yaw = math.remainder(frame.yaw - self.east_at(longitude), math.tau)
        return latitude, longitude, self.altitude, yaw

    def carried(self, memory: Memory) -> Memory:
        """The same places in this map. One that is beyond its horizon is dropped."""
        if memory.datum is None or memory.datum == (*self.datum, self.yaw):
            return memory
        old = LocalMap(*memory.datum)

        def moved(one: Any) -> Any:
            latitude, longitude = old.to_geodetic(one.east, one.north)
            east, north = self.to_map(latitude, longitude)
            if not math.isfinite(east + north):
                return None
            angle = self.east_at(longitude) - old.east_at(longitude)
            more = {"covariance": turned(one.covariance, angle)} if isinstance(one, StoredPose) else {}
            return one._replace(east=east, north=north, yaw=one.yaw + angle, **more)

        frames = tuple(filter(None, map(moved, memory.frames)))
        return memory._replace(pose=memory.pose and moved(memory.pose), frames=frames)

    def in_earth(self) -> tuple[np.ndarray, tuple[float, float, float]]:
        """The origin in Earth-centred coordinates, and the z, x and z angles that turn those to the map's."""
        latitude, longitude, altitude = self.datum
        to_earth = Transformer.from_pipeline("+proj=cart +ellps=WGS84")
        angles = math.radians(longitude + 90), math.radians(90 - latitude), self.yaw
        return np.array(to_earth.transform(longitude, latitude, altitude)), angles

    def in_utm(self) -> tuple[complex, float]:
        """The origin's easting and northing in its own zone, and the angle from the grid's x to the map's."""
        latitude, longitude, _ = self.datum
        grid = Proj(proj="utm", ellps="WGS84", zone=_utm_zone(latitude, longitude), south=latitude < 0)

        def on_grid(x: float) -> complex:
            latitude, longitude = self.to_geodetic(x, 0.0)
            return complex(*grid(longitude, latitude))

        origin = on_grid(0.0)
        return origin, cmath.phase(on_grid(10.0) - origin)


def _rotated(x: Any, y: Any, angle: float) -> tuple[Any, Any]:
    if not angle:
        return x, y
    if isinstance(x, list):
        x, y = np.array(x), np.array(y)
    with np.errstate(invalid="ignore"):
        return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


def _utm_zone(latitude: float, longitude: float) -> int:
    """With the wider zones of south-west Norway and of Svalbard."""
    longitude = (longitude + 180) % 360 - 180
    if 56 <= latitude < 64 and 3 <= longitude < 6:
        return 32
    if latitude >= 72 and 0 <= longitude < 42:
        return 31 + 2 * int((longitude + 3) // 12)
    return int((longitude + 180) // 6) + 1
