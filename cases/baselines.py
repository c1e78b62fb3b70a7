"""What engineers use in place of a Gaussian process. Each has ``step(e, p) -> f``."""

from collections import deque

import numpy as np

import spatialrc as src

TURN = 2 * np.pi


class Canceller:
    """Adaptive feedforward cancellation (filtered-x LMS), told a machine's three main orders."""

    def __init__(self, machine, rate=1.0):
        self.orders, self.rate = np.array([1, 6, 18] if machine.speed_loop else [1, 12, 24]), rate
        self.angles = np.geomspace(1e-4, 3.1, 2000)
        loop = src.process_sensitivity(machine.model, machine.controller)
        self.inverse = 1 / loop(np.exp(1j * self.angles))
        self.weights, self.past = np.zeros(3, complex), deque(maxlen=5)

    def step(self, e, p):
        self.past.append(p)
        speed = (p - self.past[0]) / max(len(self.past) - 1, 1)
        wave = np.exp(1j * self.orders * p)
        gain = np.interp(self.orders * abs(speed), self.angles, self.inverse)
        gain = gain if speed >= 0 else gain.conj()
        self.weights += 2 * self.rate * abs(speed) / TURN * e * gain * wave.conj()
        return float((self.weights @ wave).real)


class Table:
    """A table over position, corrected each turn by the binned, smoothed, filtered error.

    The gain starts at 1 and falls as 2/n to `gain`. `smooth` is a Gaussian's width, in bins.
    """

    def __init__(self, machine, gain=0.05, smooth=1.5, bins=256):
        inverse = src.learning_filter(machine.model, machine.controller)
        self.filter, self.gain, self.bins = inverse.causal, gain, bins
        self.x = np.zeros(self.filter.nstates)
        self.window = np.exp(-0.5 * (TURN * smooth * np.fft.rfftfreq(bins)) ** 2)
        self.table, self.sum, self.count = np.zeros((3, bins))
        self.past, self.travel, self.turns = deque(maxlen=inverse.preview + 1), 0.0, 0

    def step(self, e, p):
        f = self.filter
        residual, self.x = f.C[0] @ self.x + f.D[0, 0] * e, f.A @ self.x + f.B[:, 0] * e
        self.travel += abs(p - self.past[-1]) if self.past else 0.0
        self.past.append(p)
        for i, share in self._neighbours(self.past[0]):
            self.sum[i] += share * residual
            self.count[i] += share
        if self.travel >= TURN:
            seen = self.count > 1e-9
            mean = self.sum / np.where(seen, self.count, 1)
            mean -= seen * mean[seen].mean()
            self.turns += 1
            change = np.fft.irfft(np.fft.rfft(mean) * self.window, self.bins)
            self.table += max(self.gain, min(1, 2 / self.turns)) * change
            self.sum[:] = self.count[:] = self.travel = 0
        return float(sum(share * self.table[i] for i, share in self._neighbours(p)))

    def _neighbours(self, p):
        i, share = divmod(p / TURN * self.bins, 1)
        return (int(i) % self.bins, 1 - share), (int(i + 1) % self.bins, share)
