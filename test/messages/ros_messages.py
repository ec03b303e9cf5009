"""Messages of the real ROS 2 definitions, built with no ROS."""

import numpy as np
from rosbags.interfaces import Nodetype
from transforms3d.euler import euler2mat
from transforms3d.quaternions import mat2quat

from kf_nav.offline.bags.decoding import standard_types

STORE = standard_types()


def blank(kind, t=0.0, frame="", number=float):
    """A message with `number()` in each float field."""

    def value(node, detail):
        if node == Nodetype.NAME:
            return blank(detail, number=number)
        if node == Nodetype.SEQUENCE:
            return []
        if node == Nodetype.ARRAY:
            return np.array([number() for _ in range(detail[1])])
        return "" if detail[0] == "string" else number() if detail[0].startswith("float") else 0

    message = STORE.types[kind](**{name: value(*field) for name, field in STORE.fielddefs[kind][1]})
    if hasattr(message, "header"):
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(t * 1e9), 10**9)
    return message


def vector(parts):
    return STORE.types["geometry_msgs/msg/Vector3"](*map(float, parts))


def quaternion(*rpy, matrix=None):
    w, x, y, z = mat2quat(euler2mat(*rpy) if matrix is None else matrix).tolist()
    return STORE.types["geometry_msgs/msg/Quaternion"](x, y, z, w)


def imu(rate=(0, 0, 0), force=(0, 0, 0)):
    message = blank("sensor_msgs/msg/Imu", 1.0, "imu")
    message.angular_velocity, message.linear_acceleration = vector(rate), vector(force)
    message.orientation.w = 1.0
    return message


def link(parent, child, offset=(0, 0, 0), rpy=(0, 0, 0)):
    message = blank("geometry_msgs/msg/TransformStamped", frame=parent)
    message.child_frame_id = child
    message.transform.translation, message.transform.rotation = vector(offset), quaternion(*rpy)
    return message


def transforms(*links):
    return STORE.types["tf2_msgs/msg/TFMessage"](list(links))
