"""The README's figures on simulated drives. They need no data, and are the same at every run.

    make score

The drives are those of `kf_nav simulate --duration 120` with the first ten seeds, and the same under RTK.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import Drive, Scenario, simulate

SEEDS = range(10)
SCENARIO = Scenario(duration=120.0)
RECEIVERS = {"1.5 m": SCENARIO, "RTK, 2 cm": replace(SCENARIO, fix_sigma=0.02)}
SETTLING = 20 * SECOND  # is not scored, as on the recorded drives
PERIOD = round(SECOND / SCENARIO.fix_rate)  # of the estimates, so that each fix has one at its stamp


@dataclass
class Errors:
    """Horizontal distances from the truth, in metres."""

    fixes: list[float] = field(default_factory=list)
    at_fixes: list[float] = field(default_factory=list)  # of the estimate
    after_outage: list[float] = field(default_factory=list)  # of the last estimate before the fixes return
    is_within_level: list[bool] = field(default_factory=list)

    def add(self, drive: Drive) -> None:
        fixes = {each.stamp: each for each in drive.measurements if isinstance(each, GeoFix)}
        for estimate in estimates(drive):
            error = error_of(drive, estimate.stamp, estimate.east, estimate.north)
            self.is_within_level.append(error <= estimate.protection_level)
            if fix := fixes.get(estimate.stamp):
                self.fixes.append(error_of(drive, fix.stamp, *drive.map.to_map(fix.latitude, fix.longitude)))
                self.at_fixes.append(error)
            elif estimate.stamp + PERIOD in fixes:
                self.after_outage.append(error)


def estimates(drive: Drive) -> list[Estimate]:
    """With default settings, in the map of the truth. Each knows only what came up to its stamp."""
    navigator = Navigator(Settings(datum=drive.map.datum))
    track = []
    stamp = 0
    for measurement in drive.measurements:
        while stamp < measurement.stamp:
            estimate = navigator.estimate(stamp)
            if stamp >= SETTLING:
                assert estimate, f"there is no estimate at {stamp / SECOND} s"
                track.append(estimate)
            stamp += PERIOD
        navigator.add(measurement)
    return track


def error_of(drive: Drive, stamp: int, east: float, north: float) -> float:
    t = np.array(stamp / SECOND)
    return math.hypot(east - drive.true("east", t), north - drive.true("north", t))


def rms(errors: list[float]) -> str:
    return f"{math.sqrt(np.mean(np.square(errors))):.3f} m"


def main() -> None:
    print(f"RMS errors over {len(SEEDS)} drives of {SCENARIO.duration:g} s, with wheels and a gyro.\n")
    print(f"| Receiver | Fixes | kf_nav | After {SCENARIO.outage:g} s without fixes | Within the level |")
    print("|---|---|---|---|---|")
    for name, scenario in RECEIVERS.items():
        errors = Errors()
        for seed in SEEDS:
            errors.add(simulate(replace(scenario, seed=seed)))
        distances = " | ".join(map(rms, (errors.fixes, errors.at_fixes, errors.after_outage)))
        print(f"| {name} | {distances} | {100 * np.mean(errors.is_within_level):.1f} % |", flush=True)


if __name__ == "__main__":
    main()
