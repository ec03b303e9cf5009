"""Lays the report out as one page that needs no network and runs no script."""

import base64
import io
import re
from collections.abc import Iterator, Sequence
from html import escape

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from kf_nav.core.results import Finding
from kf_nav.offline.report import plots
from kf_nav.offline.report.evidence import Evidence
from kf_nav.offline.report.verdict import ENOUGH_FIXES, Remark, judge

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f23; background: white; max-width: 900px;
       margin: 0 auto; padding: 8px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 22px } h2 { font-size: 18px; margin: 28px 0 2px } h2 + p { margin: 0 0 8px; color: #57606a }
img { width: 100% } code { background: #f0f2f4; padding: 0 4px }
.fine { --mark: #1a7f37; --tint: #e9f7ed } .check { --mark: #9a6700; --tint: #fff6dd }
.bad { --mark: #c62828; --tint: #fdecec }
#verdict { font-size: 18px; padding: 12px 16px; background: var(--tint); border-left: 5px solid var(--mark) }
table { border-collapse: collapse }
th { text-align: left; vertical-align: top; white-space: nowrap; padding: 2px 14px 2px 0; color: var(--mark) }
</style>"""


def render(
    title: str, evidence: Evidence, findings: Sequence[Finding], summary: Sequence[tuple[str, str]]
) -> str:
    verdict, remarks = judge(evidence, findings)
    parts = [
        _HEAD,
        f"<title>kf_nav report: {escape(title)}</title>\n</head>\n<body>",
        f"<h1>kf_nav report: {escape(title)}</h1>",
        f'<p id="verdict" class="{verdict.level}">{escape(verdict.text)}</p>',
        '<table id="findings">',
        *map(_remark, remarks),
        "</table>",
    ]
    with matplotlib.style.context(["default", plots.STYLE]):
        for heading, caption, figure in _sections(evidence):
            parts.append(
                f'<h2>{heading}</h2>\n<p>{caption}</p>\n<img alt="{heading}" src="{_address(figure)}">'
            )
    parts += ["<h2>Inputs and summary</h2>", "<table>"]
    parts += [f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>" for label, text in summary]
    return "\n".join([*parts, "</table>\n</body>\n</html>\n"])


def _sections(evidence: Evidence) -> Iterator[tuple[str, str, Figure]]:
    yield "Track", "In the map frame. The ellipses are evenly spaced in time.", plots.track(evidence)
    yield "Accuracy", "The error that the filter states. Outages are shaded.", plots.accuracy(evidence)
    if not np.isnan(evidence.track["alt"] * evidence.track["pitch"]).all():
        yield "Height and tilt", "Each with two sigmas.", plots.relief(evidence)
    if evidence.records:
        caption = "About one in twenty belongs outside the bounds. Marks on the edge lie beyond it."
        yield "Innovations", caption, plots.innovations(evidence)
    if (~evidence.down_weighted).sum() >= ENOUGH_FIXES:
        caption = "If the filter misses nothing, one innovation says nothing about the next."
        yield "Whiteness", caption, plots.whiteness(evidence)
    if any(record.calibration for record in evidence.records):
        yield "Learnt calibration", "Each value with two sigmas, as it settles.", plots.calibration(evidence)
    if evidence.errors:
        caption = "The bound is the distance to the 95% ellipse. The filter never sees the truth."
        yield "Error against truth", caption, plots.against_truth(evidence, evidence.errors)


def _remark(remark: Remark) -> str:
    text = re.sub(r"`(kf_nav [\w-]+)`", r"<code>\1</code>", escape(remark.text))
    code = f" <code>{escape(remark.code)}</code>" if remark.code else ""
    return f'<tr class="{remark.level}"><th>{remark.level.capitalize()}</th><td>{text}{code}</td></tr>'


def _address(figure: Figure) -> str:
    """A bitmap, whose size does not grow with the recording's length."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
