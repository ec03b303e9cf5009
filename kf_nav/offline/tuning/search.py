"""Fit on the first two thirds of a recording, and check on the rest."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Finding
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.files.errors import InputError
from kf_nav.offline.tuning import measure
from kf_nav.offline.tuning.trial import (
    Arrivals,
    Score,
    is_fix,
    run,
    score,
    time_of,
    with_fresh_starts,
    with_gaps,
)

SHORTEST = 45  # s of fixes
_FIT_SHARE = 2 / 3
_SEARCHED = {
    "vehicle": ("yaw_drift", "position_drift"),
    "inertial": ("yaw_drift", "velocity_drift"),
    "pv": ("acceleration_psd",),
}
_STRIDE = 3.0  # a searched level is multiplied or divided by this, at most twice
_CLEAR_GAIN = 0.01  # log-likelihood per fix


class Outcome(NamedTuple):
    values: dict[str, float]
    is_better: bool
    before: Score  # on the part that was not fitted
    after: Score
    findings: list[Finding]


def tune(arrivals: Arrivals, settings: Settings, on_trial: Callable[[], object] = lambda: None) -> Outcome:
    arrivals = _one_timeline(arrivals)
    fitted, checked = _split(arrivals)

    def trial(runs: list[Arrivals], values: dict[str, float]) -> Score:
        on_trial()
        return score(runs, settings.updated(values))

    groups, model, findings = _measured(fitted, settings)
    runs = [with_gaps(fitted)]
    values: dict[str, float] = {}
    best = trial(runs, values)
    for group in filter(None, groups):  # What was measured stays unless it does clear harm.
        candidate = trial(runs, values | group)
        if not (_is_clearly_better(best, candidate) or candidate.coasts_worse_than(best)):
            values, best = values | group, candidate
    for name in _SEARCHED[model]:  # What is searched for must do clear good.
        for stride in (_STRIDE, 1 / _STRIDE):
            for _ in range(2):
                group = _tidy({name: values.get(name, getattr(settings, name)) * stride})
                candidate = trial(runs, values | group)
                # More noise can buy likelihood just by covering outliers, so it gets no benefit of the doubt.
                harms = stride > 1 and candidate.gap_error > 1.01 * best.gap_error
                if harms or candidate.coasts_worse_than(best) or not _is_clearly_better(candidate, best):
                    break
                values, best = values | group, candidate
            if name in values:
                break

    runs = [with_gaps(part) for part in with_fresh_starts(checked)]
    before, after = trial(runs, {}), trial(runs, values)
    is_better = after.gain_over(before)[0] > 0 and not after.coasts_worse_than(before)
    # What was measured is measured again on the whole, which is more exact.
    for first, again in zip(groups, _measured(arrivals, settings)[0], strict=True):
        if first.keys() & values.keys():
            values |= again
    return Outcome(values, is_better, before, after, findings)


def _is_clearly_better(one: Score, other: Score) -> bool:
    gain, chance = one.gain_over(other)
    return gain > chance + max(3.0, _CLEAR_GAIN * len(one.log_likelihoods))


def _measured(arrivals: Arrivals, settings: Settings) -> tuple[list[dict[str, float]], str, list[Finding]]:
    """Groups of values that stand or fall together, the model that ran, and what the filter noticed."""
    navigator = run(arrivals, settings)
    records = navigator.fix_records()
    if not records:
        raise InputError("no fix in the recording could be used; `kf_nav replay` says why")
    status = navigator.status(time_of(arrivals[-1]))
    rates = _tidy(measure.sample_noise(arrivals, settings))
    fixes = _tidy(measure.fix_noise(arrivals, navigator, status, settings))
    if fixes:  # With the noise known, a filter that does not adapt calibrates more exactly.
        steady = run(arrivals, settings.updated(rates | fixes | {"adapt_noise": False}))
        status = steady.status(time_of(arrivals[-1]))
    groups = [_tidy(measure.calibration(status, settings)), rates, fixes]
    return groups, status.model, navigator.findings()


def _tidy(values: dict[str, float]) -> dict[str, float]:
    """Within each parameter's range, and to no more digits than mean something."""
    tidy = {}
    for name, value in values.items():
        lowest, highest = PARAMETERS[name].limits or (value, value)
        tidy[name] = float(f"{min(max(value, lowest), highest):.{5 if name == 'odometer_scale' else 3}g}")
    return tidy


def _one_timeline(arrivals: Arrivals) -> Arrivals:
    """Up to where the fixes' clock goes back, as in a recording that loops."""
    fixes = [index for index, arrival in enumerate(arrivals) if is_fix(arrival)]
    for before, index in pairwise(fixes):
        if time_of(arrivals[index]) < time_of(arrivals[before]) - 10 * SECOND:
            return arrivals[: before + 1]
    return arrivals


def _split(arrivals: Arrivals) -> tuple[Arrivals, Arrivals]:
    fixes = [index for index, arrival in enumerate(arrivals) if is_fix(arrival)]
    seconds = (time_of(arrivals[fixes[-1]]) - time_of(arrivals[fixes[0]])) / SECOND if fixes else 0.0
    if seconds < SHORTEST or len(fixes) < SHORTEST // 2:
        raise InputError(
            f"tuning needs at least {SHORTEST} s of fixes, and better several minutes with turns and stops; "
            f"this recording has {len(fixes)} fixes over {seconds:.0f} s"
        )
    cut = fixes[round(_FIT_SHARE * len(fixes))]
    return arrivals[:cut], arrivals[cut:]
