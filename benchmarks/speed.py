"""Warm speed, as ratios to other ways of doing the same job in the same run."""

import time
import tracemalloc
from collections.abc import Callable

import control as ct
import dense_gp
import measured
import numpy as np
from loops import COGGING, DT, PAPER, ROTOR, SPEED, TERMS, TURN, rms, spatial
from numpy.typing import NDArray
from scipy.linalg import solve
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ExpSineSquared

import spatialrc as src

Floats = NDArray[np.float64]
SAMPLES = 200_000


def seconds(job: Callable[[], object], repeats: int = 7) -> float:
    """Return the shortest of several runs, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def report(what: str, ours: float, theirs: float, target: float | None = None) -> None:
    """Print the ratio of two times in s, and whether it meets `target`."""
    verdict = "" if target is None else f"  target {target}" + ": MISSED" * (theirs < target * ours)
    print(f"  {what:34}{theirs / ours:8.1f} times as fast{verdict}")


def forced_response(loop: tuple[ct.LTI, ct.LTI], load: Floats) -> float:
    """Return the time in s that python-control takes for the loop without learning."""
    system = src.process_sensitivity(*loop)
    return seconds(lambda: ct.forced_response(system, U=load), 3)


def dense_loop(position: Floats) -> Floats:
    """Return the error of the paper's loop, with the dense GP in NumPy."""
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
    return error


def paper() -> None:
    """Time the paper's loop."""
    rc, position = spatial(), np.arange(SAMPLES) * SPEED * DT
    ours = seconds(lambda: src.simulate(*PAPER, rc, position=position, disturbance=COGGING))
    print(f"The paper's loop with learning: {ours / SAMPLES * 1e6:.2f} µs per sample")
    report("ct.forced_response, no learning", ours, forced_response(PAPER, COGGING(position)), 10)

    start = time.perf_counter()
    error = dense_loop(position)
    report("the dense GP in a NumPy loop", ours, time.perf_counter() - start, 150)
    assert rms(error[-1717:]) < 1e-4 * rms(error[:1717]), "the reference did not learn"

    diagram, few = src.closed_loop(*PAPER, rc, disturbance=COGGING), 4000
    inputs = [0, position[:few], 0, 0]
    blocks = seconds(lambda: ct.input_output_response(diagram, np.arange(few) * DT, inputs), 2)
    report("ct.input_output_response", ours, blocks * SAMPLES / few)


def rotor() -> None:
    """Time a reversing axis on its own position, with all terms."""
    r = src.reversing_profile(max_speed=12, cycle_time=10, duration=SAMPLES * DT, dt=DT)
    rc = spatial(ROTOR, terms=TERMS)
    ours = seconds(lambda: src.simulate(*ROTOR, rc, reference=r, disturbance=COGGING, friction=0.5))
    print(f"Own position, a map and three terms: {ours / len(r) * 1e6:.2f} µs per sample")
    report("ct.forced_response, no learning", ours, forced_response(ROTOR, COGGING(r)), 3)


def stage() -> None:
    """Time the measured stage at 2 kHz with the measured cogging."""
    if not measured.folder():
        print(f"The stage is left out: {measured.MISSING}")
        return
    plant, pid = measured.stage()
    loop, position = (plant, ct.c2d(pid, 5e-4, "tustin")), np.arange(SAMPLES) * 2 * 5e-4
    rc = spatial(loop, src.PeriodicKernel(length_scale=0.025), noise_std=1e-3)
    table = src.PositionMap.from_table(measured.cogging_table(), period=TURN)
    ours = seconds(lambda: src.simulate(*loop, rc, position=position, disturbance=table), 4)
    orders = len(rc.memory.kernel.orders)
    print(f"The stage, {orders} orders: {ours / SAMPLES * 1e6:.2f} µs per sample")
    report("ct.forced_response, no learning", ours, forced_response(loop, table(position)), 1)


def regression() -> None:
    """Time a fit with a given kernel."""
    rng = np.random.default_rng(0)
    p = rng.uniform(0, TURN, 4000)
    y = COGGING(p) + rng.normal(0, 0.05, len(p))
    rival = GaussianProcessRegressor(ExpSineSquared(0.1, TURN), alpha=0.05**2, optimizer=None)
    ours = seconds(lambda: src.fit_map(p, y, kernel=src.PeriodicKernel(), noise_std=0.05))
    print(f"fit_map with a given kernel, 4,000 points: {ours * 1e3:.2f} ms")
    report("scikit-learn", ours, seconds(lambda: rival.fit(p[:, None], y), 2), 100)


def stepper() -> None:
    """Time single steps. The least of several equal runs takes out the operating system."""
    print("Stepper, in µs:            median   worst  worst seen   rate that the worst allows")
    position = (np.arange(20_000) * SPEED * DT).tolist()
    designs = {
        "the paper's kernel": spatial(),
        "30 orders": spatial(kernel=src.HarmonicKernel(TURN, np.arange(31))),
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

        def job(position: Floats = position) -> src.Response:
            return src.simulate(*PAPER, rc, position=position, disturbance=COGGING, progress=False)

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
    for part in paper, rotor, stage, regression, stepper, long_runs:
        part()
