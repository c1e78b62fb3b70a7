"""The filter from the reference to the nominal error, from a model or a frequency response."""

import control as ct

from ..frf.low_order import low_order_plant
from ..frf.measured import Measured, measured
from ..lti.realisation import Matrices
from ..lti.reference import nominal_error
from ..lti.systems import (
    System,
    has_two_inputs,
    sample_time,
    sampled_controller,
    sampled_feedback,
    sampled_loop,
)


def reference_filter(
    plant: System | ct.FrequencyResponseData | Measured, controller: System, dt: float | None = None
) -> ct.StateSpace | None:
    """Return ``G = 1 - P C_r / (1 + P C_y)``, from the reference to the error of the nominal loop.

    Parameters
    ----------
    plant : StateSpace, TransferFunction or FrequencyResponseData
        For a frequency response, a model of low order is fitted around the loop's crossover.
    controller : StateSpace, TransferFunction or float
        With the input e, or the inputs r and y.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    StateSpace or None
        Discrete, stable, minimal and balanced. None if `controller` has one input.

    Examples
    --------
    >>> import control as ct
    >>> from spatialrc.lti.reference import increment_form
    >>> pi = ct.tf([[[1, 8], [-2, -8]]], [[[1, 0], [1, 0]]])
    >>> gain, H = increment_form(reference_filter(ct.tf(1, [0.1, 0]), pi, 0.001))
    >>> gain, round(float(H.dcgain()))  # a ramp lags by (2 - 1) / 8 s
    (0.0, 125)
    """
    if not has_two_inputs(controller):
        return None
    if isinstance(plant, ct.FrequencyResponseData | Measured):
        dt = sample_time(dt, plant=plant, controller=controller)
        feedback = sampled_feedback(controller, dt)
        frf = plant if isinstance(plant, Measured) else measured("plant", plant, feedback)
        model = low_order_plant(frf.angle, frf.values, Matrices.of(feedback)).system(dt)
    else:
        model = sampled_loop(plant, controller, dt)[0]
    return nominal_error(model, sampled_controller(controller, model.dt))
