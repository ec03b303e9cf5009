"""Serialised messages, written as ROS 2 and ROS 1 bags."""

from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from kf_nav.offline.bags.decoding import standard_types

FIX, ODOMETRY, IMU = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"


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
