"""Text from a user's file cannot steer the terminal."""

import io

import pytest
from offline.recordings import kf_nav

from kf_nav.core.results import Finding
from kf_nav.files.config import load_settings
from kf_nav.verbs.options import print_finding

RAW = "\x1b[2J\x9b\x07\u202e"
SPELT = r"\x1b[2J\x9b\x07\u202e"


@pytest.mark.parametrize(
    ("header", "status"),
    [(f"t,a{RAW},b,c", 2), (f"t,{RAW} lat,lon,c", 0), (f"t,lat,lon,speed [{RAW}/h]", 0)],
    ids=["error", "summary", "warning"],
)
def test_a_columns_name_is_spelt_out(tmp_path, header, status):
    (tmp_path / "Köln.csv").write_text(f"{header}\n0,48,11,1\n1,48,11,1\n", "utf-8")
    outcome = kf_nav("replay", tmp_path / "Köln.csv")
    shown = outcome.out + outcome.err
    assert outcome.status == status and SPELT in shown and "Köln" in shown
    assert shown.replace("\n", "").isprintable()


def test_a_key_is_spelt_out_and_the_converted_file_loads(tmp_path):
    (tmp_path / "old.yaml").write_text(f'imu0: imu\nimu0_config: {[1] * 15}\n"{SPELT}": 1\n')
    outcome = kf_nav("convert-config", tmp_path / "old.yaml", "-o", tmp_path / "new.yaml")
    assert SPELT in outcome.out
    assert load_settings(tmp_path / "new.yaml").imu_topics == ("imu",)


def test_a_warning_still_clears_the_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    print_finding(Finding("bad_row", "log", RAW))
    assert terminal.getvalue() == f"\r\x1b[Kwarning [bad_row]: {SPELT}\n"
