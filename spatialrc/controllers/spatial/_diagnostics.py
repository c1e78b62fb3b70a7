"""Whether a map has converged, and in words what stands in the way."""

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from . import _gaps, _residuals
from ._period import Run
from .law import NYQUIST

CONVERGED = 0.05
"""A map has converged when it is wrong by less than this fraction of its RMS."""

CONFINED = 8
"""An axis that has reached no new place in this many passes is judged on the part it covers."""

LEAST_AVERAGED, LEAST_JUMPS = 4, 3
"""Periods needed to tell a repeating residual from noise, and a repeating jump from chance."""

HELD_MARGIN = 16.0
"""A loop that diverges may understate the power of its residual, by up to this factor."""

HOLDS = "the guard holds {}, which learning made worse"


def obstacles(run: Run) -> list[str]:
    """Return why the map is not known to be within `CONVERGED` of what repeats, if it is not."""
    model, book = run.model, run.book
    if book.remaining < 0:
        return ["no whole period has been observed yet"]
    allowed, found = CONVERGED**2 * book.size, []
    if _gaps.coverage(run) < 1 and not is_confined(run):
        found.append(f"part of the {'travel' if model.travel else 'period'} has not been visited")
    repeating = _repeating(run)
    if model.guard and _guard_objects(run, repeating, allowed):
        names = held(run)
        found.append(HOLDS.format(names) if names else "the guard has doubts about some orders")
    found += _aliased(run)
    found += misfits(run, allowed)
    slide = _residuals.sliding(run)
    if slide and slide.power > allowed and not (slide.confirmed or model.adaptive):
        found.append(
            f"the residual near order {slide.order:.4f} turns in each period, so either the period "
            "or the model's phase is wrong; order_spectrum of a run without learning shows which"
        )
    if book.doubted:
        found.append("the last period did not repeat the one before")
    if book.calm < _passes(run) or not book.averaged:
        return [*found, "the map is still changing", *_above_cutoff(run)]
    return found + _what_is_left(run, repeating, allowed)


def _passes(run: Run) -> float:
    """Return the periods that it takes to pass every place once."""
    model = run.model
    return (model.travel[1] - model.travel[0]) / model.period if model.travel else 1.0


def is_confined(run: Run) -> bool:
    """Return whether the axis keeps to a part of the period or of the travel."""
    return _gaps.coverage(run) < 1 and run.book.confined >= CONFINED * _passes(run)


def _repeating(run: Run) -> Floats:
    """Return the mean square error of the map that the residual shows, per harmonic."""
    model, columns = run.model, run.model.columns
    if model.travel:  # whose harmonics differ from period to period
        return np.zeros(columns.width // 2)
    power = _residuals.by_harmonic(run)
    if model.adaptive:
        gains = run.ledger.orders["loop_gain"][columns.order_of[: columns.width : 2]]
        power /= np.minimum(abs(gains * model.high_pass[0][: len(power)] / model.gain), 1.0) ** 2
    return power


def _what_is_left(run: Run, repeating: Floats, allowed: float) -> list[str]:
    """Return a note on the error of a map that has settled, unless that is under `allowed`."""
    model, columns, book = run.model, run.model.columns, run.book

    def amount(power: float) -> str:
        if power >= 100 * book.size:
            return f"{np.sqrt(power):.2g} RMS"
        return f"{np.sqrt(power):.2g} RMS, {np.sqrt(power / book.size):.0%} of the map"

    frequency = columns.frequency[: columns.width : 2]
    visible = (columns.variance[: columns.width : 2] > 0) & (frequency * book.speed < NYQUIST)
    repeating = np.where(visible, repeating, 0.0)
    frozen = np.where(model.free(frequency, book.speed), 0.0, repeating)
    everywhere = _residuals.in_all(run)
    if book.remaining + max(repeating.sum(), everywhere) < allowed:
        return []
    if frozen.sum() > allowed / 2:
        return [
            f"orders that the cutoff or an excluded band freezes at this speed leave "
            f"{amount(frozen.sum())}, most of all {_named(run, frequency[np.argmax(frozen)])}"
        ]
    if book.averaged < LEAST_AVERAGED:
        return ["the map is still changing"]
    if everywhere > max(2 * repeating.sum(), allowed / 2):
        return [
            f"a residual repeats that the kernel cannot represent ({amount(everywhere)}); "
            "raise max_order, or look for its orders with order_spectrum"
        ]
    if book.size:
        return [f"the map may still be off by {amount(book.remaining + repeating.sum())}"]
    return ["nothing has been found to repeat"]


def _named(run: Run, frequency: float) -> str:
    """Return the order of `frequency`, per position unit, with its Hz at the present speed."""
    model = run.model
    return f"order {frequency * model.period:g} ({frequency * run.book.speed / model.dt:.3g} Hz)"


def misfits(run: Run, least: float) -> list[str]:
    """Return the signs of a wrong position or period. A slide counts from the power `least`."""
    model, book, found = run.model, run.book, []
    if book.jumps >= LEAST_JUMPS:
        found.append(
            f"the position jumps by {book.jump:.3g} near {book.jump_at % model.period:.4g} "
            "in every period; check where it wraps, and its scale"
        )
    slide = _residuals.sliding(run)
    if slide and slide.power > least and slide.confirmed:
        listed = model.columns.orders[model.columns.orders > 0]
        nearest = listed[np.argmin(abs(listed - slide.order))]
        found.append(
            f"the ripple slides each period: it has a harmonic at order {slide.order:.4f}, which a "
            f"period of {model.period * nearest / slide.order:.6g} would make order {nearest:g}"
        )
    return found


def _guard_objects(run: Run, repeating: Floats, allowed: float) -> bool:
    """Return whether the guard keeps an order from learning that may matter."""
    columns, watches = run.model.columns, run.ledger.watches
    stopped = (watches["wait"] > 0) | (watches["over"] > 0)
    if not run.model.adaptive:  # which goes back to what diverged
        return bool(stopped.any() or run.book.tripped)
    if (stopped & columns.roles["entangled"]).any():
        return True
    harmonics = stopped[columns.order_of[: columns.width : 2]]
    return bool(repeating[harmonics].sum() > allowed / HELD_MARGIN)


def _above_cutoff(run: Run) -> list[str]:
    """Return a note if the last period's largest residual was in an order that could not learn."""
    model, columns = run.model, run.model.columns
    amplitude = np.where(columns.power[::2] > 0, abs(run.ledger.rotation["residual"]), 0.0)
    frequency = columns.frequency[2 * np.argmax(amplitude)]
    if model.travel or model.free(frequency, run.book.speed):
        return []
    return [f"the cutoff or an excluded band freezes {_named(run, frequency)}"]


def _aliased(run: Run) -> list[str]:
    """Return a note if the samples cannot show orders in which the kernel expects much."""
    model, kernel = run.model, run.model.memory.kernel
    cycles = (kernel.orders + 0.5) / model.period * run.book.speed * model.memory.stride
    aliased = (cycles > NYQUIST) & (kernel.orders > 0)
    if kernel.variances[aliased].sum() <= CONVERGED**2 * kernel.variances.sum():
        return []
    return [f"orders from {kernel.orders[aliased][0]:g} up alias at this speed, and are unknown"]


def hertz(run: Run, speeds: Floats) -> Floats:
    """Return the frequency of each order and term in Hz, at its own of `speeds` per sample."""
    return np.multiply(run.model.columns.cycles, speeds) / (run.model.period * run.model.dt)


def held_orders(run: Run) -> dict[float, float]:
    """Return the orders that the guard holds, each with its frequency in Hz."""
    if not run.model.guard:
        return {}
    orders, watches = run.model.columns.orders, run.ledger.watches
    frequencies = hertz(run, watches["speed"])
    chosen = np.flatnonzero(watches["held"][: len(orders)])
    return {float(orders[i]): float(frequencies[i]) for i in chosen}


def held(run: Run) -> str:
    """Return the held orders with their frequencies, and the held terms, in words."""
    return listed(run, run.ledger.watches["held"] > 0, run.ledger.watches["speed"])


def listed(run: Run, chosen: NDArray[np.bool_], speeds: Floats, most: int = 6) -> str:
    """Return the `chosen` orders and terms in words, with their frequencies at `speeds`."""
    columns = run.model.columns
    pairs = zip(columns.orders, hertz(run, speeds), strict=False)
    names = [f"order {order:g} ({frequency:.3g} Hz)" for order, frequency in pairs]
    names += [f"the {term} term" for term in columns.terms]
    names = [name for name, wanted in zip(names, chosen, strict=True) if wanted]
    if len(names) > most:
        return f"{len(names)} orders, from {names[0]} to {names[-1]}"
    return ", ".join(names)
