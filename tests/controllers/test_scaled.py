"""Maps that are multiplied by a signal."""

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.drives import (
    DT,
    LEAD,
    PID,
    ROTOR,
    TURN,
    cogging,
    gain,
    imbalance,
    loaded,
    per_ampere,
    slowing,
)
from cases.loops import map_error

TIME, END = np.arange(6000) * DT, slice(-2000, None)
CURRENTS = {"reverses": np.sign(np.sin(TURN * TIME / 0.8)), "swings": 3 * np.sin(TURN * TIME / 1.7)}
REQUEST = {"period": TURN, "max_order": 12, "max_speed": 100}


def run(rc, current, controller=LEAD, **options):
    given = {"position": 30 * TIME[: len(current)], "disturbance": loaded}
    return src.simulate(ROTOR, controller, rc, signals={"current": current}, **given | options)


@pytest.fixture(scope="module")
def rc():
    return src.design_rc(ROTOR, LEAD, **REQUEST, scaled_by=["current"])


@pytest.fixture(scope="module")
def balancer():
    return src.design_rc(ROTOR, PID, **REQUEST, scaled_by="speed_squared")


@pytest.mark.parametrize("current", CURRENTS.values(), ids=CURRENTS)
def test_ripple_that_follows_the_current(rc, current):
    noise = np.random.default_rng(0).normal(0, 1e-5, len(TIME))
    off, on = (run(learner, current, noise=noise) for learner in (None, rc))
    assert gain(off, on, END) > 50
    assert list(on.learned.maps) == ["plain", "current"]
    assert map_error(on.learned.maps["plain"], cogging) < 0.03
    assert map_error(on.learned.maps["current"], per_ampere) < 0.05


@pytest.mark.parametrize("unit", [1e-6, -1e7])
def test_the_size_of_a_signal_does_not_matter(rc, unit):
    current = CURRENTS["swings"][:3000]
    scaled = run(rc, unit * current, disturbance=lambda p, current: loaded(p, current / unit))
    assert scaled.error == pytest.approx(run(rc, current).error, abs=1e-9)


@pytest.mark.parametrize("level", [2.0, 0.0])
def test_a_signal_that_has_not_varied_is_named_and_harmless(rc, level):
    current = np.where(TIME < 3, level, -3.0)
    assert "current has hardly varied" in repr(run(rc, current[:3000]).learned)
    off, on = (run(learner, current) for learner in (None, rc))
    assert gain(off, on, slice(2000, 3000)) > 1000
    assert gain(off, on, slice(3000, 3400)) > 0.7
    assert gain(off, on, slice(-500, None)) > 50
    assert "hardly varied" not in repr(on.learned)


@pytest.mark.parametrize("speeds", [(60, 100, 20), (100, 60, 20), (20, 40, 100)])
def test_imbalance_in_the_first_turn_at_a_new_speed(balancer, speeds):
    p, speed, first_turn = slowing(speeds)
    given = {"position": p, "disturbance": imbalance, "signals": {"speed": speed}}
    off, on = (src.simulate(ROTOR, PID, learner, **given) for learner in (None, balancer))
    assert balancer.input_labels == ["e", "p"]
    assert gain(off, on, first_turn) > 20
    assert map_error(on.learned.maps["speed_squared"], lambda p: imbalance(p, 1)) < 0.02


def test_friction_that_varies_with_position():
    rc = src.design_rc(
        ROTOR, LEAD, period=TURN, orders=[1, 2, 12], max_speed=30, scaled_by=["direction"]
    )
    p = src.reversing_profile(max_speed=30, cycle_time=3, duration=12, dt=DT)

    def friction(p):
        return -0.3 - 0.1 * np.cos(2 * p)

    load = cogging(p) + np.sign(np.gradient(p)) * friction(p)
    off, on = (src.simulate(ROTOR, LEAD, c, position=p, load=load) for c in (None, rc))
    assert rc.memory.kernel.orders.tolist() == [0, 1, 2, 12]
    assert gain(off, on, slice(-3000, None)) > 5
    assert on.learned.maps["direction"](p) == pytest.approx(-friction(p), abs=0.02)


@pytest.mark.parametrize("memory", [{}, {"noise_std": 0.01, "retention": 0.9}])
def test_a_hand_made_memory_with_two_signals(rc, memory):
    kernel = src.HarmonicKernel(TURN, [1, 12]) + src.HarmonicKernel(TURN, [6]).scaled_by("current")
    kernel += src.PeriodicKernel(TURN, 1.0).scaled_by("heat")
    own = src.SpatialRC(rc.learning_filter, src.GPMemory(kernel, **memory))
    signals = {"heat": np.cos(11 * TIME), "current": CURRENTS["swings"]}

    def force(p, **named):
        return loaded(p, named["current"]) + 0.2 * named["heat"] * np.sin(p)

    given = {"position": 30 * TIME, "disturbance": force, "signals": signals}
    off, on = (src.simulate(ROTOR, LEAD, learner, **given) for learner in (None, own))
    assert own.input_labels == ["e", "p", "current", "heat"]
    assert gain(off, on, END) > 100


def test_the_diagram_and_the_stepper_agree_with_simulate(rc):
    t = TIME[:260]
    p, current = 100 * t, np.sin(70 * t)
    expected = run(rc, current, position=p)
    assert expected.feedforward.any()
    loop = src.closed_loop(ROTOR, LEAD, rc, disturbance=loaded)
    assert loop.input_labels == ["r", "p", "w", "n", "current"]
    assert src.closed_loop(ROTOR, LEAD, disturbance=loaded).input_labels == loop.input_labels
    diagram = ct.input_output_response(loop, t, [0, p, 0, 0, current])
    assert diagram.outputs[0] == pytest.approx(expected.error, abs=1e-12)

    stepper, inputs = rc.stepper(), zip(expected.error, p, current, strict=True)
    f = [stepper.step(e, p, current=i) for e, p, i in inputs]
    assert f == pytest.approx(expected.feedforward)
    assert np.isfinite(stepper.step(0.0, p[-1], current=np.nan))
    assert stepper.learned.skipped == 1


def test_a_disturbance_gets_its_signals_on_the_axis_itself():
    current = CURRENTS["swings"][:300]
    own = run(None, current, position=None, reference=30 * TIME[:300])
    assert own.disturbance == pytest.approx(loaded(own.position, current))


def test_convergence_says_that_the_loops_own_command_is_not_covered(rc):
    result = src.convergence(rc, ROTOR, LEAD, speeds=[30])
    assert result.safe.all()
    assert any("own command" in note and "not covered" in note for note in result.notes)


def test_bad_input(rc):
    p = TIME[:9]
    for signals, message in [
        (None, "scaled by 'current', got signals"),
        ({"current": p[1:]}, "length"),
        ({"current": p * np.nan}, r"signals\['current'\]"),
        (p, "signals must be a dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            src.simulate(ROTOR, LEAD, rc, position=p, signals=signals)
    with pytest.raises(ValueError, match="disturbance takes 'current' after position"):
        src.simulate(ROTOR, LEAD, position=p, disturbance=loaded, signals={"amps": p})
    with pytest.raises(TypeError, match="pass current="):
        rc.stepper().step(0.0, 0.0)
    with pytest.raises(TypeError, match="amps is no input"):
        rc.stepper().step(0.0, 0.0, current=1.0, amps=1.0)
    with pytest.raises(TypeError, match="give max_order or orders"):
        src.design_rc(ROTOR, LEAD, **REQUEST, orders=[6])
