"""Writes a rosbag2 sqlite3 file with nothing but ROS and Python."""

import sqlite3
from contextlib import closing

from harness import START
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from kf_nav.core.measurements import SECOND
from kf_nav.ros.sensors import as_message

RECORDED_AT = 1_700_000_000 * SECOND


def write_bag(path, measurements, pace=None):
    """With a `pace`, it is a simulator's, which ran that much faster than the recorder's clock."""
    events = [(START + each.stamp, *as_message(each, START)) for each in measurements]
    if pace:
        for stamp in range(START, events[-1][0] + 1, SECOND // 100):
            events.append((stamp, "clock", Clock()))
            events[-1][2].clock.sec, events[-1][2].clock.nanosec = divmod(stamp, SECOND)
        events.sort(key=lambda event: event[0])
        events = [
            (RECORDED_AT + round(stamp / pace) + order, *rest) for order, (stamp, *rest) in enumerate(events)
        ]
    types = {
        topic: f"{type(each).__module__.split('.')[0]}/msg/{type(each).__name__}" for _, topic, each in events
    }
    with closing(sqlite3.connect(path)) as bag, bag:
        bag.execute(
            "CREATE TABLE topics (id INTEGER PRIMARY KEY, name, type, serialization_format, "
            "offered_qos_profiles)"
        )
        bag.execute("CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        topics = [(number, f"/{topic}", kind) for number, (topic, kind) in enumerate(types.items())]
        bag.executemany("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", topics)
        rows = [(list(types).index(topic), stamp, serialize_message(each)) for stamp, topic, each in events]
        bag.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)
