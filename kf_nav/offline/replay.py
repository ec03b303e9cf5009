"""From a recording to a track, a verdict, a summary and a report."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from tqdm import tqdm

from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.files.claim import Claim
from kf_nav.files.config import load_settings
from kf_nav.files.errors import InputError
from kf_nav.files.state import StateFile
from kf_nav.files.text import atomic, check_output, destination, writing
from kf_nav.offline.inputs import open_recording
from kf_nav.offline.logs.recording import read_truth
from kf_nav.offline.recording import Recording, named
from kf_nav.offline.report.evidence import Evidence, drawn_columns
from kf_nav.offline.run import Run
from kf_nav.offline.summary import Totals, summarise, unlearnt
from kf_nav.offline.track import COLUMNS, Track, joined
from kf_nav.offline.verdict.judge import judge, latency_of
from kf_nav.offline.verdict.remark import NOTE, Remark
from kf_nav.offline.verdict.standstill import on_standstill
from kf_nav.offline.writers import writer

PathLike = str | os.PathLike[str]
Say = Callable[[Finding], None]


@dataclass(frozen=True)
class Result:
    """What `replay` returns."""

    track: Track | None = field(repr=False)  # the CSV's columns as arrays; None if it was written to a file
    findings: list[Finding]  # each has a code, a source and a message
    summary: str
    verdict: str = ""  # fine, check or bad
    reason: str = ""  # the main one, with its remedy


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
    keep_track: bool = True,
    state: PathLike | None = None,
) -> Result:
    """Filter a bag, logs or a drive folder, as `kf_nav replay` does. Unusable input raises InputError."""
    inputs, outputs = _paths(recording), _paths(output)
    if not inputs:
        raise InputError("name a recording to replay")
    if truth and not report:
        raise InputError("--truth is only shown in the report; add --report FILE.html")
    if truth and not Path(truth).is_file():
        raise InputError(f"{truth} does not exist")
    # Its library may be missing, which should show before the work.
    render = import_module("kf_nav.offline.report.page").render if report else None
    checked = load_settings(Path(config) if config else None, settings)
    keep_track = keep_track and not outputs
    findings: dict[tuple[str, str], Finding] = {}

    def say(finding: Finding) -> None:
        if findings.setdefault((finding.code, finding.source), finding) is finding and on_finding:
            on_finding(finding)

    with ExitStack() as held, ExitStack() as stack:
        source = stack.enter_context(open_recording(inputs, checked, columns, units))
        written = [*outputs, *_paths(report)]
        read = [*inputs, *source.files, *_paths(config), *_paths(truth)]
        _check_outputs(written, read)
        stored = held.enter_context(_claimed_state(Path(state), written, read)) if state else None
        writers = [stack.enter_context(writer(path, checked, source.geoid)) for path in outputs]
        page = stack.enter_context(atomic(Path(report))) if report else None
        for finding in stored.findings if stored else ():
            say(finding)
        run = Run(source, checked, say, smooth, bool(report), stored.memory if stored else None)
        totals = Totals()
        with _progress_bar(progress) as bar:
            for piece in run.pieces(lambda share: bar.update(share - bar.n)):
                for write in (totals.add, *writers):
                    write(piece)
                if report or keep_track:
                    run.stretches[-1].pieces.append(dict(piece) if keep_track else drawn_columns(piece))
        status = run.navigator.status(run.newest)
        silent = list(run.silences.findings(source.inputs, status))
        if not totals.rows:
            raise _no_track(source, [*findings.values(), *silent], checked)
        for finding in silent:
            say(finding)

        longest = run.longest_stretch
        evidence = None
        if report:
            drawn = joined([drawn_columns(piece) for piece in longest.pieces])
            if not keep_track:
                longest.pieces.clear()
            exclusions = (
                each for counts in (longest.status or status).inputs.values() for each in counts.exclusions
            )
            hidden = unlearnt(status, findings.values())
            evidence = Evidence(
                drawn,
                longest.records,
                longest.witness,
                hidden,
                exclusions,
                latency=latency_of(longest.status or status, checked),
                alert_limit=checked.alert_limit,
                stops=longest.stops.ranked(),
            )
            evidence.recount(status)
        on_truth = (
            _on_truth(evidence, run, Path(truth) if truth else None, source, units or {}, say)
            if evidence
            else []
        )
        remarks = judge(
            longest.witness,
            longest.status or status,
            checked,
            findings.values(),
            run.silences.at_edge,
            [*on_standstill(longest.stops, checked.alert_limit), *on_truth],
        )
        summary = summarise(source, run, status, totals, findings.values())
        if page and render:
            title = ", ".join(path.resolve().name for path in inputs)
            title += " (its longest stretch)" if len(run.stretches) > 1 else ""
            with page.open("w", encoding="utf-8", errors="replace") as file:
                file.writelines(render(title, evidence, remarks, summary))
        stack.close()  # The state moves on only once the other outputs are in place.
        if stored:
            with writing(stored.path):
                stored.save(run.navigator.memory())
    track = None
    if keep_track:
        whole = joined([piece for stretch in run.stretches for piece in stretch.pieces])
        track = {name: whole[name] for name in COLUMNS if name in whole}
    verdict, *others = remarks
    summary += [(each.level, each.text) for each in others if not each.code]
    summary.append(("verdict", f"{verdict.level}: {verdict.text}"))
    text = "\n".join(f"{label:9}{text}" for label, text in summary)
    return Result(track, list(findings.values()), text, verdict.level, verdict.text)


def _on_truth(
    evidence: Evidence, run: Run, given: Path | None, source: Recording, units: Mapping[str, str], say: Say
) -> list[Remark]:
    """A folder's own truth is shown, but does not make the verdict depend on whether there is a report."""
    if not (truth := given or source.truth):
        return []
    try:
        evidence.compare(read_truth(truth, units), run.navigator.map)
    except InputError as error:  # The track and the rest of the report are still worth having.
        message = f"{truth.name} is not used as truth: {error}."
        if not given:
            return [Remark(NOTE, message)]
        say(Finding("unused_input", truth.name, message))
    remarks = evidence.errors.remarks() if evidence.errors else ()
    return [remark if given else remark._replace(level=NOTE) for remark in remarks]


def _no_track(source: Recording, findings: list[Finding], settings: Settings) -> InputError:
    fixes = [one.source for one in source.inputs if one.role in ("fix", "pose")]
    causes = [
        each
        for each in findings
        if each.source in fixes and each.code in ("silent_input", "many_dropped", "fix_scatter")
    ]
    if causes:
        return InputError(
            f"there is no position fix to start from: {' '.join(each.message for each in causes)}"
        )
    if fixes and named(settings.disabled_topics, fixes) == fixes:
        return InputError(f"there is no position fix to start from: disabled_topics names {', '.join(fixes)}")
    frequency = settings.frequency
    return InputError(f"the recording is too short for one row at {frequency:g} Hz; raise frequency")


def _paths(given: PathLike | Sequence[PathLike] | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given or ()]


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    places = [destination(path) for path in outputs]
    for path, place in zip(outputs, places, strict=True):
        check_output(path, inputs)
        if places.count(place) > 1 or any(place in other.parents for other in places):
            raise InputError(f"{path} is named for two outputs")


@contextmanager
def _claimed_state(path: Path, outputs: list[Path], inputs: list[Path]) -> Iterator[StateFile]:
    """Each file that keeping the state may write is checked as an output."""
    stored, claim = StateFile(path), Claim(path)
    _check_outputs([*outputs, *dict.fromkeys([path, stored.path, stored.scratch, claim.path])], inputs)
    with writing(stored.path):
        stored.check_writable()
        claim.take()
    try:
        yield stored
    finally:
        claim.release()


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
