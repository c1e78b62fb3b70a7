"""The cascade of a drive, as one controller with the inputs r and y."""

import control as ct
import numpy as np

from .. import _checks as check


def cascade_controller(
    *,
    position_gain: float,
    speed_gain: float,
    integral_gain: float = 0.0,
    speed_filter: float | None = None,
    speed_feedforward: float = 0.0,
    dt: float,
) -> ct.StateSpace:
    """Return a proportional position loop around a PI speed loop.

    With speeds as backward differences of position, each sample computes::

        speed += alpha * ((y - last_y) / dt - speed)
        miss = position_gain * (r - y) + speed_feedforward * (r - last_r) / dt - speed
        integral += integral_gain * dt * miss
        u = speed_gain * miss + integral

    where ``alpha = 1 - exp(-2 pi speed_filter dt)``, or 1 without a filter.

    Parameters
    ----------
    position_gain : float
        Speed demanded per position error, in 1/s.
    speed_gain : float
        Command per speed error, in command·s/position.
    integral_gain : float
        Command per integral of the speed error, in command/position. It is `speed_gain` divided
        by the integral time.
    speed_filter : float, optional
        Corner of a first-order filter on the measured speed, in Hz.
    speed_feedforward : float
        Fraction of the reference's speed that is added to the demand. At 1 a ramp has no lag.
    dt : float
        Sample time in s.

    Returns
    -------
    StateSpace
        Discrete, from the reference ``r`` and the measured position ``y`` to the command ``u``.

    Examples
    --------
    >>> law = src.cascade_controller(position_gain=30, speed_gain=2.5, integral_gain=60, dt=0.001)
    >>> law.input_labels, law.state_labels
    (['r', 'y'], ['last_y', 'integral'])
    """
    dt = check.positive("dt", dt, "give the sample time in s")
    hint = "the signs of the feedback are built in"
    position_gain = check.positive("position_gain", position_gain, hint)
    speed_gain = check.positive("speed_gain", speed_gain, hint)
    integral_gain = check.between("integral_gain", integral_gain, 0, hint=hint)
    hint = "it is a fraction, so 100% is 1"
    forward = check.between("speed_feedforward", speed_feedforward, 0, 2, hint)
    alpha = 1.0
    if speed_filter is not None:
        corner = check.positive("speed_filter", speed_filter, "give it in Hz, or None")
        alpha = -np.expm1(-2 * np.pi * corner * dt)

    last_r, last_y, speed, integral, r, y = np.eye(6)
    speed = speed + alpha * ((y - last_y) / dt - speed)
    miss = position_gain * (r - y) + forward * (r - last_r) / dt - speed
    integral = integral + integral_gain * dt * miss
    rows = np.array([r, y, speed, integral, speed_gain * miss + integral])

    used = {"last_r": forward, "last_y": True, "speed": alpha < 1, "integral": integral_gain}
    kept = np.flatnonzero(list(used.values()))
    return ct.StateSpace(
        rows[np.ix_(kept, kept)],
        rows[kept, 4:],
        rows[4:, kept],
        rows[4:, 4:],
        dt,
        inputs=["r", "y"],
        outputs="u",
        states=[name for name, needed in used.items() if needed],
    )
