"""The report in a real browser."""

import re
import time

import numpy as np
import pytest
from offline.browser import FIRST_PANEL, MAP, Tab, chromium
from offline.constructed import write_page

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
