"""Lays the report out as one page that needs no network. plotly.js is written into it."""

import json
import re
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

import plotly

from kf_nav.offline.report.evidence import Evidence, Span
from kf_nav.offline.report.layers import map_of
from kf_nav.offline.report.panels import panels_of
from kf_nav.offline.track import metres
from kf_nav.offline.verdict.remark import Remark

_SCRIPTS = "common.js", "map.js", "panels.js", "report.js"  # Each uses those before it.
_PART = 65_536  # characters
_AROUND = 6.0  # s that a link shows on either side
_MOST_LINKS = 5  # to the times when one source was set aside

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<link rel="icon" href="data:,">"""
_PLOTS = """<main>
<section><h2>Track</h2>
<p><span class="mouse">Scroll to zoom and drag to pan. Click a point to see the 30 s around it.
Double-click for the whole drive.</span>
<span class="touch">Drag sideways to pan. Tap a point to see the 30 s around it.</span></p>
<div id="legend"></div><div id="track"></div></section>
<section><h2>Over time</h2>
<p>Drag sideways across a plot to zoom all plots and the track to that time. Outages are shaded.</p>
<div id="stretch"><span></span><button type="button">Whole drive</button></div>
<div id="times"></div></section>
</main>"""


def render(
    title: str, evidence: Evidence, remarks: Sequence[Remark], summary: Sequence[tuple[str, str]]
) -> Iterator[str]:
    """In parts, since each copy of a whole page takes 20 MB."""
    verdict, *others = remarks
    parts = [
        _HEAD,
        f"<style>\n{_file('report.css')}</style>",
        f"<title>kf_nav report: {escape(title)}</title>\n</head>\n<body>",
        f"<h1>kf_nav report: {escape(title)}</h1>",
        f'<p id="verdict" class="{verdict.level}"><b>{verdict.level.capitalize()}.</b> {_text(verdict)}</p>',
        '<table id="findings">',
        *(
            f'<tr class="{each.level}"><th>{each.level.capitalize()}</th><td>{_text(each)}</td></tr>'
            for each in others
        ),
        '</table>\n<ul id="moments">',
        *(f"<li>{moment}</li>" for moment in _moments(evidence)),
        "</ul>",
        _PLOTS,
        '<h2>Inputs and summary</h2>\n<table id="summary">',
        *(f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>" for label, text in summary),
        "</table>",
        '<script type="application/json" id="data">',
    ]
    yield "\n".join(parts)
    yield from _data(evidence)
    yield "</script>\n<script>"
    with (files(plotly) / "package_data" / "plotly.min.js").open(encoding="utf-8") as library:
        yield from iter(lambda: library.read(_PART), "")
    yield f"</script>\n<script>{''.join(map(_file, _SCRIPTS))}</script>\n</body>\n</html>\n"


def _data(evidence: Evidence) -> Iterator[str]:
    plots = {"track": map_of(evidence), "panels": panels_of(evidence), "outages": evidence.outages()}
    return (part.replace("<", "\\u003c") for part in json.JSONEncoder().iterencode(plots))


def _moments(evidence: Evidence) -> Iterator[str]:
    """The times that are worth a look, as links that zoom to them."""
    if evidence.stops:
        stops = "".join(f"<li>{_stop(each, evidence.t[-1])}</li>" for each in evidence.stops)
        yield f'The longest stops:<ol id="stops">{stops}</ol>'
    if peak := evidence.largest_departure():
        yield (
            f"The largest departure of a fix from the estimate is {metres(peak.metres)}, by "
            f"{escape(peak.source)} at {_link(peak.t)}."
        )
    if evidence.errors:
        peak = evidence.errors.largest()
        yield f"The estimate's largest error against the truth is {metres(peak.metres)}, at {_link(peak.t)}."
    for (source, what), spans in evidence.set_aside.items():
        links = "; ".join(_span(each) for each in spans[:_MOST_LINKS])
        rest = f"; and {len(spans) - _MOST_LINKS} more" if len(spans) > _MOST_LINKS else ""
        yield f"The {what} of {escape(source)} was set aside: {links}{rest}."


def _stop(span: Span, end: float) -> str:
    length = (end if span.until is None else span.until) - span.since
    return f"{length:.1f} s, {_when(span)}: {escape(span.why)}."


def _span(span: Span) -> str:
    return f"{_when(span)} ({escape(span.why)})"


def _when(span: Span) -> str:
    return f"from {_link(span.since)} to the end" if span.until is None else _link(span.since, span.until)


def _link(*times: float) -> str:
    label = " to ".join(dict.fromkeys(f"{t:.1f}" for t in times))
    return f'<button type="button" value="{times[0] - _AROUND},{times[-1] + _AROUND}">{label} s</button>'


def _file(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _text(remark: Remark) -> str:
    text = re.sub(r"`(kf_nav [\w-]+)`", r"<code>\1</code>", escape(remark.text))
    return text + (f" <code>{escape(remark.code)}</code>" if remark.code else "")
