"""A report in headless Chromium, worked with the mouse and the finger as a person would."""

import os
import shutil
import time
from contextlib import contextmanager

import numpy as np
import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
MAP, FIRST_PANEL = "#track", ".panel"


@contextmanager
def chromium():
    """Both programs come from the path, so selenium downloads nothing."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium, from pip")
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not (browser and (driver := shutil.which("chromedriver"))):
        pytest.skip("needs chromium and chromedriver on the path")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in (*FLAGS, *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


class Tab:
    def __init__(self, session, path, width=1400, height=1200, is_touch=False):
        self.session, self.run = session, session.execute_script
        self.is_touch = is_touch
        self.resize(width, height)
        session.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_touch})
        session.get(path.as_uri())
        self.wait(lambda: self.run("return document.body.dataset.drawn"))

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": self.is_touch}
        self.session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def wait(self, is_done):
        deadline = time.monotonic() + 20
        while not is_done():
            assert time.monotonic() < deadline, self.errors()
            time.sleep(0.03)

    def errors(self):
        return [entry["message"] for entry in self.session.get_log("browser")]

    def text(self, selector):
        return self.session.find_element("css selector", selector).text

    def press(self, selector):
        self.session.find_element("css selector", selector).click()

    def ranges(self, selector):
        """Those of the x and the y axis, for each plot."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".map(({layout}) => [layout.xaxis.range, layout.yaxis.range])",
            selector,
        )

    def drawn(self, kind):
        """The map's points of that kind, as t, x and y."""
        return self.run(
            "return document.getElementById('track').data.filter((trace) => trace.meta === arguments[0])"
            ".flatMap(({customdata, x, y}) => x.map((_, i) => [customdata[i], x[i], y[i]]))"
            ".filter(([t, x]) => Number.isFinite(x))",
            kind,
        )

    def curves(self, title):
        """What the plot with that title draws, by name: the times, the values and the colour."""
        traces = self.run(
            "return [...document.querySelectorAll('figure')]"
            ".find((figure) => figure.textContent.startsWith(arguments[0])).querySelector('.panel').data"
            ".map(({name, x, y, line, marker}) => [name, x, y, (line ?? marker).color])",
            title,
        )
        return {name: (np.array(t, float), np.array(y, float), colour) for name, t, y, colour in traces}

    def follow(self, text):
        """The first link in the line with that text."""
        before = self.text("#stretch span")
        self.session.find_element("xpath", f"//li[contains(., '{text}')]/button").click()
        self.wait(lambda: self.text("#stretch span") != before)

    def pixel(self, selector, x, y=None):
        """Where a plot shows these values, once it is scrolled into view."""
        left, top, width, height = self.run(
            "const area = document.querySelector(arguments[0] + ' .nsewdrag');"
            "area.scrollIntoView({block: 'nearest'});"
            "const {left, top, width, height} = area.getBoundingClientRect();"
            "return [left, top, width, height]",
            selector,
        )
        (x0, x1), (y0, y1) = self.ranges(selector)[0]
        return left + width * (x - x0) / (x1 - x0), top + height * (
            0.5 if y is None else (y1 - y) / (y1 - y0)
        )

    def mouse(self, kind, pixel, **details):
        event = {"type": f"mouse{kind}", "x": pixel[0], "y": pixel[1], **details}
        self.session.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def click(self, pixel, times=1):
        self.mouse("Moved", pixel)
        time.sleep(0.1)  # plotly looks for the point under the mouse only so often.
        for count in range(1, times + 1):
            for kind in ("Pressed", "Released"):
                self.mouse(kind, pixel, button="left", clickCount=count)

    def drag(self, start, end):
        self.mouse("Moved", start)
        self.mouse("Pressed", start, button="left", clickCount=1)
        self.mouse("Moved", end, button="left", buttons=1)
        self.mouse("Released", end, button="left", clickCount=1)

    def swipe(self, start, end):
        for step in range(6):
            x, y = (a + (b - a) * min(step, 4) / 4 for a, b in zip(start, end, strict=True))
            event = {"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]}
            self.session.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        time.sleep(0.1)  # A finger that rests before it lifts does not fling the page.
        self.session.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def tap(self, pixel):
        for kind, points in (("touchStart", [{"x": pixel[0], "y": pixel[1]}]), ("touchEnd", [])):
            self.session.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def zoom(self, start, end):
        before = self.text("#stretch span")
        self.drag(self.pixel(FIRST_PANEL, start), self.pixel(FIRST_PANEL, end))
        self.wait(lambda: self.text("#stretch span") != before)
