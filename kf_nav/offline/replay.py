"""From a recording to a track, a summary and a report."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from kf_nav.core.results import Finding
from kf_nav.files.config import load_settings
from kf_nav.files.errors import InputError
from kf_nav.files.text import atomic, check_output
from kf_nav.offline.inputs import open_recording
from kf_nav.offline.logs.recording import read_truth
from kf_nav.offline.recording import Recording
from kf_nav.offline.report.evidence import Evidence
from kf_nav.offline.run import Run
from kf_nav.offline.summary import Totals, summarise
from kf_nav.offline.track import COLUMNS, Track, joined
from kf_nav.offline.writers import writer

PathLike = str | os.PathLike[str]
Say = Callable[[Finding], None]


@dataclass(frozen=True)
class Result:
    """What `replay` returns."""

    track: Track | None = field(repr=False)  # the CSV's columns as arrays; None if it was written to a file
    findings: list[Finding]  # each has a code, a source and a message
    summary: str


def replay(
    recording: PathLike | Sequence[PathLike],
    output: PathLike | Sequence[PathLike] = (),
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    smooth: bool = False,
    report: PathLike | None = None,
    truth: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    on_finding: Say | None = None,
    progress: bool = False,
) -> Result:
    """Filter a bag, CSV logs or a drive folder, as `kf_nav replay` does. Unusable input raises InputError."""
    inputs, outputs = _paths(recording), _paths(output)
    if not inputs:
        raise InputError("name a recording to replay")
    if truth and not report:
        raise InputError("--truth is only shown in the report; add --report FILE.html")
    if truth and not Path(truth).is_file():
        raise InputError(f"{truth} does not exist")
    checked = load_settings(Path(config) if config else None, settings)
    findings: dict[tuple[str, str], Finding] = {}

    def say(finding: Finding) -> None:
        if findings.setdefault((finding.code, finding.source), finding) is finding and on_finding:
            on_finding(finding)

    with ExitStack() as stack:
        source = stack.enter_context(open_recording(inputs, checked, columns, units))
        _check_outputs([*outputs, *_paths(report)], [*inputs, *source.files, *_paths(config), *_paths(truth)])
        writers = [stack.enter_context(writer(path, checked)) for path in outputs]
        page = stack.enter_context(atomic(Path(report))) if report else None
        run, totals = Run(source, checked, say, smooth, record=bool(report)), Totals()
        stretches: dict[int, list[Track]] = {}  # between jumps of the clock
        with _progress_bar(progress) as bar:
            for piece in run.pieces(lambda share: bar.update(share - bar.n)):
                for write in (totals.add, *writers):
                    write(piece)
                if report or not outputs:
                    stretches.setdefault(len(run.fix_records), []).append(dict(piece))
        status = run.navigator.status(run.newest)
        silent = list(run.silences.findings(source.inputs, status))
        if not totals.rows:
            raise _no_track(source, silent, checked.frequency)
        for finding in silent:
            say(finding)
        summary = summarise(source, run, status, totals)
        if page:
            from kf_nav.offline.report.page import render  # matplotlib takes a while to import.

            evidence = _evidence(run, stretches, Path(truth) if truth else source.truth, units or {}, say)
            title = ", ".join(path.resolve().name for path in inputs)
            title += " (its longest stretch)" if len(stretches) > 1 else ""
            page.write_text(render(title, evidence, list(findings.values()), summary), "utf-8", "replace")
    track = None
    if not outputs:
        whole = joined([piece for pieces in stretches.values() for piece in pieces])
        track = {name: whole[name] for name in COLUMNS if name in whole}
    return Result(track, list(findings.values()), "\n".join(f"{label:9}{text}" for label, text in summary))


def _evidence(
    run: Run, stretches: dict[int, list[Track]], truth: Path | None, units: Mapping[str, str], say: Say
) -> Evidence:
    longest = max(stretches, key=lambda key: sum(len(piece["t"]) for piece in stretches[key]))
    evidence = Evidence(joined(stretches[longest]), run.fix_records[longest])
    if truth:
        try:
            evidence.compare(read_truth(truth, units), run.navigator.map)
        except InputError as error:  # The track and the rest of the report are still worth having.
            say(Finding("unused_input", truth.name, f"{truth.name} is not used as truth: {error}."))
    return evidence


def _no_track(source: Recording, silent: list[Finding], frequency: float) -> InputError:
    fixes = [one.source for one in source.inputs if one.role == "fix"]
    if causes := " ".join(finding.message for finding in silent if finding.source in fixes):
        return InputError(f"there is no position fix to start from: {causes}")
    return InputError(f"the recording is too short for one row at {frequency:g} Hz; raise frequency")


def _paths(given: PathLike | Sequence[PathLike] | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given or ()]


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    places = [path.resolve() for path in outputs]
    for path, place in zip(outputs, places, strict=True):
        check_output(path, inputs)
        if places.count(place) > 1 or any(place in other.parents for other in places):
            raise InputError(f"{path} is named for two outputs")


def _progress_bar(wanted: bool) -> tqdm:
    """Shown only on a terminal, and only once the work has taken a second."""
    layout = "{percentage:3.0f}% {bar:40} {remaining} left"
    return tqdm(
        total=1.0,
        disable=None if wanted else True,
        delay=1.0,
        miniters=0,
        leave=False,
        ncols=70,
        nrows=9,
        bar_format=layout,
    )
