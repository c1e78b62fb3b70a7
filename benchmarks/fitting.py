"""Accuracy, time and memory of `fit_map`."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import spatialrc as src
from cases import measured, recordings
from cases.loops import TURN, interpolated_tables, rms

Floats = NDArray[np.float64]
LENGTH_SCALES = (0.5, 0.35, 0.25, 0.15, 0.1, 0.06, 0.04, 0.028, 0.02, 0.014)
NOISE = 0.02


def cogging(p: Floats) -> Floats:
    """Return four orders like a real motor's, in A."""
    lines = {72: 0.185, 18: 0.042, 12: 0.03, 144: 0.023}
    return np.sum([size * np.sin(order * p + order) for order, size in lines.items()], axis=0)


def bump(p: Floats) -> Floats:
    """Return a smooth shape that suits the paper's kernel, in A."""
    return 0.4 * np.exp(-20 * (1 - np.cos(p - 1)))


def sweep(shape: Callable[[Floats], Floats], count: int, seed: int) -> tuple[Floats, Floats]:
    """Return random positions and noisy values."""
    rng = np.random.default_rng(seed)
    p = rng.uniform(0, TURN, count)
    return p, shape(p) + rng.normal(0, NOISE, count)


def held_out(p: Floats, y: Floats, at: Floats, truth: Floats) -> list[float]:
    """Return the RMS error of the fit, of the best table and of the paper's kernel at its best."""
    fit = src.fit_map(p, y, period=TURN)
    tables = interpolated_tables(p, y, at, 2 ** np.arange(4, 13))
    kernels = (src.PeriodicKernel(TURN, scale, rms(y)) for scale in LENGTH_SCALES)
    smooth = [src.fit_map(p, y, kernel=k, noise_std=fit.noise_std).mean(at) for k in kernels]
    return [min(rms(guess - truth) for guess in group) for group in ([fit(at)], tables, smooth)]


def motor(folder: Path) -> None:
    """Print the figures of the public motor sweep."""
    p, y = src.read_log(folder / "stopped_data.txt").complete("Position", "Iq")
    table = measured.cogging_table()
    for friction, robust in (True, False), (False, True), (True, True):
        start = time.process_time()
        fit = src.fit_map(p, y, period=TURN, friction=friction, robust=robust, value_unit="A")
        seconds = time.process_time() - start
        miss = rms(fit.mean(np.arange(len(table)) * TURN / len(table)) - table) / rms(table)
        print(f"{friction=}, {robust=}: {seconds:.2f} s, {miss:.1%} RMS from the published table")
    print(fit, "\n\nHeld-out RMS error in A: fit_map, best table, best length scale")
    chance = np.random.default_rng(0).random(len(p))
    splits = {
        "2% of the rows": chance < 0.02,
        "every 40th row": np.arange(len(p)) % 40 == 0,
        "half of the rows": chance < 0.5,
        "80% of the positions": chance[np.unique(p, return_inverse=True)[1]] < 0.8,
        "80% of the rows": chance < 0.8,
        "every other row": np.arange(len(p)) % 2 == 0,
    }
    for name, train in splits.items():
        print(f"motor, {name}:", np.round(held_out(p[train], y[train], p[~train], y[~train]), 4))
    y = y - fit.friction.value * np.where(np.arange(len(p)) <= p.argmax(), 1, -1)
    print("the same, minus its friction:", np.round(held_out(p[::2], y[::2], p[1::2], y[1::2]), 4))


def imperfect() -> None:
    """Print the held-out error on simulated faulty logs, relative to that of a plain fit."""
    print("\nHeld-out error relative to 8 harmonics and a trend: median, 95th percentile, worst")
    for make, count in (recordings.guide_log, 200), (recordings.two_way_sweep, 40):
        ratios = []
        for log in map(make, range(1000, 1000 + count)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                fit = src.fit_map(log.position, log.values, period=log.period)
            plain = recordings.held_out_error(log, recordings.plain_fit(log))
            ratios.append(recordings.held_out_error(log, fit) / plain)
        print(f"{count} of {make.__name__}:", np.quantile(ratios, [0.5, 0.95, 1]).round(2))


def resolvers() -> None:
    """Print the error of the map from sweeps with rests, changing speed and a late sensor."""
    errors = []
    for log in map(recordings.resolver_sweep, range(1000, 1060)):
        fit = src.fit_map(log.position, log.values, period=log.period)
        errors.append(np.std(fit(log.later) - log.later_values) / np.std(log.later_values))
    median, high, worst = np.quantile(errors, [0.5, 0.9, 1])
    print(f"60 resolver sweeps, error: median {median:.1%}, 90% {high:.1%}, worst {worst:.1%}")


def confidence() -> None:
    """Print how often the truth lies within two standard deviations, in correlated noise."""
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 200)
    truth = recordings.random_map(rng, 1.0, np.array([1, 2, 5]), np.array([3, 1.5, 1]))
    p, inside = np.arange(0, 3, 1 / 201.3), {True: [], False: []}
    for _ in range(30):
        y = truth(p) + 0.5 * recordings.coloured(rng, len(p), 10)
        for robust, found in inside.items():
            fit = src.fit_map(p, y, period=1, robust=robust)
            found.append(np.abs(fit(grid) - truth(grid)) < 2 * fit.std(grid))
    for robust, found in inside.items():
        print(f"Correlated noise, {robust=}: {np.mean(found):.0%} of the truth within two std")


def main() -> None:
    """Print the accuracy, time and memory of the fit."""
    if folder := measured.folder():
        motor(folder / "motor")
    else:
        print(f"The motor is left out: {measured.MISSING}")
    print("Synthetic sweeps, mean of 5 seeds: fit_map, best table, best length scale")
    for shape, count in (cogging, 100), (cogging, 400), (bump, 100):
        errors = [
            held_out(*sweep(shape, count, seed), *sweep(shape, 5000, 99)) for seed in range(5)
        ]
        print(f"{shape.__name__}, {count}:", np.mean(errors, axis=0).round(4))

    fits = [src.fit_map(*sweep(np.zeros_like, 1000, seed), period=TURN) for seed in range(50)]
    size = np.median([rms(fit.mean(np.linspace(0, TURN, 5000))) for fit in fits]) / NOISE
    fooled = sum(fit.dominant.order.size > 0 for fit in fits)
    print(f"\nPure noise, 1000 samples: median map {size:.1%} of it; an order in {fooled} of 50")

    imperfect()
    resolvers()
    confidence()

    for count in 10**5, 10**6:
        p, y = sweep(cogging, count, 0)
        tracemalloc.start()
        start = time.process_time()
        src.fit_map(p, y, period=TURN)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{count:,} rows: {seconds:.2f} s of CPU, peak allocation {peak / 1e6:.0f} MB")
