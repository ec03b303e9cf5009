"""Parameters, as people type them, at start-up and while running."""

import pytest
from courses import DATUM, Course
from harness import PATIENCE, ROOT, at
from offline.recordings import aliases
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python

from kf_nav.core.settings import PARAMETERS
from kf_nav.files.config import load_settings


def values(robot, *names):
    answer = robot.call(GetParameters, "kf_nav/get_parameters", names=list(names))
    return [parameter_value_to_python(value) for value in answer.values]


def write(robot, text):
    path = robot.folder / "params.yaml"
    path.write_text(text)
    return path


def test_every_parameter_is_declared_with_its_description_and_range(robot):
    robot.start()
    answer = robot.call(DescribeParameters, "kf_nav/describe_parameters", names=list(PARAMETERS))
    for descriptor, parameter in zip(answer.descriptors, PARAMETERS.values(), strict=True):
        assert descriptor.description.startswith(parameter.description)
        assert all(choice in descriptor.additional_constraints for choice in parameter.choices)
        if parameter.limits and not parameter.is_list:
            (limits,) = descriptor.floating_point_range
            assert (limits.from_value, limits.to_value) == parameter.limits


def test_reads_a_file_as_people_type_it_under_a_namespace(robot):
    path = write(
        robot,
        """
kf_nav:
  ros__parameters:
    use_sim_time: true
    start_type_description_service: true
    qos_overrides: {/tf: {publisher: {depth: 10}}}
    frequency: 20
    gyro_sigma: 1e-3
    datum: [48, 11.5, 0]
    fix_topics: fix
    imu_topics: ""
    odom_topics: []
    velocity_topics: !!python/tuple [velocity]
    model: vehicle
/other/kf_nav:
  ros__parameters: {frequency: 5}
""",
    )
    robot.namespace = "/rover"
    robot.launch("-r", "__ns:=/rover", "--params-file", path, model="pv")
    names = "use_sim_time frequency gyro_sigma datum fix_topics imu_topics odom_topics velocity_topics model"
    expected = [True, 20.0, 0.001, [48.0, 11.5, 0.0], ["fix"], [], [], ["velocity"], "pv"]
    assert values(robot, *names.split()) == expected
    assert "Listening on /rover/fix, /rover/velocity." in robot.log


@pytest.mark.parametrize(
    ("arguments", "text", "named"),
    [
        ([], "/**:\n  ros__parameters: {frequncy: 10.0}", "'frequncy'; did you mean frequency?"),
        ([], "kf_nva:\n  ros__parameters: {frequency: 10.0}", "no section for /kf_nav, only for /kf_nva"),
        ([], "kf_nav:\n  ros__parameters:\n  frequency: 10.0", "frequency must be indented"),
        ([], "ekf:\n  ros__parameters: {world_frame: map}", "convert-config"),
        ([], "kf_nav:\n\tros__parameters: {}", "line 2"),
        ([], aliases(), "limit of 100,000 items"),
        (["--params-file", "absent.yaml"], "", "absent.yaml"),
        (["-p", "fix_topic:=fix"], "", "'fix_topic'; did you mean fix_topics?"),
        (["-p", "frequency:=-1"], "", "frequency must be within"),
        (["-p", "model:=car"], "", "model must be one of"),
        (["-p", "use_sim_time:=1"], "", "use_sim_time"),
        ([], "/**:\n  ros__parameters: {use_sim_time: 1}", "use_sim_time must be true or false"),
        (["-p", "odom_topics:=wheel-odom"], "", "odom_topics: 'wheel-odom' is not a valid topic name"),
        (["-r", "odom:=odometry/filtered"], "", "odom_topics: /odometry/filtered is kf_nav's own output"),
        (["-p", "imu_topics:=odom"], "", "imu_topics and odom_topics name /odom"),
        (["-p", "disabled_topics:=imu"], "", "disabled_topics: /imu is not an input"),
        (["-p", "frequency=10"], "", "frequency=10"),
        (["--", "params.yaml"], "", "unexpected argument 'params.yaml'"),
    ],
)
def test_a_mistake_stops_start_up_and_is_named(robot, arguments, text, named):
    robot.launch(*(["--params-file", write(robot, text)] if text else arguments))
    assert robot.process.wait(PATIENCE) == 2
    assert named in robot.log


def test_a_file_for_other_nodes_is_noted(robot):
    robot.start("--params-file", write(robot, "planner_server:\n  ros__parameters: {tolerance: 0.5}"))
    assert "no section for /kf_nav, only for /planner_server" in robot.log


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_each_shipped_file_means_the_same_live_and_offline(robot, path):
    robot.launch("--params-file", path)
    live = [tuple(value) if isinstance(value, list) else value for value in values(robot, *PARAMETERS)]
    assert live == [getattr(load_settings(path), name) for name in PARAMETERS]
    assert robot.state() == "active"


def test_noise_changes_at_run_time_and_the_rest_is_refused_with_the_reason(robot):
    robot.start(datum=DATUM, adapt_noise=False)
    course = Course()

    def unstated(t, topic, message):
        if topic == "gps/fix":
            message.position_covariance[:] = 0.0

    before = robot.play(course.events(0, 5, ["gps/fix"], unstated), output_from=at(1))
    assert robot.set_parameter("fix_sigma", 50).successful
    after = robot.play(course.events(5.2, 15, ["gps/fix"], unstated))
    assert after.pose.covariance[0] > 10 * before.pose.covariance[0]

    for name, value, reason in [
        ("frequency", 10.0, "frequency"),
        ("fix_topics", ["other"], "fix_topics"),
        ("fix_sigma", -1, "fix_sigma must be within"),
        ("fix_sigma", "wide", "fix_sigma must be a number"),
        ("fix_sigma", None, "fix_sigma cannot be unset"),
    ]:
        result = robot.set_parameter(name, value)
        assert not result.successful and reason in result.reason
    assert values(robot, "frequency", "fix_sigma") == [30.0, 50]
