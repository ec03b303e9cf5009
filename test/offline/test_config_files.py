"""kf_nav's parameter files, and those converted from robot_localization."""

import math
from pathlib import Path

import pytest
import yaml
from offline.recordings import kf_nav

from kf_nav import InputError
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.config import format_parameters, load_settings, parse_value

BODY = "  ros__parameters:\n    use_sim_time: true\n    frequency: 20\n    gyro_sigma: 1e-3\n"
OTHER = "planner:\n  ros__parameters:\n    frequency: 1.0\n    plugins: [a]\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "params.yaml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "params.yaml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        *(f"{node}:\n{BODY}" for node in ("kf_nav", "/**", "/**/kf_nav", "/robot/kf_nav", "renamed")),
        f"{OTHER}kf_nav:\n{BODY}",
        f"{OTHER}/**:\n{BODY}",
        "robot:\n  kf_nav:\n    ros__parameters: {frequency: 20, gyro_sigma: .001}\n",
        "kf_nav: {ros__parameters: {frequency: 20}}\n/**: {ros__parameters: {frequency: 5, gyro_sigma: "
        "0.001}}",
        "frequency: 20\r\ngyro_sigma: '0.001'\r\nqos_overrides./tf.publisher.depth: 5",
    ],
)
def test_every_layout_means_the_same(load, text, encoding):
    assert load(f"# 20°\n{text}", encoding) == Settings(frequency=20.0, gyro_sigma=0.001)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            f"kf_nav:\n{BODY}    frequncy: 5\n",
            "params.yaml: unknown parameter 'frequncy'; did you mean frequency",
        ),
        (f"kf_nav:\n{BODY}    fix_sigma: 1,5\n", "fix_sigma must be a number"),
        (f"kf_nav:\n{BODY}    frequency: 5\n", "line 6: frequency is given twice"),
        (f"kf_nav:\n{BODY}  model: pv\n", "model must be indented"),
        (f"kf_nav:\n{BODY}\tmodel: pv\n", "line 6.*not tabs"),
        ("kf_nav:\n  ros_parameters:\n    model: pv\n", "two underscores"),
        ("frequency:20", "space after each colon"),
        (OTHER, "no section for kf_nav"),
        (f"a/kf_nav:\n{BODY}b/kf_nav:\n{BODY}    model: pv\n", "different settings"),
        ("ekf:\n  ros__parameters:\n    world_frame: map\n", "convert-config"),
        ("a: &a {b: *a, c: *a}", "params.yaml"),
    ],
)
def test_a_mistake_is_named(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_set_overrides_the_file(tmp_path):
    (tmp_path / "params.yaml").write_text(f"kf_nav:\n{BODY}")
    typed = {
        "frequency": "5",
        "datum": "[48, 11.5]",
        "fix_topics": "a,b",
        "imu_topics": "",
        "adapt_noise": "False",
    }
    settings = load_settings(
        tmp_path / "params.yaml", {name: parse_value(name, text) for name, text in typed.items()}
    )
    assert settings == Settings(
        frequency=5.0,
        gyro_sigma=1e-3,
        datum=(48, 11.5),
        fix_topics=("a", "b"),
        imu_topics=(),
        adapt_noise=False,
    )


def test_a_written_file_reads_back_with_the_types_that_ros_needs(load):
    settings = Settings(gyro_sigma=1e-5, datum=(48, 11), imu_topics=(), base_frame="on")
    text = format_parameters({name: getattr(settings, name) for name in PARAMETERS}, "two\nlines")
    assert load(text) == settings
    (section,) = yaml.safe_load(text).values()
    assert section["ros__parameters"]["gyro_sigma"] == 1e-5 and "[]" not in text


def fuses(*states):
    names = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az"
    return [name in states for name in names.split()]


GLOBAL = {
    "world_frame": "map",
    "frequency": 50,
    "base_link_frame": "base",
    "odom0": "wheels",
    "odom0_config": fuses("vx", "vy", "vyaw"),
    "odom1": "odometry/gps",
    "odom1_config": fuses("x", "y"),
    "odom1_pose_rejection_threshold": 5,
    "imu0": "/imu",
    "imu0_config": fuses("yaw", "vyaw", "ax"),
    "mystery": 1,
}
LOCAL = {"world_frame": "odom", "odom0": "other", "odom0_config": fuses("vx")}


@pytest.fixture
def convert(tmp_path):
    def convert(*documents):
        paths = [tmp_path / f"old{index}.yaml" for index in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_text(yaml.safe_dump(document))
        outcome = kf_nav("convert-config", *paths, "-o", tmp_path / "new.yaml")
        return outcome, load_settings(tmp_path / "new.yaml") if outcome.status == 0 else None

    return convert


NAVSAT = {
    "wait_for_datum": True,
    "datum": [48.0, 11.0, 1.5],
    "yaw_offset": 1.5,
    "broadcast_utm_transform": True,
    "magnetic_declination_radians": 0.25,
}
NODES = {"local": LOCAL, "global": GLOBAL, "navsat": NAVSAT}


@pytest.mark.parametrize(
    "documents",
    [
        [{name: {"ros__parameters": values} for name, values in NODES.items()}],
        [{"local": LOCAL, "global": GLOBAL}, {"navsat": NAVSAT}],
        [LOCAL, GLOBAL, NAVSAT],
    ],
)
def test_the_map_filter_is_converted_and_the_rest_is_listed(convert, documents):
    outcome, settings = convert(*documents)
    assert settings == Settings(
        frequency=50.0,
        base_frame="base",
        odom_topics=("wheels", "other"),
        publish_local=True,
        two_d_mode=False,
        utm_frame="utm",
        datum_yaw=round(3.25 - math.tau, 9),
        imu_topics="/imu",
        datum=(48, 11),
        heading_offset=1.75,
    )
    to_check, lost = " ".join(outcome.out.split()).split("Not carried over:")
    assert "heading_topics: [/imu]" in to_check and "replaces the odom filter" in to_check
    assert all(words in lost for words in ("mystery", "rejection_threshold"))
    assert not any(words in lost for words in ("ax of imu0", "datum", "utm"))


def test_a_datum_counts_only_with_wait_for_datum(convert):
    outcome, settings = convert(GLOBAL | {"publish_tf": False}, NAVSAT | {"wait_for_datum": False})
    assert (settings.datum, settings.publish_tf) == ((), "none") and "datum" in outcome.out


def test_an_odom_filter_without_a_transform_leaves_that_to_its_owner(convert):
    _, settings = convert(LOCAL | {"publish_tf": False}, GLOBAL | {"two_d_mode": True})
    assert (settings.publish_local, settings.publish_tf, settings.two_d_mode) == (False, "map_to_odom", True)


def test_a_map_filter_without_a_transform_gets_none(convert):
    outcome, settings = convert(LOCAL, GLOBAL | {"publish_tf": False})
    assert (settings.publish_tf, settings.publish_local) == ("none", False)
    assert "keep the odom filter running" in " ".join(outcome.out.split())


def test_an_input_after_a_gap_in_the_numbers_is_as_dead_as_it_was(convert):
    local = LOCAL | {"twist1": "old_twist", "twist1_config": fuses("vx")}
    outcome, settings = convert(local, GLOBAL | {"odom3": "old_vo", "odom3_config": "broken"})
    assert settings.odom_topics == ("wheels", "other")
    _, lost = " ".join(outcome.out.split()).split("Not carried over:")
    assert all(words in lost for words in ("odom3 (old_vo)", "no odom2", "twist1 (old_twist)", "no twist0"))
    assert "odom3_config" not in lost


def test_a_pose_is_a_fix_and_absent_sensors_are_off(convert):
    _, settings = convert({"world_frame": "map", "pose0": "uwb", "pose0_config": fuses("x", "y")})
    assert (settings.fix_topics, settings.odom_topics, settings.imu_topics) == (("uwb",), (), ())


def with_input(base, key, topic, states, mode=""):
    return (
        base
        | {key: topic, f"{key}_config": fuses(*states.split())}
        | ({f"{key}_{mode}": True} if mode else {})
    )


@pytest.mark.parametrize(
    ("key", "topic", "states", "mode", "role"),
    [
        ("odom2", "kiss/odometry", "x y yaw", "differential", "odom"),
        ("odom2", "kiss/odometry", "x y yaw", "relative", "odom"),
        ("pose0", "camera/pose", "x y", "differential", "odom"),
        ("pose0", "amcl_pose", "x y yaw", "relative", "odom"),
        ("pose0", "amcl_pose", "x y", "", "pose"),
        ("pose0", "tags/pose", "x y yaw vx", "", "pose"),
        ("odom2", "tracker", "x y z yaw", "", "pose"),
        ("pose0", "uwb", "x y", "", "fix"),
        ("odom2", "rtk/enu", "x y yaw", "", "fix"),
        ("odom2", "diff_controller/odom", "x y yaw", "", "odom"),
    ],
)
def test_an_input_goes_in_one_list(convert, key, topic, states, mode, role):
    _, settings = convert(with_input(GLOBAL, key, topic, states, mode))
    assert [name for name in PARAMETERS if name.endswith("_topics") and topic in getattr(settings, name)] == [
        f"{role}_topics"
    ]
    assert "gps/fix" in settings.fix_topics


def test_a_localiser_alone_needs_no_receiver(convert):
    outcome, settings = convert(with_input({"world_frame": "map"}, "pose0", "amcl_pose", "x y yaw"))
    assert (settings.fix_topics, settings.pose_topics) == ((), ("amcl_pose",))
    assert "tf_broadcast" in outcome.out and "toggle" in outcome.out
    assert not any(words in outcome.out for words in ("heading_topics", "UTM", "fromLLArray"))


def test_a_pose_in_the_odom_filter_is_odometry_unless_the_map_filter_has_it(convert):
    local = with_input(with_input(LOCAL, "odom1", "lio", "x y yaw"), "pose0", "slam", "x y", "differential")
    _, settings = convert(local, with_input(GLOBAL, "pose0", "slam", "x y yaw"))
    assert (settings.odom_topics, settings.pose_topics) == (("wheels", "other", "lio"), ("slam",))


def test_a_relative_yaw_is_not_offered_as_a_heading(convert):
    outcome, settings = convert(GLOBAL | {"imu0_relative": True})
    assert settings.imu_topics == ("/imu",) and "heading_topics" not in outcome.out


@pytest.mark.parametrize(
    ("state", "pose", "said"),
    [
        ([3, -4.5, 0, 0, 0, "1e-1", 2] + [0] * 8, (3, -4.5, 0.1), "vx of initial_state"),
        ([0.0] * 15, (), "initial_state: all zeros"),
        ([1.0, 2.0, 3.0], (), "initial_state: it is not 15 numbers"),
    ],
)
def test_the_initial_state_becomes_the_initial_pose(convert, state, pose, said):
    outcome, settings = convert(GLOBAL | {"initial_state": state}, LOCAL | {"initial_state": [9.0] * 15})
    assert settings.initial_pose == pose and said in outcome.out
    assert "The odom filter's initial_state" in outcome.out


@pytest.mark.parametrize("is_utm", [True, False])
def test_lost_interfaces_and_the_scale_of_utm_are_named(convert, is_utm):
    outcome, _ = convert(GLOBAL, NAVSAT | {"use_local_cartesian": not is_utm})
    rest, lost = outcome.out.split("Interfaces that are lost:")
    manual = (Path(__file__).parents[2] / "docs/migrating.md").read_text("utf-8")
    for name in ("toggle", "enable", "accel/filtered", "odometry/gps", "fromLLArray", "setUTMZone"):
        assert name in lost and f"`{name}`" in manual
    assert ("UTM metres" in rest) == is_utm


@pytest.mark.parametrize(
    ("documents", "cause"),
    [
        ([NAVSAT], "no robot_localization filter"),
        ([GLOBAL, GLOBAL], "do the same job"),
        ([GLOBAL | {"imu0_config": [True]}], "imu0_config must be a list of 15"),
        ([GLOBAL | {"frequency": "fast"}], "frequency must be a number"),
    ],
)
def test_what_cannot_be_converted_is_refused(convert, tmp_path, documents, cause):
    outcome, _ = convert(*documents)
    assert outcome.status == 2 and cause in outcome.err and not (tmp_path / "new.yaml").exists()


def test_conversion_keeps_its_input(tmp_path):
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(GLOBAL))
    assert kf_nav("convert-config", tmp_path / "ekf.yaml", "-o", tmp_path / "ekf.yaml").status == 2
    assert yaml.safe_load((tmp_path / "ekf.yaml").read_text()) == GLOBAL
