"""What replay writes, opened by independent readers, and what it refuses to write."""

import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from offline.recordings import EPOCH, drive, kf_nav, table

from kf_nav import InputError, replay
from kf_nav.core.measurements import SECOND, GeoFix, Odometer
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.bags.writer import write_measurements
from kf_nav.offline.logs.drive import write_drive

NAMES = ("out.csv", "out.tum", "out.geojson", "out.gpx", "out.mcap", "out.db3", "out")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    write_measurements(folder / "in.mcap", drive().measurements, EPOCH)
    replay(folder / "in.mcap", [folder / name for name in NAMES])
    return folder


@pytest.fixture(scope="module")
def track(written):
    return table(written / "out.csv")


@pytest.fixture
def folder(tmp_path):
    write_drive(drive(), tmp_path / "drive")
    return tmp_path / "drive"


def test_csv_has_its_promised_columns_and_exact_stamps(written):
    header, *rows = (written / "out.csv").read_text().splitlines()
    assert header == (
        "t,lat,lon,east,north,v_east,v_north,yaw,speed,yaw_rate,"
        "var_east,cov_east_north,var_north,var_yaw,var_speed,alt,roll,pitch,var_alt,var_roll,var_pitch,"
        "protection_level,localized"
    )
    assert [row.split(",")[0] for row in (rows[0], rows[2], rows[-1])] == [
        "1700000000.000000000",
        "1700000000.066666667",
        "1700000020.000000000",
    ]
    assert len(rows) == 601


def test_csv_is_what_the_navigator_gives_live(track):
    navigator, waiting = Navigator(), [one._replace(stamp=one.stamp + EPOCH) for one in drive().measurements]
    for index, row in enumerate(track, output_index(EPOCH, 30.0)):
        stamp = output_stamp(index, 30.0)
        while waiting and waiting[0].stamp <= stamp:
            one = waiting.pop(0)
            navigator.add(
                one._replace(source={"fix": "/gps/fix", "speed": "/odom"}.get(one.source, "/imu/data"))
            )
        estimate = navigator.estimate(stamp)
        for name in ("east", "north", "yaw", "speed", "var_east", "cov_east_north"):
            assert row[name] == pytest.approx(getattr(estimate, name), abs=2e-6)


def test_mcap_reads_the_bag(written, track):
    reader, decoder = pytest.importorskip("mcap.reader"), pytest.importorskip("mcap_ros2.decoder")
    topics = {}
    with (written / "out.mcap").open("rb") as file:
        for _, channel, record, message in reader.make_reader(
            file, validate_crcs=True, decoder_factories=[decoder.DecoderFactory()]
        ).iter_decoded_messages():
            topics.setdefault(channel.topic, []).append((record.log_time, message))
    assert {name: len(messages) for name, messages in topics.items()} == dict.fromkeys(
        ("/odometry/filtered", "/gps/filtered", "/tf"), len(track)
    )
    row, (time, odometry) = track[-1], topics["/odometry/filtered"][-1]
    fix, (link,) = topics["/gps/filtered"][-1][1], topics["/tf"][-1][1].transforms
    pose, covariance = odometry.pose.pose, np.reshape(odometry.pose.covariance, (6, 6))
    assert time == odometry.header.stamp.sec * SECOND == link.header.stamp.sec * SECOND == EPOCH + 20 * SECOND
    assert (link.header.frame_id, link.child_frame_id, odometry.child_frame_id) == (
        "map",
        "base_link",
        "base_link",
    )
    yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
    got = pose.position.x, link.transform.translation.y, yaw, odometry.twist.twist.linear.x, covariance[1, 0]
    assert got == pytest.approx(
        [row[name] for name in ("east", "north", "yaw", "speed", "cov_east_north")], abs=1e-6
    )
    east, north = fix.position_covariance[0], fix.position_covariance[4]  # turned to north at the vehicle
    assert (fix.latitude, east + north) == pytest.approx(
        (row["lat"], row["var_east"] + row["var_north"]), abs=1e-9
    )
    assert north == pytest.approx(row["var_north"], rel=1e-5)
    assert fix.altitude == 500
    assert (covariance == covariance.T).all() and np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize("name", ["out.tum", "out", "out.db3"])
def test_evo_reads_tum_and_bags(written, track, name, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings on import.
    evo = pytest.importorskip("evo.tools.file_interface")
    if name == "out.tum":
        trajectory = evo.read_tum_trajectory_file(written / name)
    else:
        with evo.Rosbag2Reader(written / name) as bag:
            trajectory = evo.read_bag_trajectory(bag, "/odometry/filtered")
    assert trajectory.check()[0]
    np.testing.assert_allclose(trajectory.timestamps, track["t"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(trajectory.positions_xyz[:, 1], track["north"], atol=1e-6)
    np.testing.assert_allclose(trajectory.get_orientations_euler()[:, 2], track["yaw"], atol=1e-6)


def test_maps_have_the_track(written, track):
    (feature,) = json.loads((written / "out.geojson").read_text())["features"]
    assert feature["geometry"]["type"] == "LineString"
    np.testing.assert_allclose(feature["geometry"]["coordinates"], np.c_[track["lon"], track["lat"]], 0, 1e-9)
    points = ElementTree.parse(written / "out.gpx").findall(".//{http://www.topografix.com/GPX/1/1}trkpt")
    np.testing.assert_allclose([float(point.get("lat")) for point in points], track["lat"], 0, 1e-9)
    assert points[1].find("{*}time").text == "2023-11-14T22:13:20.033333Z"


@pytest.mark.parametrize(("name", "cause"), [("out", "no position fix"), ("out.csv", "own output")])
def test_an_output_is_never_taken_for_an_input(written, name, cause):
    with pytest.raises(InputError, match=cause):
        replay(written / name)


def test_a_folder_and_a_bag_of_one_drive_give_one_track(folder, track):
    np.testing.assert_allclose(replay(folder).track["east"], track["east"], rtol=0, atol=1e-3)


def test_a_row_depends_on_nothing_later(tmp_path, track):
    early = [one for one in drive().measurements if one.stamp <= 12 * SECOND]
    write_measurements(tmp_path / "early.mcap", early, EPOCH)
    replay(tmp_path / "early.mcap", tmp_path / "early.csv")
    np.testing.assert_equal(table(tmp_path / "early.csv").tolist(), track[:361].tolist())


def test_smoothing_keeps_the_stamps_and_is_surer(folder):
    filtered, smoothed = replay(folder).track, replay(folder, smooth=True).track
    assert smoothed["t"].tolist() == filtered["t"].tolist()
    assert np.median(smoothed["var_yaw"] / filtered["var_yaw"]) < 0.8


def test_local_fixes_give_a_track_in_their_own_frame(tmp_path):
    log = tmp_path / "local.csv"
    log.write_text(
        "t,east,north,sigma_h\n" + "".join(f"{i},{500000 + i},4000000,0.01\n" for i in range(-3, 9))
    )
    track = replay(log, settings={"frequency": 2}).track
    assert "lat" not in track and track["t"].tolist() == np.arange(-3, 8.5, 0.5).tolist()
    assert (track["east"][-1], track["north"][-1]) == pytest.approx((500008, 4000000), abs=0.3)
    (tmp_path / "map.gpx").write_text("earlier")
    with pytest.raises(InputError, match="--set datum"):
        replay(log, [tmp_path / "track.csv", tmp_path / "map.gpx"])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["local.csv", "map.gpx"]
    assert (tmp_path / "map.gpx").read_text() == "earlier"


def test_minutes_without_input_get_rows_and_years_do_not(tmp_path):
    times = [*range(10), *range(400, 410), *range(10**9, 10**9 + 10)]
    (tmp_path / "log.csv").write_text("t,lat,lon\n" + "".join(f"{t},48,11\n" for t in times))
    result = replay(tmp_path / "log.csv", settings={"frequency": 1}, report=tmp_path / "report.html")
    assert result.track["t"].tolist() == [*range(410), *times[-10:]]
    assert [finding.code for finding in result.findings] == ["clock_jump"]
    known = (column for name, column in result.track.items() if not name.endswith(("alt", "roll", "pitch")))
    assert all(np.isfinite(column).all() for column in known)


@pytest.mark.parametrize(
    ("kind", "start", "end", "words"),
    [
        (Odometer, 8, 99, "from 8 s into the recording until the end"),
        (Odometer, -1, 9, "until 9 s"),
        (GeoFix, 8, 99, "the end"),
    ],
)
def test_a_silent_input_is_named(tmp_path, kind, start, end, words):
    kept = [
        one for one in drive().measurements if not (type(one) is kind and start < one.stamp / SECOND < end)
    ]
    write_measurements(tmp_path / "in.mcap", kept, EPOCH)
    (finding,) = replay(tmp_path / "in.mcap").findings
    assert (
        finding[:2] == ("silent_input", "/odom" if kind is Odometer else "/gps/fix")
        and words in finding.message
    )


def test_fixes_that_are_all_unusable_are_the_cause(tmp_path):
    (tmp_path / "log.csv").write_text("t,lat,lon\n0,0,0\n1,0,0\n")
    with pytest.raises(InputError, match=r"no position fix.*2 no fix"):
        replay(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "drive/fix.csv"], "overwrite the input"),
        (["-o", "drive/../drive/truth.csv"], "overwrite the input"),
        (["-o", "absent/../drive/fix.csv"], "overwrite the input"),
        (["--report", "absent/../drive/fix.csv"], "overwrite the input"),
        (["-o", "absent/../documents"], "did not write"),
        (["-o", "link.csv"], "overwrite the input"),
        (["-o", "drive"], "overwrite the input"),
        (["-o", "."], "overwrite the input"),
        (["--report", "drive/gyro.csv"], "overwrite the input"),
        (["-o", "a.csv", "--report", "a.csv"], "two outputs"),
        (["-o", "documents"], "did not write"),
        (["-o", "documents/letter/out.csv"], "cannot write"),
        (["-o", "out.xlsx"], "no output format"),
    ],
)
def test_nothing_of_the_users_is_overwritten(folder, monkeypatch, flags, cause):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "link.csv").symlink_to(folder / "speed.csv")
    (folder.parent / "documents").mkdir()
    (folder.parent / "documents/letter").write_text("mine")

    def files():
        return {file: file.is_file() and file.read_bytes() for file in folder.parent.rglob("*")}

    before, outcome = files(), kf_nav("replay", "drive", *flags)
    assert outcome.status == 2 and cause in outcome.err
    assert files() == before


def test_earlier_outputs_are_replaced_and_not_read(folder):
    outputs = [folder / "estimate.csv", folder / "estimate.mcap", folder.parent / "bag"]
    first = replay(folder, outputs, settings={"frequency": 1})
    second = replay(folder, outputs, settings={"frequency": 1})
    assert first.summary == second.summary and not second.findings
