"""CSV logs: an ordinary file reads as a clean one, and an ambiguous one is refused with the cause."""

import math
import random
import re

import pytest
from offline.recordings import EPOCH, read

from kf_nav import InputError
from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Odometer, Unusable

HEADER = "t,lat,lon,alt,speed,yaw_rate"
ROWS = [
    f"{1700000000 + i / 4:.2f},48.{1000 + i},-11.{2000 + i},1200.5,{i / 2},-0.{i:02d}1" for i in range(24)
]
CLEAN = "\n".join([HEADER, *ROWS, ""])


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        measurements, load.recording = read(tmp_path / "log.csv", **options)
        return measurements

    return load


def with_times(times, header="time"):
    return "\n".join([f"{header},lat,lon", *(f"{time},48.{100 + i},11" for i, time in enumerate(times)), ""])


def test_a_clean_log(load):
    fix, odometer, gyro = load(CLEAN)[3:6]
    stamp = EPOCH + SECOND // 4
    assert fix == GeoFix(stamp, "log.csv:fix", 48.1001, -11.2001, 1200.5)
    assert (odometer, gyro) == (Odometer(stamp, "log.csv:odom", 0.5), Gyro(stamp, "log.csv:imu", -0.011))


ORDINARY = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("lat,lon", "lat [°],lon [°]").encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace("1200,5", "1.200,5"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "title": "Speed test, run 3\nsep=,\n\n" + CLEAN,
    "commented header": "# logger 1.2\n# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace(ROWS[9], f"{HEADER}\n{ROWS[9]}"),
    "other names": CLEAN.replace(HEADER, "Timestamp,GPS Latitude,LNG,Altitude (m),Velocity [m/s],YawRate"),
    "row of units": CLEAN.replace(HEADER, HEADER + "\ns,deg,-,m,m/s,rad/s"),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "slightly out of order": "\n".join([HEADER, *ROWS[:5], ROWS[7], *ROWS[5:7], *ROWS[8:]]),
    "hemispheres": re.sub(r",(48\.\d+),-(11\.\d+)", r",\1N,\2 W", CLEAN),
    "zeros after a power loss": CLEAN + "\0" * 500,
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(load, content):
    assert load(CLEAN) == load(content)
    assert not load.recording.findings()


@pytest.mark.parametrize(
    ("header", "units", "speed", "rate"),
    [
        ("speed [km/h],gyro_z (°/s)", {}, 10, math.radians(3)),
        ("speed_kmh,yaw_rate_deg_s", {}, 10, math.radians(3)),
        ("SpeedMph,gz_dps", {}, 16.09344, math.radians(3)),
        ("Speed (kilometers per hour),Yaw Rate (degrees/sec)", {}, 10, math.radians(3)),
        ("speed_ms,wz", {}, 36, 3),
        ("speed [m/s],gyro_z", {"speed": "knots", "yaw_rate": "deg/s"}, 18.52, math.radians(3)),
    ],
)
def test_units_come_from_headers_or_flags(load, header, units, speed, rate):
    _, odometer, gyro = load(f"t,lat,lon,{header}\n0,48,11,36,3\n", units=units)
    assert (odometer.speed, gyro.yaw_rate) == pytest.approx((speed, rate))


@pytest.mark.parametrize(
    ("header", "times", "units", "first"),
    [
        ("time", ["1700000000.123456789", "1700000000.623456789"], {}, EPOCH + 123456789),
        ("time", [1700000000000, 1700000000500], {}, EPOCH),
        ("time", [1700000000000000, 1700000000500000], {}, EPOCH),
        ("%time", [EPOCH + 1, EPOCH + 500000001], {}, EPOCH + 1),
        (
            "%time,field.header.stamp",
            [f"{EPOCH + 9},{EPOCH}", f"{EPOCH + 600000000},{EPOCH + 500000000}"],
            {},
            EPOCH,
        ),
        ("time,millis", ["221320000,1700000000000", "221320500,1700000000500"], {}, EPOCH),
        ("time_ms", [-1000, -500], {}, -SECOND),
        ("time", [1000, 1500], {"t": "ms"}, SECOND),
        ("sec,nanosec", ["7,5", "7,500000005"], {}, 7 * SECOND + 5),
        ("time", ["2023-11-14T22:13:20Z", "2023-11-14T23:13:20.5+01:00"], {}, EPOCH),
        ("time", ["14.11.2023 22:13:20", "14.11.2023 22:13:20.500"], {}, EPOCH),
        ("date,time", ["11/14/2023,10:13:20 PM", "11/14/2023,10:13:20.5 PM"], {}, EPOCH),
        ("time", ["02/01/1970 00:00:00", "02/01/1970 00:00:00.5"], {"time": "dmy"}, 86400 * SECOND),
        ("time", ["23:59:59.75", "00:00:00.25"], {}, 86399_750_000_000),
        ("utc", ["105959.5", "110000.0"], {"time": "hhmmss"}, 39599_500_000_000),
    ],
)
def test_times_are_exact(load, header, times, units, first):
    assert [fix.stamp for fix in load(with_times(times, header), units=units)] == [first, first + SECOND // 2]


REFUSED = [
    (with_times([1000, 1100, 1200]), "--unit time="),
    (with_times([45000.00001, 45000.00002]), "days"),
    (with_times([105958, 105959, 110000, 110001]), "time=hhmmss"),
    (with_times(["01/02/2024 10:00:00", "01/02/2024 10:00:01"]), "time=dmy"),
    (with_times([i // 5 * 2 for i in range(30)]), "too coarse"),
    (with_times([*range(20), *range(20)]), "line 22: time goes back"),
    (with_times([f"{i},{3 * i}" for i in range(9)], "t,elapsed"), "--column time="),
    (with_times([1, 2], "when"), "no time column"),
    (CLEAN.replace("48.1003", "48.1oo3"), "line 5: '48.1oo3' in column 'lat'"),
    (CLEAN.replace(".", ","), "decimal commas"),
    (CLEAN.replace("48.", "48"), "no lat in decimal degrees"),
    (CLEAN.replace("lat", "lat [grad]"), "unit 'grad'"),
    (CLEAN.replace("alt", "Latitude"), r"'lat' \(column 2\) or 'Latitude' \(column 4\)"),
    (CLEAN.replace("lon", "other"), "no position fix.*\n.*other"),
    (HEADER, "no rows"),
    ("", "is empty"),
    (bytes(range(8)) * 99, "neither a text file nor a ROS bag"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_an_ambiguous_file_is_refused_with_the_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (CLEAN + "1700000006.00,48.1", "damaged_recording"),
        (CLEAN + "Total,,,,138,\n", "bad_row"),
        (CLEAN.replace(ROWS[9], f"0,1,2,3,4,0\n{ROWS[9]}"), "bad_row"),
        (CLEAN.replace(ROWS[9], f"1900000000,1,2,3,4,0\n{ROWS[9]}"), "bad_row"),
        (CLEAN.replace(ROWS[0], f"0,1,2,3,4,0\n{ROWS[0]}"), "bad_row"),
    ],
)
def test_a_broken_row_is_left_out_with_a_warning(load, content, code):
    assert load(CLEAN) == load(content)
    assert [finding.code for finding in load.recording.findings()] == [code]


def test_flags_map_columns_by_name_or_number(load):
    columns = {"time": "A", "lat": "2", "longitude": "c", "gyro": ""}
    assert load(CLEAN.replace(HEADER, "a,b,c,alt,speed,gz"), columns=columns) == load(CLEAN, imu_topics=())
    assert len(load("\n".join(ROWS), columns={"t": "1", "lat": "2", "lon": "3"})) == len(ROWS)
    with pytest.raises(InputError, match="no such column"):
        load(CLEAN, columns={"speed": "wheel"})
    with pytest.raises(InputError, match="the units of speed are"):
        load(CLEAN, units={"speed": "deg"})


@pytest.mark.parametrize("speed", ["", ",speed"])
def test_a_fix_that_repeats_over_rows_counts_once(load, speed):
    rows = [f"{i / 10},48.{100 + i // 5},11{',1' * bool(speed)}" for i in range(60)]
    fixes = [one for one in load("\n".join([f"t,lat,lon{speed}", *rows])) if isinstance(one, GeoFix)]
    assert [fix.stamp for fix in fixes] == [i * SECOND // 2 for i in range(12)]


def test_a_standing_receiver_is_not_mistaken_for_a_repeating_logger(load):
    rows = [f"{i},48.{100 + max(i, 40)},11" for i in range(60)]
    assert len(load("\n".join(["t,lat,lon", *rows]))) == 60


def test_status_accuracy_and_local_frames(load):
    lost, found = load("t,X,Y,fix,hAcc [mm]\n0,1,2,0,\n1,500000.25,4000000.5,3,2000\n")
    assert lost == Unusable(0, "log.csv", "no fix")
    assert found == Fix(SECOND, "log.csv", 500000.25, 4000000.5, (4.0, 0.0, 4.0))


def test_a_yaw_rate_too_large_for_radians_is_left_out(load):
    assert not any(isinstance(one, Gyro) for one in load(CLEAN.replace("-0.", "-3")))
    assert [finding.code for finding in load.recording.findings()] == ["yaw_rate_unit"]


def test_a_folder_has_one_file_for_each_sensor(tmp_path):
    files = {
        "gps.csv": "time;lat;lon;speed\n0;48;11;9\n",
        "wheels.csv": "t,x,y,speed,yaw_rate\n0.1,5,5,-2,0.25\n",
        "imu.csv": "stamp,yaw_rate\n0.2,0.5\n",
        "truth.csv": "t,lat,lon\n0,1,1\n",
        "earlier.csv": "t,lat,lon,v_east,cov_east_north,var_yaw\n0,1,1,0,0,0\n",
        "battery.csv": "t,volts\n0,12\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    (fix, odometer, gyro), recording = read(tmp_path)
    assert (fix[1:4], odometer[1:5], gyro[1:]) == (
        ("gps.csv", 48, 11),
        ("wheels.csv", -2, 0.25, 0),
        ("imu.csv", 0.5, None, (0, 0, 0)),
    )
    assert [finding[:2] for finding in recording.findings()] == [("unused_input", "battery.csv")]
    assert [one.source for one in read(tmp_path, odom_topics=())[0]] == ["gps.csv", "imu.csv"]

    (tmp_path / "rover.csv").write_text("t,lat,lon\n7200,48,11\n")
    with pytest.raises(InputError, match="each hold positions"):
        read(tmp_path)
    measurements, recording = read(tmp_path / "gps.csv", tmp_path / "rover.csv")
    assert sum(isinstance(one, GeoFix) for one in measurements) == 2
    assert [finding.code for finding in recording.findings()] == ["clock_mismatch"]
    with pytest.raises(InputError, match="own output"):
        read(tmp_path / "earlier.csv")


def test_random_edits_end_in_measurements_or_a_message(load):
    chance, outcomes = random.Random(0), set()
    dated = with_times([f"2024-03-15 10:00:{second:02d}.5" for second in range(24)])
    pieces = [*'",;.:-\n\r\t\0 #[(é²', "e999", "nan", "inf", "9" * 30, "", "lat", "time"]
    for _ in range(300):
        text = chance.choice([CLEAN, dated, ORDINARY["decimal commas"]])
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(chance.choice([40, len(text)]))
            text = text[:at] + chance.choice(pieces) + text[at + chance.randint(0, 3) :]
        try:
            stamps = [one.stamp for one in load(text)]
            assert stamps == sorted(stamps)
            outcomes.add("read")
        except InputError as error:
            assert "log.csv" in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("position", ["lat,lon", "east,north"])
def test_poses_beside_fixes_are_an_odometry(tmp_path, position):
    (tmp_path / "fix.csv").write_text(f"t,{position}\n0,48,11\n")
    (tmp_path / "speed.csv").write_text("t,speed\n0,2\n")
    half = math.sqrt(0.5)  # It faces along y.
    poses = [f"{i / 2},7,{i},0,0,0,{half},{half}" for i in range(3)]
    (tmp_path / "odometry.csv").write_text("\n".join(["t,x,y,z,qx,qy,qz,qw", *poses]))
    measurements, recording = read(tmp_path)
    assert [one[:2] for one in recording.inputs] == [
        ("fix", "fix.csv"),
        ("odom", "odometry.csv"),
        ("odom", "speed.csv"),
    ]
    assert measurements[-1][1:6] == ("odometry.csv", pytest.approx(2), 0, 0, 0.5)
    assert not recording.findings()
    measurements, recording = read(tmp_path, odom_topics=())
    assert len(measurements) == 1 and not recording.findings()
    assert read(tmp_path / "odometry.csv")[0][-1][:4] == (SECOND, "odometry.csv", 7, 2)
