"""Positions, statuses, accuracies and times as people and spreadsheets write them."""

import math

import pytest
from offline.recordings import EPOCH, read

from kf_nav import InputError, replay
from kf_nav.core.measurements import SECOND, GeoFix, Odometer, Unusable, Velocity


@pytest.fixture
def load(tmp_path):
    def load(header, *rows, count=1, **options):
        """The rows come `count` times, each formatted with its number `i`."""
        lines = [row.format(i=i) for i, row in enumerate(rows * count)]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]), "utf-8")
        measurements, load.recording = read(tmp_path / "log.csv", **options)
        load.codes = [finding.code for finding in load.recording.findings()]
        return measurements

    return load


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Latitude (°S);Longitude (°W)", "33.5;70.25"),
        ("Latitude [deg S];Longitude [°W]", "33.5;70.25"),
        ("lat_south;Longitude West", "33.5;70.25"),
        ("Latitude (S);Longitude (W)", "-33.5;-70.25"),
        ("lat;lon", "33.5 s;W70.25"),
        ("lat;lon", "-33.5 S;70.25° West"),
        ("lat;lon", "33°30'00\"S;-70 15.0"),
        ("NS;EW;lat;lon", "South;w;33.5;70.25"),
        ("lat (ddmm.mmmm);N/S;lon (dddmm.mmmm);E/W", "3330.0;S;07015.0;W"),
    ],
)
def test_south_and_west_are_negative(load, header, row):
    assert load(f"t;{header}", f"0;{row}")[0][2:4] == (-33.5, -70.25)


@pytest.mark.parametrize("header", ["Longitude (E/W)", "Longitude (west negative)", "Lon WGS84"])
def test_a_header_that_only_mentions_west_changes_nothing(load, header):
    assert load(f"t,{header},lat,gear", "0,11.5,48,W")[0].longitude == 11.5


def test_degrees_and_minutes_are_named_with_a_flag_that_works(load):
    with pytest.raises(InputError, match=r"ddmm\.mmm, give --unit lat=ddmm"):
        load("t,lat,lon", "0,4806.0,130.0")
    assert load("t,lat,lon", "0,4806.0,130.0", units={"lat": "ddmm"})[0][2:4] == (48.1, 1.5)


def test_degrees_under_x_and_y_are_not_taken_for_metres(load):
    row = "{i},11.5000{i},48.100{i}"
    with pytest.raises(InputError, match="look like degrees"):
        load("t,X,Y", row, count=9)
    assert load("t,X,Y", row, count=9, columns={"lon": "X", "lat": "Y"})[0][2:4] == (48.1, 11.5)
    assert load("t,X,Y", row, count=9, units={"east": "m"})[0].east == 11.5
    assert len(load("t,X,Y", *[row] * 9, "9,20,50")) == 10  # It stood for a while.


@pytest.mark.parametrize(
    ("header", "void", "good"),
    [
        ("status", "V", "A"),
        ("fix", "False", "True"),
        ("GPS Fix", "none", "3d"),
        ("Fix Status", "NO_FIX", "RTK fixed"),
        ("valid", "0", "1"),
        ("fix_type", "1", "3"),
        ("quality", "6", "1"),
        ("status", "-1", "0"),
        ("status,fix", "A,no", "A,yes"),
    ],
)
def test_a_row_marked_void_is_no_fix(load, header, void, good):
    rows = (f"{{i}},48.{{i}},11,{status}" for status in (void, good, good))
    assert list(map(type, load(f"t,lat,lon,{header}", *rows))) == [Unusable, GeoFix, GeoFix]


@pytest.mark.parametrize(
    ("header", "row", "cross"),
    [
        ("sde,sdn,sdu", "2,3,4", 0),
        ("Lon Std (cm),Lat Std (cm),Alt Std (cm)", "200,300,400", 0),
        ("var_east,var_north,var_up,cov_east_north", "4,9,16,1", 1),
        ("cov_xx,cov_yy,cov_zz,cov_xy", "4,9,16,1", 1),
        (",".join(f"position_covariance[{i}]" for i in range(9)), "4,1,0,1,9,0,0,0,16", 1),
        ("position_covariance", '"[4. 1. 0. 1. 9.0e+00 0. 0. 0. 16.]"', 1),
    ],
)
def test_a_stated_covariance_is_used(load, header, row, cross):
    (fix,) = load(f"t,lat,lon,{header}", f"0,48,11,{row}")
    assert (fix.covariance, fix.var_up) == ((4, cross, 9), 16)


def test_the_covariance_of_a_pose_is_not_that_of_the_fixes(load):
    assert load("t,lat,lon,x,y,cov_xx,cov_yy", "0,48,11,5,5,1,1")[0].covariance is None


@pytest.mark.parametrize(
    ("header", "time", "units"),
    [
        ("time", "2023-11-14 23:13:20 CET", {}),
        ("time", "2023-11-14 05:13:20 PM EST", {}),
        ("time", "2023-11-15 00:13:20 UTC+2", {}),
        ("time", "Tue Nov 14 2023 23:13:20 GMT+0100 (Central European Standard Time)", {}),
        ("time", "Tue Nov 14 14:13:20 PST 2023", {}),
        ("time", "2023-11-14 23:13:20 Europe/Berlin", {}),
        ("time", "22:13:20 14-11-2023", {}),
        ("Time (JST)", "2023-11-15 07:13:20", {}),
        ("Time (UTC-3:30)", "2023-11-14 18:43:20", {}),
        ("GPST", "2023-11-14 22:13:38", {}),
        ("time,timezone", "2023-11-14 23:13:20,+01:00", {}),
        ("time", "2023-11-15 06:13:20 CST", {"timezone": "UTC+8"}),
        ("time", "2023-11-14 23:13:20", {"timezone": "Europe/Paris"}),
    ],
)
def test_a_zone_counts_wherever_it_is_named(load, header, time, units):
    assert load(f"{header},lat,lon", f"{time},48,11", units=units)[0].stamp == EPOCH


def test_a_zone_with_two_meanings_is_named(load):
    with pytest.raises(InputError, match=r"'CST'.*--unit timezone="):
        load("time,lat,lon", "2023-11-14 22:13:20 CST,48,11")


@pytest.mark.parametrize(
    ("header", "times", "milliseconds"),
    [
        ("time", ["00:00:01:500", "00:00:02:050"], [1500, 2050]),
        ("time", ["00:00:01:500", "00:00:02:50"], [1500, 2050]),
        ("time,nsecs", ["1.5,7000000", "2.5,7000000"], [1500, 2500]),
        ("time", ["59:59.5", "00:00.0"], [3599_500, 3600_000]),
        ("date,time", ["N/A,00:00:01", "N/A,00:00:02"], [1000, 2000]),
        ("date,time", ["1970-01-09,23:59:59", "N/A,00:00:00"], [777599_000, 777600_000]),
        ("time", [f"00:00:0{i // 4}" for i in range(2, 18)], list(range(500, 4500, 250))),
    ],
)
def test_clocks_as_they_are_typed(load, header, times, milliseconds):
    fixes = load(f"{header},lat,lon", *(f"{time},48.{{i}}1,11" for time in times))
    assert [fix.stamp for fix in fixes] == [each * 10**6 for each in milliseconds]


def test_times_without_seconds_are_refused(load):
    with pytest.raises(InputError, match="has no seconds"):
        load("time,lat,lon", "2024-03-14 12:59,48,11")


@pytest.mark.parametrize("line", ["Total distance: 400 m", "End: 2 points, 5 m, 1 s, saved", "Points: 2,,"])
def test_a_closing_line_is_left_out(load, line):
    assert len(load("time,lat,lon", "2024-03-14 12:59:4{i},48,11", "2024-03-14 12:59:4{i},48,11", line)) == 2
    assert load.codes == ["bad_row"]


def test_decimal_commas_are_blamed_only_if_they_fit(load):
    with pytest.raises(InputError, match="5 values, but there are 3 columns") as refusal:
        load("t,lat,lon", "0,48.1,11.5,7,8")
    assert "decimal commas" not in str(refusal.value)


def northwards(step, speed=5):
    """At 5 m/s."""
    return [f"{1700000000 + i * step},{48 + i * step * 5 / 111_200},11,{speed},{i % 2}" for i in range(30)]


@pytest.mark.parametrize(
    ("course", "step", "kind"),
    [("course", 1, Odometer), ("course", 11, Velocity), ("bearing", 1, Velocity), ("other", 11, GeoFix)],
)
def test_a_sparse_speed_or_a_phones_is_no_odometry(load, tmp_path, course, step, kind):
    assert {*map(type, load(f"time,lat,lon,speed,{course}", *northwards(step)))} == {GeoFix, kind}
    result = replay(tmp_path / "log.csv", settings={"frequency": 1})
    assert not result.findings and result.track["north"][-1] == pytest.approx(145 * step, abs=3)


def test_a_receivers_speed_in_another_unit_is_named(load):
    rows = northwards(11, speed=18)
    assert {*map(type, load("time,lat,lon,speed,bearing", *rows))} == {GeoFix} and load.codes == [
        "speed_unit"
    ]
    assert load("time,lat,lon,speed,bearing", *rows, units={"speed": "km/h"})[1].north == pytest.approx(5)


@pytest.mark.parametrize(
    ("header", "row"),
    [("alt,geoid_sep", "500,47"), ("Height (ellipsoid),undulation", "547,47"), ("height,hMSL", "547,500")],
)
def test_the_geoid_is_taken_from_a_table(load, header, row):
    assert load(f"t,lat,lon,{header}", f"0,48,11,{row}")[0].altitude == 547
    assert load.recording.geoid.at(0) == 47


def tum(pose):
    return "".join(f"{1700000000 + i / 10} {pose.format(way=i / 5)}\n" for i in range(20))


@pytest.mark.parametrize("head", ["", "# timestamp tx ty tz qx qy qz qw\n", "# the time of a b c d e\n"])
def test_tum_is_a_track_an_odometry_or_the_truth(tmp_path, head):
    poses, fixes = tmp_path / "poses.txt", tmp_path / "fix.csv"
    poses.write_text(head + tum("{way} 3 1 0 0 0 1"))
    fixes.write_text("t,east,north\n1700000000,0,3\n1700000001,2,3\n")
    fix = read(poses)[0][10]
    assert (fix.stamp, fix.east, fix.north, fix.up) == (EPOCH + SECOND, 2, 3, 1)
    for paths in ([tmp_path], [fixes, poses]):
        measurements, recording = read(*paths)
        assert measurements[-1][1:3] == ("poses.txt", pytest.approx(2, rel=1e-4)) and not recording.findings()
    assert "Against the truth" in replay(fixes, truth=poses, report=tmp_path / "report.html").summary
    poses.rename(tmp_path / "groundtruth.txt")
    measurements, recording = read(tmp_path)
    assert len(measurements) == 2 and recording.truth.name == "groundtruth.txt"


def test_a_cameras_poses_move_along_z(tmp_path):
    (tmp_path / "camera.tum").write_text(tum("0 0 {way} 0 0 0 1"))
    (tmp_path / "fix.csv").write_text("t,lat,lon\n1700000000,48,11\n")
    assert read(tmp_path)[0][-1].speed == pytest.approx(2, rel=1e-4)


PHONE = {
    "Location.csv": "time,seconds_elapsed,speed,bearing,longitude,latitude\n0,0,2,90,11,48\n1,1,-1,-1,11,49",
    "Gyroscope.csv": "time,seconds_elapsed,z,y,x\n0.5,0,0.3,0.2,0.1",
    "Accelerometer.csv": "time,seconds_elapsed,z,y,x\n0.4,0,0,1,0.5",
    "Annotation.csv": "",
    "Magnetometer.csv": "time,seconds_elapsed,z,y,x\n0.5,0,40,5,5",
}
FLAT = 0.3, 0.2, -0.1, 1, -0.5, 9.8  # The top of the phone is forward, and its right is the vehicle's.


@pytest.mark.parametrize(
    ("files", "axes"),
    [
        ({"TotalAcceleration.csv": "time,z,y,x\n0.4,9.8,1,0.5"}, FLAT),
        ({"Gravity.csv": "time,z,y,x\n0.4,9.8,0,0"}, FLAT),
        ({"TotalAcceleration.csv": "time,z,y,x\n0.4,-1,9.8,0.5"}, (0.2, -0.3, -0.1, 1, -0.5, 9.8)),
        (
            {
                "Accelerometer.csv": "time,z,y,x\n0.4,0,-1,-0.5",
                "Gravity.csv": "time,z,y,x\n0.4,-9.8,0,0",
                "Metadata.csv": "version,device name,platform,standardisation\n3,iPhone,ios,false\n",
            },
            FLAT,
        ),
        (
            {
                "Location.csv": '"Time (s)","Latitude (°)","Longitude (°)","Velocity (m/s)","Direction (°)"\n'
                "0,4.8E1,1.1E1,2E0,9E1\n1,4.81E1,1.1E1,NaN,0",
                "Gyroscope.csv": "Time (s);X (rad/s);Y (rad/s);Z (rad/s)\n5,0E-1;1,0E-1;2,0E-1;3,0E-1",
                "Accelerometer.csv": "Time (s),Acceleration x (m/s^2),Acceleration y (m/s^2),Acceleration z "
                "(m/s^2)\n0.4,0.5,1,9.8",
                "Magnetometer.csv": "Time (s),X (uT),Y (uT),Z (uT)\n0.4,5,5,40",
            },
            FLAT,
        ),
    ],
    ids=["Android", "with gravity apart", "upright", "iOS", "phyphox"],
)
def test_a_phones_folder_gives_fixes_a_velocity_and_an_imu(tmp_path, files, axes):
    for name, content in (PHONE | files).items():
        (tmp_path / name).write_text(content, "utf-8")
    (fix, velocity, gyro, _), recording = read(tmp_path)
    assert (*fix[2:4], *velocity[2:4]) == pytest.approx((48, 11, 2, 0)) and math.isnan(fix.altitude)
    assert (gyro.yaw_rate, *gyro.others) == pytest.approx(axes) and not recording.findings()


@pytest.mark.parametrize(("header", "void"), [("status", "-1"), ("valid", "false"), ("Fix Quality", "0")])
def test_a_log_without_any_fix_names_the_status_and_a_flag_that_works(load, header, void):
    log = f"t,lat,lon,{header}", "{i},48.{i},11," + void
    with pytest.raises(InputError, match=f"'{void}' in column '{header}', line 2.*--column status=$"):
        load(*log, count=3)
    assert [fix.latitude for fix in load(*log, count=3, columns={"status": ""})] == [48.0, 48.1, 48.2]


@pytest.mark.parametrize(
    ("header", "other", "kind"), [("posMode", "F", GeoFix), ("fix", "R", GeoFix), ("fix", "T", Unusable)]
)
def test_f_is_rtk_float_among_mode_letters_and_else_false(load, header, other, kind):
    assert type(load(f"t,lat,lon,{header}", "0,48,11,F", f"1,48.1,11,{other}")[0]) is kind


@pytest.mark.parametrize(
    "under",
    [
        ["unix time,deg,deg,km/h", ",7: gps,7: gps,2: can"],
        [",7: gps,7: gps,2: can", "s,deg,deg,km/h"],
        ["double,double,double,float", ",7: gps,7: gps,2: can", "s,deg,deg,km/h"],
    ],
)
def test_the_units_are_found_in_any_of_several_header_rows(load, under):
    assert load("time,lat,lon,speed", *under, "1700000000,48,11,36") == [
        GeoFix(EPOCH, "log.csv:fix", 48, 11, pytest.approx(math.nan, nan_ok=True)),
        Odometer(EPOCH, "log.csv:odom", 10),
    ]
    assert not load.codes


def test_a_first_row_without_a_bare_number_is_no_header(load):
    (fix,) = load("time;lat;lon", "Nov 14 2023 22:13:20;N48.5;E11.5")
    assert (fix.stamp, fix.latitude) == (EPOCH, 48.5)


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(load):
    fixes = load("t,lat,lon", "0,48,11", "#REF!,48.1,11", "# 2,48.2,11", "3,48.3,11")
    assert [fix.latitude for fix in fixes] == [48, 48.3] and load.codes == ["bad_row"]


@pytest.mark.parametrize("header", ["Rx::VelU [m/s]", "vel_unc", "speed_status", "Velocity Mode"])
def test_what_describes_a_speed_is_no_wheel_speed(load, header):
    measurements = load(f"t,lat,lon,velN,velE,{header}", "0,48,11,3,4,0.2")
    assert [type(one) for one in measurements] == [GeoFix, Velocity]


@pytest.mark.parametrize(
    ("header", "value", "covariance"),
    [
        ("Status.Error.GPS", 2, None),
        ("gps_error_code", 2, None),
        ("gps_error", 0, None),
        ("gps_error", 2, (4, 0, 4)),
        ("gps_status.horizontal_error", 2, (4, 0, 4)),
    ],
)
def test_an_error_flag_is_no_accuracy(load, header, value, covariance):
    assert load(f"t,lat,lon,{header}", f"0,48,11,{value}")[0].covariance == covariance


def test_a_rare_name_gives_way_to_a_usual_one(load):
    fix, odometer = load("t,x,y,tx,ty,speed,spd", "0,100,200,3,4,5,6")
    assert (fix.east, fix.north, odometer.speed) == (100, 200, 5)


@pytest.mark.parametrize(("other", "altitude"), [("provider", 500), ("remark", 547)])
def test_androids_heights_are_above_the_ellipsoid_already(load, other, altitude):
    assert load(f"t,lat,lon,elevation,{other},geoidheight", "0,48,11,500,gps,47")[0].altitude == altitude
    assert any("ellipsoid" in note for note in load.recording.notes) == (altitude == 500)
