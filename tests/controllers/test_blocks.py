"""The blocks under python-control, and the stepper, against `simulate`."""

import copy
import pickle

import control as ct
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import spatialrc as src
from cases.loops import COGGING, DT, GRID, PAPER, ROTOR, TERMS, TURN, sensor_noise, spatial, steady

KERNEL = src.PeriodicKernel(length_scale=0.3)
POSITION = steady(3.2, TURN / 0.2)
TIME = np.arange(len(POSITION)) * DT
T_INVERSE = src.zpetc(src.complementary_sensitivity(*PAPER))


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-8 * abs(expected).max())


@pytest.mark.thorough
def test_blocks_work_side_by_side_in_a_hand_made_diagram():
    plant, controller = ct.c2d(ct.ss(PAPER[0]), DT), ct.ss(PAPER[1])
    designs = {
        "1": spatial(kernel=KERNEL).replace(name="one", inputs=["e1", "p"], outputs="f1"),
        "2": spatial(kernel=KERNEL, retention=0.5).replace(
            gain=0.5, name="two", inputs=["e2", "p"], outputs="f2"
        ),
        "3": src.TimeRC(T_INVERSE, 200.4, cutoff=120, inputs="e3", outputs="lead3"),
    }
    blocks = []
    for i, rc in designs.items():
        timed = isinstance(rc, src.TimeRC)
        blocks += [
            rc,
            ct.ss(plant, inputs=f"u{i}", outputs=f"y{i}", name=f"plant{i}"),
            ct.ss(controller, inputs=f"x{i}", outputs=f"c{i}", name=f"controller{i}"),
            ct.summing_junction([f"-y{i}"], f"e{i}", dt=DT),
            ct.summing_junction([f"e{i}"] + [f"lead{i}"] * timed, f"x{i}", dt=DT),
            ct.summing_junction([f"c{i}", "d"] + [f"f{i}"] * (not timed), f"u{i}", dt=DT),
        ]
    diagram = ct.interconnect(blocks, inputs=["p", "d"], outputs=["e1", "e2", "e3"])
    result = ct.input_output_response(diagram, TIME, [POSITION, COGGING(POSITION)])
    for error, rc in zip(result.outputs, designs.values(), strict=True):
        run = src.simulate(*PAPER, rc, position=POSITION, disturbance=COGGING)
        assert_same(error, run.error)
        if run.map is not None:
            assert_same(rc.learned(result).map(GRID), run.map(GRID))


@pytest.mark.parametrize(
    "rc", [None, src.TimeRC(T_INVERSE, 200), spatial(kernel=KERNEL, noise_std=0.1, update="sample")]
)
def test_closed_loop_matches_simulate(rc):
    r, w, n = 1e-5 * np.cos(9 * TIME), np.sin(5 * TIME), sensor_noise(TIME)
    loop = src.closed_loop(*PAPER, rc, disturbance=COGGING)
    result = ct.input_output_response(loop, TIME, [r, POSITION, w, n])
    run = src.simulate(
        *PAPER, rc, position=POSITION, disturbance=COGGING, reference=r, load=w, noise=n
    )
    for name, signal in dict(e=run.error, y=run.output, u=run.command, f=run.feedforward).items():
        assert_same(result.outputs[name], signal)


def test_own_position_terms_and_pausing_match_in_all_three():
    r = src.ramp_profile([0, 0.2, 0.5, 0.9], [0, 40, 40, -40], dt=DT)
    v, a = np.gradient(r, DT), np.pad(np.diff(r, 2) / DT**2, 1, "edge")
    time, n = np.arange(len(r)) * DT, sensor_noise(r)
    learn = (time < 0.3) | (time > 0.35)
    rc = spatial(ROTOR, KERNEL, terms=TERMS, noise_std=0.01, retention=0.9).replace(
        learn_input=True, initial_map=-0.5 * COGGING, limit=4.0, guard=True
    )
    run = src.simulate(*ROTOR, rc, reference=r, disturbance=COGGING, noise=n, learn=learn)
    assert len(run.history) >= 3

    loop = src.closed_loop(*ROTOR, rc, disturbance=COGGING, own_position=True)
    result = ct.input_output_response(loop, time, [r, 0 * r, n, v, a, 1.0 * learn])
    assert_same(result.outputs["e"], run.error)

    stepper, measured = rc.stepper(), run.output + n
    for _ in range(2):
        inputs = zip(r - measured, measured, v, a, learn, strict=True)
        f = [stepper.step(e, p, v=v, a=a, learn=on) for e, p, v, a, on in inputs]
        assert_same(f, run.feedforward)
        assert_same(stepper.map(GRID), run.map(GRID))
        stepper.reset()


def test_the_stepper_matches_simulate_bit_for_bit():
    rc = spatial()
    run = src.simulate(*PAPER, rc, position=POSITION, disturbance=COGGING)
    stepper = rc.stepper()
    f = [stepper.step(e, p) for e, p in zip(run.error[:300], POSITION, strict=False)]
    stepper = pickle.loads(pickle.dumps(stepper))
    f += [stepper.step(e, p) for e, p in zip(run.error[300:], POSITION[300:], strict=True)]
    assert_array_equal(f, run.feedforward)


@pytest.mark.parametrize(("samples", "q"), [(50, [1.0]), (50, [0.25, 0.5, 0.25]), (50.5, [1.0])])
def test_time_rc_is_its_transfer_function(samples, q):
    rc = src.TimeRC(T_INVERSE, samples, gain=0.7, q_filter=q)
    e = sensor_noise(TIME, 1.0)
    taps = q if samples == 50 else np.array([-1, 9, 9, -1]) / 16
    delay = np.r_[np.zeros(50 - (len(taps) - 1) // 2), taps]
    filtered = ct.forced_response(T_INVERSE.causal, TIME, e).outputs
    expected = lfilter(0.7 * delay[T_INVERSE.preview :], np.r_[1, -delay[1:]], filtered)
    assert_same(ct.input_output_response(rc, TIME, e).outputs, expected)


def test_callbacks_are_pure_and_runs_leave_the_controller_alone():
    rc = spatial(kernel=KERNEL)
    x = np.zeros(rc.nstates, int)
    following = rc.dynamics(0, x, [1e-5, 0.3])
    kept = following.copy()
    rc.output(0, following, [1, 2]), rc.dynamics(0, following, [1, 2])
    assert not x.any()
    assert_array_equal(following, kept)
    assert isinstance(rc, ct.NonlinearIOSystem)
    assert rc.dt == DT

    copies = [rc, rc, rc.copy(), copy.deepcopy(rc), pickle.loads(pickle.dumps(rc))]
    runs = [src.simulate(*PAPER, c, position=POSITION, disturbance=COGGING) for c in copies]
    for run in runs[1:]:
        assert_array_equal(run.error, runs[0].error)


@pytest.mark.thorough
def test_a_sweep_runs_in_worker_processes():
    designs = [spatial(kernel=KERNEL), src.TimeRC(T_INVERSE, 200)]
    job = joblib.delayed(src.simulate)
    jobs = [job(*PAPER, rc, position=POSITION, disturbance=COGGING) for rc in designs]
    for remote, (function, args, options) in zip(joblib.Parallel(2)(jobs), jobs, strict=True):
        local = function(*args, **options)
        assert_same(remote.error, local.error)
        if local.map is not None:
            assert_same(remote.map.std(GRID), local.map.std(GRID))
