"""Transforms, to send and to check."""

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from transforms3d.affines import compose
from transforms3d.euler import euler2quat
from transforms3d.quaternions import quat2mat

from kf_nav.messages.estimates import set_stamp
from kf_nav.messages.fields import yaw_of


def link(parent, child, place=0j, rpy=(0, 0, 0), stamp=0, height=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    set_stamp(message.header, stamp)
    shift = message.transform.translation
    shift.x, shift.y, shift.z = float(place.real), float(place.imag), height
    message.transform.rotation = Quaternion(**dict(zip("wxyz", euler2quat(*rpy).tolist(), strict=True)))
    return message


def planar(link):
    return complex(link.transform.translation.x, link.transform.translation.y), yaw_of(
        link.transform.rotation
    )


def publish_static(robot, tf2_msgs, *links):
    """Before the node starts, as robot_state_publisher may."""
    robot.advertise(
        "/tf_static", tf2_msgs.TFMessage, QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    robot.publish("/tf_static", tf2_msgs.TFMessage(transforms=list(links)))


def from_map(heard):
    return [link for message in heard for link in message.transforms if link.header.frame_id == "map"]


def matrix_of(point, rotation):
    turn = quat2mat([rotation.w, rotation.x, rotation.y, rotation.z])
    return compose([point.x, point.y, point.z], turn, np.ones(3))
