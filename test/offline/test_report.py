"""The HTML report."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest
from offline.recordings import drive, table

from kf_nav import replay
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import Scenario, simulate

SECTIONS = ["Track", "Accuracy", "Innovations", "Whiteness", "Learnt calibration", "Error against truth"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.figures = [attributes["alt"] for tag, attributes in self.tags if tag == "img"]
        self.verdict = next(
            attributes["class"] for _, attributes in self.tags if attributes.get("id") == "verdict"
        )

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_its_figures_are_true(tmp_path):
    simulated = simulate(Scenario(duration=60, lasting_share=0.2, outage=10))
    write_drive(simulated, tmp_path / "drive")
    replay(tmp_path / "drive", tmp_path / "track.csv", report=tmp_path / "report.html")
    page, track = Page(tmp_path / "report.html"), table(tmp_path / "track.csv")
    assert page.figures == SECTIONS and page.verdict == "fine"
    assert all(
        attributes.get(key, "data:").startswith("data:")
        for _, attributes in page.tags
        for key in ("src", "href")
    )
    assert "one outage, of 10 s from 36 s on" in page.text
    errors = np.subtract(
        simulated.map.to_map(track["lat"], track["lon"]),
        [simulated.true(axis, track["t"]) for axis in ("east", "north")],
    )
    stated = float(re.search(r"RMS error is ([\d.]+) m", page.text)[1])
    assert stated == pytest.approx(np.sqrt(np.mean(np.hypot(*errors) ** 2)), rel=0.05)


def test_truth_changes_the_verdict_and_never_the_track(tmp_path):
    write_drive(drive(), tmp_path / "drive")
    (tmp_path / "survey.csv").write_text("t [s],lat,lon\n0,48.01,11\n10,48.01,11\n20,48.01,11\n")
    result = replay(tmp_path / "drive", report=tmp_path / "report.html", truth=tmp_path / "survey.csv")
    assert Page(tmp_path / "report.html").verdict == "bad"
    (tmp_path / "drive/truth.csv").unlink()
    assert result.track["east"].tolist() == replay(tmp_path / "drive").track["east"].tolist()

    (tmp_path / "survey.csv").write_text("t,lat,lon\n1000,48.01,11\n")
    result = replay(tmp_path / "drive", report=tmp_path / "report.html", truth=tmp_path / "survey.csv")
    assert "same clock" in result.findings[-1].message
    assert Page(tmp_path / "report.html").figures == SECTIONS[:-1]


@pytest.mark.parametrize("settings", [{}, {"speed_update": "textbook"}])
def test_names_stay_text_and_one_fix_is_enough(tmp_path, settings):
    name = "<script>alert(1)<script> $\\frac$ & <img src=x>.csv"
    (tmp_path / name).write_text("t,lat,lon,sigma_h\n0,48,11,0\n")
    replay(tmp_path / name, report=tmp_path / "report.html", settings=settings)
    page = Page(tmp_path / "report.html")
    assert "script" not in [tag for tag, _ in page.tags] and page.figures[:2] == SECTIONS[:2]
    assert f"{name} states no usable covariance" in page.text and page.verdict == "check"
