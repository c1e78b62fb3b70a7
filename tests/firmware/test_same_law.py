"""The C code against the Python law: exactly in double precision, and by results in float32."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.loops import rms
from cases.machines import MACHINES, TURN, drive, per_turn, servo
from cases.marks import few_of
from cases.random_exports import mismatch, random_export

pytestmark = pytest.mark.usefixtures("compiler")
QUICK = ("-O0",)


@pytest.mark.parametrize("seed", few_of([1, 3, 4, 6, 9, 45, 65], 3))
def test_double_precision_matches_python(seed):
    case = random_export(seed)
    difference, stepper = mismatch(case)
    assert difference < 1e-8
    status, learned = stepper.status, case.learned
    assert status[:4] == (learned.periods, learned.rejected, learned.skipped, 0)
    assert status.tripped == learned.tripped
    assert status.lowest_held == min(learned.held, default=-1)
    assert status.benefit == pytest.approx(learned.benefit, rel=0.2)
    assert stepper.map(2.0) == pytest.approx(learned.map(2.0), abs=1e-7 * abs(case.outputs).max())
    at, saved = np.linspace(-1, 25, 200), stepper.feedforward
    for name, expected in learned.feedforward.maps.items():
        assert saved.maps[name](at) == pytest.approx(
            expected(at), abs=1e-7 * abs(expected(at)).max()
        )
    assert saved.terms == pytest.approx(learned.feedforward.terms, rel=1e-6)


@cache
def designed(speed_loop):
    rc = (drive() if speed_loop else servo()).design()
    return rc, src.to_c(rc, counts_per_period=2**17)


def in_c(machine, every=20):
    stepper = designed(machine.speed_loop)[1].stepper(service_every=every, flags=QUICK)
    return per_turn(machine, stepper.step), stepper


@pytest.mark.filterwarnings("ignore:the divergence guard", "ignore:the ripple slides")
@pytest.mark.parametrize("name", few_of(MACHINES, 2))
def test_float32_with_a_late_service_ends_like_python(name):
    machine = MACHINES[name]
    python = designed(machine.speed_loop)[0].stepper()
    expected, (found, stepper) = per_turn(machine, python.step), in_c(machine)
    margin = 1.5 if name == "glitches" else 1.15  # the wait for the service cuts its last glitch
    assert rms(found[-10:]) < margin * rms(expected[-10:])
    assert stepper.status.failed == 0
    if name in ("steady", "speed loop", "wrong period"):
        assert stepper.status.converged == (name != "wrong period")


def test_converged_is_withdrawn_while_the_map_is_wrong():
    machine = servo(times=(0, 9), growth=lambda t: 1 + 0.3 * (t > 5))
    stepper, verdicts = designed(False)[1].stepper(flags=QUICK), {}
    at = np.linspace(0, TURN, 200)
    ripple = sum(size * np.sin(order * (at + 1)) for order, size in machine.ripple.items())
    times = iter(np.arange(0, 9, 1e-3))

    def step(e, p):
        f, status, time = stepper.step(e, p), stepper.status, next(times)
        if status.periods not in verdicts:
            true = ripple * machine.growth(time - 0.3)  # the period that has just ended
            verdicts[status.periods] = status.converged, rms(stepper.map(at) + true) / rms(true)
        return f

    per_turn(machine, step)
    converged, error = np.transpose([*verdicts.values()])
    assert error[converged > 0].max() < 0.05
    assert converged[[12, 17, -1]].tolist() == [1, 0, 1]


def test_a_service_that_is_very_late_or_never_comes_is_safe():
    machine = servo(times=(0, 9))
    off, (late, _), (never, stepper) = per_turn(machine), in_c(machine, 500), in_c(machine, None)
    assert late[-1] < off[-1] / 20
    assert (late < 1.01 * off).all()
    assert never.tolist() == off.tolist()
    assert (stepper.status.periods, stepper.service(), stepper.service()) == (0, True, False)


def test_a_load_far_above_the_ripple_costs_no_digits():
    machine = drive(times=(0, 4), noise=1e-5, load=lambda t: np.full_like(t, 300))
    double = src.to_c(designed(True)[0], counts_per_period=2**17, precision="double")
    expected = per_turn(machine, double.stepper(service_every=20, flags=QUICK).step)
    found = in_c(machine)[0]
    assert rms(found[-5:]) < 1.2 * rms(expected[-5:])
    assert found[-1] < 1e-6 * found[0]


@pytest.mark.thorough
def test_float32_on_the_measured_stage(stage, cogging_table):
    amplitudes = abs(np.fft.rfft(cogging_table))[1:145] * 2 / len(cogging_table)
    machine = replace(
        servo(),
        model=stage[0],
        controller=ct.c2d(stage[1], 5e-4, "tustin"),
        max_order=144,
        max_speed=4,
        times=(0, 13),
        speeds=(4, 4),
        ripple=dict(enumerate(amplitudes, 1)),
        noise=0,
        count=TURN / 2**32,
    )
    stepper = src.to_c(machine.design(), counts_per_period=2**32).stepper(service_every=20)
    off = per_turn(replace(machine, times=(0, 3.5)))
    assert off[-1] / per_turn(machine, stepper.step)[-1] > 300


def test_a_reference_that_grows_without_bound():
    law = src.cascade_controller(position_gain=30, speed_gain=2.5, integral_gain=60, dt=1e-3)
    plant = ct.c2d(ct.ss(ct.tf(1, [0.02, 0.01, 0])), 1e-3)
    rc = src.design_rc(plant, law, period=TURN, orders=[12], max_speed=30)
    stepper = src.to_c(rc, counts_per_period=2**24).stepper(service_every=20, flags=QUICK)
    x, state, far = np.zeros(2), np.zeros(law.nstates), 1e5 * TURN
    for r in np.arange(6000) * 0.02:
        y = (plant.C @ x).item()
        f = stepper.step(r - y, y + far, r=r + far)
        u, state = (law.C @ state + law.D @ [r, y]).item(), law.A @ state + law.B @ [r, y]
        x = plant.A @ x + plant.B[:, 0] * (u + f + 0.3 * np.sin(12 * y))
    at = np.linspace(0, TURN, 300)
    assert abs(stepper.map(at) + 0.3 * np.sin(12 * at)).max() < 1e-3


@pytest.mark.parametrize("direction", [1, -1])
def test_the_phase_is_exact_after_a_billion_turns(direction):
    counts, orders = Fraction(1000, 3), [1, 2.5, 7]
    start = src.PositionMap.from_harmonics(orders, period=TURN, cos=1.0)
    rc = servo().design(max_order=7).replace(initial_map=start, fade_time=0)
    stepper = src.to_c(rc, counts_per_period=counts).stepper(service_every=None, flags=QUICK)
    # Whole periods per sample look like standstill, so nothing is taken to alias.
    for k in range(200):
        stepper.step(0.0, direction * k * 6e6 * TURN)
    for count in direction * 199 * 2 * 10**9 + np.arange(20):
        exact = sum(np.cos(TURN * float(Fraction(m) * int(count) / counts % 1)) for m in orders)
        assert stepper.step(0.0, count * TURN / counts) == pytest.approx(exact, abs=1e-5)


def test_a_long_period_with_sparse_orders():
    """Only float32 pools samples, and leaves out the lines between sparse orders."""
    kernel, unity = src.HarmonicKernel(TURN, [12, 18, 72, 144]), ct.ss([], [], [], 1, 1e-4)
    rc = src.SpatialRC(src.PreviewFilter(unity, 0), src.GPMemory(kernel))
    ripple = src.PositionMap.from_harmonics(kernel.orders, period=TURN, cos=[1, 2, 3, 4], sin=1)
    stepper = src.to_c(rc, counts_per_period=2**30).stepper(flags=QUICK)
    position = np.r_[np.linspace(0, 6.1, 80_000), np.linspace(6.1, TURN + 0.05, 10_000)]
    for e, p in zip(ripple(position).tolist(), position.tolist(), strict=True):
        stepper.step(e, p)
    assert stepper.map(position[::99]) == pytest.approx(ripple(position[::99]), abs=0.01)
