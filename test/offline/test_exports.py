"""ROS messages that are not of a standard type in a bag: CSV exports, and a robot's own types."""

import math

import numpy as np
import pytest
from offline.recordings import EPOCH, edits, read, read_or_refused

from kf_nav import InputError, replay
from kf_nav.core.measurements import SECOND, GeoFix, Gyro, Odometer, Unusable


def axes(name, *values):
    return {f"{name}.{axis}": value for axis, value in zip("xyzw", values, strict=False)}


def matrix(name, *values):
    return {f"{name}covariance{at}": value for at, value in enumerate(values)}


TOPICS = {
    "fix": {"status.status": 0, "status.service": 1, "latitude": 48.1, "longitude": 11.5, "altitude": 500}
    | matrix("position_", 4, 1, 0, 1, 9, 0, 0, 0, 16)
    | {"position_covariance_type": 3},
    "odom": {"child_frame_id": "base_link"}
    | axes("pose.pose.position", 5, 6, 0)
    | axes("pose.pose.orientation", 0, 0, 0, 1)
    | matrix("pose.", *[0] * 36)
    | axes("twist.twist.linear", 2, 0, 0)
    | axes("twist.twist.angular", 0, 0, 0.5)
    | matrix("twist.", *[0] * 35, 1e9),  # It does not measure its yaw rate.
    "imu": axes("orientation", 0, 0, 0, 1)
    | matrix("orientation_", *[0] * 9)
    | axes("angular_velocity", 0.1, 0.2, 0.3)
    | matrix("angular_velocity_", *[0] * 9)
    | axes("linear_acceleration", 0.4, 0.5, 9.8)
    | matrix("linear_acceleration_", *[0] * 9),
}


def text(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def echo():
    lost = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    return {
        f"{name}.csv": text([1700000000, 5, "", *fields.values()]) + lost for name, fields in TOPICS.items()
    }


def rostopic():
    head = ["header.seq", "header.stamp", "header.frame_id"]
    return {
        f"{name}.csv": text(
            ["%time", *(f"field.{field}" for field in (*head, *fields))],
            [EPOCH + 9000, 0, EPOCH + 5, "link", *fields.values()],
        )
        for name, fields in TOPICS.items()
    }


def plotjuggler(time="__time"):
    """Its parsers of Imu and Odometry write half of a covariance, by row and column."""
    topics, rows = TOPICS | {"odometry/filtered": TOPICS["odom"] | {"twist.twist.linear.x": 7}}, []
    for name, fields in topics.items():
        row = {"header.stamp.sec": 1700000000, "header.stamp.nanosec": "5.000000000"}
        for field, value in fields.items():
            stem, _, entry = field.rpartition("covariance")
            if entry.isdigit():
                i, j = divmod(int(entry), 3 if stem.endswith("_") else 6)
                field = f"{stem}covariance" + (
                    f"[{entry}]" if name == "fix" else f"/[{min(i, j)};{max(i, j)}]"
                )
            row[field] = value
        rows.append({f"/{name}/{field}".replace(".", "/"): value for field, value in row.items()})
    header = sorted(name for row in rows for name in row)
    return {
        "all.csv": text(
            [time, *header], *([1700000000.01, *(row.get(at, "") for at in header)] for row in rows)
        )
    }


def save(folder, files):
    for name, content in files.items():
        (folder / name).write_text(content)
    return folder


@pytest.mark.parametrize("files", [echo(), rostopic(), plotjuggler(), plotjuggler("time")], ids=range(4))
def test_an_export_reads_as_its_messages(tmp_path, files):
    assert sorted(read(save(tmp_path, files))[0]) == [
        GeoFix(EPOCH + 5, "/fix", 48.1, 11.5, 500, (4, 1, 9), var_up=16),
        Gyro(EPOCH + 5, "/imu", 0.3, (0.1, 0.2, 0.4, 0.5, 9.8)),
        Odometer(EPOCH + 5, "/odom", 2),
    ]


CLOCKS = {
    "good": lambda i: (1700000000 + i // 4, i % 4 * 250_000_000),
    "zero": lambda i: (0, 0),
    "sometimes zero": lambda i: (0, 0) if i % 5 == 0 else CLOCKS["good"](i),
    "stuck": lambda i: (1700000000, 0),
    "whole seconds": lambda i: (1700000000 + i // 4, 0),
    "empty": lambda i: ("", ""),
}


@pytest.mark.parametrize("as_date", [False, True])
@pytest.mark.parametrize(
    ("receipts", "stamps"),
    [*(("good", name) for name in CLOCKS), ("stuck", "good"), ("whole seconds", "good"), ("empty", "good")],
)
def test_an_export_is_read_on_whichever_clock_moves(tmp_path, receipts, stamps, as_date):
    rows = [["time", ".header.stamp.secs", ".header.stamp.nsecs", ".latitude", ".longitude"]]
    for i in range(21):
        seconds, rest = CLOCKS[receipts](i)
        if seconds and as_date:
            seconds = f"2023/11/14/22:13:{20 + seconds % 100}"
        rows.append([f"{seconds}.{rest:09}" if seconds else "", *CLOCKS[stamps](i), 48 + i * 1e-5, 11])
    track = replay(save(tmp_path, {"fix.csv": text(*rows)}), settings={"frequency": 4}).track
    assert track["t"] - 1700000000 == pytest.approx(np.arange(21) / 4)
    assert track["lat"][-1] == pytest.approx(48.0002, abs=1e-5)


def test_good_stamps_outlast_the_end_of_summer_time_in_the_dates_of_receipt(tmp_path):
    rows = [["time", ".header.stamp.secs", ".header.stamp.nsecs", ".latitude", ".longitude"]]
    for i, clock in enumerate(["02:59:58", "02:59:59", "02:00:00", "02:00:01"]):
        rows.append([f"2023/10/29/{clock}", 1700000000 + i, 0, 48, 11])
    fixes, _ = read(save(tmp_path, {"fix.csv": text(*rows)}))
    assert [fix.stamp for fix in fixes] == [EPOCH + i * SECOND for i in range(4)]


def test_an_export_with_text_in_an_optional_field_is_read_as_a_table(tmp_path):
    (fix,) = read(save(tmp_path, {"fix.csv": rostopic()["fix.csv"].replace(",500,", ",unknown,")}))[0]
    assert (fix.stamp, fix.latitude, fix.covariance) == (EPOCH + 5, 48.1, (4, 1, 9))


def test_an_export_without_any_fix_names_a_flag_that_works(tmp_path):
    save(tmp_path, {"fix.csv": rostopic()["fix.csv"].replace("link,0,", "link,-1,")})
    with pytest.raises(InputError, match=r"'-1' in column 'field\.status\.status'.*--column status="):
        read(tmp_path)
    assert read(tmp_path, columns={"status": ""})[0][0].latitude == 48.1


def test_topics_are_chosen_as_in_a_bag(tmp_path):
    save(tmp_path, plotjuggler())
    assert read(tmp_path, odom_topics=("odometry/filtered",), imu_topics=())[0][-1].speed == 7
    with pytest.raises(InputError, match=r"(?s)wheels is not in.*/odom  nav_msgs"):
        read(tmp_path, odom_topics=("wheels",))


def test_each_named_file_is_used(tmp_path):
    save(tmp_path, dict.fromkeys(("home.csv", "rear.csv"), rostopic()["fix.csv"]))
    assert [fix.source for fix in read(*sorted(tmp_path.iterdir()))[0]] == ["/home", "/rear"]


@pytest.mark.parametrize("files", [echo(), rostopic(), plotjuggler()], ids=range(3))
def test_with_a_flag_an_export_is_a_table(tmp_path, files):
    columns = {"speed": "/odom/twist/twist/linear/x"} if "all.csv" in files else {}
    measurements, _ = read(save(tmp_path, files), units={"speed": "km/h"}, columns=columns)
    fix, odometer = (next(one for one in measurements if type(one) is kind) for kind in (GeoFix, Odometer))
    assert fix.covariance == (4, 1, 9) and odometer.speed == pytest.approx(2 / 3.6)


@pytest.mark.parametrize(
    "content",
    [
        echo()["fix.csv"],
        rostopic()["fix.csv"],
        plotjuggler()["all.csv"],
        "0 1 2 3 0 0 0 1\n1 5 2 3 0 0 0 1\n",
    ],
    ids=["echo", "rostopic", "PlotJuggler", "TUM"],
)
def test_any_bytes_give_a_track_or_a_clear_refusal(tmp_path, content):
    pieces = [b"", b"nan", b"inf", b"-", b"1e300", b"9" * 30, b",", b" ", b"\n", b'"', b"\0", b"/", b"."]
    content += "".join(line.replace("1700000000", "1700000002") for line in content.splitlines(True))
    assert read_or_refused(tmp_path / "log.csv", edits(content.encode(), pieces, 50)) == {0, 2}


def own_bag(path, definition, topics=("/gps",), **values):
    """Ten messages of the type on each topic. The ending of the path gives the format."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    is_ros1, kind = path.suffix == ".bag", "rover/msg/Place"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(definition, kind))
    plugin = rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
    with (
        rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer
    ):
        for topic in topics:
            if is_ros1 or "Header" in definition:
                connection = writer.add_connection(topic, kind, typestore=store)
            else:  # With its comments.
                connection = writer.add_connection(topic, kind, msgdef=definition, rihs01="RIHS01_0")
            for second in range(10):
                if "Header" in definition:
                    stamp = store.types["builtin_interfaces/msg/Time"](1700000000 + second, 0)
                    values["header"] = store.types["std_msgs/msg/Header"](*[0] * is_ros1, stamp, "gps")
                serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
                writer.write(
                    connection, EPOCH + second * SECOND + 99, serialize(store.types[kind](**values), kind)
                )
    return path if is_ros1 else next(path.glob(f"*{path.suffix}"))


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3"])
def test_a_fix_may_have_a_type_of_its_own(tmp_path, name, is_cut):
    definition = (
        "std_msgs/Header header\nfloat64 latitude\nfloat64 longitude\nfloat32 altitude\nfloat32 h_acc"
    )
    values = {"latitude": 48.1, "longitude": 11.5, "altitude": 500, "h_acc": 2}
    bag = own_bag(tmp_path / name, definition, ("/goal", "/gps"), **values)
    if is_cut:
        bag.write_bytes(bag.read_bytes()[:-30]) if name != "a.db3" else bag.with_name(
            f"{bag.name}-wal"
        ).write_text("x")
    assert read(bag)[0][0] == GeoFix(EPOCH, "/gps", 48.1, 11.5, 500, (4, 0, 4))


@pytest.mark.parametrize(
    ("definition", "values", "covariance"),
    [
        ("int32 lat\nint32 lon", {"lat": 480_000_000, "lon": 110_000_000}, (0, 0, 0)),
        (
            "float64 latitude # rad\nfloat64 longitude # [rad]\nfloat64[9] position_covariance",
            {
                "latitude": math.radians(48),
                "longitude": math.radians(11),
                "position_covariance": np.arange(9.0),
            },
            (0, 1, 4),
        ),
        (
            "float64 lat\nfloat64 lon\nfloat32 lat_stdev\nfloat32 lon_stdev\nbool valid",
            {"lat": 48, "lon": 11, "lat_stdev": 3, "lon_stdev": 2, "valid": True},
            (4, 0, 9),
        ),
    ],
)
def test_its_units_and_its_accuracy_are_found(tmp_path, definition, values, covariance):
    fix = read(own_bag(tmp_path / "a.mcap", definition, **values))[0][0]
    assert fix[2:4] == pytest.approx((48, 11)) and fix.covariance == covariance


def test_its_status_counts(tmp_path):
    bag = own_bag(tmp_path / "a.mcap", "float64 lat\nfloat64 lon\nbool status", lat=48, lon=11, status=False)
    assert {type(one) for one in read(bag)[0]} == {Unusable}


def test_a_damaged_definition_gives_a_track_or_a_clear_refusal(tmp_path):
    bag = own_bag(tmp_path / "a.bag", "float64 latitude\nfloat64 longitude", latitude=48, longitude=11)
    start, rest = bag.read_bytes()[:4096], bag.read_bytes()[4096:]
    assert read_or_refused(bag, (start + each for each in edits(rest, [b"", b"\0", b"#", b"[]"], 30))) == {
        0,
        2,
    }
