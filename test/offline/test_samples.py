"""Files as their authors saved them."""

import numpy as np
import pytest
from offline.recordings import kf_nav, read, table

from kf_nav.core.measurements import SECOND, GeoFix, Unusable
from kf_nav.files.config import load_settings
from kf_nav.navigation.geodesy import LocalMap

TYPED_START = 1_749_992_380  # 12:59:40 UTC


@pytest.fixture
def replay(shared, tmp_path):
    return lambda name, *flags: kf_nav(
        "replay", shared / "samples" / name, "-o", tmp_path / "out.csv", *flags
    )


def distance_from_fixes(path, measurements):
    """The median, in metres."""
    track = table(path)
    fixes = np.array([(one.stamp / 1e9, *one[2:4]) for one in measurements if isinstance(one, GeoFix)])
    plane = LocalMap(*fixes[0, 1:])
    estimate = plane.to_map(*(np.interp(fixes[:, 0], track["t"], track[name]) for name in ("lat", "lon")))
    return np.median(np.hypot(*np.subtract(estimate, plane.to_map(fixes[:, 1], fixes[:, 2]))))


def test_husky_gives_a_track_along_its_fixes_with_no_flags(replay, shared, tmp_path):
    assert replay("bags/husky.bag").status == 0
    measurements, recording = read(shared / "samples/bags/husky.bag")
    assert [one.source for one in recording.inputs] == [
        "/fix",
        "/husky_velocity_controller/odom",
        "/imu/data",
    ]
    assert len(table(tmp_path / "out.csv")) == pytest.approx(395 * 30, abs=30)
    assert distance_from_fixes(tmp_path / "out.csv", measurements) < 2


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("jackal_no_fix.bag", "/jackal_velocity_controller/odom"),
        ("zstd_db3", "/rosout"),
        ("zstd_mcap", "/rosout"),
    ],
)
def test_a_bag_without_fixes_says_so_and_lists_its_topics(replay, tmp_path, name, topic):
    outcome = replay(f"bags/{name}")
    assert outcome.status == 2
    assert "no position fix" in outcome.err and topic in outcome.err and "damaged" not in outcome.err
    assert not list(tmp_path.iterdir())


def test_zero_covariance_gives_a_track_and_one_warning(replay, shared, tmp_path):
    outcome = replay("bags/tilt_laser.bag")
    assert outcome.status == 0
    assert outcome.err.count("warning") == 1 and "covariance" in outcome.err
    assert "/velocity is not used" in outcome.out
    assert distance_from_fixes(tmp_path / "out.csv", read(shared / "samples/bags/tilt_laser.bag")[0]) < 5


def test_a_bare_database_with_vendor_types_opens(replay, tmp_path):
    assert replay("bags/bestpos.db3").status == 0
    assert table(tmp_path / "out.csv")["lat"][0] == pytest.approx(51.150438, abs=1e-5)


def test_a_log_without_units_is_told_that_its_speed_disagrees(replay):
    outcome = replay("csv/2014-03-26-000-Data.csv")
    assert "factor of about 3.6" in outcome.err and "--unit speed=km/h" in outcome.err
    assert "--unit yaw_rate=deg/s" in outcome.err


def test_that_log_gives_a_track_once_the_units_are_given(replay, shared, tmp_path):
    outcome = replay("csv/2014-03-26-000-Data.csv", "--unit", "speed=km/h", "--unit", "yaw_rate=deg/s")
    assert (outcome.status, outcome.err) == (0, "")
    measurements, _ = read(shared / "samples/csv/2014-03-26-000-Data.csv")
    assert sum(isinstance(one, GeoFix) for one in measurements) == 2117  # in 10800 rows
    assert distance_from_fixes(tmp_path / "out.csv", measurements) < 10


def test_two_pairs_of_position_columns_are_named_and_can_be_chosen(replay, shared, tmp_path):
    outcome = replay("csv/NAV-POSLLH.csv")
    assert outcome.status == 2
    assert "'Latitude (GT Lat) [deg]' (column 5) or 'Latitude (lat) [deg]' (column 19)" in outcome.err

    outcome = replay("csv/NAV-POSLLH.csv", "--column", "lat=19", "--column", "lon=Longitude (lon) [deg]")
    assert outcome.status == 0 and "GT" not in outcome.out
    measurements, _ = read(shared / "samples/csv/NAV-POSLLH.csv", columns={"lat": "lat", "lon": "lon"})
    assert measurements[0][2:4] == (52.504575, 13.3736776)
    assert distance_from_fixes(tmp_path / "out.csv", measurements) < 2


@pytest.mark.parametrize(
    ("pattern", "odom", "imu", "base"),
    [
        ("nav2_tutorial.yaml", "odom", "imu", "base_footprint"),
        ("husky_ros1_*.yaml", "/husky_velocity_controller/odom", "/imu/data", "base_link"),
    ],
)
def test_robot_localization_files_convert(shared, tmp_path, pattern, odom, imu, base):
    files = sorted((shared / "samples/robot_localization").glob(pattern))
    outcome = kf_nav("convert-config", *files, "-o", tmp_path / "kf_nav.yaml")
    assert outcome.status == 0 and "process_noise_covariance" in outcome.out
    settings = load_settings(tmp_path / "kf_nav.yaml")
    assert (settings.fix_topics, settings.odom_topics, settings.imu_topics) == (("gps/fix",), (odom,), (imu,))
    assert (settings.base_frame, settings.publish_tf, settings.datum) == (base, "map_to_odom", ())
    assert settings.publish_local and "Keep" not in outcome.out


def test_a_cut_ros1_bag_gives_its_start(shared, tmp_path):
    whole = shared / "samples/bags/tilt_laser.bag"
    (tmp_path / "cut.bag").write_bytes(whole.read_bytes()[:900_000])
    measurements, recording = read(tmp_path / "cut.bag")
    assert len(measurements) > 100 and measurements[:100] == read(whole)[0][:100]
    assert [finding.code for finding in recording.findings()] == ["damaged_recording"]


@pytest.mark.parametrize(
    "name", ["boat_plotter", "rtk", "dual_antenna", "ublox_gst", "mixed_with_binary", "southern"]
)
def test_an_nmea_log_gives_a_track_along_its_fixes_with_no_flags(replay, shared, tmp_path, name):
    outcome = replay(f"nmea/{name}.nmea")
    assert (outcome.status, outcome.err) == (0, "")
    assert distance_from_fixes(tmp_path / "out.csv", read(shared / f"samples/nmea/{name}.nmea")[0]) < 1


def test_a_late_velocity_does_not_drag_the_track_off_its_fixes(replay, shared, tmp_path):
    assert replay("nmea/late_velocity.nmea").status == 0
    assert distance_from_fixes(tmp_path / "out.csv", read(shared / "samples/nmea/late_velocity.nmea")[0]) < 1


def test_what_the_nmea_logs_hold(replay, shared):
    def fixes(name):
        return [one for one in read(shared / f"samples/nmea/{name}.nmea")[0] if isinstance(one, GeoFix)]

    assert "148.0 s, 426 m" in replay("nmea/boat_plotter.nmea").out
    assert "NMEA HDT" in replay("nmea/dual_antenna.nmea").out and fixes("dual_antenna")[0].stamp > 1e18
    variances = [fix.covariance[0] for fix in fixes("rtk")]
    assert max(variances) > 5 * min(variances)
    assert all(fix.var_up and fix.covariance[0] != fix.covariance[2] for fix in fixes("ublox_gst")[:5])
    assert all(fix.latitude < 0 < fix.longitude for fix in fixes("southern")) and len(fixes("southern")) == 68


@pytest.mark.parametrize(
    ("name", "roles", "metres"),
    [
        ("gpslogger_sparse.csv", "fix velocity", 3),
        ("phyphox.csv", "fix velocity", 0.5),
        ("sensorlogger", "fix imu velocity", 0.5),
        ("date_not_available.csv", "fix", 0.5),
        ("plotjuggler.csv", "fix odom imu", 0.05),
        ("ros2_echo", "fix odom imu", 0.05),
        ("rostopic_p", "fix odom imu", 0.05),
        ("own_message.bag", "fix", 0.5),
        ("rtklib_date.pos", "fix", 0.05),
        ("rtklib_week.pos", "fix", 0.05),
        ("pvt_only.ubx", "fix velocity", 0.05),
        ("pvt_and_notice.ubx", "fix velocity", 0.05),
    ],
)
def test_the_export_of_a_tool_needs_no_flags(replay, shared, tmp_path, name, roles, metres):
    outcome = replay(f"exports/{name}", "--set", "frequency=5")
    assert outcome.status == 0 and outcome.err.count("warning") == outcome.err.count("[fix_covariance]")
    measurements, recording = read(shared / "samples/exports" / name)
    assert [one.role for one in recording.inputs] == roles.split()
    assert distance_from_fixes(tmp_path / "out.csv", measurements) < metres


@pytest.mark.parametrize("name", ["headed.tum", "commented.tum"])
def test_poses_are_a_track_alone_and_an_odometry_beside_fixes(shared, name):
    exports = shared / "samples/exports"
    assert [one.role for one in read(exports / name)[1].inputs] == ["fix"]
    assert [one.role for one in read(exports / name, exports / "rtklib_date.pos")[1].inputs] == [
        "fix",
        "odom",
    ]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("exports/gnsslogger.txt", ("GnssLogger", "CSV")),
        ("exports/ardupilot.log", ("ArduPilot", "CSV")),
        ("exports/mavlink.tlog", ("MAVLink", "CSV")),
        ("typed/degrees_as_xy.csv", ("look like degrees",)),
        ("typed/degrees_and_minutes.csv", ("ddmm.mmm", "--unit lat=ddmm")),
    ],
)
def test_a_refusal_names_its_cause(replay, name, words):
    outcome = replay(name)
    assert outcome.status == 2 and all(each in outcome.err for each in words)


@pytest.mark.parametrize(
    ("name", "longitude"),
    [
        ("degrees_west.csv", -11.5),
        ("zone_by_name.csv", 11.5),
        ("whole_seconds_at_5hz.csv", 11.5),
        ("colon_before_millis.csv", 11.5),
        ("minutes_and_seconds.csv", 11.5),
        ("closing_line.csv", 11.5),
        ("newest_track_first.gpx", 11.5),
        ("three_header_rows.csv", 11.5),
    ],
)
def test_a_typed_log_gives_its_fixes_in_order(shared, name, longitude):
    fixes = [one for one in read(shared / "samples/typed" / name)[0] if isinstance(one, GeoFix)]
    stamps = [fix.stamp for fix in fixes]
    period = 3600 if name == "minutes_and_seconds.csv" else 86400
    assert len(fixes) == 40 and stamps == sorted(set(stamps))
    assert (fixes[0].latitude, fixes[0].longitude) == pytest.approx((48.1, longitude))
    assert stamps[0] // SECOND % period == TYPED_START % period


@pytest.mark.parametrize("name", ["status_a_v.csv", "fix_true_false.csv"])
def test_rows_without_a_fix_are_not_used(shared, name):
    measurements, _ = read(shared / "samples/typed" / name)
    assert [type(one) for one in measurements] == [Unusable] * 5 + [GeoFix] * 35


@pytest.mark.parametrize(
    ("name", "roles", "altitude"),
    [
        ("zero_header_stamps.csv", "fix", 520),
        ("three_header_rows.csv", "fix", 520),
        ("uncertainty_beside_velocity.csv", "fix velocity", np.nan),
        ("baseline_with_velocity_header.pos", "fix", 1),
        ("gpslogger_heights.gpx", "fix", 548),
    ],
)
def test_a_typed_log_gives_its_whole_track(replay, shared, tmp_path, name, roles, altitude):
    outcome = replay(f"typed/{name}")
    assert outcome.status == 0 and "40 used" in outcome.out and "slip" not in outcome.out + outcome.err
    assert [one.role for one in read(shared / "samples/typed" / name)[1].inputs] == roles.split()
    track = table(tmp_path / "out.csv")
    assert track["t"][0] in (0, TYPED_START) and np.ptp(track["t"]) == pytest.approx(19.5)
    assert track["east"][-1] == pytest.approx(97.5, abs=1)
    assert track["alt"][-1] == pytest.approx(altitude, abs=0.1, nan_ok=True)


def test_a_map_filter_without_tf_and_with_a_dead_input_converts(shared, tmp_path):
    old = shared / "samples/robot_localization/made_up_map_tf_off.yaml"
    said = " ".join(kf_nav("convert-config", old, "-o", tmp_path / "kf_nav.yaml").out.split())
    settings = load_settings(tmp_path / "kf_nav.yaml")
    assert (settings.publish_tf, settings.odom_topics) == ("none", ("odom",))
    assert "publishes no map -> odom" in said and "odom3 (old_vo)" in said
