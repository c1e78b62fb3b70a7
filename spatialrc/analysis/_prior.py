"""The memory that `design_rc` chooses."""

import numpy as np

from ..controllers.spatial.memory import GPMemory
from ..gp.kernels import HarmonicKernel
from ..lti.preview import PreviewFilter


def choose_memory(
    inverse: PreviewFilter,
    period: float,
    max_order: int,
    cutoff: float,
    size: float | None,
    sensor_noise: float | None,
    why: dict[str, str],
) -> GPMemory:
    """Choose the kernel, the noise and the retention. Only the ratio of size to noise matters."""
    noise_std, retention = 1e-3 * (size or 1.0), 0.5
    why["noise_std"] = "0.1% of the prior's RMS, so that every order is learned in full"
    why["retention"] = "averages about two periods; give sensor_noise to average more"
    if sensor_noise is not None:
        band = np.linspace(0.01, 1, 100) * 2 * np.pi * cutoff * inverse.dt
        noise_std = sensor_noise * float(np.median(abs(inverse(np.exp(1j * band)))))
        size, retention = size or 1e3 * noise_std, 0.8
        why["noise_std"] = "sensor_noise through the inverse, at its median gain below the cutoff"
        why["retention"] = "leaves a third of one period's noise in the map"
    why["kernel"] = "equal priors, and nothing above max_order that could diverge or add noise"
    orders = np.arange(max_order + 1)
    kernel = HarmonicKernel(period, orders, std=(size or 1.0) / np.sqrt(len(orders)))
    return GPMemory(kernel, noise_std=noise_std, retention=retention, cutoff=cutoff)
