"""The divergence guard.

A growing residual alone proves nothing: noise rises with speed, and disturbances change. So when
it keeps growing the guard *probes*: it plays the best map so far. If the residual then halves,
learning was the cause, and stops. If not, learning goes on from where it was.
"""

from typing import Any

from .._checks import Floats

WATCHING, PROBING, TRIPPED = 0.0, 1.0, 2.0

RECORDS = 3
"""New peaks of the residual, the last one a steeper rise than before, that start a probe..."""

GROWTH = 4.0
"""...provided that the residual is this many times the best..."""

FLOOR = 0.02
"""...and this share of the map's RMS."""


def admit(
    s: Any, level: float, map_rms: float, weights: Floats, best: Floats, suspect: Floats
) -> bool:
    """Judge a period in which `weights` left the residual `level`. Return whether to learn."""

    def restart(level: float) -> None:
        s["best_level"] = s["peak_level"] = s["last_level"] = level
        s["last_rise"] = s["records"] = 0.0
        best[:] = weights

    if s["mode"] == PROBING:
        if level < 0.5 * s["last_level"]:
            s["mode"] = TRIPPED
        elif level > 0.9 * s["probe_level"]:  # not a resonance that is still ringing down
            s["mode"], weights[:] = WATCHING, suspect
            restart(s["last_level"])
        s["probe_level"] = level
    elif s["mode"] == WATCHING:
        if s["best_level"] == 0 or level < max(s["best_level"], 0.5 * s["peak_level"]):
            restart(level)
            return True
        rise, record = level - s["last_level"], level > s["peak_level"]
        steeper = record and rise > s["last_rise"]
        s["records"] += record
        s["peak_level"], s["last_level"], s["last_rise"] = max(level, s["peak_level"]), level, rise
        large = level > max(GROWTH * s["best_level"], FLOOR * map_rms)
        if not (s["records"] >= RECORDS and steeper and large):
            return True
        s["mode"], s["probe_level"], suspect[:] = PROBING, level, weights
        weights[:] = best
    return False
