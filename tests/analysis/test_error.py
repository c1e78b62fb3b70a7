import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.coupled_loops import gantry
from cases.loops import TURN, rms
from cases.predicted_loops import compared, simulated

SETUP = src.examples.paper_setup()
PLANT, CONTROLLER = SETUP.plant, SETUP.controller
RIPPLE = src.PositionMap.from_harmonics([1, 4, 9], period=TURN, sin=[1.0, 0.5, 0.2])
SIGNALS = {"disturbance": RIPPLE, "sensor_noise": 1e-5}


@pytest.fixture(scope="module")
def rc():
    return src.design_rc(PLANT, CONTROLLER, period=TURN, max_order=10, max_speed=30)


@pytest.mark.parametrize(("seed", "adaptive"), [(7, False), (8, False), (9, True), (22, True)])
def test_random_loops_settle_as_predicted(seed, adaptive):
    predicted, found, _ = compared(seed, adaptive, periods=100)
    assert_allclose(predicted[:2], found[:2], rtol=0.3)
    assert predicted[2] == pytest.approx(found[2], abs=2)


@pytest.mark.parametrize("adaptive", [False, True])
def test_frozen_and_unexpected_orders_stay(rc, adaptive):
    rc = rc.replace(adaptive=adaptive, cutoff=20)
    ripple = RIPPLE + src.PositionMap.from_harmonics([14], period=TURN, cos=0.3)
    check = src.convergence(rc, PLANT, CONTROLLER, speeds=-20, disturbance=ripple)
    loop = src.process_sensitivity(PLANT, CONTROLLER)
    left = [0.2, 0.3] * abs(loop(np.exp(20j * rc.dt * np.array([9, 14]))))
    assert check.error_ripple[0] == pytest.approx(np.sqrt(left @ left / 2), rel=0.01)
    assert check.error_noise[0] == 0
    found = simulated(rc, PLANT, CONTROLLER, -20, ripple, 0.0, periods=30)
    assert_allclose(np.r_[check.error, check.error_without], found[:2], rtol=0.1)


def test_an_initial_map_supplies_what_is_not_learned(rc):
    rc = rc.replace(cutoff=20, initial_map=-RIPPLE)
    check = src.convergence(rc, PLANT, CONTROLLER, speeds=20, disturbance=RIPPLE)
    assert check.error[0] < 1e-9 * check.error_without[0]
    assert check.periods[0] == 0


def test_nothing_is_learned_at_rest(rc):
    check = src.convergence(rc, PLANT, CONTROLLER, speeds=[0, 10], **SIGNALS)
    assert check.error[0] == pytest.approx(check.error_without[0])
    assert check.error[1] < check.error_without[1] / 2


def test_a_frequency_response_gives_the_error_of_its_model(rc):
    frf = ct.frd(PLANT, TURN * np.geomspace(0.2, 490, 400))
    for design in rc, rc.replace(adaptive=False):
        model, measured = (
            src.convergence(design, plant, CONTROLLER, speeds=[5, 20], **SIGNALS)
            for plant in (PLANT, frf)
        )
        assert_allclose(measured.error, model.error, rtol=0.05)
        assert_allclose(measured.error_without, model.error_without, rtol=0.05)


@pytest.mark.parametrize("adaptive", [False, True])
def test_the_error_of_coupled_axes_is_that_of_a_simulation(adaptive):
    plant, controller = gantry()
    request = {"period": 0.032, "max_order": 2, "max_speed": 0.3}
    pair = [src.design_rc(plant, controller, channel=(i, i), **request) for i in (0, 1)]
    assert "each other's steps" in repr(
        src.convergence(pair, plant, controller, speeds=0.3, sensor_noise=0)
    )
    pair = pair[:1] if adaptive else [rc.replace(adaptive=False) for rc in pair]
    left = src.PositionMap.from_harmonics([1, 2, 5], period=0.032, sin=[20, 8, 0.1])
    ripples, noise = [left, 0.7 * left.shifted(0.005)][: len(pair)], np.array([3e-7, 1e-7])
    signals = {"speeds": -0.3, "disturbance": ripples, "sensor_noise": noise}
    check = src.convergence(pair, plant, controller, **signals)

    discrete = ct.c2d(plant, controller.dt)
    loop = ct.feedback(discrete, controller)
    position = -0.3 * controller.dt * np.arange(16_000)
    noises = noise * np.random.default_rng(0).normal(size=(len(position), 2))
    forces = -ct.forced_response(controller, U=noises.T).outputs
    forces[: len(pair)] += [ripple(position) for ripple in ripples]
    steppers, x, outputs = [rc.stepper() for rc in pair], np.zeros(loop.nstates), []
    for p, force, n in zip(position, forces.T, noises, strict=True):
        outputs.append(y := loop.C @ x)
        learned = np.zeros(2)
        for i, stepper in enumerate(steppers):
            learned[i] = stepper.step(-y[i] - n[i], p)
        x = loop.A @ x + loop.B @ (force + learned)
    without = ct.forced_response(loop, U=forces).outputs
    for i, learner in enumerate(check.learners):
        assert learner.error[0] == pytest.approx(rms(np.array(outputs)[8000:, i]), rel=0.3)
        assert learner.error_without[0] == pytest.approx(rms(without[i, 8000:]), rel=0.05)

    frf = ct.frd(plant, TURN * np.geomspace(1, 1900, 500))
    assert_allclose(src.convergence(pair, frf, controller, **signals).error, check.error, rtol=0.05)


@pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")
def test_a_diverging_error_is_infinite_and_an_unverified_one_is_noted():
    loop = SETUP.flexible_plant, CONTROLLER
    check = src.convergence(SETUP.spatial_rc, *loop, speeds=[5, 22], disturbance=RIPPLE)
    assert np.isfinite(check.error).tolist() == [True, False]
    assert "inf" in repr(check)
    assert check.plot_error().lines[-1].get_xdata().tolist() == [22]
    adaptive = SETUP.spatial_rc.replace(adaptive=True)
    check = src.convergence(adaptive, *loop, speeds=22, disturbance=RIPPLE)
    assert "holds only if learning converges" in repr(check)


@pytest.mark.parametrize(
    ("changes", "order", "speed", "note"),
    [
        ({}, 3.4, 10, "does not repeat each period"),
        ({"limit": 0.5}, 3, 10, "over the limit"),
        ({"cutoff": None}, 10, 100, "samples per cycle"),
        ({"kernel": src.PeriodicKernel(TURN, 0.5)}, 12, 10, "so little variance"),
    ],
)
def test_the_prediction_says_what_it_does_not_know(rc, changes, order, speed, note):
    ripple = src.PositionMap.from_harmonics([order], period=TURN, sin=1.0)
    design = rc.replace(**changes)
    assert note in repr(
        src.convergence(design, PLANT, CONTROLLER, speeds=speed, disturbance=ripple)
    )
    assert note not in repr(src.convergence(rc, PLANT, CONTROLLER, speeds=10, disturbance=RIPPLE))


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"disturbance": np.sin}, "from_function"),
        ({"disturbance": [RIPPLE, RIPPLE]}, "each of the 1 learners"),
        ({"sensor_noise": -1.0}, "0 or more"),
        ({"sensor_noise": [1.0, 2.0]}, "sensor_noise must be one"),
    ],
)
def test_bad_signals_are_refused(rc, signals, message):
    with pytest.raises((TypeError, ValueError), match=message):
        src.convergence(rc, PLANT, CONTROLLER, speeds=10, **signals)


def test_the_error_is_plotted_only_if_it_was_predicted(rc):
    check = src.convergence(rc, PLANT, CONTROLLER, speeds=[20, 10], **SIGNALS)
    ax = check.plot_error(position_unit="rad", output_unit="rad")
    assert_allclose(ax.lines[1].get_ydata(), check.error[::-1])
    assert ax.get_ylabel() == "RMS error (rad)"
    with pytest.raises(ValueError, match="pass disturbance"):
        src.convergence(rc, PLANT, CONTROLLER, speeds=10).plot_error()
