"""The report in a real browser."""

import re
import time
from itertools import cycle

import numpy as np
import pytest
from driving import altered, shifted
from offline.browser import FIRST_PANEL, MAP, Tab, chromium
from offline.constructed import long_page, write_page

from kf_nav import replay
from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import Scenario, simulate

DURATION, JUMP = 120, 50  # s; at the second, one fix is 60 m off to the north
WHOLE = "Showing the whole drive"


@pytest.fixture(scope="module")
def session():
    with chromium() as session:
        yield session


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    drive = simulate(Scenario(duration=DURATION, fix_rate=1, fix_sigma=0.5, speed_rate=10, gyro_rate=10))
    fixes = [(at, one) for at, one in enumerate(drive.measurements) if isinstance(one, GeoFix)]
    at, fix = next((at, one) for at, one in fixes if one.stamp >= JUMP * SECOND)
    drive.measurements[at] = fix._replace(latitude=fix.latitude + 60 / 111_200)
    write_drive(drive, folder / "drive")
    replay(folder / "drive", report=folder / "report.html", settings={"frequency": 5})
    return folder / "report.html"


@pytest.fixture(scope="class")
def wide(session, report):
    return Tab(session, report)


@pytest.fixture
def tab(wide):
    wide.run("document.querySelector('#stretch button').click()")
    wide.wait(lambda: wide.text("#stretch span") == WHOLE)
    yield wide
    assert not wide.errors()


def in_view(tab, kind):
    """The times of the map's points of that kind that can be seen."""
    t, x, y = np.reshape(tab.drawn(kind), (-1, 3)).T
    (((left, right), (bottom, top)),) = tab.ranges(MAP)
    return t[(left < x) & (x < right) & (bottom < y) & (y < top)]


def assert_shows(tab, start, end):
    """Both on the map and in every plot over time."""
    times = in_view(tab, "estimate")
    assert [times.min(), times.max()] == pytest.approx([start, end], abs=0.5)
    spans = [x for x, _ in tab.ranges(FIRST_PANEL)]
    assert len(spans) > 5 and np.abs(np.subtract(spans, (start, end))).max() < 0.5


def on_track(tab, t):
    return tab.pixel(MAP, *min(tab.drawn("estimate"), key=lambda point: abs(point[0] - t))[1:])


class TestWithAMouse:
    def test_the_maps_reset_shows_the_whole_drive_everywhere(self, tab):
        tab.zoom(70, 100)
        assert_shows(tab, 70, 100)
        tab.press("#track [data-title^='Reset']")
        tab.wait(lambda: tab.text("#stretch span") == WHOLE)
        assert_shows(tab, 0, DURATION)

    def test_a_stretch_shows_its_own_fixes_truth_and_ellipses(self, tab):
        tab.zoom(JUMP - 4.5, JUMP + 4.5)
        assert in_view(tab, "fixes") == pytest.approx(np.arange(JUMP - 4, JUMP + 5), abs=0.2)
        assert len(in_view(tab, "truth")) > 170
        ellipses = {t for t, _, _ in tab.drawn("ellipses")}
        assert len(ellipses) > 5 and all(abs(t - JUMP) < 4.6 for t in ellipses)

    def test_a_click_on_the_track_zooms_in_and_a_double_click_out(self, tab):
        tab.click(on_track(tab, 30))
        tab.wait(lambda: tab.text("#stretch span") != WHOLE)
        start, end = tab.ranges(FIRST_PANEL)[0][0]
        assert end - start == pytest.approx(30) and start < 30 < end
        tab.click(on_track(tab, 30), times=2)
        tab.wait(lambda: tab.text("#stretch span") == WHOLE)
        time.sleep(0.6)  # for a single click to have its effect, if one were left
        assert_shows(tab, 0, DURATION)

    def test_the_largest_departure_is_named_and_stands_out(self, tab):
        metres, t = re.search(
            r"largest departure.* (\d+) m, by fix.csv at (\S+) s", tab.text("#moments")
        ).groups()
        assert (float(metres), float(t)) == pytest.approx((60, JUMP), abs=3)
        assert tab.text(".panel .annotation") == f"largest: {metres} m at {t} s"
        assert tab.pixel(FIRST_PANEL, JUMP, 10)[1] - tab.pixel(FIRST_PANEL, JUMP, 60)[1] > 120
        tab.press("#moments button")
        tab.wait(lambda: tab.text("#stretch span") != WHOLE)
        assert_shows(tab, float(t) - 6, float(t) + 6)

    def test_every_plot_has_a_time_axis(self, tab):
        ticks = tab.run(
            "return [...document.querySelectorAll('.panel')]"
            ".map((plot) => [...plot.querySelectorAll('.xtick')].map((tick) => tick.textContent))"
        )
        assert len(ticks) > 5 and all("100 s" in each for each in ticks)

    def test_a_hover_marks_its_moment_and_redraws_nothing(self, tab):
        def centre(selector):
            return tab.run(
                "const {x, y, width, height} = document.querySelector(arguments[0]).getBoundingClientRect();"
                "return [x + width / 2, y + height / 2]",
                selector,
            )

        tab.run(
            "window.redraws = 0; for (const plot of document.querySelectorAll('.js-plotly-plot'))"
            "for (const name of ['afterplot', 'relayout']) plot.on('plotly_' + name, () => redraws++)"
        )
        pixel = on_track(tab, 90)
        tab.mouse("Moved", tab.pixel(FIRST_PANEL, 90))
        tab.wait(lambda: centre(".pointer") == pytest.approx(pixel, abs=3))
        tab.mouse("Moved", on_track(tab, 30))
        tab.wait(
            lambda: (
                centre("figure:last-child .cursor")[0] == pytest.approx(tab.pixel(FIRST_PANEL, 30)[0], abs=8)
            )
        )
        assert tab.run("return redraws") == 0


def test_a_finger_scrolls_over_any_plot_and_zooms_sideways(session, report):
    tab = Tab(session, report, 390, 800, is_touch=True)
    assert tab.run("return document.documentElement.scrollWidth") <= 390
    for plot in (MAP, FIRST_PANEL):
        ranges = tab.ranges(plot)
        x, y = tab.pixel(plot, np.mean(ranges[0][0]))
        before = tab.run("return scrollY")
        tab.swipe((x, y), (x, y - 150))
        tab.wait(lambda before=before: tab.run("return scrollY") > before + 100)
        assert tab.ranges(plot) == ranges
    tab.swipe(tab.pixel(FIRST_PANEL, 30), tab.pixel(FIRST_PANEL, 90))
    tab.wait(lambda: tab.text("#stretch span") != WHOLE)
    assert_shows(tab, 30, 90)
    left, right = tab.ranges(MAP)[0][0]
    tab.swipe(tab.pixel(MAP, 0.2 * left + 0.8 * right), tab.pixel(MAP, 0.7 * left + 0.3 * right))
    tab.wait(lambda: tab.ranges(MAP)[0][0][0] == pytest.approx((left + right) / 2, abs=2))
    assert not tab.errors()


def test_sources_that_were_set_aside_are_drawn_under_their_names(session, tmp_path):
    tab = Tab(session, write_page(tmp_path / "report.html"))
    assert sorted(in_view(tab, "set aside")) == [*range(20, 31), *range(40, 46), 50, 51]
    assert "<b>rear: set aside" in tab.text("#legend")
    assert re.search(r"Sources set aside\W+b>rear\W+amcl", tab.text("#times"))
    tab.press("#legend button")
    tab.wait(lambda: tab.run("return track.data.find(({meta}) => meta === 'ellipses').visible") is False)
    assert "protection level" in tab.text("#times") and not tab.errors()


def test_curves_cross_only_where_they_did_and_a_link_shows_the_tracks_own_values(session, tmp_path):
    times, errors = long_page(tmp_path / "report.html")
    tab = Tab(session, tmp_path / "report.html")
    curves = tab.curves("Error against truth")
    t, error, _ = curves["estimate"]
    assert len(t) < 2000 and (error < np.interp(t, *curves["protection level"][:2])).all()

    tab.follow("largest error")
    curves = tab.curves("Error against truth")
    t, error, _ = curves["estimate"]
    rows = np.searchsorted(times, t - 0.01)
    assert set(range(13_940, 14_061)) <= set(rows) and error == pytest.approx(errors[rows], abs=1e-3)
    assert curves["protection level"][1] == pytest.approx(errors[rows] + 0.01, abs=1e-3)


def test_fixes_that_state_no_accuracy_get_a_note_and_one_limit_in_the_remark_and_the_plot(session, tmp_path):
    """A fifth of them lie between 2.45 and 3.5 sigmas from the track, and a tenth beyond."""
    drive = simulate(Scenario(duration=100, fix_rate=1, fix_sigma=0.05, stated_share=None, outage=0))
    fixes = [(at, one) for at, one in enumerate(drive.measurements) if isinstance(one, GeoFix)]
    for (at, fix), metres in zip(fixes[20:], cycle([0, 0, 3.1, 0, 0, -3.1, 0, 0, 9, 0])):
        drive.measurements[at] = fix._replace(latitude=fix.latitude + metres / 111_200)
    write_drive(drive, tmp_path / "drive")
    replay(tmp_path / "drive", report=tmp_path / "report.html", settings={"frequency": 5, "fix_sigma": 1.0})
    tab = Tab(session, tmp_path / "report.html")
    remarks = tab.text("#verdict") + tab.text("#findings")
    assert "fix.csv states no accuracy, so fix_sigma, 1 m, stands in" in remarks
    assert "stated" not in remarks + tab.text("#times figure")

    share, name = re.search(r"agrees with the fixes (\d+)% of the time, to (.*?)\. ", remarks).groups()
    curves = tab.curves("Distance from the fixes")
    distance, limit = curves["fix.csv"][1], curves[f"fix.csv: {name}"][1]
    assert name.startswith("3.5 times fix_sigma") and np.median(limit) == pytest.approx(3.75, abs=0.25)
    assert int(share) == round(100 * np.mean(distance <= limit)) < 100


def test_a_phone_that_is_turned_upright_after_a_tap_fits_the_page_and_keeps_the_maps_view(session, report):
    def turn(width, height):
        tab.resize(width, height)
        widths = (
            "return [...document.querySelectorAll('.js-plotly-plot')].map((plot) => plot._fullLayout.width)"
        )
        tab.wait(lambda: tab.run(widths) == pytest.approx([width - 32] * len(tab.run(widths))))

    tab = Tab(session, report, 390, 800, is_touch=True)
    tab.follow("largest departure")
    (upright,) = tab.ranges(MAP)
    turn(800, 390)
    tab.tap(tab.pixel(FIRST_PANEL, JUMP + 5))
    tab.wait(lambda: tab.run("return document.querySelector('.cursor').offsetLeft") > 600)
    turn(390, 800)
    assert tab.run("return document.documentElement.scrollWidth") <= 390
    tab.wait(lambda: np.abs(np.subtract(tab.ranges(MAP)[0], upright)).max() < 0.01)
    assert not tab.errors()


def test_two_receivers_are_told_apart_and_a_fault_that_lasts_has_no_end(session, tmp_path):
    scenario = Scenario(duration=60, fix_sigma=0.03, speed_rate=10, gyro_rate=10, outage=0)
    drive = simulate(scenario)
    write_drive(drive, tmp_path / "drive")
    drive.measurements[:] = altered(drive, "fix", shifted(drive, 6.0), start=40)
    write_drive(drive, tmp_path / "faulty")
    logs = [tmp_path / "drive" / name for name in ("fix.csv", "speed.csv", "gyro.csv")]
    logs.append((tmp_path / "faulty/fix.csv").rename(tmp_path / "rear.csv"))
    replay(logs, report=tmp_path / "report.html", truth=tmp_path / "drive/truth.csv")
    tab = Tab(session, tmp_path / "report.html")

    on_map = dict(tab.run("return track.data.map(({name, marker}) => [name, marker?.color])"))
    assert on_map["fix.csv"] != on_map["rear.csv"]
    for title in ("Distance from the fixes", "Error against truth", "Innovations"):
        curves = tab.curves(title)
        assert all(curves[name][2] == on_map[name] for name in ("fix.csv", "rear.csv")), title
    curves = tab.curves("Error against truth")
    assert curves["fix.csv"][1].max() < 0.5 < 5.5 < curves["rear.csv"][1].max()
    assert re.search(r"rear.csv was set aside: from 40.\d s to the end", tab.text("#moments"))
    assert list(tab.curves("Sources set aside")) == ["rear.csv, to the end"] and "▶" in tab.text("#times")


def test_a_stop_is_linked_to_its_time_where_the_level_is_above_the_limit(session, tmp_path):
    drive = simulate(Scenario(duration=90, fix_sigma=0.02, speed_rate=10, gyro_rate=10, outage=0))
    drive.measurements[:] = altered(drive, "fix", lambda _: None, 40, 70)
    write_drive(drive, tmp_path / "drive")
    settings = {"frequency": 5, "alert_limit": 0.5, "fix_latency_sigma": 0.0}
    replay(tmp_path / "drive", report=tmp_path / "report.html", settings=settings)
    tab = Tab(session, tmp_path / "report.html")
    assert "would stand for" in tab.text("#verdict")
    start, end = map(float, re.search(r"(\S+) to (\S+) s: no fix for", tab.text("#stops li")).groups())
    tab.follow("no fix for")
    assert_shows(tab, start - 6, end + 6)
    curves = tab.curves("Protection level")
    t, level, _ = curves["protection level"]
    assert curves["alert_limit, 0.5 m"][1].tolist() == [0.5, 0.5]
    assert t[level > 0.5][0] == pytest.approx(start, abs=0.06) and not tab.errors()
