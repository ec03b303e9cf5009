"""The HTML report."""

import base64
import json
import re
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
from offline.constructed import write_page
from offline.recordings import drive, table

from kf_nav import replay
from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.report.packing import extremes
from kf_nav.offline.simulator import Scenario, simulate


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.scripts = [], "", []
        self.feed(path.read_text(encoding="utf-8"))
        self.data = json.loads(self.scripts[0])
        self.panels = {panel["title"].split(",")[0]: panel["lines"] for panel in self.data["panels"]}
        for lines in self.panels.values():
            for before, line in pairwise(lines):
                line.setdefault("t", before["t"])
        self.verdict = next(each["class"] for _, each in self.tags if each.get("id") == "verdict")

    def layer(self, name):
        """The times and the y of its points."""
        (layer,) = (each for each in self.data["track"]["layers"] if each["name"] == name)
        return unpacked(layer["t"]).tolist(), unpacked(layer["y"]) + self.data["track"]["origin"][1]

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
    assert "one outage. It starts at 36 s and lasts about 10 s" in page.text
    drawn = unpacked(page.data["track"]["layers"][0]["x"]) + page.data["track"]["origin"][0]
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
    assert float(re.search(r"that of the fixes is ([\d.]+) m", Page(tmp_path / "report.html").text)[1]) < 0.05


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
    assert len(page.scripts) == 3 and "img" not in dict(page.tags) and "<" not in page.scripts[0]
    assert f"{name} states no usable covariance" in page.text and page.verdict == "check"


def assert_tells_one_story(page):
    """Of a speed in km/h."""
    assert re.findall(r"odometer_scale (?:to |is )?(\d+\.?\d*)", page.text) == ["3.6"]
    assert not [title for title in page.panels if "odometer_scale" in title]
    assert re.search(r"speed set aside from [\d.]+ s to the end \(speed_unit\)", page.text)
    (count,) = re.findall(r"(\d+) down-weighted", page.text)
    (marks,) = (each for each in page.data["track"]["layers"] if each["kind"] == "down-weighted")
    assert len(unpacked(marks["t"])) == int(count) and f" {count} " in marks["name"]
    return int(count)


def test_a_wrong_unit_gets_one_piece_of_advice_and_the_counts_agree(tmp_path):
    """Fixes at 10 Hz are averaged in batches, and the filter restarts once it has found the fault."""
    simulated = simulate(Scenario(duration=60, cruise_speed=8, fix_rate=10, gyro_rate=0, odometer_scale=3.5))
    simulated.measurements[:] = [
        one._replace(latitude=one.latitude + 0.001)
        if isinstance(one, GeoFix) and one.stamp > 50 * SECOND
        else one
        for one in simulated.measurements
    ]
    write_drive(simulated, tmp_path / "drive")
    replay(tmp_path / "drive", report=tmp_path / "report.html")
    assert assert_tells_one_story(Page(tmp_path / "report.html")) > 10


def test_so_does_a_recorded_one_and_every_fix_of_a_batch_is_marked(tmp_path, shared):
    log = shared / "samples/csv/2014-03-26-000-Data.csv"
    replay(log, report=tmp_path / "report.html")
    count = assert_tells_one_story(Page(tmp_path / "report.html"))
    assert count == pytest.approx(int(re.search(r"(\d+) down-weighted", replay(log).summary)[1]), rel=0.05)


@pytest.mark.parametrize("panel", ["Error against truth", "Horizontal sigma"])
def test_the_protection_level_is_beside_the_error_or_else_the_sigma(tmp_path, panel):
    page = Page(write_page(tmp_path / "report.html", has_truth="truth" in panel))
    (level,) = (line for line in page.panels[panel] if line["name"] == "protection level")
    assert unpacked(level["y"]) == pytest.approx(1 + unpacked(level["t"]) / 10)
    assert unpacked(page.panels["Localized"][0]["y"]).tolist() == [1] * 55 + [0] * 6
    assert ("within the protection level 82.0% of the time" in page.text) == ("truth" in panel)


def test_what_was_set_aside_is_shown_by_source(tmp_path):
    page = Page(write_page(tmp_path / "report.html"))
    times, north = page.layer("<b>rear: set aside")
    assert times == list(range(20, 31)) and north == pytest.approx(25)
    times, north = page.layer("amcl: set aside")
    assert times == [*range(40, 46), 50, 51] and north == pytest.approx(-8)
    assert page.layer("amcl: 1 down-weighted")[0] == [10] and len(page.layer("amcl")[0]) == 53
    bars = {line["name"]: set(unpacked(line["t"])) for line in page.panels["Sources set aside"]}
    assert bars == {"<b>rear": {20, 30.5}, "amcl": {40, 45.5, 50, 51.5}}
    spans = "40.0 to 45.5 s (source_faulty, by 8 m); 50.0 to 51.5 s (source_faulty, by 7 m)"
    assert f"The position of amcl was set aside: {spans}." in page.text
    assert "is 25 m, by <b>rear at 20.0 s" in page.text
