"""Height, roll and pitch through the running node."""

from dataclasses import replace

import numpy as np
import pytest
from courses import DATUM, seconds
from harness import START, at
from links import from_map, link, matrix_of, publish_static
from scipy.spatial.transform import Rotation

from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate
from kf_nav.offline.terrain import attitudes, felt
from kf_nav.ros.sensors import TYPES, as_message

LEVEL_IMU = SIX_AXES | {"grade": 0.2, "imu_rpy": (0.0, 0.0, 0.0), "antenna_offset": (0.5, 0.0, 2.0)}
DRIVE = simulate(
    replace(Scenario(duration=20, fix_sigma=0.02, outage=0, speed_rate=10, gyro_rate=20), **LEVEL_IMU)
)
MOUNTING = (2.0, -0.4, 1.1)  # of the IMU: roll, pitch and yaw


def events():
    to_imu = Rotation.from_euler("xyz", MOUNTING).inv()
    for measurement in DRIVE.measurements:
        topic, message = as_message(measurement, START)
        for vector in (message.angular_velocity, message.linear_acceleration) if topic == "imu/data" else ():
            vector.x, vector.y, vector.z = to_imu.apply([vector.x, vector.y, vector.z]).tolist()
        yield START + measurement.stamp, topic, message


@pytest.mark.parametrize("two_d_mode", [False, True])
def test_odometry_and_tf_on_a_hill(robot, tf2_msgs, two_d_mode):
    """The odom frame is itself askew, as under another 3D filter."""
    mountings = link("base_link", "gps", 0.5, height=2.0), link("base_link", "imu_link", rpy=MOUNTING)
    publish_static(robot, tf2_msgs, *mountings)
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(topics={**TYPES, "/tf": tf2_msgs.TFMessage}, datum=DATUM, two_d_mode=two_d_mode)
    odometry = link("odom", "base_link", 3 + 4j, (0.1, -0.2, 0.5), at(20), height=1.5)
    last = robot.play([*events(), (at(19), "/tf", tf2_msgs.TFMessage(transforms=[odometry]))])
    robot.wait(
        lambda: from_map(heard) and seconds(from_map(heard)[-1]) == seconds(robot.fixes[-1]) == 20, "tf"
    )

    pose, twist = matrix_of(last.pose.pose.position, last.pose.pose.orientation), last.twist.twist
    place, true = [DRIVE.true(name, 20) for name in ("east", "north", "up")], attitudes(DRIVE.truth, [20])
    assert pose[:2, 3] == pytest.approx(place[:2], abs=0.07) and abs(place[2]) > 0.5
    assert robot.fixes[-1].altitude == pytest.approx(DATUM[2] + place[2], abs=0.15)
    assert robot.diagnostics()["filter"]["model"] == "inertial" and "accelerometer" not in robot.log
    transform = from_map(heard)[-1].transform
    if two_d_mode:
        assert pose[2].tolist() == [0, 0, 1, 0] and twist.angular.x == twist.angular.y == twist.linear.z == 0
        assert transform.translation.z == transform.rotation.x == transform.rotation.y == 0
        assert last.pose.covariance[14] == last.twist.covariance[21] == 1e4
        return
    assert pose[2, 3] == pytest.approx(place[2], abs=0.15)
    assert (true.inv() * Rotation.from_matrix(pose[:3, :3])).magnitude() < 0.02 < np.hypot(*pose[2, :2])
    assert [twist.angular.x, twist.angular.y] == pytest.approx(
        felt(DRIVE.truth, np.array([20]))[0][0, :2], abs=0.04
    )
    assert max(*last.pose.covariance[[14, 21, 28]], *last.twist.covariance[[14, 21, 28]]) < 0.01
    chain = [matrix_of(each.translation, each.rotation) for each in (transform, odometry.transform)]
    assert chain[0] @ chain[1] == pytest.approx(pose, abs=1e-9)
