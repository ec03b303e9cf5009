"""The points of a GPX file's tracks as a stream of fixes."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from dateutil.parser import isoparse

from kf_nav.core.measurements import NO_LEVER, GeoFix, Measurement, Unusable
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.nmea import PLAIN_SIGMA
from kf_nav.offline.logs.order import in_order
from kf_nav.offline.recording import Input, Source

_DEEPEST = 100
_1970 = datetime(1970, 1, 1, tzinfo=timezone.utc)


class GpxLog(Source):
    def __init__(self, path: Path, name: str, settings: Settings, warn: Callable[[Finding], None]) -> None:
        super().__init__(path, name, warn)
        self._lever, self._damage = stated_mountings(settings)[1] or NO_LEVER, ""
        first = next(self._points(), None)
        if first is None:
            seen = (
                self._damage
                or ", ".join(f"{count} {what}" for what, count in self._skipped.items())
                or "no track points"
            )
            raise InputError(f"there is no position fix in the GPX file {path}, which has {seen}")
        self.start, self.inputs = first[0], [Input("fix", name, "GPX track")]

    def __iter__(self) -> Iterator[Measurement]:
        for _, _, fix in in_order(self._points(), self, unit="point"):
            yield fix
        self.notes = [f"{self.name}: passed over {count} {what}." for what, count in self._skipped.items()]
        if self._damage:
            self.warn(
                Finding(
                    "damaged_recording",
                    self.name,
                    f"{self.name} has {self._damage}, and is read up to there.",
                )
            )

    def _points(self) -> Iterator[tuple[int, int, Measurement]]:
        self._skipped: Counter[str] = Counter()
        try:
            for number, point in enumerate(self._elements(), 1):
                try:
                    fix = self._fix(point)
                except (ValueError, OverflowError):
                    self._skipped["track points that are damaged or have no time"] += 1
                else:
                    yield fix.stamp, number, fix
        except ParseError as error:
            self._damage = f"broken XML ({error})"

    def _elements(self) -> Iterator[Element]:
        """Each is let go once it is read. The text is decoded here, whatever encoding it declares."""
        parser: Any = XMLPullParser(("start", "end"))
        parents, size = [], self.path.stat().st_size
        with open_text(self.path) as file:
            text = re.sub(r"\A\s*<\?xml[^>]*>", "", file.read(1 << 16))
            if "<!ENTITY" in text:
                raise InputError(f"{self.path} defines XML entities, which a GPX file has no need of")
            while text:
                parser.feed(text)
                self.progress = file.buffer.tell() / size
                for event, element in parser.read_events():
                    if event == "start":
                        parents.append(element)
                        if len(parents) > _DEEPEST:
                            raise InputError(
                                f"{self.path} nests its elements over the limit of {_DEEPEST} deep"
                            )
                        continue
                    parents.pop()
                    if (tag := element.tag.rpartition("}")[2]) == "trkpt":
                        yield element
                    elif tag in ("wpt", "rtept"):
                        self._skipped["waypoints and route points"] += 1
                    if tag in ("trkpt", "wpt", "rtept") and parents:
                        del parents[-1][0]
                text = file.read(1 << 16)
            parser.close()

    def _fix(self, point: Element) -> GeoFix | Unusable:
        texts = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
        moment = isoparse(texts.get("time", ""))
        stamp = (
            (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _1970) // timedelta(microseconds=1) * 1000
        )
        if not 1900 < moment.year < 2200:
            raise ValueError(moment)
        if texts.get("fix") == "none":
            return Unusable(stamp, self.name, "no fix")
        sigma = PLAIN_SIGMA * float(texts.get("hdop") or 0)
        place = float(point.get("lat", "")), float(point.get("lon", "")), float(texts.get("ele") or math.nan)
        return GeoFix(
            stamp, self.name, *place, (sigma * sigma, 0.0, sigma * sigma) if sigma > 0 else None, self._lever
        )
