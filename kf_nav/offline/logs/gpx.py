"""The points of a GPX file's tracks."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from itertools import chain, groupby, islice
from operator import itemgetter
from statistics import median_low
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from dateutil.parser import isoparse

from kf_nav.core.results import Finding
from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text
from kf_nav.offline.logs.order import Spool, Stamped
from kf_nav.offline.logs.receiver import ANDROID_HEIGHTS, PLAIN_SIGMA, Receiver, Solution

_DEEPEST = 100
_GPSLOGGER = re.compile(r"GPSLogger \d")  # It writes Android's altitude where GPX asks for sea level.
_1970 = datetime(1970, 1, 1, tzinfo=timezone.utc)


class GpxLog(Receiver):
    FORMAT, UNIT = "GPX", "point"

    def _prepare(self) -> None:
        """A file may hold its tracks in any order."""
        self._spool: Spool[Solution] = Spool()
        for _, segment in groupby(self._points(), itemgetter(0)):
            points = map(itemgetter(1), segment)
            first = list(islice(points, 3))
            start = median_low(stamp for stamp, _, _ in first)
            is_reversed = len(first) == 3 and first[0][0] > first[1][0] > first[2][0]
            self._spool.add(chain(first, points), -start if is_reversed else start)
        self._skipped = self.skipped
        self.origins["fix"].add("track")
        if self.is_ellipsoidal and any(math.isfinite(each.geoid) for _, _, each in self._spool):
            self.remarks = [f"{self.name}: {ANDROID_HEIGHTS}"]

    def _solutions(self) -> Iterator[Stamped[Solution]]:
        self.skipped = self._skipped
        for count, point in enumerate(self._spool):
            self.progress = count / len(self._spool)
            yield point

    def _points(self) -> Iterator[tuple[int, Stamped[Solution]]]:
        """With the number of their segment."""
        try:
            for number, (segment, point) in enumerate(self._elements(), 1):
                try:
                    stamp, solution = _solution(point)
                except (ValueError, OverflowError):
                    self.skipped["track points that are damaged or have no time"] += 1
                else:
                    yield segment, (stamp, number, solution)
        except ParseError as error:
            self.skipped[f"piece of broken XML ({error})"] += 1
            message = f"{self.name} has broken XML ({error}), and is read up to there."
            self.warn(Finding("damaged_recording", self.name, message))

    def _elements(self) -> Iterator[tuple[int, Element]]:
        """Each is let go once it is read. The text is decoded here, whatever encoding it declares."""
        parser: Any = XMLPullParser(("start", "end"))
        parents: list[Element] = []
        segment = 0
        with open_text(self.path) as file:
            text = re.sub(r"\A\s*<\?xml[^>]*>", "", file.read(1 << 16))
            if "<!ENTITY" in text:
                raise InputError(f"{self.path} defines XML entities, which a GPX file has no need of")
            while text:
                parser.feed(text)
                for event, element in parser.read_events():
                    if event == "start":
                        if not parents:
                            self.is_ellipsoidal = bool(_GPSLOGGER.match(element.get("creator", "")))
                        parents.append(element)
                        if len(parents) > _DEEPEST:
                            raise InputError(
                                f"{self.path} nests its elements over the limit of {_DEEPEST} deep"
                            )
                        continue
                    parents.pop()
                    if (tag := element.tag.rpartition("}")[2]) == "trkpt":
                        yield segment, element
                    elif tag in ("wpt", "rtept"):
                        self.skipped["waypoints and route points"] += 1
                    segment += tag == "trkseg"
                    if tag in ("trkpt", "wpt", "rtept") and parents:
                        del parents[-1][0]
                text = file.read(1 << 16)
            parser.close()


def _solution(point: Element) -> tuple[int, Solution]:
    texts = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
    moment = isoparse(texts.get("time", ""))
    if not 1900 < moment.year < 2200:
        raise ValueError(moment)
    stamp = (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _1970) // timedelta(microseconds=1) * 1000
    if texts.get("fix") == "none":
        return stamp, Solution()
    hdop, altitude, geoid = (float(texts.get(name) or math.nan) for name in ("hdop", "ele", "geoidheight"))
    place, variance = (float(point.get("lat", "")), float(point.get("lon", ""))), (PLAIN_SIGMA * hdop) ** 2
    return stamp, Solution(place, altitude, geoid, (variance, 0.0, variance) if hdop > 0 else None)
