"""Latitude and longitude to the map and back."""

from typing import Any

from pyproj import Proj


class LocalMap:
    """The east-north-up plane that touches the WGS 84 ellipsoid at the datum.

    Points are taken at the ellipsoid's surface, so altitude never moves them sideways. There are no zones,
    and the equator and longitude 180 are like any other place. Both conversions take floats or arrays, and
    give infinity for a point beyond the plane's horizon.
    """

    def __init__(self, latitude: float, longitude: float, altitude: float = 0.0) -> None:
        self.datum = (float(latitude), float(longitude), float(altitude))
        self._projection = Proj(proj="ortho", ellps="WGS84", lat_0=self.datum[0], lon_0=self.datum[1])

    def to_map(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        """East and north in metres."""
        east, north = self._projection(longitude, latitude)
        return east, north

    def to_geodetic(self, east: Any, north: Any) -> tuple[Any, Any]:
        """Latitude and longitude in degrees."""
        longitude, latitude = self._projection(east, north, inverse=True)
        return latitude, longitude
