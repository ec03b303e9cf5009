"""Remarks on the wheels and the gyros, from how they agree with the fixes."""

import math
from collections.abc import Iterator, Mapping

from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import GYRO, SPEED
from kf_nav.estimation.state import Key
from kf_nav.offline.verdict.integral import Integral
from kf_nav.offline.verdict.legs import ENOUGH, Agreement, Legs
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, NOTE, Remark

_LONGEST_LAG = 1.0  # s


def on_odometry(legs: Legs, integrals: Mapping[Key, Integral], settings: Settings) -> Iterator[Remark]:
    turns = {key: legs.turns(rate) for key, rate in integrals.items() if key[1] != SPEED}
    filled = [key for key in turns if integrals[key].gross]
    for (source, kind), integral in integrals.items():
        if kind == SPEED:
            yield _on_distance(source, legs.distance(integral), integral, settings)
    for key, agreement in turns.items():
        if key in filled or not filled:  # Wheels need give no yaw rate where a gyro does.
            is_spare = key[1] != GYRO and any(kind == GYRO for _, kind in filled)
            yield _on_turns(key[0], agreement, is_spare, settings)


def _on_distance(source: str, agreement: Agreement, speed: Integral, settings: Settings) -> Remark:
    ratio, text = (
        agreement.ratio,
        f"{source} counts {agreement.ratio:.2f} times the distance that the fixes show",
    )
    excess = abs(math.log(ratio)) - agreement.doubt
    if agreement.legs < ENOUGH:
        return Remark(
            CHECK,
            f"The drive is too short to tell whether {source} is right. Record a longer one, with straight "
            "parts.",
        )
    if ratio < 0.02:
        return Remark(
            BAD, f"{source} counts next to nothing while the fixes move. Check the encoder and its driver."
        )
    if fault := _on_timing(source, "speed", agreement, settings):
        return fault
    if excess > math.log(1.1):
        scale = ratio * settings.odometer_scale
        remedy = f"Check its unit and the wheels' size, or set odometer_scale to {scale:.3g}."
        return Remark(BAD if excess > math.log(1.35) else CHECK, f"{text}. {remedy}")
    if speed.net < -0.5 * speed.gross:
        return Remark(
            CHECK,
            f"By {source}, most of the drive was in reverse. If it was not, the speed has the wrong sign.",
        )
    return Remark(FINE, f"{text}.")


def _on_turns(source: str, agreement: Agreement, is_spare: bool, settings: Settings) -> Remark:
    """Skid steering puts the wheels' yaw rate far off, which does no harm while it `is_spare`."""
    ratio = agreement.ratio
    if not agreement.legs:
        return Remark(NOTE, f"There are too few bends to tell whether the yaw rate of {source} is right.")
    if not ratio:
        return Remark(
            CHECK,
            f"The yaw rate of {source} is always zero while the fixes turn, and there is no other. Have its "
            "driver fill it in, or add a gyro.",
        )
    if ratio == 1 and (fault := _on_timing(source, "yaw rate", agreement, settings)):
        return fault
    if not 1 / (2.0 if is_spare else 1.15) < ratio < (2.0 if is_spare else 1.15):
        size = f"{ratio:.2g} times" if math.isfinite(ratio) else "unrelated to"
        text = (
            f"The turns by {source} are {size} those of the fixes. Check its sign, its unit and its mounting."
        )
        return Remark(CHECK if 1 / 1.5 < ratio < 1.5 else BAD, text)
    return Remark(FINE, f"The turns by {source} match those of the fixes.")


def _on_timing(source: str, name: str, agreement: Agreement, settings: Settings) -> Remark | None:
    if agreement.lag and abs(lag := agreement.lag - settings.fix_latency) >= _LONGEST_LAG:
        hint = " An antenna ahead of or behind the axle looks the same; set antenna_offset." * (
            name != "speed"
        )
        way = "later" if lag > 0 else "earlier"
        text = f"The fixes are stamped about {abs(lag):.1f} s {way} than the {name} of {source}."
        return Remark(
            BAD if abs(lag) > 3 else CHECK, f"{text} Put them on one clock, or set fix_latency.{hint}"
        )
    if agreement.misfits > 0.4:
        text = f"On {agreement.misfits:.0%} of the legs, the {name} of {source} does not fit the fixes."
        return Remark(CHECK, f"{text} Check its mounting, their clocks, and the antenna's view of the sky.")
    return None
