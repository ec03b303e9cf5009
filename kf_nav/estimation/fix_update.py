"""The update by a fix: compare, weigh, learn the noise, give way if need be, and correct."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix
from kf_nav.core.results import FixRecord
from kf_nav.estimation.adaptation import Circumstances, FixNoise
from kf_nav.estimation.calibration import learnt
from kf_nav.estimation.fix_intake import Batch
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.receiver import Comparison, Receiver
from kf_nav.estimation.state import MOTION, widened_noise
from kf_nav.estimation.track import Track

_SPIKE = 0.5  # A lone fix with less weight than this says nothing about the noise of the others.


class Verdict(NamedTuple):
    nis: float
    weight: float
    log_likelihood: float


def apply_fix(track: Track, batch: Batch, hindsight: Mapping[str, FixNoise]) -> Verdict:
    """With `hindsight`, the receivers' noise is already known and is not learnt."""
    settings, state, fix = track.context.settings, track.state, batch.fix
    receiver = track.receivers.get(fix.source)
    if receiver is None:
        receiver = track.receivers[fix.source] = Receiver(state, fix, settings, hindsight.get(fix.source))
    dt = receiver.hear(state, fix, settings)
    track.fix_period = receiver.period
    speed_sigma = math.sqrt(track.speed.variance) if track.speed else 0.0
    first = comparison = receiver.compare(state, track.motion, track.trail, batch, speed_sigma, settings)

    gate = -2 * math.log(1 - settings.outlier_probability) if settings.outlier_probability < 1 else math.inf
    weight = 1.0 if first.nis <= gate else gate / first.nis

    speed = track.speed.value if track.speed else track.motion.speed(state.mean)
    now = Circumstances(dt, batch.size, (receiver.stated[0] + receiver.stated[2]) / 2, track.noise, speed)
    if settings.adapt_noise and dt and not hindsight and (weight > _SPIKE or track.doubt.run):
        heading = cmath.rect(1.0, track.motion.yaw(state.mean)[0])
        track.levels = receiver.noise.learn(first.normalised(heading), heading, weight, now, track.levels)

    if weight == 1:
        track.doubt.agree(fix.stamp)
    elif _gives_way(track, receiver, first.residual, now):
        comparison, weight = (
            receiver.compare(state, track.motion, track.trail, batch, speed_sigma, settings),
            1.0,
        )

    residual = np.array((comparison.residual.real, comparison.residual.imag))
    state.update(residual, comparison.jacobian, widened_noise(comparison.noise, comparison.spread, weight))
    if isinstance(track.motion, PvMotion):
        track.motion.keep_length(state)
    heading = track.motion.heading(state.mean).value if track.speed else 0j
    receiver.keep_latency_hidden(state, heading, comparison.antenna_velocity)

    verdict = Verdict(first.nis, weight, _log_likelihood(first, gate))
    if track.context.record and dt:
        state.note(_record(track, fix, first, verdict))
    return verdict


def _gives_way(track: Track, receiver: Receiver, residual: complex, now: Circumstances) -> bool:
    """After an outlier: loosen the state if it, rather than the fix, is likely to be wrong."""
    seconds = (track.stamp - track.doubt.last_agreed) / SECOND
    if track.doubt.disagree(track.stamp, residual, bool(track.speed and track.turn)):
        if not (
            receiver.noise.is_new and track.context.settings.adapt_noise
        ):  # At first, it is the receiver's noise that is not known.
            track.context.say("recovered", receiver.source)
        track.restart(abs(residual))
        return True
    # A manoeuvre that the sensors missed, if the vehicle could have got there and the fixes are the surer.
    reach = (1 + 3 * seconds) * seconds
    if track.speed:
        reach = min(reach, (0.3 + (0.3 if track.turn else 2.0) * abs(now.speed)) * seconds)
    is_confirmed = track.doubt.run > 1 or now.dt > 0.5
    if not (is_confirmed and abs(residual) < reach and receiver.noise.motion_share(now) > 0.5):
        return False
    state = track.state
    jolt = track.motion.jolt(state.mean, abs(residual) / 2, seconds)
    state.predict(state.mean[:MOTION], state.widened(np.eye(MOTION)), np.array(jolt))
    track.doubt.agree(track.stamp)
    return True


def _log_likelihood(comparison: Comparison, gate: float) -> float:
    """Gaussian inside the gate, with the heavy tail that the weights imply outside it."""
    (ee, en), (_, nn) = comparison.spread.tolist()
    misfit = comparison.nis if comparison.nis <= gate else gate * (1 + math.log(comparison.nis / gate))
    return -0.5 * (misfit + math.log(ee * nn - en * en)) - math.log(math.tau)


def _record(track: Track, fix: Fix, comparison: Comparison, verdict: Verdict) -> FixRecord:
    (ee, en), (_, nn) = comparison.spread.tolist()
    east, north = comparison.residual.real, comparison.residual.imag
    return FixRecord(
        *fix[:4],
        innovation=(east, north),
        sigma=(math.sqrt(ee), math.sqrt(nn)),
        whitened=(east / math.sqrt(ee), (north - east * en / ee) / math.sqrt(nn - en * en / ee)),
        weight=verdict.weight,
        log_likelihood=verdict.log_likelihood,
        calibration=learnt(track.state, track.context.settings),
    )
