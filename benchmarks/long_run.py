"""The Navigator's memory and time per step in the tenth simulated hour, over those in the first.

    python -m benchmarks.long_run

It is driven as the node drives it: 100 Hz odometry, a 100 Hz six-axis IMU, 10 Hz fixes that are 0.1 s late,
and 50 Hz output. The same ten minutes repeat, each time from where the last ended. A machine's speed drifts
over such a run, so each hour's time is taken over that of a fixed piece of arithmetic done in the same hour.
"""

import cmath
import pickle
import sys
import time
from collections.abc import Iterator

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Measurement
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import SIX_AXES, Drive, Scenario, simulate

LAP = 600  # s
HOURS = 10
TOLERANCE = 1.1


def laps(drive: Drive) -> Iterator[list[tuple[int, Measurement]]]:
    """(arrival, measurement) for one lap after another."""
    truth = drive.truth
    origin, heading, start = 0j, 1 + 0j, 0
    while True:
        lap = []
        for each in drive.measurements:
            if each.stamp < LAP * SECOND:
                stamp = start + each.stamp
                if isinstance(each, GeoFix):
                    place = origin + heading * complex(*drive.map.to_map(each.latitude, each.longitude))
                    lap.append(
                        (stamp + SECOND // 10, Fix(stamp, "fix", place.real, place.imag, each.covariance))
                    )
                else:
                    lap.append((stamp, each._replace(stamp=stamp)))
        yield sorted(lap, key=lambda pair: pair[0])
        origin += heading * complex(truth["east"][-1], truth["north"][-1])
        heading *= cmath.rect(1.0, truth["yaw"][-1] - truth["yaw"][0])
        start += LAP * SECOND


def main() -> int:
    scenario = Scenario(
        duration=LAP,
        fix_rate=10,
        speed_rate=100,
        gyro_rate=100,
        wheel_yaw_rate_sigma=0.02,
        **SIX_AXES | {"grade": 0.0},
    )
    navigator, source, due, hours = Navigator(), laps(simulate(scenario)), 0, []
    print("hour   state, kB   µs per message   time over the yardstick's")
    for hour in range(1, HOURS + 1):
        busy = yardstick = 0.0
        count = 0
        for _ in range(3600 // LAP):
            lap = next(source)
            for first in range(0, len(lap), 2000):
                began = time.process_time()
                for received, measurement in lap[first : first + 2000]:
                    navigator.add(measurement, received)
                    if received >= due:
                        navigator.estimate(due)
                        due += SECOND // 50
                middle = time.process_time()
                sum(cmath.rect(1.0, index) for index in range(20_000))
                busy, yardstick = busy + middle - began, yardstick + time.process_time() - middle
            count += len(lap)
        hours.append((len(pickle.dumps(navigator)), busy / yardstick))
        print(f"{hour:4}{hours[-1][0] / 1e3:12.0f}{1e6 * busy / count:17.1f}{hours[-1][1]:28.2f}", flush=True)
    memory, step = (last / first for first, last in zip(hours[0], hours[-1], strict=True))
    print(f"hour {HOURS} over hour 1: memory {memory:.2f}, time per step {step:.2f}")
    return int(max(memory, step) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
