"""UBX and RTKLIB's solutions."""

import math
import struct
from itertools import accumulate

import pytest
from offline.recordings import EPOCH, edits, read, read_or_refused
from pyproj import Transformer

from kf_nav import InputError
from kf_nav.core.measurements import SECOND, Fix, GeoFix, Unusable

WEEK, TOW = 2288, 252818  # EPOCH in GPS time


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        measurements, load.recording = read(tmp_path / "log")
        return measurements

    return load


def frame(number, layout, *values, group=1):
    body = struct.pack(f"<BBH{layout}", group, number, struct.calcsize(f"<{layout}"), *values)
    return b"\xb5b" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def pvt(second, kind=3, valid=7, rest="20x"):
    time = (TOW + second) * 1000, 2023, 11, 14, 22, 13, 20 + second, valid, 0, 0
    place = -115_000_000, 481_000_000, 547_000, 500_000, 2000, 3000
    return frame(7, f"IH6BIi2B2x8i12xI{rest}", *time, kind, 1, *place, 4000, -3000, 500)


CLEAN = b"".join(map(pvt, range(5)))


@pytest.mark.parametrize("rest", ["20x", "12x"], ids=["u-blox 8", "u-blox 7"])
def test_nav_pvt_gives_a_fix_and_a_velocity(load, rest):
    fix, velocity = load(pvt(0, rest=rest))
    assert fix == GeoFix(EPOCH, "log", 48.1, -11.5, 547, (4, 0, 4), var_up=9)
    assert velocity[2:5] == (-3, 4, 0.25) and load.recording.geoid.at(EPOCH) == 47


def test_high_precision_and_a_moving_base_add_to_it(load):
    fine = frame(
        0x14, "4xI4i4b2I", TOW * 1000, -115_000_000, 481_000_000, 547_000, 500_000, 0, 25, 0, 0, 140, 9
    )
    moving, fixed = (
        frame(0x3C, "B3xI16xi24xI4xI", 1, TOW * 1000, 30_00000, 1_00000, at) for at in (0x127, 0x107)
    )
    fix, _, heading = load(pvt(0) + fine + moving)
    assert fix.latitude == pytest.approx(48.100000025, abs=1e-11)
    assert fix.covariance[0] == pytest.approx(0.014**2)
    assert heading[2:4] == pytest.approx((math.radians(60), math.radians(1) ** 2))
    assert len(load(pvt(0) + fixed)) == 2


def test_the_messages_of_older_receivers(load):
    place = frame(2, "I4i2I", TOW * 1000, -115_000_000, 481_000_000, 547_000, 500_000, 2000, 3000)
    motion = frame(0x12, "I2i16xI4x", TOW * 1000, 400, -300, 50)
    assert load(place + motion + frame(6, "I4xh2B40x", TOW * 1000, WEEK, 3, 13)) == load(pvt(0))
    assert load(place)[0].stamp == TOW * SECOND and "no date" in load.recording.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        b"$GNTXT,01,01,02,u-blox*00\r\n" + CLEAN,
        CLEAN.replace(b"\xb5b", frame(0x15, "30000x", group=2) + b"\xb5b"),
        pvt(9)[:50] + CLEAN + pvt(5)[:-9],
        pvt(0, valid=0) + CLEAN[100:],
        bytes(65_500) + CLEAN,
    ],
    ids=["a notice", "raw data", "cut frames", "no date at first", "a frame across two blocks"],
)
def test_an_ordinary_ubx_log_reads_as_the_clean_one(load, content):
    assert load(content) == load(CLEAN)


def test_dead_reckoning_is_no_fix(load):
    assert load(CLEAN + pvt(5, kind=1))[-1] == Unusable(EPOCH + 5 * SECOND, "log", "no fix")
    with pytest.raises(InputError, match="1 solutions without a fix"):
        load(pvt(0, kind=0))


NAMES = (
    "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio"
)
REST = "500.0000 1 9 0.3000 0.2000 0.5000 -0.1000 0.0000 0.0000 0.00 3.0"
ROW = f"48.100000000 -0.500000000 {REST}"
POS = f"% program : RTKPOST\n%  GPST {NAMES}\n2023/11/14 22:13:38.000 {ROW}\n"


@pytest.mark.parametrize(
    "content",
    [
        POS,
        f"%  GPST {NAMES}\n{WEEK} {TOW}.000 {ROW}\n".replace(" ", ", "),
        f"%  UTC {NAMES}\n2023/11/14 22:13:20.000 {ROW}\n",
        f"%  JST {NAMES}\n2023/11/15 07:13:20.000 {ROW}\n",
        POS.replace("(deg)", "(d'\")").replace(ROW, f"48 06 00.00000 -0 30 00.00000 {REST}"),
        POS.splitlines()[-1],
    ],
    ids=["date", "week", "UTC", "JST", "minutes and seconds", "no header"],
)
def test_a_pos_file_is_read_in_utc_with_its_accuracy(load, content):
    assert load(content) == [
        GeoFix(EPOCH, "log", 48.1, -0.5, 500, pytest.approx((0.04, -0.01, 0.09)), var_up=0.25)
    ]


def test_ecef_a_baseline_and_a_velocity(load):
    x, y, z = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform(0, 90, 500)
    start = "%  UTC {}\n2023/11/14 22:13:20.000 {}\n"
    (fix,) = load(
        start.format("x-ecef(m) y-ecef(m) z-ecef(m) Q sdx(m) sdy(m) sdz(m)", f"{x} {y} {z} 2 1 2 3")
    )
    assert (*fix[2:5], *fix.covariance, fix.var_up) == pytest.approx((0, 90, 500, 1, 0, 9, 4), abs=1e-6)
    (fix,) = load(start.format("e-baseline(m) n-baseline(m) u-baseline(m) Q sde(m) sdn(m)", "5 6 7 1 1 2"))
    assert fix == Fix(EPOCH, "log", 5, 6, (1, 0, 4), up=7)
    assert load(start.format(f"{NAMES} vn(m/s) ve(m/s) sdvn sdve", f"{ROW} 1 2 0.5 0.5"))[1][2:5] == (
        2,
        1,
        0.25,
    )


def test_a_baseline_lacks_the_velocity_that_its_header_names(load):
    place = "e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m) sden(m) sdnu(m) sdue(m)"
    header = f"%  UTC {place} age(s) ratio ve(m/s) vn(m/s) vu(m/s) sdve sdvn sdvu sdven sdvnu sdvue"
    fixes = load(f"{header}\n2023/11/14 22:13:20.000 5 6 7 1 9 1 2 3 0 0 0 0.0 3.0\n")
    assert fixes == [Fix(EPOCH, "log", 5, 6, (1, 0, 4), up=7, var_up=9)]


def test_a_cut_row_is_left_out_and_said(load):
    assert len(load(POS + POS.splitlines()[-1][:45])) == 1
    assert [finding.code for finding in load.recording.findings()] == ["bad_row"]


@pytest.mark.parametrize("content", [pvt(0) + pvt(1), POS.encode()], ids=["UBX", "RTKLIB"])
def test_any_bytes_give_a_track_or_a_clear_refusal(tmp_path, content):
    if content != POS.encode():
        import pyubx2  # noqa: F401  UBX needs it, and conftest.py decides whether the test may skip.
    pieces = [b"", b"nan", b"inf", b"-", b"1e300", b"9" * 30, b" ", b"\n", b"%", b"\0", b"\xb5b"]
    assert read_or_refused(tmp_path / "log", edits(content, pieces, 60)) == {0, 2}
