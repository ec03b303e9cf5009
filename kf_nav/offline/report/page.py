"""Lays the report out as one page that needs no network. plotly.js is written into it."""

import json
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files

from plotly.offline import get_plotlyjs

from kf_nav.offline.report.evidence import Evidence
from kf_nav.offline.report.plots import plots
from kf_nav.offline.verdict.remark import Remark

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f23; background: white; max-width: 1500px;
       margin: 0 auto; padding: 8px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 22px } h2 { font-size: 18px; margin: 24px 0 2px } h2 + p { margin: 0 0 8px; color: #57606a }
code { background: #f0f2f4; padding: 0 4px }
.fine { --mark: #1a7f37; --tint: #e9f7ed } .check { --mark: #9a6700; --tint: #fff6dd }
.bad { --mark: #c62828; --tint: #fdecec } .note { --mark: #57606a }
#verdict { font-size: 18px; padding: 12px 16px; background: var(--tint); border-left: 5px solid var(--mark) }
table { border-collapse: collapse }
th { text-align: left; vertical-align: top; white-space: nowrap; padding: 2px 14px 2px 0; color: var(--mark) }
#track { height: 75vh; min-height: 360px }
@media (min-width: 1000px) {
  main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 16px; align-items: start }
  main > :first-child { position: sticky; top: 0 }
}
</style>"""
_PLOTS = """<main>
<section><h2>Track</h2>
<p>Scroll to zoom, drag to pan, double-click for the whole. Click a point for its time.</p>
<div id="track"></div></section>
<section><h2>Over time</h2>
<p>Drag across a stretch to see it here and on the track. Outages are shaded.</p>
<div id="times"></div></section>
</main>"""


def render(
    title: str, evidence: Evidence, remarks: Sequence[Remark], summary: Sequence[tuple[str, str]]
) -> str:
    verdict, *others = remarks
    data = json.dumps(plots(evidence)).replace("<", "\\u003c")
    parts = [
        _HEAD,
        f"<title>kf_nav report: {escape(title)}</title>\n</head>\n<body>",
        f"<h1>kf_nav report: {escape(title)}</h1>",
        f'<p id="verdict" class="{verdict.level}"><b>{verdict.level.capitalize()}.</b> {_text(verdict)}</p>',
        '<table id="findings">',
        *(
            f'<tr class="{each.level}"><th>{each.level.capitalize()}</th><td>{_text(each)}</td></tr>'
            for each in others
        ),
        "</table>",
        _PLOTS,
        "<h2>Inputs and summary</h2>\n<table>",
        *(f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>" for label, text in summary),
        "</table>",
        f'<script type="application/json" id="data">{data}</script>',
        f"<script>{get_plotlyjs()}</script>",
        f"<script>{files(__package__).joinpath('report.js').read_text('utf-8')}</script>",
    ]
    return "\n".join([*parts, "</body>\n</html>\n"])


def _text(remark: Remark) -> str:
    text = re.sub(r"`(kf_nav [\w-]+)`", r"<code>\1</code>", escape(remark.text))
    return text + (f" <code>{escape(remark.code)}</code>" if remark.code else "")
