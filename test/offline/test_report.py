"""The HTML report."""

import base64
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from offline.recordings import drive, table

from kf_nav import replay
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.report.plots import extremes
from kf_nav.offline.simulator import Scenario, simulate


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.scripts = [], "", []
        self.feed(path.read_text(encoding="utf-8"))
        self.data = json.loads(self.scripts[0])
        self.panels = {panel["title"].split(",")[0]: panel["lines"] for panel in self.data["panels"]}
        self.verdict = next(each["class"] for _, each in self.tags if each.get("id") == "verdict")

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.cdata_elem == "script":
            self.scripts.append(data)
        else:
            self.text += data


def unpacked(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


def test_the_page_is_whole_and_its_figures_are_true(tmp_path):
    simulated = simulate(Scenario(duration=60, lasting_share=0.2, outage=10))
    write_drive(simulated, tmp_path / "drive")
    result = replay(tmp_path / "drive", tmp_path / "track.csv", report=tmp_path / "report.html")
    page, track = Page(tmp_path / "report.html"), table(tmp_path / "track.csv")
    assert page.verdict == result.verdict == "fine" and result.reason in page.text
    assert all(line[9:] in page.text for line in result.summary.splitlines()[:-1])
    assert page.panels.keys() >= {"Distance from the fixes", "Regime of the fixes", "Error against truth"}
    assert all(each.get(key, "data:").startswith("data:") for _, each in page.tags for key in ("src", "href"))
    assert "one outage, of about 10 s from 36 s on" in page.text
    drawn = unpacked(page.data["track"]["layers"]["estimate"]["x"]) + page.data["track"]["origin"][0]
    assert drawn == pytest.approx(track["east"], abs=1e-4)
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
    assert Page(tmp_path / "report.html").verdict == result.verdict == "bad"
    (tmp_path / "drive/truth.csv").unlink()
    assert result.track["east"].tolist() == replay(tmp_path / "drive").track["east"].tolist()

    (tmp_path / "survey.csv").write_text("t,lat,lon\n1000,48.01,11\n")
    result = replay(tmp_path / "drive", report=tmp_path / "report.html", truth=tmp_path / "survey.csv")
    assert "same clock" in result.findings[-1].message
    assert "Error against truth" not in Page(tmp_path / "report.html").panels


def test_truth_is_not_interpolated_across_its_gaps(tmp_path):
    write_drive(simulate(Scenario(duration=60, cruise_speed=8, fix_sigma=0.02, outage=0)), tmp_path / "drive")
    lines = (tmp_path / "drive/truth.csv").read_text().splitlines()
    (tmp_path / "drive/truth.csv").write_text("\n".join(lines[:300] + lines[900:]))
    replay(tmp_path / "drive", report=tmp_path / "report.html")
    assert float(re.search(r"theirs is ([\d.]+) m", Page(tmp_path / "report.html").text)[1]) < 0.05


def test_thinning_keeps_every_spike():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[[7, 123_456, 999_998]] = 50, -60, 70
    kept = extremes(5000, values)
    assert len(kept) <= 5000 and {0, 7, 123_456, 999_998, 999_999} <= set(kept)


@pytest.mark.parametrize("settings", [{}, {"speed_update": "textbook"}])
def test_names_stay_text_and_one_fix_is_enough(tmp_path, settings):
    name = "<script>alert(1)<script> & <img src=x>.csv"
    (tmp_path / name).write_text("t,lat,lon,sigma_h\n0,48,11,0\n")
    replay(tmp_path / name, report=tmp_path / "report.html", settings=settings)
    page = Page(tmp_path / "report.html")
    assert len(page.scripts) == 3 and "img" not in dict(page.tags) and "alert(1)" not in page.scripts[0]
    assert f"{name} states no usable covariance" in page.text and page.verdict == "check"
