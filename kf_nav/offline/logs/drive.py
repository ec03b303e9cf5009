"""Writes a simulated drive as a drive folder."""

import math
from contextlib import ExitStack
from pathlib import Path

from kf_nav.core.measurements import GeoFix, Gyro, Odometer
from kf_nav.files.errors import InputError
from kf_nav.files.text import atomic, destination, write_text
from kf_nav.offline.simulator import Drive
from kf_nav.offline.track import seconds

_MARK = "SIMULATED.txt"
_TRUTH_STEP = 5  # of the simulator's 100 Hz


def write_drive(drive: Drive, folder: Path) -> None:
    """fix.csv, speed.csv, truth.csv and gyro.csv or imu.csv. They never replace a recording."""
    tables, place = _tables(drive), destination(folder)
    if any((place / name).exists() for name in tables) and not (place / _MARK).exists():
        raise InputError(f"{folder} holds a drive that is not simulated; choose another folder")
    write_text(folder / _MARK, "This drive is simulated. `kf_nav simulate` may write over it.\n")
    with ExitStack() as stack:
        for name, lines in tables.items():
            if len(lines) > 1:
                stack.enter_context(atomic(folder / name)).write_text(
                    "\n".join([*lines, ""]), encoding="utf-8"
                )
            else:
                (place / name).unlink(missing_ok=True)


def _tables(drive: Drive) -> dict[str, list[str]]:
    turning = any(isinstance(one, Odometer) and one.yaw_rate is not None for one in drive.measurements)
    fixes, speeds, rates = ["t,lat,lon,alt,sigma_h"], ["t,speed" + ",yaw_rate" * turning], ["t,yaw_rate"]
    imu = ["t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"]
    for one in drive.measurements:
        t = seconds(one.stamp)
        if isinstance(one, GeoFix):
            sigma = f"{math.sqrt(one.covariance[0]):.6g}" if one.covariance else ""
            fixes.append(f"{t},{one.latitude:.10f},{one.longitude:.10f},{one.altitude:.3f},{sigma}")
        elif isinstance(one, Odometer):
            speeds.append(f"{t},{one.speed:.6f}" + (f",{one.yaw_rate:.7f}" if turning else ""))
        elif isinstance(one, Gyro) and one.others:
            x, y, *force = one.others
            imu.append(",".join([t, *(f"{value:.7f}" for value in (x, y, one.yaw_rate, *force))]))
        elif isinstance(one, Gyro):
            rates.append(f"{t},{one.yaw_rate:.7f}")
    names = ["t", "lat", "lon", "yaw", *["alt", "roll", "pitch"] * bool(drive.truth["up"].any())]
    known = drive.truth | {"alt": drive.truth["up"] + drive.map.datum[2]}
    truth = [",".join(names)]
    for time, lat, lon, yaw, *relief in zip(
        *(known[name][::_TRUTH_STEP].tolist() for name in names), strict=True
    ):
        rest = ",".join(f"{value:.6f}" for value in (math.remainder(yaw, math.tau), *relief))
        truth.append(f"{time:.2f},{lat:.10f},{lon:.10f},{rest}")
    return {"fix.csv": fixes, "speed.csv": speeds, "gyro.csv": rates, "imu.csv": imu, "truth.csv": truth}
