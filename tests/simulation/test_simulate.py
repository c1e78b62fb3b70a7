import math
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialrc as src
from cases.loops import (
    COGGING,
    DT,
    FLEXIBLE,
    PAPER,
    ROTOR,
    TERMS,
    TURN,
    s,
    sensor_noise,
    spatial,
    steady,
)

POSITION = steady(1)
RC = spatial()


@pytest.mark.parametrize(
    "loop", [PAPER, ROTOR, ((s + 3) / (s + 20), ct.tf([0.5, -0.2], [1, -1], DT))]
)
def test_a_linear_loop_matches_python_control(loop):
    r, w, n = np.random.default_rng(0).normal(size=(3, 400))
    plant, controller = ct.c2d(ct.ss(loop[0]), DT), ct.ss(loop[1])
    y = ct.forced_response(ct.feedback(plant * controller), U=r - n).outputs
    y += ct.forced_response(ct.feedback(plant, controller), U=w).outputs
    run = src.simulate(*loop, reference=r, load=w, noise=n)
    assert_allclose(run.error, r - y, atol=1e-9)
    assert run.map is None


def test_encoder_saturation_and_own_position_match_a_plain_loop():
    plant, controller = ct.c2d(ct.ss(ROTOR[0]), DT), ct.ss(ROTOR[1])
    r = src.move_profile([2], max_speed=10, max_acceleration=150, max_jerk=1e4, dt=DT, dwell=0.1)
    x, xc, expected = np.zeros(plant.nstates), np.zeros(controller.nstates), []
    for target in r:
        y = (plant.C @ x).item()
        e = target - 3e-4 * round(y / 3e-4)
        u = np.clip((controller.C @ xc + controller.D * e).item(), -4, 4)
        x = plant.A @ x + plant.B[:, 0] * (u + math.sin(9 * y))
        xc = controller.A @ xc + controller.B[:, 0] * e
        expected.append(target - y)
    as_map = src.PositionMap.from_harmonics([9], period=TURN, sin=1)
    for disturbance in lambda p: math.sin(9 * p), as_map:
        run = src.simulate(
            *ROTOR, reference=r, disturbance=disturbance, resolution=3e-4, saturation=4
        )
        assert abs(run.command).max() == 4
        assert_allclose(run.error, expected, atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_friction_sticks_and_slides(sign):
    mass, nothing = sign / (2 * s**2 + 1e-3 * s + 1e-6), ct.tf(0, 1, DT)
    load = np.r_[np.full(500, 0.4), np.full(1000, 1.5), np.zeros(3000)]
    y = sign * src.simulate(mass, nothing, load=load, friction=0.5).output
    assert abs(y[:501]).max() < 1e-12
    assert y[1500] == pytest.approx(0.5 * 1.0 / 2, rel=1e-2)
    assert y[-1] == pytest.approx(0.25 + 0.5**2 / (2 * 0.25), rel=1e-2)  # coasts to a stop
    assert np.ptp(y[-500:]) < 1e-12


def test_a_free_axis_starts_on_its_reference():
    r = src.ramp_profile([0, 1], [0, 5], dt=DT)
    near, far, step = (
        src.simulate(*ROTOR, reference=r + offset, disturbance=COGGING, start=start)
        for offset, start in [(0, None), (1e6 * TURN, None), (TURN, 0)]
    )
    assert_allclose(far.error, near.error, atol=1e-7)
    assert step.error[0] == TURN


def test_lists_columns_and_views_are_taken_and_not_kept():
    expected = src.simulate(*PAPER, RC, position=POSITION, disturbance=COGGING).error
    frozen = POSITION.copy()
    frozen.flags.writeable = False
    for position in list(POSITION), pd.Series(POSITION), frozen, np.repeat(POSITION, 2)[::2]:
        run = src.simulate(*PAPER, RC, position=position, disturbance=COGGING)
        assert_array_equal(run.error, expected)
        assert not np.shares_memory(run.position, position)


def test_divergence_says_when_and_carries_the_run():
    position = steady(100, 22)
    with pytest.raises(src.DivergenceError, match=r"diverged at t = \d+\.\d+ s") as caught:
        src.simulate(*FLEXIBLE, RC, position=position, disturbance=COGGING)
    run = pickle.loads(pickle.dumps(caught.value)).response
    assert 1000 < len(run.error) == len(run.position) < len(position)
    assert np.isfinite(run.error).all()
    assert run.period_rms()[-1] > 1e6 * run.period_rms()[0]
    with pytest.warns(RuntimeWarning, match="is diverging"):
        src.simulate(*FLEXIBLE, RC, position=steady(30, 22), disturbance=COGGING)


def test_a_long_run_shows_progress_and_can_be_interrupted(monkeypatch, capsys):
    clock = iter(range(10**6))
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    src.simulate(*PAPER, position=steady(100), progress=True)
    assert "samples/s" in capsys.readouterr().err

    def interrupted(position):
        if position[0] > 100:
            raise KeyboardInterrupt
        return 0 * position

    with pytest.raises(KeyboardInterrupt):
        src.simulate(*PAPER, position=steady(100), disturbance=interrupted)
    assert not capsys.readouterr().err


def run(loop=PAPER, rc=RC, **options):
    return src.simulate(*loop, rc, **({"position": POSITION} | options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run((PAPER[0], -PAPER[1])), "unstable"),
        (lambda: run((ct.rss(2, 2, 2), PAPER[1])), "plant .*SISO"),
        (lambda: run((s, PAPER[1])), "plant .*proper"),
        (lambda: run((PAPER[0], ct.tf(1, 1, 2e-3))), "sample times must match.*rc.dt"),
        (lambda: run(noise=sensor_noise(POSITION[1:])), "position has 1727, noise has 1726"),
        (lambda: run(position=[0, np.nan]), "position must be finite, got nan at index 1"),
        (lambda: run(position=np.ones((3, 3))), "position must be one-dimensional"),
        (lambda: run(position=None), "length of the run"),
        (lambda: run(disturbance=lambda p: p * np.nan), "disturbance must be finite"),
        (lambda: run(position=None, load=[1, 2], disturbance=lambda p: np.nan), "disturbance"),
        (lambda: run(disturbance=lambda p: [1, 2]), "one number per position"),
        (lambda: run(disturbance=POSITION), "disturbance must be a function.*load"),
        (lambda: run(rc="spatial"), "rc must be a SpatialRC"),
        (lambda: run(rc=spatial(terms=TERMS)), "follow the reference"),
        (lambda: run(rc=None, learn=POSITION > 1), "learn needs a SpatialRC"),
        (lambda: run(index="reference"), "needs a reference"),
        (lambda: run(saturation=0), "saturation must be positive, got 0"),
        (lambda: run(((s + 1) / (s + 2), 0.1), friction=1), "algebraic loop"),
        (lambda: run(rc=None).period_rms(), "period is not known"),
        (lambda: spatial(noise_std=0), "noise_std must be positive, got 0"),
        (lambda: spatial(retention=1.5), "retention must be from 0 to 1, got 1.5"),
        (lambda: spatial(stride=2.5), "stride must be a whole number, got 2.5"),
        (lambda: spatial(update="turn"), "update must be one of 'period', 'sample'"),
        (lambda: spatial(terms=["pop"]), "terms must be one of .* got 'pop'"),
        (lambda: spatial(cutoff=-1), "cutoff must be positive"),
        (lambda: RC.replace(gain=0), "gain must be positive"),
        (lambda: RC.replace(map_offset=1), "initial_map"),
        (lambda: RC.replace(learning_filter=PAPER[1]), "learning_filter must be a PreviewFilter"),
        (lambda: RC.learned(np.zeros(5)), "must have shape"),
        (lambda: spatial(terms=TERMS).stepper().step(0, 0), "needs v"),
        (lambda: src.TimeRC(RC.learning_filter, 2), "period_samples must be at least 3"),
        (lambda: src.TimeRC(RC.learning_filter, 50, q_filter=[1, 2, 3]), "symmetric"),
        (lambda: src.ramp_profile([1, 2], [0, 1], dt=DT), "rising from 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("seed", range(20))
def test_moves_keep_their_limits_and_waste_no_time(seed):
    distance, *limits = 10 ** np.random.default_rng(seed).uniform([-1, 0, 1, 2], [1.5, 1.5, 2.5, 4])
    names = ["max_speed", "max_acceleration", "max_jerk"]
    r = src.move_profile([distance, 0], dt=DT, **dict(zip(names, limits, strict=True)))
    used = [abs(np.diff(r, n)).max() / DT**n / limit for n, limit in enumerate(limits, start=1)]
    assert max(used) <= 1 + 1e-5
    assert used[2] > 0.6
    assert (r[0], r.max(), r[-1]) == (0, distance, 0)


def test_ramps_and_reversals_are_the_integral_of_their_speed():
    time = np.arange(3001) * DT
    assert_allclose(
        src.ramp_profile([0, 3], [1, -5], dt=DT, start=2), 2 + time - time**2, atol=1e-12
    )
    r = src.reversing_profile(max_speed=3, cycle_time=2, duration=3, dt=DT)
    assert_allclose(np.gradient(r, DT)[1:-1], 3 * np.sin(np.pi * time[1:-1]), atol=1e-4)
