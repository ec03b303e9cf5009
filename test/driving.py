"""Runs the Navigator over simulated drives, and compares what it says with their truth."""

from dataclasses import dataclass

import numpy as np

from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import Drive


@dataclass
class Run:
    drive: Drive
    navigator: Navigator
    estimates: list[Estimate]

    def __post_init__(self):
        self.findings = self.navigator.findings()
        self.codes = {finding.code for finding in self.findings}
        self.t = self.column("stamp") / SECOND
        self.position = self.column("east") + 1j * self.column("north")
        self.error = self.position - (self.drive.true("east", self.t) + 1j * self.drive.true("north", self.t))
        self.yaw_error = np.angle(np.exp(1j * (self.column("yaw") - self.drive.true("yaw", self.t))))

    def column(self, name):
        return np.array([getattr(estimate, name) for estimate in self.estimates])

    def during(self, start, end=np.inf):
        return (self.t >= start) & (self.t < end)

    def rmse(self, start=20, end=np.inf):
        return np.sqrt(np.mean(np.abs(self.error[self.during(start, end)]) ** 2))

    def worst(self, start, end=np.inf):
        return np.abs(self.error[self.during(start, end)]).max()

    def worst_yaw(self, start, end=np.inf):
        """In degrees."""
        return np.degrees(np.abs(self.yaw_error[self.during(start, end)]).max())

    def misled(self):
        """The share of the estimates whose error is beyond their protection level."""
        return np.mean(np.abs(self.error) > self.column("protection_level"))

    def named(self, code):
        return {finding.source for finding in self.findings if finding.code == code}

    def nees(self, start=20, end=np.inf):
        """Of the position, per degree of freedom."""
        ee, en, nn = map(self.column, ("var_east", "cov_east_north", "var_north"))
        e, n = self.error.real, self.error.imag
        return (
            np.mean(
                ((nn * e * e - 2 * en * e * n + ee * n * n) / (ee * nn - en * en))[self.during(start, end)]
            )
            / 2
        )

    @property
    def status(self):
        return self.navigator.status(self.estimates[-1].stamp)

    def smoothed(self):
        return Run(
            self.drive, self.navigator, list(self.navigator.smoothed([each.stamp for each in self.estimates]))
        )


def run(drive, measurements=None, period=0.5, record=False, memory=None, **settings):
    """Feed measurements in time order, the drive's own by default, and take an estimate every period."""
    navigator = Navigator(Settings(**{"datum": drive.map.datum} | settings), record, record, memory)
    estimates, stamp = [], 0
    for measurement in sorted(
        drive.measurements if measurements is None else measurements, key=lambda m: m.stamp
    ):
        while stamp < measurement.stamp:
            estimates.append(navigator.estimate(stamp))
            stamp += round(period * SECOND)
        navigator.add(measurement)
    return Run(drive, navigator, [estimate for estimate in estimates if estimate])


def altered(drive, source, change, start=0.0, end=np.inf):
    """The drive's measurements, with `change` applied to one source for a while. None removes one."""
    changed = (
        change(each) if each.source == source and start <= each.stamp / SECOND < end else each
        for each in drive.measurements
    )
    return [each for each in changed if each is not None]


def shifted(drive, east, north=0.0):
    """A change that moves a fix."""

    def shift(fix: GeoFix):
        true_east, true_north = drive.map.to_map(fix.latitude, fix.longitude)
        latitude, longitude = drive.map.to_geodetic(true_east + east, true_north + north)
        return fix._replace(latitude=latitude, longitude=longitude)

    return shift
