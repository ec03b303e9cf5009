"""Bags in every storage form, whole and damaged, and the choice of their topics."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from offline.recordings import EPOCH, drive, read
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from kf_nav import InputError, replay
from kf_nav.navigation.measurements import SECOND, GeoFix, Gyro, Unusable
from kf_nav.offline.bags.decoding import TF_TYPE, decoder, standard_types
from kf_nav.offline.bags.reader import Bag, Topic
from kf_nav.offline.bags.writer import bag_writer, blank, write_measurements

FIX, ODOMETRY, IMU = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
TWIST, POSE = "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/PoseWithCovarianceStamped"
FLOAT = "std_msgs/msg/Float32"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = tmp_path_factory.mktemp("bag") / "plain.mcap"
    write_measurements(path, drive().measurements, EPOCH)
    return path


@pytest.fixture(scope="module")
def raw(plain):
    with Bag([plain]) as bag:
        return list(bag.messages(bag.topics))


def write(folder, raw, plugin=StoragePlugin.MCAP, compression=CompressionMode.NONE):
    writer = Writer(folder, version=8, storage_plugin=plugin)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        vendor = writer.add_connection(
            "/vendor", "acme/msg/Thing", msgdef="not a definition {", rihs01="RIHS01_0"
        )
        writer.write(vendor, raw[0][1], b"junk")
        connections = {
            topic: writer.add_connection(*topic, typestore=standard_types())
            for topic in sorted({m[0] for m in raw})
        }
        for topic, time, data in raw:
            writer.write(connections[topic], time, data)
    return next(file for file in folder.iterdir() if file.suffix != ".yaml")


def write_ros1(path, raw, compression=None):
    writer, store = rosbag1.Writer(path), standard_types(ros1=True)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(compression)
    with writer:
        connections = {topic: writer.add_connection(*topic, typestore=store) for topic in {m[0] for m in raw}}
        for topic, time, data in raw:
            writer.write(connections[topic], time, standard_types().cdr_to_ros1(data, topic.type))
    return path


def same(some, others):
    return sorted(map(repr, some)) == sorted(map(repr, others))


def test_a_bag_holds_the_measurements_that_were_written(plain):
    def values(measurements, start):
        return sorted((type(one).__name__, one.stamp + start, *one[2:]) for one in measurements)

    assert values(read(plain)[0], 0) == values(drive().measurements, EPOCH)


@pytest.mark.parametrize("plugin", list(StoragePlugin))
@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_every_storage_reads_alike_as_folder_or_file_and_without_metadata(
    tmp_path, plain, raw, plugin, compression
):
    file = write(tmp_path / "bag", raw, plugin, CompressionMode[compression])
    expected = read(plain)[0]
    assert same(read(file.parent)[0], expected)
    (file.parent / "metadata.yaml").unlink()
    moved = file.parent.rename(tmp_path / "run #2 of 100%?")
    for path in (moved, moved / file.name):
        measurements, recording = read(path)
        assert same(measurements, expected) and not recording.findings()


@pytest.mark.parametrize("compression", [None, *rosbag1.Writer.CompressionFormat])
def test_ros1_reads_alike_and_converts(tmp_path, plain, raw, compression):
    path = write_ros1(tmp_path / "old.bag", raw, compression)
    assert same(read(path)[0], read(plain)[0])
    with Bag([path]) as bag:
        assert sorted(bag.ros2_messages(bag.topics)) == sorted(raw)


@pytest.mark.parametrize("options", [{"chunk_size": 3000}, {"use_chunking": False}])
def test_another_writers_mcap_stored_topic_by_topic_comes_in_time_order(tmp_path, raw, options):
    mcap = pytest.importorskip("mcap.writer")
    with (tmp_path / "other.mcap").open("wb") as file:
        writer = mcap.Writer(file, **options)
        writer.start(profile="ros2")
        for topic in sorted({message[0] for message in raw}):
            channel = writer.register_channel(
                topic.name, "cdr", writer.register_schema(topic.type, "ros2msg", b"")
            )
            for _, time, data in (message for message in raw if message[0] == topic):
                writer.add_message(channel, time, data, time)
        writer.finish()
    with Bag([tmp_path / "other.mcap"]) as bag:
        messages = list(bag.messages(bag.topics))
        assert not bag.findings
    assert sorted(messages) == sorted(raw)
    assert [message[1] for message in messages] == [message[1] for message in raw]


def test_a_split_bag_is_one_recording_and_a_lost_part_is_named(tmp_path, plain, raw):
    (tmp_path / "split").mkdir()
    for part in range(11):
        file = write(tmp_path / f"part{part}", raw[50 * part : 50 * part + 50])
        file.rename(tmp_path / "split" / f"split_{part}.mcap")
    assert read(tmp_path / "split")[0] == read(plain)[0]
    (tmp_path / "split/metadata.yaml").write_text("relative_file_paths:\n- split_0.mcap\n- split_11.mcap\n")
    assert "split_11.mcap is listed" in read(tmp_path / "split")[1].findings()[0].message


@pytest.mark.parametrize("kind", ["mcap", "db3", "bag", "lz4 bag"])
@pytest.mark.parametrize("kept", [0.6, 0.99])
def test_a_cut_bag_gives_what_can_be_read_with_a_warning(tmp_path, plain, raw, kind, kept):
    if kind.endswith("bag"):
        file = write_ros1(
            tmp_path / "old.bag", raw, rosbag1.Writer.CompressionFormat.LZ4 if "lz4" in kind else None
        )
    else:
        file = write(tmp_path / "bag", raw, StoragePlugin.MCAP if kind == "mcap" else StoragePlugin.SQLITE3)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    before = file.read_bytes()
    measurements, recording = read(file)
    assert len(measurements) > (kept - 0.25) * len(raw)
    assert set(map(repr, measurements)) <= set(map(repr, read(plain)[0]))
    assert [finding.code for finding in recording.findings()] == ["damaged_recording"]
    assert file.read_bytes() == before


def test_messages_still_in_sqlites_journal_are_read(tmp_path, raw):
    file = write(tmp_path / "bag", raw[:100], StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        ids = dict(database.execute("SELECT name, id FROM topics"))
        rows = [(ids[topic.name], time, data) for topic, time, data in raw[100:]]
        database.executemany("INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)", rows)
        database.commit()
        shutil.copytree(file.parent, tmp_path / "at power loss")
    assert len(read(tmp_path / "at power loss")[0]) == len(raw)


@pytest.mark.parametrize("kind", ["mcap", "db3", "bag"])
def test_random_damage_ends_in_measurements_or_a_message(tmp_path, raw, kind):
    plugin = StoragePlugin.MCAP if kind == "mcap" else StoragePlugin.SQLITE3
    file = (
        write_ros1(tmp_path / "x.bag", raw[:60]) if kind == "bag" else write(tmp_path / "x", raw[:60], plugin)
    )
    whole, chance, readable = file.read_bytes(), random.Random(0), 0
    for _ in range(25):
        at = chance.randrange(len(whole))
        file.write_bytes(whole[:at] + chance.randbytes(40) + whole[at + 40 : chance.choice([at, len(whole)])])
        try:
            readable += bool(read(file)[0])
        except InputError as error:
            assert file.name in str(error)
    assert readable > 5


def test_only_inputs_are_decoded(tmp_path, raw, monkeypatch):
    store, decoded = standard_types(False), set()
    deserialize, image = store.deserialize_cdr, Topic("/camera", "sensor_msgs/msg/Image")
    monkeypatch.setattr(
        store, "deserialize_cdr", lambda data, kind: decoded.add(kind) or deserialize(data, kind)
    )
    frames = [(image, EPOCH + second * SECOND, bytes(2_000_000)) for second in range(3)]
    assert len(read(write(tmp_path / "bag", sorted(raw + frames, key=lambda message: message[1])))[0]) == len(
        raw
    )
    assert decoded == {FIX, ODOMETRY, IMU}


def test_a_malformed_message_is_only_counted(tmp_path, raw):
    broken = [*raw[:9], (*raw[9][:2], raw[9][2][:30]), *raw[10:]]
    measurements, _ = read(write(tmp_path / "bag", broken))
    assert [one.reason for one in measurements if isinstance(one, Unusable)] == ["malformed"]


@pytest.mark.parametrize("type_name", [ODOMETRY, IMU])
@pytest.mark.parametrize("ros1", [False, True])
def test_refilling_a_message_equals_decoding_it(type_name, ros1):
    store, chance = standard_types(), np.random.default_rng(0)
    decode = decoder(type_name, ros1)
    for count, frame in enumerate(["a", "a", "b", "b", "longer name", "longer name"]):
        message = blank(type_name)
        message.header.frame_id, message.header.stamp.sec, message.header.stamp.nanosec = (
            frame,
            count,
            7 * count,
        )
        data = bytes(store.serialize_cdr(message, type_name))
        doubles = chance.normal(size=85 if type_name == ODOMETRY else 37).tobytes()
        data = data[: -len(doubles)] + doubles
        stored = bytes(store.cdr_to_ros1(data, type_name)) if ros1 else data
        assert flat(decode(stored)) == flat(store.deserialize_cdr(data, type_name))


def flat(value):
    if hasattr(value, "__dataclass_fields__"):
        return {name: flat(getattr(value, name)) for name in value.__dataclass_fields__ if name != "seq"}
    return list(value) if isinstance(value, tuple | np.ndarray) else value


def bag_of(path, topics):
    """One message on each topic, given as name: type, or name: (type, frame)."""
    with bag_writer(path) as put:
        for name, kind in topics.items():
            kind, frame = (kind, "") if isinstance(kind, str) else kind
            message = blank(kind)
            if frame:
                message.header.frame_id = frame
            put(name, EPOCH, message)
    return path


@pytest.mark.parametrize(
    ("topics", "settings", "chosen"),
    [
        ({"/a": FIX, "/b": ODOMETRY, "/c": IMU}, {}, "/a /b /c"),
        ({"/a": FIX, "/r/gps/fix": FIX, "/a/imu": IMU, "/r/imu/data": IMU}, {}, "/r/gps/fix /r/imu/data"),
        ({"/r2/gps/fix": FIX, "/r1/odom": ODOMETRY, "/r2/odom": ODOMETRY}, {}, "/r2/gps/fix /r2/odom"),
        (
            {"/fix": FIX, "/gps/filtered": FIX, "/odometry/filtered": ODOMETRY, "/odometry/gps": ODOMETRY},
            {},
            "/fix",
        ),
        ({"/fix": FIX, "/state": (ODOMETRY, "map"), "/ground_truth/odom": ODOMETRY}, {}, "/fix"),
        (
            {"/fix": FIX, "/cmd_vel": TWIST, "/vel": TWIST, "/ublox/fix_velocity": TWIST, "/volts": FLOAT},
            {},
            "/fix",
        ),
        ({"/fix": FIX, "/cmd_vel": TWIST, "/twist": (TWIST, "base_link")}, {}, "/fix /twist"),
        ({"/fix": FIX, "/left_wheel_speed": FLOAT, "/speed": FLOAT}, {}, "/fix /speed"),
        ({"/uwb": (POSE, "map"), "/initialpose": (POSE, "map"), "/odom": ODOMETRY}, {}, "/uwb /odom"),
        (
            {"/r/a": FIX, "/r/b": FIX, "/imu": IMU},
            {"fix_topics": ("a", "/r/b"), "imu_topics": ()},
            "/r/a /r/b",
        ),
        (
            {"/fix": FIX, "/vel": TWIST, "/imu": IMU},
            {"velocity_topics": "vel", "imu_topics": ()},
            "/fix /vel",
        ),
    ],
)
def test_topics_are_found_by_type_and_chosen_by_name(tmp_path, topics, settings, chosen):
    _, recording = read(bag_of(tmp_path / "x.mcap", topics), **settings)
    assert [one.source for one in recording.inputs] == chosen.split()


def test_a_recorded_topic_that_never_spoke_is_named(tmp_path, raw):
    with Writer(tmp_path / "bag", version=8) as writer:
        writer.add_connection("/imu", IMU, typestore=standard_types())
        fixes = writer.add_connection("/fix", FIX, typestore=standard_types())
        for _, time, data in (message for message in raw if message[0].type == FIX):
            writer.write(fixes, time, data)
    assert [finding[:2] for finding in replay(tmp_path / "bag").findings] == [("silent_input", "/imu")]


def test_a_choice_among_several_is_said(tmp_path):
    _, recording = read(bag_of(tmp_path / "x.mcap", {"/front": FIX, "/rear": FIX}))
    assert recording.notes == ["Chose /front over /rear; --set fix_topics=NAME chooses another."]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("wheels", "is not in the bag"),
        ("fix", "is a sensor_msgs/msg/NavSatFix"),
        ("w", "may be /a/w or /b/w"),
    ],
)
def test_a_configured_name_must_fit_and_the_topics_are_listed(tmp_path, name, problem):
    path = bag_of(tmp_path / "x.mcap", {"/fix": FIX, "/a/w": ODOMETRY, "/b/w": ODOMETRY})
    with pytest.raises(InputError, match=f"(?s)odom_topics: {name} {problem}.*/b/w  nav_msgs"):
        read(path, odom_topics=name)


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_mountings_come_from_tf(tmp_path, topic):
    tf, fix, imu = blank(TF_TYPE), blank(FIX), blank(IMU)
    for child in ("gps", "imu"):
        link = blank("geometry_msgs/msg/TransformStamped")
        link.header.frame_id, link.child_frame_id = "base_link", child
        link.transform.translation.x, link.transform.rotation.x = 0.5, 1.0  # upside down
        tf.transforms.append(link)
    fix.header.frame_id, imu.header.frame_id, imu.angular_velocity.z = "gps", "imu", 0.25
    with bag_writer(tmp_path / "x.mcap") as put:
        put("/fix", 1, fix), put("/imu", 2, imu), put(topic, 3, tf)
    first, second = read(tmp_path / "x.mcap")[0]
    assert (type(first), first.lever) == (GeoFix, (0.5, 0.0))
    assert (type(second), second.yaw_rate) == (Gyro, -0.25)


@pytest.mark.parametrize(("offset", "pace"), [(3e8, 1), (-1.7e9 + 5, 1), (1e6, 3), (1e6, 0.1)])
def test_the_recorders_clock_does_not_matter(tmp_path, plain, raw, offset, pace):
    moved = [
        (topic, EPOCH + int(offset * SECOND) + int(pace * (time - EPOCH)), data) for topic, time, data in raw
    ]
    result, expected = replay(write(tmp_path / "bag", moved)), replay(plain)
    rows = min(len(result.track["t"]), len(expected.track["t"]))
    assert not result.findings and rows > 590
    for name in ("t", "east", "north"):
        np.testing.assert_allclose(result.track[name][:rows], expected.track[name][:rows], rtol=0, atol=1e-6)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_looping_bag_restarts_cleanly_and_says_so(tmp_path, plain, raw, smooth):
    looped = write(tmp_path / "bag", raw + [(topic, time + 21 * SECOND, data) for topic, time, data in raw])
    result, once = replay(looped, smooth=smooth, report=tmp_path / "r.html"), replay(plain, smooth=smooth)
    assert [finding.code for finding in result.findings] == ["clock_restart"]
    for name in ("t", "east"):
        np.testing.assert_allclose(result.track[name], np.tile(once.track[name], 2), rtol=0, atol=1e-6)


@pytest.mark.parametrize("kind", ["mcap", "db3", "bag"])
def test_passes_in_simulated_time_are_not_mixed(tmp_path, plain, raw, kind):
    plugin = StoragePlugin.MCAP if kind == "mcap" else StoragePlugin.SQLITE3
    path = (
        write_ros1(tmp_path / "x.bag", raw + raw)
        if kind == "bag"
        else write(tmp_path / "x", raw + raw, plugin)
    )
    result = replay(path)
    assert [finding.code for finding in result.findings] == ["clock_restart"]
    np.testing.assert_allclose(
        result.track["east"], np.tile(replay(plain).track["east"], 2), rtol=0, atol=1e-6
    )


def test_two_runs_at_one_time_are_refused_and_two_publishers_are_named(tmp_path, plain, raw):
    doubled = write(tmp_path / "bag", [message for message in raw for _ in range(2)])
    assert {finding.code for finding in replay(doubled).findings} == {"many_dropped"}
    with pytest.raises(InputError, match="not parts of one run"):
        replay([plain, doubled])


def test_one_sensors_skew_is_named_and_leaves_the_clock_alone(tmp_path, raw):
    skewed = [(topic, time - 3 * SECOND * (topic.type == IMU), data) for topic, time, data in raw]
    result = replay(write(tmp_path / "bag", skewed))
    assert [finding[:2] for finding in result.findings] == [("clock_offset", "/imu/data")]
    assert result.track["t"][-1] == pytest.approx(EPOCH / SECOND + 20, abs=0.05)
