"""The simulator's measurements as rclpy's messages."""

from typing import Any

from kf_nav.core.measurements import Measurement
from kf_nav.messages.drivers import DRIVERS
from kf_nav.messages.estimates import set_stamp
from kf_nav.ros.inputs import message_class

TYPES = {topic: message_class(type_name) for topic, type_name, _ in DRIVERS.values()}


def as_message(measurement: Measurement, start: int) -> tuple[str, Any]:
    """Its default topic and its message, stamped `start` later."""
    topic, _, fill = DRIVERS[type(measurement)]
    message = TYPES[topic]()
    fill(message, measurement)
    set_stamp(message.header, start + measurement.stamp)
    return topic, message
