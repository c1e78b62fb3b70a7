"""Fit a map to samples."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..gp.basis import MAX_ORDER
from ..gp.kernels import PERIOD_HINT, HarmonicKernel, Kernel
from ..gp.position_map import PositionMap
from ..gp.regression import Spread
from ._aliases import choose_for_sweep
from ._evidence import Posterior, Samples
from ._sampling import describe, direction_if_clear, friction_terms
from ._selection import choose_prior
from .fitted import Estimate, FittedMap
from .terms import joint_posterior, likeliest_noise

__all__ = ["FittedMap", "fit_map"]

DEFAULT_MAX_ORDER = 2048


class _Solution(NamedTuple):
    kernel: Kernel
    noise_std: float
    weights: Floats
    spread: Spread
    term_mean: Floats
    term_std: Floats


def fit_map(
    position: ArrayLike,
    values: ArrayLike,
    *,
    period: float | None = None,
    kernel: Kernel | None = None,
    noise_std: float | None = None,
    max_order: int | None = None,
    friction: bool = False,
    velocity: ArrayLike | None = None,
    offset: bool = False,
    position_unit: str = "",
    value_unit: str = "",
) -> FittedMap:
    """Fit a periodic map to samples, with a Gaussian process.

    With `period` alone, the noise and a prior per order are chosen by marginal likelihood.
    With `kernel` and `noise_std`, the result is the exact posterior for a prior mean of zero.

    Parameters
    ----------
    position : array_like
        In any unit, wrapped or not, evenly spaced or not. Positions may repeat.
    values : array_like
        What to add to the command at each position, such as the holding current.
    period : float, optional
        Length of one repetition, in position units. Needed unless `kernel` is given.
    kernel : Kernel, optional
        The prior. By default it is chosen from the data.
    noise_std : float, optional
        Noise of one sample, in command units. By default it is chosen from the data.
    max_order : int, optional
        Highest order of a chosen kernel, in cycles per period. By default 2048.
    friction : bool
        Keep a term that changes sign with the direction of motion out of the map. The direction
        comes from `velocity` or, without it, from the order of the positions.
    velocity : array_like, optional
        Velocity or direction of each sample, for `friction`. Only its sign is used.
    offset : bool
        Keep the constant out of the map.
    position_unit, value_unit : str
        Labels for reports, plots, files and exports.

    Returns
    -------
    FittedMap
        The map, with the kernel, the noise and a report.

    Warns
    -----
    UserWarning
        If a kernel is chosen from samples that cover less than three quarters of the period.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> angle = rng.uniform(0, 360, 300)
    >>> current = 0.2 * np.sin(np.radians(72 * angle)) + rng.normal(0, 0.02, 300)
    >>> fit = src.fit_map(angle, current, period=360)
    >>> fit.dominant.order, fit.dominant.amplitude.round(2), round(fit.noise_std, 2)
    (array([72.]), array([0.2]), 0.02)
    """
    position, values = check.vector("position", position), check.vector("values", values)
    check.same_length(position=position, values=values)
    period = _period(period, kernel)
    if kernel is not None and max_order is not None:
        raise ValueError(f"max_order={max_order} limits a chosen kernel; omit it or kernel")
    if noise_std is not None:
        noise_std = check.positive("noise_std", noise_std, "omit it to choose it from the data")
    turns = position / period
    check.between("position / period", np.abs(turns).max(), 0, 1e12, "check the unit of period")
    friction, offset = _flag("friction", friction), _flag("offset", offset)
    constant = offset or kernel is None
    terms = _terms(turns, friction, velocity, constant, spare=noise_std is None)
    sampling = describe(turns)

    if kernel is None:
        top = DEFAULT_MAX_ORDER if max_order is None else max_order
        top = check.integer("max_order", top, 1, MAX_ORDER)
        solution = _chosen(period, top, noise_std, position, values, terms, friction, offset)
        tried = np.arange(1.0, top + 1)
        if sampling.coverage < 0.75:
            warnings.warn(
                f"position covers {sampling.coverage:.0%} of period={period:g}, so the map is a "
                "guess in the rest; log a whole period, and check that both have the same unit",
                stacklevel=2,
            )
    else:
        solution, tried = _given(kernel, noise_std, position, values, terms, offset), kernel.orders

    found = list(map(Estimate, solution.term_mean.tolist(), solution.term_std.tolist()))
    units = {"position_unit": position_unit, "value_unit": value_unit}
    return FittedMap(
        PositionMap(solution.kernel.basis, solution.weights, solution.spread, **units),
        kernel=solution.kernel,
        noise_std=solution.noise_std,
        friction=found[0] if friction else None,
        offset=found[-1] if offset else None,
        sampling=sampling,
        tried=tried,
    )


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(
            f"{name} must be True or False, got a {type(value).__name__}; its size is fitted"
        )
    return bool(value)


def _period(period: float | None, kernel: Kernel | None) -> float:
    if kernel is None:
        if period is None:
            raise ValueError(f"period or kernel is needed, got neither; {PERIOD_HINT}")
        return check.positive("period", period, PERIOD_HINT)
    check.instance("kernel", kernel, Kernel, "use PeriodicKernel or HarmonicKernel")
    if period is not None and abs(check.positive("period", period) / kernel.period - 1) > 1e-14:
        raise ValueError(f"period={period} differs from the kernel's {kernel.period}; omit one")
    return kernel.period


def _terms(
    turns: Floats, friction: bool, velocity: ArrayLike | None, constant: bool, *, spare: bool
) -> Floats:
    """Return the columns with a flat prior: those of friction first, the constant last."""
    if velocity is not None:
        if not friction:
            raise ValueError("velocity is used only to separate friction; pass friction=True too")
        velocity = check.vector("velocity", velocity)
        check.same_length(position=turns, velocity=velocity)
    columns = friction_terms(turns, velocity) if friction else []
    if constant:
        columns.append(np.ones(len(turns)))
    if len(turns) < len(columns) + spare:
        raise ValueError(
            f"values must hold at least {len(columns) + spare} samples for this fit, got "
            f"{len(turns)}; log more, or pass kernel and noise_std"
        )
    return np.column_stack(columns) if columns else np.empty((len(turns), 0))


def _given(
    kernel: Kernel,
    noise_std: float | None,
    position: Floats,
    values: Floats,
    terms: Floats,
    offset: bool,
) -> _Solution:
    basis, variances = kernel.basis, kernel.column_variances.copy()
    if offset and variances[1:].any():
        variances[0] = 0.0
    if noise_std is None:
        noise_std = likeliest_noise(basis, variances, position, values, terms)
    found = joint_posterior(basis, variances, noise_std, position, values, terms)
    return _Solution(kernel, noise_std, *found)


def _search(
    turns: Floats, values: Floats, terms: Floats, top: int, noise_std: float | None, friction: bool
) -> Posterior:
    samples = Samples(turns, values, terms, top, noise_std)
    if friction:
        return choose_for_sweep(samples, turns, terms[:, 0])
    direction = direction_if_clear(turns)
    if direction is None:
        return choose_prior(samples).posterior
    # Where one direction has more samples, friction would pass for a feature of the map.
    # So the prior is chosen without it, and it then counts as noise.
    both = Samples(turns, values, np.c_[direction, terms], top, noise_std)
    clean = choose_for_sweep(both, turns, direction)
    left_in = clean.joint()[0][-2] / both.scale * direction.std() if noise_std is None else 0
    return Posterior(samples, clean.ratios / (1 + left_in**2 / clean.noise))


def _chosen(
    period: float,
    top: int,
    noise_std: float | None,
    position: Floats,
    values: Floats,
    terms: Floats,
    friction: bool,
    offset: bool,
) -> _Solution:
    if peak := np.abs(values).max():
        check.between("the largest of values", peak, 1e-80, 1e80, "change the units")
    best = _search(position / period, values, terms, top, noise_std, friction)
    mean, root = best.joint()
    pairs, std = 2 * len(best.orders), np.linalg.norm(root, axis=1)
    noise = best.samples.scale * best.noise**0.5
    sizes = np.r_[np.hypot(mean[-1], std[-1]), noise * np.sqrt(best.ratios[best.orders])]
    kernel = HarmonicKernel(period, np.r_[0, best.orders], std=sizes)
    if noise_std is not None and not np.isclose(noise_std, noise, rtol=1e-9, atol=0):
        # The given noise is below what the sums resolve, so solve from the samples.
        return _given(
            kernel, noise_std, position, values, terms[:, : None if offset else -1], offset
        )

    basis = kernel.basis
    columns = np.column_stack([side[best.orders] for side in basis.pairs]).ravel()
    rows = np.arange(pairs)
    if not offset:
        columns, rows = np.r_[columns, 0], np.r_[rows, -1]
    weights = np.zeros(basis.size)
    weights[columns] = mean[rows]
    spread = Spread(columns, root[rows])
    return _Solution(kernel, noise_std or noise, weights, spread, mean[pairs:], std[pairs:])
