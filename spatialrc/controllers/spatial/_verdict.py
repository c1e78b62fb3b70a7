"""Whether a map has converged, and in words what stands in the way."""

import numpy as np

from ..._checks import Floats
from . import _gaps, _guard, _repeats, _trial
from ._period import Run
from .law import NYQUIST

CONVERGED = 0.05
"""A map has converged when it is wrong by less than this share of its RMS."""

_HOLDS = "the guard holds {}, which learning made worse"

VARIED = 0.05
"""A signal has varied if its standard deviation is over this share of its RMS."""


def obstacles(run: Run) -> list[str]:
    """Return why the map is not known to be within `CONVERGED` of what repeats, if it is not."""
    model, book = run.model, run.book
    if book["remaining"] < 0:
        return ["no whole period has been observed yet"]
    size, found = run.mean_square(run.state.weights), []
    allowed = CONVERGED**2 * size

    def amount(power: float) -> str:
        share = f", {np.sqrt(power / size):.0%} of the map" if power < 100 * size else ""
        return f"{np.sqrt(power):.2g} RMS{share}"

    if _gaps.coverage(run) < 1:
        found.append(f"part of the {'travel' if model.travel else 'period'} has not been visited")
    lines = _repeats.by_line(run) * (not model.travel)
    if model.guard and _guard_objects(run, lines, allowed):
        names = _guard.held(run)
        found.append(_HOLDS.format(names) if names else "the guard has doubts about some orders")
    found += _aliased(run)
    found += misfits(run, allowed)
    if book["doubted"]:
        found.append("the last period did not repeat the one before")

    passes = (model.travel[1] - model.travel[0]) / model.period if model.travel else 1
    if book["calm"] < passes or not book["listened"]:
        return [*found, "the map is still changing", *_above_cutoff(run)]
    everywhere = _repeats.in_all(run)
    frequency = model.columns.frequency[: model.columns.width : 2]
    known = model.columns.variance[: model.columns.width : 2] > 0
    lines *= known & (frequency * book["speed"] < NYQUIST)
    stopped = lines * ~model.free(frequency, book["speed"])
    if book["remaining"] + max(lines.sum(), everywhere) < allowed:
        return found
    if stopped.sum() > allowed / 2:
        top = frequency[np.argmax(stopped)]
        found.append(
            f"orders that the cutoff or a notch holds at this speed leave {amount(stopped.sum())}, "
            f"most of all order {top * model.period:g} ({top * book['speed'] / model.dt:.3g} Hz)"
        )
    elif book["listened"] < 4:  # too few to tell what repeats from noise
        found.append("the map is still changing")
    elif everywhere > max(2 * lines.sum(), allowed / 2):
        found.append(
            f"a residual repeats that the kernel cannot represent ({amount(everywhere)}); "
            "raise max_order, or look for its orders with order_spectrum"
        )
    elif size:
        found.append(f"the map may still be off by {amount(book['remaining'] + lines.sum())}")
    return found or ["nothing has been found to repeat"]


def misfits(run: Run, least: float) -> list[str]:
    """Return the signs of a wrong position or period. A sliding line counts from power `least`."""
    model, book, found = run.model, run.book, []
    if book["jumps"] >= 3:
        found.append(
            f"the position jumps by {book['jump']:.3g} near {book['jump_at'] % model.period:.4g} "
            "in every period; check where it wraps, and its scale"
        )
    slide = None if model.travel else _repeats.sliding(run)
    if slide and slide[1] > least:
        whole = max(round(slide[0]), 1)
        found.append(
            f"the ripple slides each period: it has a line at order {slide[0]:.4f}, which a period "
            f"of {model.period * whole / slide[0]:.6g} would make order {whole}"
        )
    return found


def _guard_objects(run: Run, lines: Floats, allowed: float) -> bool:
    """Return whether the guard keeps an order from learning that may matter."""
    model, orders = run.model, run.ledger.orders
    stopped = orders["stage"] != _trial.WATCHING
    if not model.adaptive:  # which goes back to what diverged
        return bool(stopped.any() or run.book["tripped"])
    if model.pooled or stopped[len(model.columns.orders) :].any():
        return bool(stopped.any())
    # A loop that diverges may also understate the residual, hence the margin.
    held = stopped[model.columns.order_of[: model.columns.width : 2]]
    return bool(lines[held].sum() > allowed / 16)


def _above_cutoff(run: Run) -> list[str]:
    """Return a note if the last period's largest residual was in an order that could not learn."""
    model, columns = run.model, run.model.columns
    power = (run.ledger.last_residue.reshape(-1, 2) ** 2).sum(axis=1)
    top = columns.frequency[2 * np.argmax(power * (columns.power[::2] > 0))]
    if model.travel or model.free(top, run.book["speed"]):
        return []
    hertz = top * run.book["speed"] / model.dt
    return [f"the cutoff or a notch holds order {top * model.period:g} ({hertz:.3g} Hz)"]


def _aliased(run: Run) -> list[str]:
    """Return a note if the samples cannot show orders in which the kernel expects much."""
    model, kernel = run.model, run.model.memory.kernel
    cycles = (kernel.orders + 0.5) / model.period * run.book["speed"] * model.memory.stride
    aliased = (cycles > NYQUIST) & (kernel.orders > 0)
    if kernel.variances[aliased].sum() <= CONVERGED**2 * kernel.variances.sum():
        return []
    return [f"orders from {kernel.orders[aliased][0]:g} up alias at this speed, and are unknown"]


def remarks(run: Run) -> list[str]:
    """Return what is worth knowing, but does not make the map wrong."""
    model, book, orders, found = run.model, run.book, run.ledger.orders, []
    if book["tripped"]:
        found.append(
            f"the guard caught a divergence, last at t = {book['tripped'] * model.dt:.4g} s"
        )
    if model.guard and (names := _guard.held(run)):
        found.append(_HOLDS.format(names))
    watching = orders["stage"] == _trial.WATCHING
    lowered = watching & (orders["most_gain"] < 0.5) & (orders["played"] > 0.9)
    squares = np.bincount(model.columns.order_of, run.state.weights**2) if len(orders) else 0.0
    lowered[: np.size(squares)] &= squares > 1e-4 * np.sum(squares)
    if lowered.any():
        names = _guard.describe(run, lowered, np.full(len(orders), book["speed"]))
        found.append(f"the gain is lowered for {names}, where the model is off")
    for name in _constant_signals(run):
        found.append(f"{name} has hardly varied, so its map cannot be told from the plain one")
    if book["rejected"]:
        found.append(f"{book['rejected']:.0f} periods rejected, as they did not repeat")
    if run.head["skipped"]:
        found.append(f"{run.head['skipped']:.0f} invalid samples skipped")
    return found


def _constant_signals(run: Run) -> list[str]:
    """Return the signals whose maps the observations so far cannot separate from the plain one."""
    columns = run.model.columns
    sums = run.ledger.geometry if run.model.adaptive else run.ledger.evidence
    gram = columns.signal_gram(sums)
    varied = gram[0] ** 2 < (1 - VARIED**2) * gram[0, 0] * gram.diagonal()
    learning = run.model.memory.kernel.signals
    return [
        name for name, ok in zip(columns.maps, varied, strict=True) if name in learning and not ok
    ]


def held_orders(run: Run) -> dict[float, float]:
    """Return the orders that the guard holds, each with its frequency in Hz."""
    model, pairs = (
        run.model,
        zip(run.model.columns.orders.tolist(), run.ledger.orders, strict=False),
    )
    return {
        m: float(m * order["speed"] / (model.period * model.dt))
        for m, order in pairs
        if order["stage"] == _trial.HELD
    }
