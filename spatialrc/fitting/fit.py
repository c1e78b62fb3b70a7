"""Fit a map to samples."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._warnings import DataWarning
from ..gp.basis import MAX_ORDER
from ..gp.kernels import PERIOD_HINT, Kernel
from . import _scaled_maps, _travel
from ._log_fit import LogFit, Recording, Settings
from ._pauses import moving_rows
from ._terms import checked_terms, term_columns
from ._wraps import undo_wraps
from .fitted import FittedMap

__all__ = ["FittedMap", "fit_map"]


def fit_map(
    position: ArrayLike,
    values: ArrayLike,
    *,
    period: float | None = None,
    kernel: Kernel | None = None,
    noise_std: float | None = None,
    max_order: int | None = None,
    friction: bool = False,
    terms: Iterable[str] = (),
    velocity: ArrayLike | None = None,
    dt: float | None = None,
    offset: bool = False,
    signals: Mapping[str, ArrayLike] | None = None,
    wrap: float | None = None,
    robust: bool = True,
    position_unit: str = "",
    value_unit: str = "",
) -> FittedMap:
    """Fit a map to samples, with a Gaussian process.

    With `period` alone, the noise and a prior per order are chosen by marginal likelihood.
    Pauses, drift, wander, outliers, lag, a part in proportion to speed and non-integer orders
    are kept out of the map.
    With `kernel` and `noise_std`, the result is the exact posterior for a prior mean of zero.

    Parameters
    ----------
    position : array_like
        In any unit, wrapped or not, evenly spaced or not. Positions may repeat. Keep the
        samples in logged order, which shows drift and lag.
    values : array_like
        What to add to the command at each position, such as the holding current.
    period : float, optional
        Length of one repetition, in position units. Needed unless `kernel` is given.
    kernel : Kernel, optional
        The prior. By default it is chosen from the data. If it has a travel, so has the result;
        `position` is then taken as it is, and lag, drift and wander are not
        sought. If it is scaled by signals, pass exactly those as `signals`.
    noise_std : float, optional
        Noise of one sample, in command units. By default it is chosen from the data.
    max_order : int, optional
        Highest order of a chosen kernel, in cycles per period. By default it is the highest that
        the sampling resolves, up to 2048. A higher one admits orders that have aliases.
    friction : bool
        Keep a term that changes sign with the direction of motion out of the map. The direction
        comes from `velocity` or, without it, from the order of the positions.
    terms : sequence of {"friction", "velocity", "acceleration", "jerk", "snap"}
        Feedforward to fit beside the map; see `FittedMap.terms`. All but friction multiply a
        derivative of position, which must vary in the log. Time is in the unit of `velocity`
        or `dt`, and without both it is counted in samples.
    velocity : array_like, optional
        Velocity of each sample, in position units per s, for `friction` and `terms`. For friction
        alone its sign is enough. By default it is the derivative of `position`.
    dt : float, optional
        Time between samples in s, for `terms`.
    offset : bool
        Keep the constant out of the map.
    signals : dict of array_like, optional
        Named signals of any size and unit, one value per sample. Each multiplies a map of its
        own, which is added to the plain one. See `FittedMap.maps`. Its prior is the kernel divided
        by the signal's mean square. A signal must differ by 2% of its RMS between visits to the
        same position, or its map is left at zero.
    wrap : float, optional
        Range at which `position` wraps, such as 65536. By default it is found from the jumps.
    robust : bool
        If false, take every sample as it is, with independent noise.
    position_unit, value_unit : str
        Labels for reports, plots, files and exports.

    Returns
    -------
    FittedMap
        The map, with the kernel, the noise and a report.

    Warns
    -----
    DataWarning
        If a kernel is chosen from samples that cover less than three quarters of the period, the
        period is slightly off, a strong order is no integer, the position jumps by an unusual
        amount, or a signal has not varied.

    Notes
    -----
    The search for faults needs 40 samples. With `kernel` alone, the period, non-integer orders
    and correlated noise are not examined. With `signals`, neither are lag, shifts of level, the
    period and non-integer orders. Friction that was not asked for is still kept out of the map,
    and counts as noise.

    A jump of position by 2π, 360 or a power of two is unwrapped. Any other jump is unwrapped if
    that fits better, since repeated scans jump too.

    A sinusoid that slips less than a fifth of a cycle against an integer order over the log counts
    as that order, and a lone one within 5% of it is taken for a wrong period. In a log of n
    periods, non-integer orders are sought up to 32768 / n. A shift of level below six times the
    usual change between samples counts as correlated noise.

    The chosen noise is at least ``3e-7 * sqrt(samples)`` times the standard deviation of the
    values. Steps and corners in a map need hundreds of orders, and take several seconds.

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
    settings = _checked_settings(period, kernel, noise_std, max_order, offset, robust)
    _check_magnitudes(position, values, settings)
    for name, unit in ("position_unit", position_unit), ("value_unit", value_unit):
        check.instance(name, unit, str, 'it is a label, such as "rad" or "A"')
    named = _scaled_maps.checked(signals, position, kernel)
    names = checked_terms(terms, _flag("friction", friction))
    velocity = _checked_velocity(velocity, position, names)
    if dt is not None:
        dt = check.positive("dt", dt, "it is the time between samples, in s")

    position, turns, wrap, wrap_warning = _unwrap(position, values, wrap, settings)
    log = Recording(np.arange(len(values)), position, turns, values, velocity, named)
    if settings.robust:
        log = log.select(moving_rows(turns))
    columns = term_columns(names, log.turns, settings.span[1], log.velocity, dt)
    _check_count(len(log.rows), len(columns), settings)
    fit = LogFit(log, columns, settings)
    for text in filter(None, [wrap_warning, *fit.warnings()]):
        warnings.warn(text, DataWarning, stacklevel=2)
    findings = fit.findings(wrap, at_rest=len(values) - len(log.rows))
    return fit.result(findings, position_unit, value_unit)


def _checked_velocity(
    velocity: ArrayLike | None, position: Floats, terms: list[str]
) -> Floats | None:
    if velocity is None:
        return None
    if not terms:
        raise ValueError("velocity serves friction and terms; pass friction=True or terms too")
    velocity = check.vector("velocity", velocity)
    check.same_length(position=position, velocity=velocity)
    return velocity


def _checked_settings(
    period: float | None,
    kernel: Kernel | None,
    noise_std: float | None,
    max_order: int | None,
    offset: bool,
    robust: bool,
) -> Settings:
    period = _period(period, kernel)
    if max_order is not None:
        if kernel is not None:
            raise ValueError(f"max_order={max_order} limits a chosen kernel; omit it or kernel")
        max_order = check.integer("max_order", max_order, 1, MAX_ORDER)
    if noise_std is not None:
        noise_std = check.positive("noise_std", noise_std, "omit it to choose it from the data")
    exact = kernel is not None and noise_std is not None
    robust = _flag("robust", robust) and not exact
    return Settings(period, kernel, noise_std, max_order, _flag("offset", offset), robust, exact)


def _check_magnitudes(position: Floats, values: Floats, settings: Settings) -> None:
    """Refuse positions whose phase is lost to rounding, and values whose squares overflow."""
    reach = np.abs(position).max() / settings.period
    check.between("position / period", reach, 0, 1e12, "check the unit of period")
    if not settings.exact and (peak := np.abs(values).max()):
        check.between("the largest of values", peak, 1e-80, 1e80, "change the units")


def _check_count(samples: int, terms: int, settings: Settings) -> None:
    least = terms
    if settings.offset or settings.kernel is None:
        least += 1
    if settings.noise_std is None:
        least += 1
    if samples < least:
        raise ValueError(
            f"values must hold at least {least} samples for this fit, got {samples}; "
            "log more, or pass kernel and noise_std"
        )


def _unwrap(
    position: Floats, values: Floats, wrap: float | None, settings: Settings
) -> tuple[Floats, Floats, float | None, str]:
    """Return the positions, the same in periods or travels, the wrap, and any warning of it."""
    if settings.travel:
        return position, _travel.fractions(position, settings.travel, wrap), None, ""
    orders = np.empty(0) if settings.kernel is None else settings.kernel.orders
    fractional = orders[~np.isclose(orders, np.rint(orders), rtol=0, atol=1e-9)]
    position, wrap, warning = undo_wraps(
        position, values, settings.period, wrap, fractional=fractional, guess=settings.robust
    )
    return position, position / settings.period, wrap, warning


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        hint = "omit it for the default" if name == "robust" else "its size is fitted"
        raise TypeError(f"{name} must be True or False, got a {type(value).__name__}; {hint}")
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
