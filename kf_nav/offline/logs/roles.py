"""Which CSV file supplies which input."""

from collections.abc import Mapping

from kf_nav.core.settings import Settings
from kf_nav.offline.logs.columns import OTHER_AXES, QUATERNION, Column, Found, is_plain, named_positions
from kf_nav.offline.logs.table import Table
from kf_nav.offline.logs.words import words_of

POSE = ("x", "y", "z", *QUATERNION)  # of a lidar or visual odometry
ROLE_QUANTITIES = {
    "fix": ("lat", "lon", "east", "north", "alt", "sigma_h", "sigma_v", "status"),
    "odom": ("speed", "yaw_rate", *POSE),
    "imu": ("gyro", *OTHER_AXES),
    "velocity": ("v_east", "v_north", "ground_speed", "course"),
    "heading": ("heading",),
}
_GEODETIC, _LOCAL = {"lat", "lon"}, {"east", "north"}
_OF_A_RECEIVER = {"gps", "gnss", "ground", "sog", "location"}


def assign_quantities(
    found: dict[Table, Found], chosen: Mapping[str, str], settings: Settings, has_receiver: bool
) -> None:
    """Leave in `found` only what each file is to supply. `has_receiver`: there is NMEA or GPX too."""
    _prefer_plain_positions(found, chosen, has_receiver)
    _take_poses(found, has_receiver)
    local = "east" in chosen and "lat" not in chosen
    geodetic = has_receiver or (
        not local and any(quantities.keys() >= _GEODETIC for quantities in found.values())
    )
    pair, other_pair = (_GEODETIC, _LOCAL)[:: 1 if geodetic else -1]
    wheels = any(
        "speed" in quantities and not quantities.keys() & {*pair, "course"} for quantities in found.values()
    )
    for table, quantities in found.items():
        unwanted, has_fixes = set(other_pair), pair <= quantities.keys()
        if not has_fixes:
            unwanted.update(ROLE_QUANTITIES["fix"])
        is_named = bool(named_positions(table.header, chosen.get("speed", "")))
        has_course = bool(named_positions(table.header, chosen.get("course", "")))
        _split_speeds(
            table,
            quantities,
            has_course or (has_fixes and wheels and not is_named),
            is_named and not has_course,
        )
        # A yaw rate is the wheels' where it stands beside their speed alone, or beside a gyro's.
        if "yaw_rate" in quantities and "gyro" not in quantities and "gyro" not in chosen:
            named_wheel = "wheel" in table.header[quantities["yaw_rate"][0]].lower()
            if "speed" not in quantities or (has_fixes and not named_wheel):
                quantities["gyro"] = quantities.pop("yaw_rate")
        if not settings.odom_topics or not quantities.keys() & {"speed", "x"}:
            unwanted.update(ROLE_QUANTITIES["odom"])
        if not settings.imu_topics or "gyro" not in quantities:
            unwanted.update(ROLE_QUANTITIES["imu"])
        if not quantities.keys() >= set(OTHER_AXES):
            unwanted.update(OTHER_AXES)
        for quantity in unwanted:
            quantities.pop(quantity, None)


def _take_poses(found: dict[Table, Found], has_receiver: bool) -> None:
    """Beside another file's fixes, poses without a speed are an odometry. Alone they are the fixes."""
    tracks = [table for table in found if found[table].keys() >= _GEODETIC or found[table].keys() >= _LOCAL]
    poses = [
        table
        for table in tracks
        if found[table].keys() >= {*_LOCAL, *QUATERNION} and not found[table].keys() & {"lat", "speed"}
    ]
    if poses == tracks and not has_receiver:
        poses = [table for table in poses if "odom" in table.path.stem.lower() and len(tracks) > 1]
    for table, quantities in found.items():
        if table in poses:
            quantities["x"], quantities["y"] = quantities.pop("east"), quantities.pop("north")
        else:
            for quantity in POSE:
                quantities.pop(quantity, None)


def _prefer_plain_positions(found: dict[Table, Found], chosen: Mapping[str, str], has_receiver: bool) -> None:
    """Beside a file that plainly has fixes, a position among the wheels' or IMU's columns is no fix."""

    def is_sure(table: Table, quantity: str) -> bool:
        return any(
            quantity in chosen or is_plain(quantity, table.header[at])
            for at in found[table].get(quantity, ())
        )

    sure = [table for table in found if any(is_sure(table, each) for each in ("lat", "east"))]
    for table, quantities in found.items():
        if table not in sure and (sure or has_receiver) and quantities.keys() & {"speed", "yaw_rate", "gyro"}:
            for quantity in (*_GEODETIC, *_LOCAL):
                quantities.pop(quantity, None)


def _split_speeds(table: Table, quantities: Found, is_receivers: bool, is_wheels: bool) -> None:
    """The receiver's own speed has no sign, and gives way to the wheels'. With a course it is a velocity."""
    speeds = quantities.pop("speed", [])
    own = [
        at
        for at in speeds
        if is_receivers or (_OF_A_RECEIVER & {*words_of(table.header[at])} and not is_wheels)
    ]
    if own and "course" in quantities and not {"v_east", "v_north"} <= quantities.keys():
        quantities["ground_speed"] = own
    else:
        quantities.pop("course", None)
    if rest := [at for at in speeds if at not in own] or (
        own if not is_receivers and "course" not in quantities else []
    ):
        quantities["speed"] = rest


def complete_roles(columns: dict[str, Column]) -> dict[str, list[str]]:
    """The quantities of each role. Those that are of no use without one that is missing leave `columns`."""
    for group, needed in (
        (("yaw_rate",), ("speed",)),
        (POSE, ("x", "y", *QUATERNION)),
        (OTHER_AXES, ROLE_QUANTITIES["imu"]),
        (("v_east", "v_north"),) * 2,
        (("ground_speed", "course"),) * 2,
    ):
        if not columns.keys() >= set(needed):
            for quantity in group:
                columns.pop(quantity, None)
    roles = {
        role: [each for each in quantities if each in columns] for role, quantities in ROLE_QUANTITIES.items()
    }
    return {role: quantities for role, quantities in roles.items() if quantities}
