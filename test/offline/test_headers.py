"""CSV headers as apps and loggers write them."""

import math

import pytest
from offline.recordings import EPOCH, read

from kf_nav import InputError
from kf_nav.core.measurements import SECOND, Heading, Odometer, Velocity


@pytest.fixture
def load(tmp_path):
    def load(header, row, **options):
        """The first row's measurements by kind. `row` is formatted with its number `i`."""
        (tmp_path / "log.csv").write_text("\n".join([header, *(row.format(i=i) for i in range(6))]), "utf-8")
        measurements, recording = read(tmp_path / "log.csv", **options)
        load.said = " ".join([*recording.notes, *(finding.message for finding in recording.findings())])
        return {type(one).__name__: one for one in reversed(measurements)}

    return load


@pytest.mark.parametrize(
    "header",
    [
        "Vehicle Latitude (deg),Vehicle Longitude (deg)",
        "positionLatitude,positionLongitude",
        "Lat WGS84 [°],Lon WGS84 [°]",
        "Latitude / North (deg),Longitude / East (deg)",
        "POSITION_LAT_DEG,POSITION_LON_DEG",
        "Latitude [WGS84],Longitude [WGS84]",
        "nav.fix.latitude,nav.fix.longitude",
        "phonelatitude,phonelongitude",
    ],
)
def test_the_quantity_may_be_one_word_among_others(load, header):
    assert load(f"Sample Time (s),{header}", "{i},48.{i},11.5")["GeoFix"][2:4] == (48, 11.5)


def test_so_may_every_other(load):
    header = (
        "logTimestamp_ms,GPS Latitude,GPS Longitude,GPS Height above MSL (ft),Est. Horizontal Error (cm),"
        '"CAN Vehicle Speed (km/h, signed)",Body Yaw Rate [deg/s]'
    )
    first = load(header, "170000000{i}000,48.{i},11,100,50,36,9")
    assert first["GeoFix"][4:6] == (30.48, (0.25, 0, 0.25)) and first["GeoFix"].stamp == EPOCH
    assert (first["Odometer"].speed, first["Gyro"].yaw_rate) == pytest.approx((10, math.radians(9)))


@pytest.mark.parametrize(
    "other",
    [
        "Lat Accel (g)",
        "Target Latitude",
        "Latitude error (m)",
        "Engine Speed (rpm)",
        "Wind Speed",
        "Speed Limit",
        "Horizontal Dilution of Precision",
        "Lap Time (s)",
    ],
)
def test_a_column_that_only_has_the_word_is_not_taken(load, other):
    header, row = "Run Time (s),Car Latitude,Car Longitude", "{i},48.{i},11"
    assert load(f"{other},{header}", "7.{i}," + row) == load(header, row)


def test_among_several_clocks_the_one_taken_is_named(load):
    header = "gyroTimestamp_sinceReboot(s),locationTimestamp_since1970(s),GPS Time Left,lat,lon"
    assert load(header, "50{i},170000000{i},7,48.{i},11")["GeoFix"].stamp == EPOCH
    assert "'locationTimestamp_since1970(s)' is taken" in load.said


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        ("Axle Speed A,Axle Speed B", "1,2", "'Axle Speed A' (column 4) or 'Axle Speed B' (column 5)"),
        ("speed [rpm]", "900", "unit 'rpm'"),
        ("Speed Class", "class {i}b", "'class 0b' in column 'Speed Class' is not a number"),
        ("heading", "1.{i}", "--unit heading=deg or rad"),
        ("Heading (deg)", "0", "no angle that changes"),
    ],
)
def test_what_is_optional_and_unclear_is_left_out_and_said(load, header, row, said):
    assert list(load(f"t,lat,lon,{header}", "{i},48.{i},11," + row)) == ["GeoFix"] and said in load.said


def test_what_is_needed_or_named_and_unclear_is_refused(load):
    with pytest.raises(InputError, match=r"'Front Latitude' .* or 'Rear Latitude'"):
        load("t,Front Latitude,Rear Latitude,lon", "{i},48,49,11")
    with pytest.raises(InputError, match="unit 'rpm'"):
        load("t,lat,lon,wheel [rpm]", "{i},48,11,900", columns={"speed": "4"})


def test_one_speed_in_two_units_is_clear(load):
    assert load("t,lat,lon,Speed (km/h),Speed (m/s)", "{i},48.{i},11,36,10")[
        "Odometer"
    ].speed == pytest.approx(10)


def test_a_hemisphere_may_have_its_own_column(load):
    assert load("t,LATITUDE,N/S,LONGITUDE,E/W", "{i},33.{i},S,70.5,W")["GeoFix"][2:4] == (-33, -70.5)


@pytest.mark.parametrize(
    ("header", "row", "options", "degrees"),
    [
        ("Heading (deg)", "30.{i}", {}, 60),
        ("heading", "30.{i}", {}, 60),
        ("Heading ENU [deg]", "30.{i}", {}, 30),
        ("heading [rad]", "1.{i}", {}, math.degrees(1)),
        ("yaw", "1.{i}", {"columns": {"heading": "yaw"}}, math.degrees(1)),
    ],
)
def test_a_heading_and_the_way_it_was_read(load, header, row, options, degrees):
    heading = load(f"t,lat,lon,{header}", "{i},48.{i},11," + row, **options)["Heading"]
    assert heading == Heading(0, "log.csv:heading", pytest.approx(math.radians(degrees)))
    assert ("clockwise from north" in load.said) == (degrees == 60)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("velE [mm/s],velN [mm/s]", "{i}000,4000"),
        ("GPS Speed (km/h),Course (°)", "14.4,{i}"),
        ("ve,vn", "{i},4"),
    ],
)
def test_a_receivers_velocity(load, header, row):
    first = load(f"t,lat,lon,{header}", "{i},48.{i},11," + row)
    assert (
        first["Velocity"] == Velocity(0, "log.csv:velocity", 0, pytest.approx(4)) and "Odometer" not in first
    )


def test_the_wheels_and_the_receiver_may_both_give_a_speed(load):
    first = load("t,lat,lon,gps_speed,course,wheel_speed", "1{i},48.{i},11,4,9{i},-5")
    assert first["Odometer"] == Odometer(10 * SECOND, "log.csv:odom", -5)
    assert first["Velocity"][2:4] == pytest.approx((4, 0))
