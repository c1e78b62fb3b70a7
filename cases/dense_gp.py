"""The paper's dense GP formulas: the independent reference for tests and benchmarks."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve


def periodic(period=2 * np.pi, length_scale=0.1, std=1.0):
    def kernel(a, b):
        sine = np.sin(np.pi * np.subtract.outer(a, b) / period)
        return std**2 * np.exp(-2 * sine**2 / length_scale**2)

    return kernel


def posterior(kernel, noise_std, position, values, at):
    """Mean and standard deviation at `at`. `noise_std` may differ from sample to sample."""
    noise = np.diag(np.broadcast_to(np.square(noise_std), len(position)))
    factor = cho_factor(kernel(position, position) + noise)
    cross = kernel(position, at)
    variance = kernel(0.0, 0.0) - np.sum(cross * cho_solve(factor, cross), axis=0)
    return cross.T @ cho_solve(factor, values), np.sqrt(variance)
