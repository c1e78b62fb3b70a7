"""Speed loops, controllers with the inputs r and y, encoder error, and python-control's habits."""

import warnings

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.drives import (
    DT,
    FAST,
    INERTIA,
    LAGGED_MOTOR,
    LEAD,
    MOTOR,
    PI,
    RIPPLE,
    ROTOR,
    TURN,
    TWO_DOF,
    drive,
    gain,
    s,
)
from cases.loops import map_error

TIME = np.arange(10_000) * FAST
RAMP = np.interp(TIME, [0, 2, 4], [30, 30, 70])
DURING, END = slice(4500, 7500), slice(-1500, None)
REQUEST = {"period": TURN, "max_order": 12, "max_speed": 80}


def speed_run(controller, rc=None, plant=MOTOR, **options):
    given = {"reference": RAMP, "disturbance": RIPPLE, "output": "speed"}
    return src.simulate(plant, controller, rc, **given | options)


def reduction(off, on, clean, part):
    return np.std((off - clean)[part]) / np.std((on - clean)[part])


@pytest.fixture(scope="module")
def plain():
    return src.design_rc(MOTOR, PI, **REQUEST)


@pytest.fixture(scope="module")
def two():
    return src.design_rc(MOTOR, TWO_DOF, **REQUEST)


@pytest.fixture(scope="module")
def lagged():
    return src.design_rc(LAGGED_MOTOR, TWO_DOF, **REQUEST | {"max_order": 20})


@pytest.fixture(scope="module")
def servo():
    return src.design_rc(ROTOR, LEAD, **REQUEST | {"max_speed": 120})


def test_position_is_the_integral_of_a_speed():
    run = speed_run(PI, reference=np.full(6000, 30.0))
    assert np.diff(run.position) == pytest.approx((run.output[1:] + run.output[:-1]) * FAST / 2)
    loop = src.process_sensitivity(MOTOR, PI)(np.exp(1j * FAST * np.array([30, 180])))
    expected = np.linalg.norm(abs(loop) * [0.5, 0.4]) / np.sqrt(2)
    assert run.error[-4189:].std() == pytest.approx(expected, rel=0.02)
    assert expected == pytest.approx(0.48, abs=0.01)


@pytest.mark.parametrize("speed", [RAMP, 30 * np.tanh(2 * TIME)])
def test_speed_taken_for_position_warns(speed):
    with pytest.warns(UserWarning, match="output='speed'"):
        speed_run(PI, reference=speed, output=None)
    with warnings.catch_warnings(action="error"):
        speed_run(PI, reference=speed, output="position")
        speed_run(PI, reference=speed, output=None, position=np.cumsum(speed) * FAST)
        src.simulate(ROTOR, LEAD, reference=speed, disturbance=RIPPLE)


@pytest.mark.parametrize(
    "machine",
    [
        {},
        {"resolution": TURN / 2**17},
        {"friction": 0.3},
        {"start": 0, "saturation": 3},
        {"load": -2.0 * (TIME > 3)},
        {"reference": -RAMP},
    ],
    ids=lambda machine: "+".join(machine),
)
def test_speed_loops_learn_through_a_ramp(machine, plain, two):
    for controller, rc in (PI, plain), (TWO_DOF, two):
        off, on = (speed_run(controller, learner, **machine) for learner in (None, rc))
        clean = speed_run(controller, **machine, disturbance=None)
        for part in DURING, END:
            assert reduction(off.error, on.error, clean.error, part) > 70
        assert map_error(on.map, RIPPLE) < 0.02
        assert abs(on.feedforward).max() < 1.5  # the designed lag would take 30
        assert not on.learned.tripped


def test_a_speed_is_the_difference_of_counts():
    count = TURN / 4096
    run = speed_run(PI, resolution=count)
    counts = run.measured_position / count
    assert counts == pytest.approx(np.rint(run.position / count))
    assert (RAMP - run.measured_error)[1:] == pytest.approx(np.diff(counts) * count / FAST)


def test_a_map_from_a_log_with_counts_needs_their_delay_in_the_model():
    run = speed_run(TWO_DOF, resolution=TURN / 2**17)
    log = {"error": run.measured_error, "position": run.measured_position, "reference": RAMP}
    counted = ct.c2d(MOTOR, FAST) * ct.tf([1, 1], [2, 0], FAST)
    found = src.recover_map(counted, TWO_DOF, **log, period=TURN, max_order=12, output="speed")
    assert map_error(found, RIPPLE) < 0.01


def test_terms_in_a_speed_loop(plain):
    rc = plain.replace(terms=["acceleration"])
    speed = 50 + 20 * np.sin(4 * TIME)
    run = speed_run(PI, rc, reference=speed, friction=0.3)
    assert run.learned.terms["acceleration"].value == pytest.approx(INERTIA, rel=0.08)
    assert gain(speed_run(PI, reference=speed, friction=0.3), run, END) > 10
    assert not run.learned.tripped


def test_two_inputs_converge_as_their_feedback_does(plain, two):
    assert (plain.input_labels, two.input_labels) == (["e", "p"], ["e", "p", "r"])
    one = src.convergence(plain, LAGGED_MOTOR, PI, speeds=[10, 40])
    other = src.convergence(two, LAGGED_MOTOR, TWO_DOF, speeds=[10, 40])
    assert other.factor == pytest.approx(one.factor, abs=1e-6)
    assert other.safe.all()


@pytest.mark.parametrize("feedforward", [0, 1])
def test_a_cascade_keeps_its_lag_and_loses_its_ripple(feedforward):
    gains = {"position_gain": 30, "speed_gain": 2.5, "integral_gain": 60, "speed_filter": 400}
    cascade = src.cascade_controller(**gains, speed_feedforward=feedforward, dt=FAST)
    rc, r = src.design_rc(ROTOR, cascade, **REQUEST), 1000 + np.cumsum(RAMP) * FAST
    off, on, clean = (
        src.simulate(ROTOR, cascade, learner, reference=r, disturbance=scale * RIPPLE)
        for learner, scale in [(None, 1), (rc, 1), (None, 0)]
    )
    assert on.error[-1] == pytest.approx(70 * (1 - feedforward) / 30, abs=1e-3)
    assert reduction(off.error, on.error, clean.error, DURING) > 1000
    assert map_error(on.map, RIPPLE) < 1e-3


def test_the_diagram_and_the_stepper_agree_with_simulate(two):
    speed = 80 - 100 * TIME[:500]
    run = speed_run(TWO_DOF, two, reference=speed)
    assert run.feedforward.any()

    loop = src.closed_loop(MOTOR, TWO_DOF, two, disturbance=RIPPLE, output="speed")
    assert loop.input_labels == ["r", "w", "n"]
    at_rest = speed_run(TWO_DOF, two, reference=4 * speed[:250], start=0)
    diagram = ct.input_output_response(loop, at_rest.time, [at_rest.reference, 0, 0])
    assert diagram.outputs[0] == pytest.approx(at_rest.error, abs=1e-8)
    assert two.learned(diagram).map.weights == pytest.approx(at_rest.map.weights, abs=1e-8)
    assert at_rest.feedforward.any()

    stepper, inputs = two.stepper(), zip(run.error, run.position, speed, strict=True)
    assert [stepper.step(e, p, r=r) for e, p, r in inputs] == pytest.approx(run.feedforward)
    with pytest.raises(TypeError, match="pass r="):
        stepper.step(0.0, 0.0)


def test_in_a_drive_with_lag_delay_saturation_and_a_load_step(lagged):
    speeds = np.interp(TIME, [0, 1.5, 1.52, 2.5, 3], [50, 50, 78, 78, 60])
    load, stepper = 3.0 * (TIME > 3.5), lagged.stepper()
    (on, f), (off, _) = drive(speeds, stepper, load=load), drive(speeds, load=load)
    clean = drive(speeds, ripple=0, load=load)[0]
    assert reduction(off, on, clean, slice(2000, 3000)) > 100
    assert reduction(off, on, clean, slice(3000, 3500)) > 1  # the step saturates
    assert reduction(off, on, clean, slice(3500, None)) > 10
    assert reduction(off, on, clean, END) > 1000
    assert abs(f).max() < 1
    assert stepper.learned.converged


def test_counts_do_not_drown_the_orders_when_the_model_has_a_lag(lagged):
    assert "rolled off" in lagged.explain()
    left = []
    for speed in np.linspace(31, 79, 5):
        options = {"reference": np.full(6000, speed), "resolution": TURN / 2**14}
        run = speed_run(TWO_DOF, lagged, LAGGED_MOTOR, **options)
        left.append(np.std((run.feedforward + run.disturbance)[END]) / np.std(run.disturbance))
    assert np.median(left) < 0.15


def test_a_learner_follows_its_sensor_unless_that_is_corrected(servo):
    wobble = src.PositionMap.from_harmonics([8], period=TURN, sin=[3e-4])
    p = 120 * np.arange(3000) * DT
    off, on = (
        src.simulate(ROTOR, LEAD, rc, position=p, encoder_error=wobble) for rc in (None, servo)
    )
    assert on.measured_position == pytest.approx(p + wobble(p), abs=1e-12)
    assert on.measured_error == pytest.approx(on.error - wobble(p), abs=1e-12)
    assert on.measured_error[END].std() < 0.01 * off.measured_error[END].std()
    assert on.error[END].std() == pytest.approx(wobble(p).std(), rel=0.01)
    assert gain(off, on, END) < 0.2

    p = np.cumsum(np.interp(np.arange(4000), [0, 2000, 2200], [40, 40, 120])) * DT
    given = {"position": p, "disturbance": RIPPLE}
    log = src.simulate(ROTOR, LEAD, reference=p, disturbance=RIPPLE, encoder_error=wobble)
    correction = src.recover_encoder_error(
        ROTOR, LEAD, error=log.measured_error, position=log.measured_position, period=TURN
    )
    raw, corrected = (
        src.simulate(ROTOR, LEAD, servo, **given, encoder_error=error)
        for error in (wobble, lambda p: wobble(p) + correction(p + wobble(p)))
    )
    assert gain(raw, corrected, END) > 30


@pytest.mark.parametrize("as_map", [True, False])
def test_encoder_error_on_the_axis_itself(as_map):
    wobble = src.PositionMap.from_harmonics([2], period=TURN, sin=[1e-3])
    error = wobble if as_map else lambda p: 1e-3 * np.sin(2 * p)
    run = speed_run(PI, reference=RAMP[:500], encoder_error=error)
    assert run.measured_position == pytest.approx(run.position + wobble(run.position), abs=1e-12)
    slip = np.diff(wobble(run.position)) / FAST
    assert (run.error - run.measured_error)[1:] == pytest.approx(slip, abs=1e-9)


def test_block_names_match_exactly(servo):
    def block(name):
        return src.SpatialRC(servo.learning_filter, servo.memory, name=name)

    loop = src.closed_loop(ROTOR, LEAD, block("outer_rc"))
    run = ct.input_output_response(loop, np.arange(4) * DT, np.zeros((4, 4)))
    assert block("outer_rc").learned(run).periods == 0
    with pytest.raises(ValueError, match="exactly one block 'rc'"):
        block("rc").learned(run)


def test_start_needs_no_reference():
    run = src.simulate(ROTOR, LEAD, position=TIME[:500], start=1e-3)
    free = ct.step_response(ct.feedback(1, ct.c2d(ROTOR, DT) * LEAD), run.time).outputs
    assert run.output == pytest.approx(1e-3 * free, abs=1e-12)


def test_a_slice_with_a_trace_of_feedthrough_runs(servo):
    both = ct.append(ct.ss(ROTOR) + 4e-10, ct.ss(ROTOR))
    given = {"reference": 40 * TIME[:2000], "disturbance": RIPPLE}
    sliced, own = (src.simulate(plant, LEAD, servo, **given) for plant in (both[0, 0], ROTOR))
    assert sliced.error == pytest.approx(own.error, abs=1e-7)


def test_design_passes_on_no_warning_about_a_preview():
    plant = ROTOR * (s**2 - 6 * s + 600**2) / (s**2 + 60 * s + 600**2)
    lead = ct.c2d(ct.tf([1, 20], [1 / 400, 1]), DT, "tustin")
    with warnings.catch_warnings(record=True, action="always") as seen:
        src.design_rc(plant, lead, period=TURN, max_order=40, max_speed=30)
    assert not [item for item in seen if "preview" in str(item.message)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "velocity"}, "output must be"),
        ({"encoder_error": np.zeros(3)}, "encoder_error must be a function"),
        ({"encoder_error": lambda p: np.nan}, "encoder_error"),
        ({"start": np.inf}, "start"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        speed_run(PI, **options)
