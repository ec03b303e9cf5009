"""Remarks on the wheels and the gyros, from how they agree with the fixes."""

import math
from collections.abc import Iterator, Mapping

from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import GYRO, SPEED
from kf_nav.estimation.state import Key
from kf_nav.offline.verdict.integral import Integral
from kf_nav.offline.verdict.legs import ENOUGH, Agreement, Legs
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, NOTE, ON_LATENCY, ON_SPEED, ON_YAW_RATE, Remark

_LONGEST_LAG = 1.0  # s


def on_odometry(legs: Legs, integrals: Mapping[Key, Integral], settings: Settings) -> Iterator[Remark]:
    def about(subject: str, source: str, remark: Remark) -> Remark:
        return remark._replace(subject=remark.subject or subject, source=source)

    turns = {key: legs.turns(rate) for key, rate in integrals.items() if key[1] != SPEED}
    filled = [key for key in turns if integrals[key].gross]
    for (source, kind), integral in integrals.items():
        if kind == SPEED:
            yield about(ON_SPEED, source, _on_distance(source, legs.distance(integral), integral, settings))
    for key, agreement in turns.items():
        if key in filled or not filled:  # Wheels need give no yaw rate where a gyro does.
            is_spare = key[1] != GYRO and any(kind == GYRO for _, kind in filled)
            yield about(ON_YAW_RATE, key[0], _on_turns(key[0], agreement, is_spare, settings))


def _on_distance(source: str, agreement: Agreement, speed: Integral, settings: Settings) -> Remark:
    ratio = agreement.ratio
    text = f"{source} measures {ratio:.2f} times the distance that the fixes show."
    excess = abs(math.log(ratio)) - agreement.doubt
    if agreement.legs < ENOUGH:
        text = f"The drive is too short to check the speed of {source}."
        return Remark(CHECK, f"{text} Record a longer one, with straight parts.")
    if ratio < 0.02:
        text = f"{source} measures almost no speed while the fixes move."
        return Remark(BAD, f"{text} Check the encoder and its driver.")
    if fault := _on_timing(source, ON_SPEED, agreement, settings):
        return fault
    if excess > math.log(1.1):
        scale = ratio * settings.odometer_scale
        remedy = f"Check its unit and the wheel radius, or set odometer_scale to {scale:.3g}."
        return Remark(BAD if excess > math.log(1.35) else CHECK, f"{text} {remedy}", misleads=True)
    if speed.net < -0.5 * speed.gross:
        text = f"The speed of {source} is negative for most of the drive."
        return Remark(CHECK, f"{text} Unless the vehicle was reversing, it has the wrong sign.")
    return Remark(FINE, text)


def _on_turns(source: str, agreement: Agreement, is_spare: bool, settings: Settings) -> Remark:
    """Skid steering puts the wheels' yaw rate far off, which does no harm while it `is_spare`."""
    ratio, name = agreement.ratio, f"yaw rate of {source}"
    if not agreement.legs:
        return Remark(NOTE, f"The drive has too few turns to check the {name}.")
    if not ratio:
        text = f"The {name} is always zero while the fixes show turns, and no other input gives one."
        return Remark(CHECK, f"{text} Have its driver fill it in, or add a gyro.")
    if ratio == 1 and (fault := _on_timing(source, ON_YAW_RATE, agreement, settings)):
        return fault
    if not 1 / (2.0 if is_spare else 1.15) < ratio < (2.0 if is_spare else 1.15):
        size = f"{ratio:.2g} times" if math.isfinite(ratio) else "unrelated to"
        text = f"The {name} is {size} what the fixes show. Check its sign, its unit and its mounting."
        return Remark(CHECK if 1 / 1.5 < ratio < 1.5 else BAD, text, misleads=True)
    return Remark(FINE, f"The {name} matches the turns that the fixes show.")


def _on_timing(source: str, name: str, agreement: Agreement, settings: Settings) -> Remark | None:
    if agreement.lag and abs(lag := agreement.lag - settings.fix_latency) >= _LONGEST_LAG:
        way = "later" if lag > 0 else "earlier"
        text = f"The fixes are stamped about {abs(lag):.1f} s {way} than the {name} of {source}. "
        text += "Put them on one clock, or set fix_latency."
        if name != ON_SPEED:
            text += (
                " An antenna ahead of or behind the axle has the same effect; for that, set antenna_offset."
            )
        return Remark(BAD if abs(lag) > 3 else CHECK, text, subject=ON_LATENCY)
    if agreement.misfits > 0.4:
        part = "straight driving" if name == ON_SPEED else "turns"
        text = f"The {name} of {source} disagrees with the fixes in {agreement.misfits:.0%} of the {part}."
        return Remark(CHECK, f"{text} Check its mounting, both clocks, and the antenna's view of the sky.")
    return None
