"""/diagnostics, and the findings that concern the ROS graph."""

import time

import rclpy
from courses import DATUM, Course
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import at
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String

from kf_nav.core.measurements import SECOND
from kf_nav.messages.estimates import set_stamp

OK, WARN = 0, 1


def test_diagnostics_follow_the_filter_through_its_modes(robot):
    robot.start(datum=DATUM)
    robot.tick(at(-1))
    report = robot.diagnostics()
    assert (report["filter"]["summary"], report["filter"]["level"]) == ("waiting", WARN)
    assert (report["/odom"]["summary"], report["/odom"]["age (s)"]) == ("nothing received", "never")

    course = Course()
    robot.play(course.events(0, 0.1))
    assert robot.diagnostics()["filter"]["mode"] == "finding heading"

    def edit(t, topic, message):
        if topic == "gps/fix" and t in (3, 4):
            message.status.status = -1

    robot.play(course.events(0.2, 20, edit=edit))
    report = robot.diagnostics()
    whole, fix = report["filter"], report["/gps/fix"]
    assert (whole["mode"], whole["model"], whole["level"]) == ("tracking", "vehicle", OK)
    assert 0.01 < float(whole["position sigma (m)"]) < 1 and float(whole["yaw sigma (rad)"]) < 0.2
    assert abs(float(whole["odometer_scale"]) - 1) < 0.03 and abs(float(whole["gyro_bias"])) < 0.01
    assert (fix["used"], fix["dropped: no fix"], fix["age (s)"], fix["level"]) == ("98", "2", "0.200", OK)
    assert fix["rate (Hz)"] == "5.0" and 0.2 < float(fix["innovation (NIS, 1 is healthy)"]) < 3

    robot.play(course.events(20.1, 30, ("odom", "imu/data")))
    assert robot.diagnostics()["filter"]["mode"] == "dead reckoning"


def test_says_once_which_input_it_awaits_and_which_topics_would_do(robot):
    robot.advertise("/ublox/fix", NavSatFix)
    robot.advertise("/wheels", Odometry)
    robot.advertise("odom", String)
    robot.start(topics={"second": NavSatFix}, fix_topics=["gps/fix", "second"], use_sim_time=False)
    no_fix = Course().fix(0)
    no_fix.status.status = -1
    robot.publish("second", no_fix)

    assert "/ublox/fix (NavSatFix)" in robot.said("Waiting for /gps/fix, which has no publisher")
    wrong = robot.said("[wrong_type]")
    assert "/odom carries std_msgs/msg/String" in wrong and "/wheels (Odometry)" in wrong
    assert "/odometry/filtered" not in wrong
    assert 'imu_topics to the right topic, or to ""' in robot.said("Waiting for /imu/data")
    assert "/second" in robot.said("[no_fix]") and "/second" in robot.said("[input_stopped]")
    assert robot.diagnostics()["/second"]["summary"] == "silent"
    assert robot.log.count("[wrong_type]") == 1


def test_says_when_simulated_time_never_starts(robot):
    robot.start()
    assert "/clock" in robot.said("[no_clock]")
    assert "silent_input" not in robot.log


def test_says_when_there_is_no_odom_frame_to_publish_against(robot, tf2_msgs):
    heard = robot.listen(tf2_msgs.TFMessage, "/tf")
    robot.start(use_sim_time=False)
    fix = Course().fix(0)
    set_stamp(fix.header, time.time_ns() - SECOND // 100)
    robot.publish("gps/fix", fix)
    assert "map_to_base" in robot.said("[no_odom_transform]")
    assert robot.outputs and not heard


def test_an_outage_is_logged_from_fix_to_fix_and_has_no_length_across_a_loop(robot):
    course = Course()

    def events(end, outage):
        fixes = [(at(t), "gps/fix", course.fix(t)) for t in range(end) if t not in outage]
        return fixes + course.events(0, end, ["odom"])

    robot.start(datum=DATUM)
    robot.play(events(25, [*range(7, 12), *range(18, 25)]))
    assert robot.said("The fixes are back").endswith("after 6 s.")
    assert robot.log.count("The fixes are lost") == 2
    robot.tick(at(-1))
    robot.diagnostics()
    robot.play(events(3, []), output_from=at(1.5))
    assert robot.said("The fixes are back.") and robot.log.count("The fixes are back") == 2


def test_only_sensors_that_are_published_are_suggested(robot):
    ekf = rclpy.create_node("ekf_filter_node", context=robot.context)
    ekf.create_publisher(Odometry, "/robot_state", 1)
    robot.listen(Odometry, "/only_heard")
    for name in ("/wheels", "/odometry/global", "/ground_truth"):
        robot.advertise(name, Odometry)
    robot.advertise("/amcl_pose", PoseWithCovarianceStamped)
    robot.start(topics={}, pose_topics=["located"], use_sim_time=False)
    assert "type: /wheels (Odometry). " in robot.said("Waiting for /odom,")
    assert "type: /amcl_pose (PoseWithCovarianceStamped), /wheels (Odometry). " in robot.said("for /located,")
    ekf.destroy_node()
