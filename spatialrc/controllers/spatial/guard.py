"""The divergence guard.

A growing residual alone proves nothing: noise rises with speed, and disturbances change. So when
it keeps growing, the guard pauses learning for an experiment. It plays the best map so far, then
the suspect map, then the best again, and trips only if the residual goes down, up and down with
them. Otherwise learning goes on from where it was.
"""

from typing import Any

import numpy as np

from ..._checks import Floats

WATCHING, TRYING_BEST, TRYING_SUSPECT, CONFIRMING, TRIPPED = range(5)

RECORDS, GROWTH, SERIOUS = 3, 4.0, 0.5
"""The experiment takes this many new peaks of the residual, the last a steeper rise than the one
before, to this multiple of the best residual and this share of the best map's RMS."""

HARMLESS = 0.1
"""A peak under this share of the map's RMS does not count, and falling under it ends a rise."""

CONFIRMATIONS = 6
"""Periods for which the best map must keep the residual down at the end of the experiment."""

STRIKES = 5
"""A loop that rings for many periods defeats the experiment. So the guard also trips when this
many fail while the residual grows fourfold each time. One far above the map counts twice."""


def admit(s: Any, residual: Floats, weights: Floats, best: Floats, suspect: Floats) -> bool:
    """Judge a period in which `weights` were played. Return whether to learn from it.

    `residual` holds the harmonic coefficients of what the map failed to cancel.
    """
    size, level = len(residual), _rms(residual)
    last, s["last_level"] = s["last_level"], level

    def play(mode: int, chosen: Floats) -> None:
        s["mode"], s["trials"], weights[:] = mode, 0, chosen

    def give_up() -> None:
        s["strikes"] += 2 if s["peak_level"] > 3 * _rms(suspect[:size]) else 1
        play(*((TRIPPED, best) if s["strikes"] >= STRIKES else (WATCHING, suspect)))
        _restart(s, s["peak_level"])

    if s["mode"] == WATCHING:
        if not _keeps_growing(s, level, level - last, weights, best, size):
            return True
        suspect[:] = weights
        play(TRYING_BEST, best)
        return False

    # A resonance takes time to ring down or build up, so a trial lasts while it makes progress.
    s["trials"] += 1
    low, high = level < 0.35 * s["peak_level"], level > 0.6 * s["peak_level"]
    settled = s["trials"] > 1
    if s["mode"] == TRYING_SUSPECT:
        stray = (suspect - best)[:size]
        returns = _rms(stray + residual * (stray != 0)) < 0.7 * _rms(stray)
        if high and not returns:  # if it returns, learning mends the suspect map by itself
            play(CONFIRMING, best)
        elif returns or (settled and level < 1.05 * last):
            give_up()
    elif low and s["mode"] == TRYING_BEST:
        play(TRYING_SUSPECT, suspect)
    elif low and s["trials"] >= CONFIRMATIONS:
        play(TRIPPED, best)
    elif not low and settled and level > 0.95 * last:
        give_up()
    return False


def _rms(coefficients: Floats) -> float:
    return float(np.linalg.norm(coefficients) / np.sqrt(2))


def _restart(s: Any, level: float) -> None:
    s["records"] = s["last_rise"] = 0.0
    s["best_level"] = s["peak_level"] = level


def _keeps_growing(
    s: Any, level: float, rise: float, weights: Floats, best: Floats, size: int
) -> bool:
    map_rms = _rms(best[:size])
    calm = level < min(0.5 * s["peak_level"], HARMLESS * _rms(weights[:size]))
    better = level < s["best_level"] / (GROWTH if s["strikes"] else 1)
    if calm or better or not s["best_level"]:
        _restart(s, level)
        s["strikes"], best[:] = 0, weights
        return False
    record, steeper = level > s["peak_level"], rise > s["last_rise"]
    s["records"] += record and level > HARMLESS * map_rms
    s["peak_level"], s["last_rise"] = max(level, s["peak_level"]), rise
    large = level > max(GROWTH * s["best_level"], SERIOUS * map_rms)
    return bool(record and steeper and large and s["records"] >= RECORDS)
