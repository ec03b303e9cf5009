"""Which CSV file supplies which input."""

from collections.abc import Collection, Mapping
from pathlib import Path

from kf_nav.core.settings import Settings
from kf_nav.messages.names import COMMAND, ESTIMATE, NO_SENSOR
from kf_nav.offline.logs.columns import Column, Found, is_plain, named_positions, words_of
from kf_nav.offline.logs.quantities import GEODETIC, LOCAL, OTHER_AXES, PER_AXIS, POSE, QUATERNION
from kf_nav.offline.logs.table import Table

ROLE_QUANTITIES = {
    "fix": (*GEODETIC, *LOCAL, "alt", "msl", "geoid", "sigma_h", "sigma_v", *PER_AXIS, "status"),
    "odom": ("speed", "yaw_rate"),  # or else a POSE
    "imu": ("gyro", *OTHER_AXES),
    "velocity": ("v_east", "v_north", "ground_speed", "course"),
    "heading": ("heading",),
}
_GEODETIC, _LOCAL = set(GEODETIC), set(LOCAL)
_OF_A_RECEIVER = {"gps", "gnss", "ground", "sog", "location"}


def has_fixes(quantities: Collection[str]) -> bool:
    """Once they are assigned, only an odometry keeps its quaternion."""
    return "lat" in quantities or ("east" in quantities and "qw" not in quantities)


def assign_quantities(
    found: dict[Table, Found],
    chosen: Mapping[str, str],
    settings: Settings,
    has_receiver: bool,
    named: Collection[Path],
) -> None:
    """Leave in `found` only what each file is to supply. `has_receiver`: a receiver's own log is read too."""
    _prefer_plain_positions(found, chosen, has_receiver)
    odometries = _odometries(found, has_receiver, named)
    local = "east" in chosen and "lat" not in chosen
    geodetic = has_receiver or (
        not local and any(quantities.keys() >= _GEODETIC for quantities in found.values())
    )
    pair, other_pair = (_GEODETIC, _LOCAL)[:: 1 if geodetic else -1]
    wheels = any(
        "speed" in quantities and not quantities.keys() & {*pair, "course"} for quantities in found.values()
    )
    for table, quantities in found.items():
        is_track = pair <= quantities.keys() and table not in odometries
        unwanted = {*other_pair, "z", *QUATERNION, *(() if is_track else ROLE_QUANTITIES["fix"])}
        if is_track:
            _settle_fixes(table, quantities, geodetic)
        elif table in odometries and settings.odom_topics:
            unwanted -= set(POSE)
        is_named = bool(named_positions(table.header, chosen.get("speed", "")))
        has_course = bool(named_positions(table.header, chosen.get("course", "")))
        _split_speeds(
            table,
            quantities,
            has_course or (is_track and wheels and not is_named),
            is_named and not has_course,
        )
        # A yaw rate is the wheels' where it stands beside their speed alone, or beside a gyro's.
        if "yaw_rate" in quantities and "gyro" not in quantities and "gyro" not in chosen:
            named_wheel = "wheel" in table.header[quantities["yaw_rate"][0]].lower()
            if "speed" not in quantities or (is_track and not named_wheel):
                quantities["gyro"] = quantities.pop("yaw_rate")
        if not settings.odom_topics or "speed" not in quantities:
            unwanted.update(ROLE_QUANTITIES["odom"])
        if not settings.imu_topics or "gyro" not in quantities:
            unwanted.update(ROLE_QUANTITIES["imu"])
        if not quantities.keys() >= set(OTHER_AXES):
            unwanted.update(OTHER_AXES)
        if not (is_track or "ground_speed" in quantities):
            unwanted.add("course")
        for quantity in unwanted:
            quantities.pop(quantity, None)


def _odometries(found: dict[Table, Found], has_receiver: bool, named: Collection[Path]) -> list[Table]:
    """Beside another file's fixes, poses without a speed are an odometry. Alone they are the fixes."""
    tracks = [table for table in found if found[table].keys() >= _GEODETIC or found[table].keys() >= _LOCAL]
    poses = [
        table
        for table in tracks
        if found[table].keys() >= {*LOCAL, *QUATERNION} and not found[table].keys() & {"lat", "speed"}
    ]
    if poses == tracks and not has_receiver:
        return [table for table in poses if "odom" in table.path.stem.lower() and len(tracks) > 1]
    return [  # In a folder, they may be a reference or another filter's result.
        table
        for table in poses
        if table.path in named
        or not any(words.search(table.path.stem) for words in (NO_SENSOR, ESTIMATE, COMMAND))
    ]


def _settle_fixes(table: Table, quantities: Found, geodetic: bool) -> None:
    """Tell the two heights apart, and the fixes' accuracy from that of a pose in the same table."""
    if "qw" in quantities and "z" in quantities and not geodetic:
        quantities.setdefault("alt", quantities["z"])
    above_sea = quantities.pop("msl", [])
    if others := [at for at in quantities.get("alt", ()) if at not in above_sea]:
        quantities.update({"alt": others, "msl": above_sea} if above_sea else {})
    elif above_sea:
        quantities.setdefault("alt", above_sea)
    for quantity in PER_AXIS if geodetic and "east" in quantities else ():
        of_pose = {"x", "y", "z", "xx", "xy", "yy", "zz", "pose"}
        if not (
            kept := [
                at for at in quantities.pop(quantity, ()) if of_pose.isdisjoint(words_of(table.header[at]))
            ]
        ):
            continue
        quantities[quantity] = kept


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
    if not speeds or {"v_east", "v_north"} <= quantities.keys():
        quantities.pop("course", None)
    if own and "course" in quantities:
        quantities["ground_speed"] = own
    if rest := [at for at in speeds if at not in own] or (
        own if not is_receivers and "course" not in quantities else []
    ):
        quantities["speed"] = rest


def complete_roles(columns: dict[str, Column]) -> dict[str, list[str]]:
    """The quantities of each role. Those that are of no use without one that is missing leave `columns`."""
    for group, needed in (
        (("yaw_rate",), ("speed",)),
        (POSE if "qw" in columns or "qx" in columns else (), (*LOCAL, *QUATERNION)),
        (("sigma_east", "sigma_north"),) * 2,
        (("var_east", "var_north", "cov_east_north"), ("var_east", "var_north")),
        (OTHER_AXES, ROLE_QUANTITIES["imu"]),
        (("v_east", "v_north"),) * 2,
        (("ground_speed", "course"),) * 2,
    ):
        if not columns.keys() >= set(needed):
            for quantity in group:
                columns.pop(quantity, None)
    by_role = ROLE_QUANTITIES | ({"fix": (), "odom": POSE} if "qw" in columns else {})
    roles = {role: [each for each in quantities if each in columns] for role, quantities in by_role.items()}
    return {role: quantities for role, quantities in roles.items() if quantities}
