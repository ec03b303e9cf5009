"""Bags in every storage form, whole and damaged, and the decoding of their messages."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from offline.bag_files import FIX, IMU, ODOMETRY, write, write_ros1
from offline.recordings import EPOCH, drive, read
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionMode, StoragePlugin

from kf_nav import InputError
from kf_nav.core.measurements import SECOND, Unusable
from kf_nav.offline.bags.decoding import decoder, standard_types
from kf_nav.offline.bags.files import as_rosbag2_opens
from kf_nav.offline.bags.reader import Bag, Topic
from kf_nav.offline.bags.writer import blank


def same(some, others):
    return sorted(map(repr, some)) == sorted(map(repr, others))


def test_a_bag_holds_the_measurements_that_were_written(plain):
    def values(measurements, start):
        return sorted((type(one).__name__, one.stamp + start, *one[2:7]) for one in measurements)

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


@pytest.mark.parametrize("type_name", [ODOMETRY, IMU, "sensor_msgs/msg/NavSatFix"])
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
        doubles = chance.normal(
            size={"Odometry": 85, "Imu": 37, "NavSatFix": 12}[type_name.split("/")[2]]
        ).tobytes()
        doubles += bytes([count // 3]) * type_name.endswith("Fix")  # the covariance's type
        data = data[: -len(doubles)] + doubles
        stored = bytes(store.cdr_to_ros1(data, type_name)) if ros1 else data
        assert flat(decode(stored)) == flat(store.deserialize_cdr(data, type_name))


def flat(value):
    if hasattr(value, "__dataclass_fields__"):
        return {
            name: flat(getattr(value, name))
            for name in value.__dataclass_fields__
            if name != "seq" and name.islower()
        }
    return list(value) if isinstance(value, memoryview | np.ndarray) else value


def test_rosbag2_is_given_only_what_it_can_open(tmp_path, raw):
    folder = tmp_path / "bag"
    file = write(folder, raw[:9])
    listing = folder / "metadata.yaml"
    assert [as_rosbag2_opens(path, "humble") for path in (folder, listing, file)] == [folder, folder, file]
    listing.write_text(listing.read_text().replace("version: 8", "version: 9"))
    assert (as_rosbag2_opens(folder, "humble"), as_rosbag2_opens(folder, "jazzy")) == (None, folder)
    (folder / "more.mcap").write_bytes(file.read_bytes())
    assert as_rosbag2_opens(folder, "jazzy") is None
    listing.write_text("")
    assert as_rosbag2_opens(folder, "jazzy") is None
    (folder / "more.mcap").unlink(), listing.unlink()
    assert as_rosbag2_opens(folder, "jazzy") == file
    assert as_rosbag2_opens(file.rename(folder / "no_ending"), "jazzy") is None
    assert as_rosbag2_opens(write_ros1(tmp_path / "old.bag", raw[:9]), "jazzy") is None
