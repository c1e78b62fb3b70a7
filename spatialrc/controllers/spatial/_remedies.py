"""What a run says about the model and the design, and what would do better."""

from typing import NamedTuple

import numpy as np

from . import _benefit, _diagnostics, _gaps, _residuals
from ._order import prior_variance
from ._period import Run
from .tuning import SIGNIFICANT

MEASURED, MODEL_OFF = 0.25, 0.5
"""A loop gain is reported once its variance is under the first fraction of the prior. The model
is called off where the gain differs from 1 by significantly more than the second figure."""

MATERIAL = 1e-4
"""Orders under this fraction of the map's power get no note."""

VARIED = 0.05
"""A signal has varied if its standard deviation is over this fraction of its RMS."""

KNOWN, NOTED_EVERY = 0.02, 4
"""The ripple at an operating point is noted if its error is under the first fraction of its power,
once in the second number of periods."""

SPEED_RATIO, SQUARE_LAW = 1.5, 0.5
"""Between speeds in the first ratio or more, a ripple whose size goes with the speed to the power
of 2, plus or minus the second figure, follows the speed squared."""

REVERSED, SAME_SPEED = 0.5, 1.2
"""A ripple follows the direction if it differs by the first fraction of its RMS between the two
directions, at speeds within the second factor."""

MOTION_PERIODS, TRANSIENT = 64.0, 4.0
"""Over the first number of periods, the error follows the motion if periods with a large change of
speed have the second number of times the power of the others, and most of the total."""

SLOWEST, FASTEST, FORWARD, BACKWARD = range(4)
"""Rows of `Ledger.operating_points`. Each holds a speed, a spare number and the ripple there."""


class LoopGain(NamedTuple):
    """The measured ``L·PS`` at one order. It is 1 where the model is right.

    Attributes
    ----------
    frequency : float
        At which it was measured, in Hz.
    value : complex
        The true process sensitivity divided by the one that the learning filter inverts.
    std : float
        The RMS of its complex error.
    """

    frequency: float
    value: complex
    std: float


def record(run: Run) -> None:
    """Note how the error and the ripple depend on the motion."""
    book, motion, kept = run.book, run.fit, 1 - 1 / MOTION_PERIODS
    error, steady = run.head.error_power, motion.steady
    book.steady_error = kept * book.steady_error + error * steady
    book.steady_periods = kept * book.steady_periods + steady
    book.unsteady_error = kept * book.unsteady_error + error * (not steady)
    book.unsteady_periods = kept * book.unsteady_periods + (not steady)
    if not (
        motion.steady and book.averaged % NOTED_EVERY == 1 and book.remaining < KNOWN * book.size
    ):
        return
    points = run.ledger.operating_points
    rows = [FORWARD if motion.direction > 0 else BACKWARD]
    if motion.speed < SAME_SPEED * (points[SLOWEST, 0] or np.inf):
        rows.append(SLOWEST)
    if motion.speed > points[FASTEST, 0] / SAME_SPEED:
        rows.append(FASTEST)
    for row in rows:
        points[row, 0] = motion.speed
        points[row, 2:] = run.state.weights[: run.model.columns.width]


def loop_gains(run: Run) -> dict[float, LoopGain]:
    """Return the loop gains that have been measured, by order."""
    model, columns, orders = run.model, run.model.columns, run.ledger.orders
    if not model.adaptive:
        return {}
    hertz, found = _diagnostics.hertz(run, orders["gain_speed"]), {}
    for i in np.flatnonzero(columns.roles["own_gain"]):
        order = orders[i]
        prior = prior_variance(hertz[i] * model.dt, model.memory.verified)
        if order["periods"] and order["gain_variance"] < MEASURED * prior:
            value = complex(order["measured_gain"]) / model.gain
            std = float(np.sqrt(order["gain_variance"])) / model.gain
            found[columns.cycles[i]] = LoopGain(float(hertz[i]), value, std)
    return found


def remarks(run: Run) -> list[str]:
    """Return what is worth knowing, but does not make the map wrong."""
    model, book, found = run.model, run.book, []
    if _diagnostics.is_confined(run):
        whole = "travel" if model.travel else "period"
        found.append(f"only the {_gaps.coverage(run):.0%} of the {whole} that is in use is judged")
    if book.tripped:
        time = book.tripped * model.dt
        found.append(f"the guard caught a divergence, last at t = {time:.4g} s")
    if model.guard and (names := _diagnostics.held(run)):
        found.append(_diagnostics.HOLDS.format(names))
    if model.adaptive:
        if book.overall < 1:
            found.append(
                f"learning does not clearly reduce the error, "
                f"so only {book.overall:.0%} of the map is applied"
            )
        found += _model_errors(run) + _scaling(run) + _transients(run)
    for name in _constant_signals(run):
        found.append(f"{name} has hardly varied, so its map cannot be told from the plain one")
    if book.rejected:
        count = int(book.rejected)
        periods = "1 period rejected, as it" if count == 1 else f"{count} periods rejected, as they"
        found.append(f"{periods} did not repeat")
    if run.head.skipped:
        found.append(f"{run.head.skipped:.0f} invalid samples skipped")
    return found


def _model_errors(run: Run) -> list[str]:
    """Name the orders at which the model is clearly wrong, unless a sliding ripple feigns that."""
    columns, slide = run.model.columns, _residuals.sliding(run)
    if slide and slide.confirmed:
        return []
    power = np.bincount(columns.order_of, run.state.weights**2)
    gains, off = loop_gains(run), np.zeros(len(columns.cycles), bool)
    for i in np.flatnonzero(columns.roles["own_gain"]):
        if (gain := gains.get(columns.cycles[i])) and power[i] > MATERIAL * power.sum():
            off[i] = abs(gain.value - 1) > MODEL_OFF + np.sqrt(SIGNIFICANT) * gain.std
    if not off.any():
        return []
    names = _diagnostics.listed(run, off, run.ledger.orders["gain_speed"])
    return [
        f"the model's gain or phase is off at {names}, see loop_gains; learning allows for that, "
        "and is faster with a corrected model or a measured frf="
    ]


def _scaling(run: Run) -> list[str]:
    """Name the built-in signal with which the ripple has been seen to scale, if any."""
    points, columns = run.ledger.operating_points, run.model.columns
    if len(columns.maps) > 1 or run.model.travel:
        return []
    speed, ripple = points[:, 0], points[:, 2:] * np.sqrt(columns.power)
    size = np.linalg.norm(ripple, axis=1)
    if speed[FASTEST] > SPEED_RATIO * speed[SLOWEST] and size[SLOWEST] > 0 < size[FASTEST]:
        exponent = np.log(size[FASTEST] / size[SLOWEST]) / np.log(speed[FASTEST] / speed[SLOWEST])
        if abs(exponent - 2) < SQUARE_LAW:
            return [
                "the ripple grows with the square of the speed, so it is learned anew at each "
                'speed; design with scaled_by=["speed_squared"]'
            ]
    speeds = speed[[FORWARD, BACKWARD]]
    difference = np.linalg.norm(ripple[FORWARD] - ripple[BACKWARD])
    if speeds.max() < SAME_SPEED * speeds.min() and difference > REVERSED * size[FORWARD:].max():
        return [
            "the ripple differs between the directions, so it is learned anew after each "
            'reversal; design with scaled_by=["direction"]'
        ]
    return []


def _transients(run: Run) -> list[str]:
    """Return a note if most of the error comes from acceleration and reversals."""
    model, book = run.model, run.book
    if model.columns.terms or book.unsteady_periods < TRANSIENT:
        return []
    if book.steady_periods >= 1:
        mean = book.unsteady_error / book.unsteady_periods
        usual = book.steady_error / book.steady_periods
        if mean < TRANSIENT * usual or book.unsteady_error < book.steady_error:
            return []
    elif book.overall == 1:
        return []
    if book.overall == 1 and _benefit.benefit(run) > TRANSIENT**2:
        return []
    note = (
        "most of the error comes with changes of speed, and no map of position removes that; "
        'design with terms=["friction", "velocity", "acceleration"]'
    )
    if model.options.reference_filter is None:
        note += ". If the controller lags by design, give it the inputs r and y, and pass r"
    return [note]


def _constant_signals(run: Run) -> list[str]:
    """Return the signals whose maps the observations so far cannot separate from the plain one."""
    columns = run.model.columns
    gram = columns.signal_gram(run.ledger.geometry if run.model.adaptive else run.ledger.evidence)
    varied = gram[0] ** 2 < (1 - VARIED**2) * gram[0, 0] * gram.diagonal()
    learning = run.model.memory.kernel.signals
    return [
        name for name, ok in zip(columns.maps, varied, strict=True) if name in learning and not ok
    ]
