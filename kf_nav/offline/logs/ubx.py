"""A u-blox receiver's UBX log."""

import math
import re
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any

from pyubx2 import UBXReader

from kf_nav.core.measurements import SECOND
from kf_nav.offline.logs.order import Stamped
from kf_nav.offline.logs.receiver import SAMPLE, Receiver, Solution
from kf_nav.offline.logs.zones import GPS_EPOCH, WEEK, day_start, from_gps, near

# The id and the length of NAV-PVT, HPPOSLLH, POSLLH, VELNED, RELPOSNED, STATUS, SOL and TIMEUTC. Searching
# for them passes over raw measurements at no cost, and finds the next frame after any damage.
_FRAME = re.compile(
    rb"\xb5b\x01(?:\x07[\x54\x5c]|[\x14\x12]\x24|\x02\x1c|\x3c\x40|\x03\x10|\x06\x34|\x21\x14)\0"
)
_LONGEST = 100  # bytes, of those frames
_MS = SECOND // 1000

Fields = dict[str, Any]  # in lower case, which pyubx2's versions agree on
Epoch = dict[str, Fields]  # by the message's name


class UbxLog(Receiver):
    FORMAT, UNIT = "UBX", "byte"

    def _prepare(self) -> None:
        fixes = islice(((time, epoch) for _, time, epoch in self._epochs() if _has_fix(epoch)), SAMPLE)
        self._offset = next((date - time for time, epoch in fixes if (date := _date(time, epoch))), 0)
        if not self._offset:
            self.remarks = [f"{self.name} gives no date, so its times count from the start of the GPS week."]

    def _solutions(self) -> Iterator[Stamped[Solution]]:
        """A date counts only beside a fix: receivers start with a wrong one."""
        offset, last = self._offset, None
        for byte, time, epoch in self._epochs():
            stamp = time + offset if last is None else near(time + offset, last, WEEK)
            if _has_fix(epoch):
                last = stamp = (self._offset and _date(time, epoch)) or stamp
                offset = stamp - time
                yield stamp, byte, self._solution(epoch)
            elif _first(epoch, "PVT", "HPPOSLLH", "POSLLH"):
                self.skipped["solutions without a fix"] += 1
                if last is not None and 0 < stamp - last < 1800 * SECOND:
                    yield stamp, byte, Solution()

    def _epochs(self) -> Iterator[tuple[int, int, Epoch]]:
        """With their place in the file and their time of the week. A status holds until the next."""
        status: Epoch = {}
        for time, group in groupby(self._messages(), lambda message: message[2]["itow"]):
            epoch, first = dict(status), 0
            for byte, name, fields in group:
                epoch[name], first = fields, first or byte
            status = {"STATUS": fields} if (fields := _first(epoch, "PVT", "SOL", "STATUS")) else {}
            yield first, time * _MS, epoch

    def _messages(self) -> Iterator[tuple[int, str, Fields]]:
        size, offset, data = self.path.stat().st_size, 0, b""
        with self.path.open("rb") as file:
            while data := data + (block := file.read(1 << 16)):
                end, self.progress = max(len(data) - _LONGEST * bool(block), 0), file.tell() / size
                for start in (frame.start() for frame in _FRAME.finditer(data) if frame.start() < end):
                    try:
                        message = UBXReader.parse(data[start : start + 8 + data[start + 4]])
                    except Exception:  # pyubx2's errors have no common base.
                        self.skipped["damaged frames"] += 1
                    else:
                        fields = {name.lower(): value for name, value in vars(message).items()}
                        yield offset + start, message.identity.removeprefix("NAV-"), fields
                offset, data = offset + end, data[end:]

    def _solution(self, epoch: Epoch) -> Solution:
        place = self._noted("fix", epoch, "HPPOSLLH", "PVT", "POSLLH")
        variance, is_2d = (place["hacc"] / 1000) ** 2, _fix_type(epoch) == 2
        solution = Solution(
            (place["lat"], place["lon"]),
            math.nan if is_2d else place["hmsl"] / 1000,
            (place["height"] - place["hmsl"]) / 1000,
            (variance, 0.0, variance),
            (place["vacc"] / 1000) ** 2 or None,
        )
        if motion := self._noted("velocity", epoch, "PVT", "VELNED"):
            unit = 0.001 if "PVT" in epoch else 0.01
            velocity = complex(motion["vele"], motion["veln"]) * unit
            solution = solution._replace(velocity=velocity, var_velocity=(motion["sacc"] * unit) ** 2 or None)
        # From a fixed base, the direction of the baseline is no heading.
        if (base := epoch.get("RELPOSNED")) and base.get("ismoving") and base.get("relposheadingvalid"):
            heading, sigma = self._noted("heading", epoch, "RELPOSNED")["relposheading"], base["accheading"]
            return solution._replace(heading=heading, var_heading=math.radians(sigma) ** 2 or None)
        return solution

    def _noted(self, role: str, epoch: Epoch, *names: str) -> Fields:
        self.origins[role].update([f"NAV-{name}" for name in names if name in epoch][:1])
        return _first(epoch, *names)


def _first(epoch: Epoch, *names: str) -> Fields:
    return next((epoch[name] for name in names if name in epoch), {})


def _fix_type(epoch: Epoch) -> Any:
    """2 and 3 are a fix's dimensions, and 4 has dead reckoning added. The others are no fix."""
    status = _first(epoch, "PVT", "SOL", "STATUS")
    is_ok = status.get("gnssfixok", status.get("gpsfixok", True))
    return status.get("fixtype", status.get("gpsfix", 3)) if is_ok else 0


def _has_fix(epoch: Epoch) -> bool:
    place = _first(epoch, "HPPOSLLH", "PVT", "POSLLH")
    return (
        bool(place) and not place.get("invalidllh") and place["hacc"] < 1e6 and _fix_type(epoch) in (2, 3, 4)
    )


def _date(time: int, epoch: Epoch) -> int:
    """The epoch's stamp in UTC, or 0 if it has no valid date."""
    clock = _first(epoch, "PVT", "TIMEUTC")
    if clock.get("validutc") or (clock.get("validdate") and clock["validtime"]):
        seconds = clock["hour"] * 3600 + clock["min"] * 60 + clock.get("second", clock.get("sec"))
        try:
            return day_start(clock["year"], clock["month"], clock["day"]) + seconds * SECOND + clock["nano"]
        except ValueError:
            return 0
    week = epoch["SOL"]["week"] if "SOL" in epoch and epoch["SOL"]["wknset"] else 0
    return from_gps(GPS_EPOCH + week * WEEK + time) if 0 < week < 6000 else 0
