"""A whole IMU in drive folders, CSV logs and bags, and height and tilt in the outputs."""

from xml.etree import ElementTree

import numpy as np
import pytest
from offline.recordings import EPOCH, kf_nav, read, table
from scipy.spatial.transform import Rotation

from kf_nav import replay
from kf_nav.core.measurements import Gyro
from kf_nav.offline.bags.reader import Bag
from kf_nav.offline.bags.writer import write_measurements

FIXES = "t,lat,lon,alt,vacc\n0,48,11,500,2\n1,48,11.00001,501,2\n"


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hills")
    assert kf_nav("simulate", "-o", folder / "drive", "--imu", "--duration", 40).status == 0
    outputs = [folder / f"out.{ending}" for ending in ("csv", "tum", "gpx", "mcap")]
    result = replay(
        folder / "drive", outputs, settings={"frequency": 5, "two_d_mode": False}, report=folder / "r.html"
    )
    assert "inertial model" in result.summary and not result.findings
    return folder


def test_a_simulated_drive_gives_its_altitude_and_tilt(hills):
    track, truth = table(hills / "out.csv")[100:], table(hills / "drive/truth.csv")
    for name, limit in (("alt", 5.0), ("roll", 0.02), ("pitch", 0.02)):
        true = np.interp(track["t"], truth["t"], truth[name])
        assert np.abs(track[name] - true).max() < limit and true.any()
    assert all(
        title in (hills / "r.html").read_text("utf-8") for title in ("Altitude, m", "Roll, ", "Pitch, ")
    )


def test_every_format_holds_what_it_can_of_them(hills):
    track = table(hills / "out.csv")[5:]
    angles = np.column_stack([track[name] for name in ("yaw", "pitch", "roll")])
    poses = np.loadtxt(hills / "out.tum")[5:]
    assert Rotation.from_quat(poses[:, 4:]).as_euler("ZYX") == pytest.approx(angles, abs=2e-6)
    assert np.ptp(track["alt"] - poses[:, 3]) < 2e-4
    heights = [float(each.text) for each in ElementTree.parse(hills / "out.gpx").findall(".//{*}ele")]
    assert heights[5:] == pytest.approx(track["alt"], abs=1e-3)
    with Bag([hills / "out.mcap"]) as bag:
        last = {topic.name: bag.decoder(topic)(data) for topic, _, data in bag.messages(bag.topics)}
    pose, q = last["/odometry/filtered"].pose, last["/tf"].transforms[0].transform.rotation
    assert [pose.pose.position.z, q.x, q.y, q.z, q.w] == pytest.approx(poses[-1, 3:], abs=1e-6)
    assert pose.covariance[21] == pytest.approx(track["var_roll"][-1], rel=1e-3)
    assert last["/gps/filtered"].altitude == pytest.approx(track["alt"][-1], abs=1e-3)


def test_a_bag_gives_what_its_drive_folder_gives(hills, tmp_path):
    write_measurements(tmp_path / "in.mcap", read(hills / "drive")[0], EPOCH)
    track = replay(tmp_path / "in.mcap", settings={"frequency": 5}).track
    for name in ("east", "alt", "roll", "pitch"):
        assert track[name][5:] == pytest.approx(table(hills / "out.csv")[name][5:], abs=1e-3)


def test_what_is_unknown_is_empty(tmp_path):
    (tmp_path / "fix.csv").write_text("t,lat,lon\n0,48,11\n1,48,11.00001\n")
    replay(tmp_path / "fix.csv", [tmp_path / "out.csv", tmp_path / "out.gpx"])
    assert (tmp_path / "out.csv").read_text().splitlines()[-1].split(",")[15:21] == [""] * 6
    assert "<ele>" not in (tmp_path / "out.gpx").read_text()


def imu_of(folder, header, row, **options):
    (folder / "fix.csv").write_text(FIXES)
    (folder / "imu.csv").write_text(f"t,{header}\n0,{row}\n1,{row}\n")
    measurements, recording = read(folder, **options)
    sample = next(each for each in measurements if isinstance(each, Gyro))
    return (sample.yaw_rate, *(sample.others or ())), [finding.code for finding in recording.findings()]


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("gx,gy,gz,ax,ay,az", "0.1,0.2,0.3,0.98,1.96,9.81", {}),
        (
            "GyroX (deg/s),GyroY (deg/s),GyroZ (deg/s),AccX (g),AccY (g),AccZ (g)",
            "5.73,11.46,17.19,0.1,0.2,1",
            {},
        ),
        ("wx,wy,wz,acc_x [m/s²],acc_y [m/s^2],acc_z_mg", "0.1,0.2,0.3,0.98,1.96,1000", {}),
        ("gx,gy,gz,ax,ay,az", "5.73,11.46,17.19,0.1,0.2,1", {"units": {"gyro": "deg/s", "accel": "g"}}),
        ("gx,gy,gz,ax,ay,az", "0.1,-0.2,-0.3,0.98,-1.96,-9.81", {"imu_rpy": (np.pi, 0, 0)}),
    ],
)
def test_six_columns_with_their_units(tmp_path, header, row, options):
    values, codes = imu_of(tmp_path, header, row, **options)
    assert values == pytest.approx((0.3, 0.1, 0.2, 0.98, 1.96, 9.81), rel=1e-3) and not codes


@pytest.mark.parametrize(
    ("header", "row", "codes"),
    [
        ("gz,ax,ay,az", "0.3,1,1,9", []),
        ("gx,gy,gz,ax,ay,az", "0.1,0.2,0.3,0,0,0", []),
        ("gx,gy,gz,ax,ay,az [LSB]", "0.1,0.2,0.3,1,1,4096", ["unused_input"]),
        ("gx,gy,gz,ax,ay,az,acc_z", "0.1,0.2,0.3,1,1,9,9", ["unused_input"]),
        ("gx,gy,gz,ax,ay,az", "0.1,0.2,0.3,1,1,off", ["unused_input"]),
    ],
)
def test_a_log_keeps_its_yaw_rate_when_the_other_axes_are_of_no_use(tmp_path, header, row, codes):
    assert imu_of(tmp_path, header, row) == ((0.3,), codes)


def test_a_logs_fixes_take_the_antennas_offset_and_their_vertical_accuracy(tmp_path):
    (tmp_path / "fix.csv").write_text(FIXES)
    first = read(tmp_path, antenna_offset=(1, 0, 2))[0][0]
    assert (first.lever, first.var_up) == ((1.0, 0.0, 2.0), 4.0)
