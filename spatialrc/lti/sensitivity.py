"""The closed-loop systems that a repetitive controller inverts."""

import control as ct

from .realisation import Matrices, balanced
from .systems import System, closed_loop, sampled_loop


def _sensitivity(plant: System, controller: System, dt: float | None, which: int) -> ct.StateSpace:
    discrete, law = sampled_loop(plant, controller, dt)
    return balanced(closed_loop(Matrices.of(discrete), Matrices.of(law))[which]).system(discrete.dt)


def process_sensitivity(
    plant: System, controller: System, *, dt: float | None = None
) -> ct.StateSpace:
    """Return ``P / (1 + C P)``, from a force at the plant's input to its output.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A continuous plant is discretised with a zero-order hold.
    controller : StateSpace, TransferFunction or float
        A continuous controller is discretised with Tustin's rule.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    StateSpace
        The discrete closed loop, in the plant's units.

    Raises
    ------
    ValueError
        If the loop is not stable, or the systems are not proper, SISO and at one sample time.

    Examples
    --------
    >>> import control as ct
    >>> PS = process_sensitivity(ct.tf(1, [1, 1]), 4.0, dt=0.01)
    >>> round(float(PS.dcgain()), 6)
    0.2
    """
    return _sensitivity(plant, controller, dt, 0)


def complementary_sensitivity(
    plant: System, controller: System, *, dt: float | None = None
) -> ct.StateSpace:
    """Return ``P C / (1 + P C)``, from the reference to the plant's output.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A continuous plant is discretised with a zero-order hold.
    controller : StateSpace, TransferFunction or float
        A continuous controller is discretised with Tustin's rule.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    StateSpace
        The discrete closed loop, which has no unit.

    Raises
    ------
    ValueError
        If the loop is not stable, or the systems are not proper, SISO and at one sample time.

    Examples
    --------
    >>> import control as ct
    >>> T = complementary_sensitivity(ct.tf(1, [1, 1]), 4.0, dt=0.01)
    >>> round(float(T.dcgain()), 6)
    0.8
    """
    return _sensitivity(plant, controller, dt, 1)
