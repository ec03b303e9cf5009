"""A report of a made-up minute: 2 m/s to the east, with two receivers and a localiser."""

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, Pose
from kf_nav.core.results import Estimate, Exclusion, FixRecord, Mode
from kf_nav.core.settings import Settings
from kf_nav.offline.report.evidence import Evidence, drawn_columns
from kf_nav.offline.report.page import render
from kf_nav.offline.track import Piece
from kf_nav.offline.verdict.remark import Remark
from kf_nav.offline.verdict.witness import Witness

TIMES = range(61)
COVARIANCE = 0.25, 0.0, 0.25
# The seconds for which each source is set aside, and by how many metres it is then off to the north.
FAULTS = {"front": ((), 0), "<b>rear": (range(20, 31), 25), "amcl": ((*range(40, 46), 50, 51), -8)}
EXCLUSIONS = [
    Exclusion(source, "position", "source_faulty", how, round(since * SECOND), round(until * SECOND))
    for source, how, since, until in (
        ("<b>rear", "by 25 m", 20, 30.5),
        ("amcl", "by 8 m", 40, 45.5),
        ("amcl", "by 7 m", 50, 51.5),
    )
]


def write_page(path, has_truth=True):
    """The protection level is 1 + t / 10, and the truth is 2.05 m to the north."""
    rows = [
        Estimate(
            t * SECOND, 2.0 * t, 0, 2, 0, 0, *COVARIANCE, 0.01, 0, 0, 2, *[0] * 6, False, True, Mode.TRACKING
        )
        for t in TIMES
    ]
    piece, witness, records = Piece(rows, None), Witness(Settings(), 0, keeps_all=True), []
    piece.update(protection_level=1 + np.array(TIMES) / 10, localized=1 * (np.array(TIMES) < 55))
    for name, (times, north) in FAULTS.items():
        fixes = [Fix(t * SECOND, name, 2.0 * t, north * (t in times), COVARIANCE) for t in TIMES]
        poses = [Pose(fix.stamp, name, 500.0, fix.east, 0.0) for fix in fixes]  # in a frame of its own
        witness.hear(poses if name == "amcl" else fixes)
        weights = [0.0 if t in times else 0.5 if t == 10 else 1.0 for t in TIMES]
        records += [
            FixRecord(*fix[:4], (0, 0), (1, 1), (0, 0), weight, 0.0, {})
            for fix, weight in zip(fixes, weights, strict=True)
        ]
    witness.see(piece)
    evidence = Evidence(
        drawn_columns(piece), sorted(records, key=lambda each: each.stamp), witness, (), EXCLUSIONS
    )
    if has_truth:
        evidence.compare([Fix(t * SECOND, "truth", 2.0 * t, 2.05) for t in TIMES], None)
    remarks = [Remark("check", "Two sources are faulty."), *(evidence.errors.remarks() if has_truth else ())]
    path.write_text("".join(render("made up", evidence, remarks, [])), "utf-8")
    return path


def long_page(path):
    """Of 40 minutes at 10 Hz, with a ragged error that the protection level follows 1 cm above.

    Returns the times and the errors.
    """
    t = np.arange(24_000) / 10
    errors = np.random.default_rng(0).uniform(0.1, 1.0, len(t))
    errors[14_000] = 1.5
    stamps = range(0, len(t) * SECOND // 10, SECOND // 10)
    rest = 0, 0, 2, 0, 0, *COVARIANCE, 0.01, 0, 0, 2, *[0] * 6, False, True, Mode.TRACKING
    piece = Piece([Estimate(stamp, *rest) for stamp in stamps], None)
    piece.update(east=2 * t, protection_level=errors + 0.01)
    evidence = Evidence(drawn_columns(piece), [], Witness(Settings(), 0, keeps_all=True))
    truth = [
        Fix(stamp, "truth", 2 * stamp / SECOND, error) for stamp, error in zip(stamps, errors, strict=True)
    ]
    evidence.compare(truth, None)
    path.write_text("".join(render("made up", evidence, list(evidence.errors.remarks()), [])), "utf-8")
    return t, errors
