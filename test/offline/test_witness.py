"""The notes behind the verdict, from constructed inputs and a constructed track."""

import pickle
import tracemalloc

import numpy as np
import pytest

from kf_nav.core.measurements import SECOND, Fix, Gyro, Odometer, Pose
from kf_nav.core.results import Estimate, Finding, Learnt, Mode, Status
from kf_nav.core.settings import Settings
from kf_nav.offline.track import Piece
from kf_nav.offline.verdict.integral import Integral
from kf_nav.offline.verdict.judge import judge
from kf_nav.offline.verdict.witness import Witness

SPEED, RADIUS, RTK = 4.0, 15.0, (4e-4, 0.0, 4e-4)


def place(t):
    """On a circle."""
    angle = SPEED * t / RADIUS
    return RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle))


def row(t):
    yaw = SPEED * t / RADIUS
    velocity = SPEED * np.cos(yaw), SPEED * np.sin(yaw)
    return Estimate(
        t * SECOND,
        *place(t),
        *velocity,
        yaw,
        *RTK,
        1e-4,
        0,
        0,
        SPEED,
        0,
        0,
        0,
        0,
        0,
        0,
        False,
        True,
        Mode.TRACKING,
    )


def receiver(name, offset=0.0):
    return lambda t: Fix(t * SECOND, name, place(t)[0] + offset, place(t)[1], RTK)


def localiser(name, offset=0.0):
    return lambda t: Pose(*receiver(name, offset)(t)[:4], 0.0, RTK)


def witnessed(seconds, *sources, wheels=1.0):
    """Positions once a second, and rates as often as they are noted."""
    witness = Witness(Settings(), 0, keeps_all=False)
    for start in range(0, seconds, 100):
        times = range(start, start + 100)
        stamps = range(start * SECOND, (start + 100) * SECOND, SECOND // 4)
        witness.hear([Odometer(stamp, "wheels", SPEED * wheels, SPEED / RADIUS) for stamp in stamps])
        witness.hear([Gyro(stamp, "gyro", SPEED / RADIUS) for stamp in stamps])
        for source in sources:
            witness.hear(list(map(source, times)))
        witness.see(Piece(list(map(row, times)), None))
    return witness


def judged(witness, *findings, **calibration):
    status = Status(Mode.TRACKING, "vehicle", {}, calibration, {})
    return judge(witness, status, Settings(), findings, set())


def test_ten_hours_take_little_memory():
    """Tracing is slow, so the notes are weighed by their pickle, and only the verdict is traced."""
    witness = witnessed(36_000, receiver("gps"))
    notes = len(pickle.dumps(witness))
    tracemalloc.start()
    try:
        assert judged(witness)[0].level == "fine"
        assert notes + tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()


def test_an_integral_does_not_cover_its_gaps():
    integral, t = Integral(is_signed=True), np.r_[0:10:0.1, 20:30:0.1]
    for part in np.split(t, [50, 100]):
        integral.add(part, np.full(len(part), -2.0))
    spans = {(1, 9): True, (5, 12): False, (12, 15): False, (5, 25): False, (21, 29): True, (25, 31): False}
    assert integral.covers(*np.transpose(list(spans))).tolist() == list(spans.values())
    assert np.diff(integral.at(np.array([2, 7]))) == pytest.approx(-10)
    assert (integral.net, integral.gross) == pytest.approx((-39.6, 39.6), abs=0.01)


def test_a_localiser_stands_in_for_a_receiver_only_where_there_is_none():
    sources = localiser("elsewhere", 50), localiser("amcl")
    assert list(witnessed(100, *sources).sightings()) == ["amcl"]
    assert list(witnessed(200, *sources, receiver("gps")).sightings()) == ["gps"]


def test_a_faulty_receiver_does_not_put_the_blame_on_the_others():
    witness = witnessed(100, receiver("bad", 20), receiver("good"))
    assert judged(witness)[0].level == "bad"
    _, *others = judged(witness, Finding("source_faulty", "bad", "It is set aside."))
    assert {each.level for each in others} == {"fine"}


def test_each_setting_gets_one_piece_of_advice():
    def advice(*findings):
        remarks = judged(witness, *findings, odometer_scale=Learnt(1.3, 0.01))
        return [each.text for each in remarks if "odometer_scale" in each.text]

    witness = witnessed(100, receiver("gps"), wheels=3.5)
    (own,) = advice()
    assert "set odometer_scale to 3.5" in own
    assert advice(Finding("speed_unit", "wheels", "Set odometer_scale.")) == ["Set odometer_scale."]
    assert advice(Finding("speed_unit", "other", "Set odometer_scale.")) == ["Set odometer_scale.", own]
