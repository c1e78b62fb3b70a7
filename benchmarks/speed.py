"""Warm speed, as ratios to other ways of doing the same job in the same run."""

import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

import control as ct
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ExpSineSquared

import spatialrc as src
from cases import dense_gp, measured
from cases.loops import COGGING, DT, PAPER, ROTOR, SPEED, TERMS, TURN, rms, spatial

Floats = NDArray[np.float64]
Job = Callable[[], object]
SAMPLES = 200_000


def seconds(job: Job, repeats: int = 1) -> float:
    """Return the shortest of some runs."""
    return min(timeit.repeat(job, number=1, repeat=repeats))


def race(name: str, ours: Job, theirs: Job, target: float = 0, rounds: int = 5) -> None:
    """Print the ratio of the median times. Taking turns gives both the machine's quiet spells."""
    ours()
    own, other = np.median([(seconds(ours), seconds(theirs)) for _ in range(rounds)], axis=0)
    report = f"  {own * 1e3:7.1f} ms, {other / own:6.2f} times as fast as {name}"
    if target:
        report += f", target {target:.2g}"
    if other < target * own:
        report += ": MISSED"
    print(report)


def race_python_control(
    loop: tuple[ct.LTI, ct.LTI], load: Callable[[], Floats], ours: Job, target: float
) -> None:
    """Race python-control, which evaluates the same `load` and runs the loop without learning."""
    system = src.process_sensitivity(*loop)
    race("ct.forced_response", ours, lambda: ct.forced_response(system, U=load()), target)


def cogging(p: Floats) -> Floats:
    """Return the paper's disturbance, as a user would write it."""
    return sum(a * np.sin(m * p) for m, a in {1: 1.5, 3: 0.8, 9: 0.6, 18: 0.4, 27: 0.2}.items())


def swinging(speed: float) -> Floats:
    """Return positions at `speed` ±40%."""
    return np.cumsum(speed * (1 + 0.4 * np.sin(0.8 * DT * np.arange(SAMPLES)))) * DT


def dense_loop(position: Floats) -> None:
    """Run the paper's loop with the dense GP in NumPy."""
    loop, inverse = src.process_sensitivity(*PAPER), src.learning_filter(*PAPER)
    causal, kernel, load = inverse.causal, dense_gp.periodic(), COGGING(position)
    x, z = np.zeros(loop.nstates), np.zeros(causal.nstates)
    error, applied, seen = np.zeros((3, len(position)))
    known, weights, first = np.empty(0), np.empty(0), 3 * inverse.preview
    for k, p in enumerate(position):
        applied[k], error[k] = kernel(p, known) @ weights, -loop.C[0] @ x
        x = loop.A @ x + loop.B[:, 0] * (applied[k] + load[k])
        then = k - inverse.preview
        seen[then] = applied[then] + causal.C[0] @ z + causal.D[0, 0] * error[k]
        z = causal.A @ z + causal.B[:, 0] * error[k]
        if then > first and position[then] - position[first] >= TURN:
            known = position[first:then]
            gram = kernel(known, known) + 1e-12 * np.eye(len(known))
            weights, first = solve(gram, seen[first:then], assume_a="pos"), then
    assert rms(error[-1717:]) < 1e-2 * rms(error[:1717]), "the reference did not learn"


def paper() -> None:
    """Time the paper's loop."""
    rc, position = spatial(), swinging(5)
    print(f"The paper's loop with learning, 5 rad/s ±40%, {SAMPLES:,} samples")
    ours = partial(src.simulate, *PAPER, rc, position=position, disturbance=cogging)
    race_python_control(PAPER, partial(cogging, position), ours, 12)
    race("the dense GP in a NumPy loop", ours, partial(dense_loop, position), rounds=1)

    print("The same, 5,000 samples")
    diagram, few = src.closed_loop(*PAPER, rc, disturbance=COGGING), position[:5000]
    blocks = partial(ct.input_output_response, diagram, np.arange(len(few)) * DT, [0, few, 0, 0])
    race("ct.input_output_response", partial(ours, position=few), blocks, rounds=2)


def orders() -> None:
    """Time few orders that are high, short periods, and the adaptive memory."""

    def job(rc: src.SpatialRC, position: Floats) -> Job:
        return partial(src.simulate, *PAPER, rc, position=position, disturbance=cogging)

    low, high, few = (
        spatial(kernel=src.HarmonicKernel(TURN, m))
        for m in ([1, 2, 3, 4], [1, 72, 144, 1000], [1, 2, 3])
    )
    print(f"Orders 1, 72, 144 and 1000, with a state of {high.nstates} numbers")
    race("orders 1 to 4", job(high, swinging(1)), job(low, swinging(1)), 0.5)

    short = np.arange(SAMPLES // 4) * TURN / 30
    designed = src.design_rc(*PAPER, period=TURN, max_order=3, max_speed=210)
    for name, rc in ("the paper's memory", few), ("design_rc", designed):
        print(f"Three orders at 30 samples a period, {name}")
        race_python_control(PAPER, partial(cogging, short), job(rc, short), 1)

    rc, position = src.design_rc(*PAPER, period=TURN, max_order=30, max_speed=7), swinging(5)
    print("design_rc with 30 orders, 5 rad/s ±40%")
    race_python_control(PAPER, partial(cogging, position), job(rc, position), 0)
    plain = job(rc.replace(adaptive=False, retention=0.5), position)
    race("the same with adaptive=False", job(rc, position), plain, 1 / 1.5)


def rotor() -> None:
    """Time a reversing axis on its own position, with all terms."""
    r = src.reversing_profile(max_speed=12, cycle_time=10, duration=SAMPLES * DT, dt=DT)
    rc = spatial(ROTOR, terms=TERMS)
    print(f"Own position, a map and three terms, {len(r):,} samples")
    ours = partial(src.simulate, *ROTOR, rc, reference=r, disturbance=COGGING, friction=0.5)
    race_python_control(ROTOR, partial(COGGING, r), ours, 3)


def stage() -> None:
    """Time the measured stage at 2 kHz with the measured cogging."""
    if not measured.folder():
        print(f"The stage is left out: {measured.MISSING}")
        return
    plant, pid = measured.stage()
    loop, position = (plant, ct.c2d(pid, 5e-4, "tustin")), np.arange(SAMPLES) * 2 * 5e-4
    rc = spatial(loop, src.PeriodicKernel(length_scale=0.025), noise_std=1e-3)
    table = src.PositionMap.from_table(measured.cogging_table(), period=TURN)
    print(f"The stage, {len(rc.memory.kernel.orders)} orders, {SAMPLES:,} samples")
    ours = partial(src.simulate, *loop, rc, position=position, disturbance=table)
    race_python_control(loop, partial(table, position), ours, 1)


def regression() -> None:
    """Time a fit with a given kernel."""
    rng = np.random.default_rng(0)
    p = rng.uniform(0, TURN, 4000)
    y = COGGING(p) + rng.normal(0, 0.05, len(p))
    baseline = GaussianProcessRegressor(ExpSineSquared(0.1, TURN), alpha=0.05**2, optimizer=None)
    print("fit_map with a given kernel, 4,000 points")
    ours = partial(src.fit_map, p, y, kernel=src.PeriodicKernel(), noise_std=0.05)
    race("scikit-learn", ours, partial(baseline.fit, p[:, None], y), 100, rounds=2)


def stepper() -> None:
    """Time single steps. The least of several equal runs takes out the operating system."""
    print("Stepper, in µs:            median   worst  worst seen   rate that the worst allows")
    position = (np.arange(20_000) * SPEED * DT).tolist()
    designs = {
        "the paper's kernel": spatial(),
        "design_rc, 30 orders": src.design_rc(*PAPER, period=TURN, max_order=30, max_speed=5),
        "update='sample'": spatial(update="sample", noise_std=0.1),
    }
    for name, rc in designs.items():
        times = np.empty((6, len(position)))
        for row in times:
            step = rc.stepper().step
            for k, p in enumerate(position):
                start = time.perf_counter()
                step(1e-6, p)
                row[k] = (time.perf_counter() - start) * 1e6
        median, worst, seen = np.median(times), times.min(axis=0).max(), times[1:].max()
        print(f"  {name:23}{median:8.1f}{worst:8.0f}{seen:12.0f}{1e3 / worst:9.1f} kHz")


def long_runs() -> None:
    """Time and weigh runs of one and ten million samples."""
    rc = spatial()
    for samples in 10**6, 10**7:
        position = np.arange(samples) * SPEED * DT
        job = partial(src.simulate, *PAPER, rc, position=position, disturbance=COGGING)
        elapsed = seconds(job, 2)
        tracemalloc.start()
        run = job()
        peak = tracemalloc.get_traced_memory()[1] + position.nbytes
        tracemalloc.stop()
        arrays = position, run.error, run.feedforward, run.command, run.disturbance, run.position
        print(
            f"{samples:>10,} samples: {elapsed / samples * 1e6:.2f} µs each, peak memory "
            f"{peak / sum(array.nbytes for array in arrays):.2f} times the arrays in and out"
        )


def main() -> None:
    """Print every figure."""
    for part in paper, orders, rotor, stage, regression, stepper, long_runs:
        part()
