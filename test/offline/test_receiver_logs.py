"""NMEA and GPX, and the formats that are only named."""

import math
from functools import reduce
from operator import xor

import pytest
from offline.recordings import EPOCH, drive, edits, kf_nav, read, read_or_refused

from kf_nav import InputError, replay
from kf_nav.core.measurements import SECOND, GeoFix, Heading, Unusable
from kf_nav.offline.logs.drive import write_drive

PLACE = "4806.000,N,01130.000,W"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gga(time, quality=1, hdop="2.0", talker="GP"):
    return sentence(f"{talker}GGA,{time},{PLACE},{quality},08,{hdop},500.0,M,47.0,M,,")


def rmc(time, date="141123", status="A"):
    return sentence(f"GNRMC,{time},{status},{PLACE},10.0,90.0,{date},,,A")


CLEAN = "".join(gga(time) + rmc(time) for time in range(221320, 221326))
POINTS = "".join(
    f'<trkpt lat="48.1" lon="-11.5000{i}"><ele>547</ele><time>2023-11-14T22:13:2{i}Z</time></trkpt>\n'
    for i in range(6)
)
GPX = f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{POINTS}</trkseg></trk></gpx>'


@pytest.fixture
def load(tmp_path):
    def load(content, kind=None, **options):
        (tmp_path / "log.txt").write_bytes(
            content if isinstance(content, bytes) else content.encode("latin-1")
        )
        measurements, load.recording = read(tmp_path / "log.txt", **options)
        return [one for one in measurements if kind in (None, type(one))]

    return load


def test_an_epoch_gives_a_fix_a_velocity_and_a_heading(load):
    fix, velocity, heading = load(gga(221320) + rmc(221320) + sentence("HEHDT,30.0,T"))
    assert fix == GeoFix(EPOCH, "log.txt", pytest.approx(48.1), -11.5, 547.0, (25.0, 0.0, 25.0))
    assert velocity[2:4] == pytest.approx((5.1444, 0), abs=1e-4) and heading.yaw == pytest.approx(
        math.radians(60)
    )


@pytest.mark.parametrize(
    "body",
    [f"GLGLL,{PLACE},221320.5,A,A", f"GNGNS,221320.5,{PLACE},NA,9,1,5,4,,", f"BDRMC,221320.5,A,{PLACE},,,,,"],
)
def test_any_talker_and_sentence_gives_a_position_without_a_date(load, body):
    (fix,) = load(sentence(body))
    assert fix[2:4] == pytest.approx((48.1, -11.5)) and fix.stamp == 80000.5 * SECOND
    assert "no date" in load.recording.notes[-1]


def test_the_accuracy_is_that_of_gst_else_by_quality_and_hdop(load):
    gst = sentence("GPGST,221323,1,1,1,0,0.3,0.4,0.5")
    fixes = load(gga(221320, 4, "1") + gga(221321, 5, "1") + gga(221322, 1, "") + gga(221323) + gst)
    assert [fix.covariance for fix in fixes[2:]] == [None, pytest.approx((0.16, 0, 0.09))]
    assert fixes[0].covariance[0] < 0.03**2 < 0.2**2 < fixes[1].covariance[0] and fixes[3].var_up == 0.25


@pytest.mark.parametrize(
    "date",
    [
        lambda time, day: rmc(time, f"{day}1123"),
        lambda time, day: sentence(f"GPZDA,{time},{day},11,2023,,"),
        None,
    ],
)
def test_midnight_passes(load, date):
    epochs = ("235958", 14), ("235959", 14), ("000000", 15), ("000001", 15)
    fixes = load("".join(gga(time) + (date(time, day) if date else "") for time, day in epochs), GeoFix)
    first = EPOCH + 6398 * SECOND if date else 86398 * SECOND
    assert [fix.stamp for fix in fixes] == [first + i * SECOND for i in range(4)]


ORDINARY = {
    "a logger's prefix": CLEAN.replace("$", "[2023-11-14 23:13:20.123] NMEA,$"),
    "a logger's suffix": CLEAN.replace("\r\n", ",1700000000000\n"),
    "comments": "# lat, lon and so on\n" + CLEAN,
    "binary frames": CLEAN.replace("$", "\xb5b\x01\x07\0\0\0\0\0\xff$$\x80$"),
    "no line ends": CLEAN.replace("\r\n", ""),
    "no checksums": "".join(line.partition("*")[0] + "\n" for line in CLEAN.splitlines()),
    "foreign sentences": CLEAN.replace("\n", "\n" + sentence("PUBX,00,1") + sentence("IIMWV,1,R,2,N,A")),
    "empty sentences": sentence("GPGGA,,,,,,0,00,99.99,,,,,,") + CLEAN,
    "a wrong checksum": CLEAN + gga(221326).replace("4806", "4906"),
    "a cut end": CLEAN + gga(221326)[:40],
    "utf-16": CLEAN.encode("utf-16"),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_log_reads_as_the_clean_one(load, content):
    assert load(CLEAN) == load(content) and not load.recording.findings()


def test_what_is_passed_over_is_counted(load):
    others = gga(221326, quality=0) + rmc(221327, status="V") + "# note\n" + ORDINARY["a cut end"][-40:]
    assert [type(one) for one in load(CLEAN + others)[-2:]] == [Unusable] * 2
    assert "2 empty or void sentences, 1 lines of other text or binary, 1 damaged" in load.recording.notes[0]
    with pytest.raises(InputError, match=r"no position fix.*1 empty or void"):
        load(gga(221320, quality=0))


def test_a_gpx_track(load):
    fixes = load(
        GPX.replace("<ele>", "<hdop>2</hdop><ele>", 1).replace("<trk>", '<wpt lat="1" lon="1"/><trk>')
    )
    assert fixes[0] == GeoFix(EPOCH, "log.txt", 48.1, -11.5, 547.0, (25.0, 0.0, 25.0))
    assert [fix.stamp for fix in fixes] == [EPOCH + i * SECOND for i in range(6)]
    assert "1 waypoints" in load.recording.notes[0]
    assert len(load(GPX[:-60])) == 5 and load.recording.findings()[0].code == "damaged_recording"
    with pytest.raises(InputError, match="no time"):
        load(GPX.replace("time>", "name>"))
    with pytest.raises(InputError, match="entities"):
        load(GPX.replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'))


@pytest.mark.parametrize("content", [CLEAN, GPX], ids=["NMEA", "GPX"])
def test_either_stands_beside_csv_files(tmp_path, content):
    (tmp_path / "receiver").write_text(content)
    (tmp_path / "wheels.csv").write_text("t,x,y,speed\n1700000001,0,0,5\n")
    for paths in ([tmp_path], [tmp_path / "wheels.csv", tmp_path / "receiver"]):
        measurements, recording = read(*paths)
        assert [one[:2] for one in recording.inputs[:2]] == [("fix", "receiver"), ("odom", "wheels.csv")]
        assert measurements == sorted(measurements, key=lambda one: one.stamp) and not recording.findings()


@pytest.mark.parametrize("name", ["out.gpx", "out.tum"])
def test_a_track_written_into_a_drive_folder_is_not_read_again(tmp_path, name):
    write_drive(drive(), tmp_path)
    first = replay(tmp_path, tmp_path / name)
    assert replay(tmp_path, tmp_path / name) == first


def test_a_log_that_is_left_out_is_not_overwritten(tmp_path):
    write_drive(drive(), tmp_path)
    (tmp_path / "phone.gpx").write_text(GPX)
    with pytest.raises(InputError, match="overwrite the input"):
        replay(tmp_path, tmp_path / "phone.gpx")


@pytest.mark.parametrize(("mode", "count"), [("A", 1), ("V", 0), ("E", 0)])
def test_ths_gives_a_heading_while_it_is_valid(load, mode, count):
    headings = load(gga(221320) + sentence(f"GNTHS,30.0,{mode}"), Heading)
    assert [one.yaw for one in headings] == [pytest.approx(math.radians(60))] * count


def test_gpx_tracks_may_come_in_any_order_but_not_overlap(load):
    late, middle, early = (POINTS.replace("22:13", f"22:1{minute}") for minute in (5, 4, 3))
    fixes = load(GPX.replace(POINTS, "</trkseg></trk><trk><trkseg>".join([early, late, middle])))
    assert [(fix.stamp - EPOCH) // SECOND for fix in fixes] == [
        60 * i + j for i in range(3) for j in range(6)
    ]
    with pytest.raises(InputError, match="time goes back"):
        load(GPX.replace(POINTS, "</trkseg><trkseg>".join([early + late, middle])))


def test_gpx_heights_are_above_sea_level_in_and_out(load, tmp_path):
    assert load(CLEAN)[0].altitude == 547
    replay(tmp_path / "log.txt", tmp_path / "out.gpx")
    written = (tmp_path / "out.gpx").read_text()
    assert "<ele>500.000</ele>" in written and "</time><geoidheight>47.000</geoidheight>" in written
    assert load(written)[0].altitude == 547


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\xb5b\x02\x15\x5c\0" + bytes(94), "u-blox UBX"),
        (b'<?xml version="1.0"?><kml xmlns="x"></kml>', "KML"),
        (b'{"type": "FeatureCollection"}', "JSON"),
        (b"PK\x03\x04" + bytes(30), "zip archive"),
        (b"ULog\x01\x12\x35" + bytes(30), "ULog"),
        (b"SQLite format 3\0" + bytes(99), "SQLite database"),
        (b"FMT, 128, 89, FMT, BBnNZ, Type,Length,Name\nGPS, 1, 2\n", "ArduPilot.*mavlogdump"),
        ((EPOCH // 1000).to_bytes(8, "big").join([b"", b"\xfd" + bytes(40), b"\xfd"]), "MAVLink.*mavlogdump"),
        (b"# Version: v3\n# Raw,utcTimeMillis,TimeNanos\nRaw,1,2\n", "GnssLogger.*grep"),
        (b"header:\n  stamp:\n    sec: 1\nlatitude: 48.0\n---\n", "topic echo.*--csv"),
    ],
)
def test_a_format_that_is_not_read_is_named(load, content, name):
    with pytest.raises(InputError, match=f"log.txt is .*{name}"):
        load(content)


NUMBERS = [b"", b"nan", b"inf", b"-", b"e999", b"1e300", b"9" * 30, b"0", b".", b"\0"]


@pytest.mark.parametrize(
    ("content", "pieces"),
    [
        (
            ORDINARY["no checksums"]
            + "$GPGST,221325,1,1,1,0,3,4,5\n$GPHDT,3,T\n$GPZDA,221325,14,11,2023,,\n",
            b",$*\nV",
        ),
        (gga(221320), b",$*\nV"),
        (GPX.replace("<ele>", "<hdop>2</hdop><ele>"), b'<>/"&'),
    ],
    ids=["NMEA", "one sentence", "GPX"],
)
def test_any_bytes_give_a_track_or_a_clear_refusal(tmp_path, content, pieces):
    contents = edits(content.encode(), [*NUMBERS, *(bytes([each]) for each in pieces)], 60)
    assert read_or_refused(tmp_path / "log", contents) == {0, 2}


def test_a_few_fixes_give_a_track(tmp_path):
    (tmp_path / "log").write_text(gga(221320, hdop="30") + gga(221321, hdop="30"))
    assert "31 rows" in kf_nav("replay", tmp_path / "log").out


def test_gpsloggers_heights_are_above_the_ellipsoid_already(load):
    track = GPX.replace("<ele>547</ele>", "<ele>500</ele><geoidheight>47</geoidheight>", 3)
    fixes = load(track.replace("<gpx", '<gpx creator="GPSLogger 99 - a link"'))
    assert [fix.altitude for fix in fixes] == [500] * 3 + [547] * 3
    assert "above the ellipsoid" in load.recording.notes[0]
    assert load(track.replace("<gpx", '<gpx creator="Another GPS Logger 3"'))[0].altitude == 547
