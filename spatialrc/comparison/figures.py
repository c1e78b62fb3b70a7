"""Plots that compare designs or runs. The numbers are made here and drawn in `plots`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from .. import _checks as check
from ..analysis.mismatch import Coherences, Plants, channel_for, mismatches, read_plants
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.learned import Learned
from ..controllers.temporal.block import TimeRC
from ..gp.basis import MAX_HARMONICS
from ..lti.preview import PreviewFilter
from ..lti.systems import System, sample_time
from ..plots._axes import label
from ..plots.analysis import plot_loop_gains, plot_products
from ..plots.responses import BASELINE, plot_orders_over_time, plot_per_period, plot_spectra
from ..simulation.response import Response
from .spectra import order_spectrum, resolvable_order

Responses = Response | Sequence[Response] | Mapping[str, Response]

_MOST_ORDERS = 100  # Drawn by default.
_MOST_COLUMNS = 300  # Of a waterfall. A longer run shows periods that are evenly spread.


def _named(responses: Responses, period: float | None) -> tuple[dict[str, Response], float]:
    """Return the responses by label, and the period: `period`, or the first that one has.

    The baseline of a run follows it.
    """
    if isinstance(responses, Response) and responses.baseline is not None:
        named = {"with learning": responses, BASELINE: responses.baseline}
        return named, responses.checked_period(period)
    if not isinstance(responses, Mapping):
        items = responses if isinstance(responses, Sequence) else [responses]
        responses = {f"run {i}": item for i, item in enumerate(items, start=1)}
    if not responses:
        raise ValueError("responses must hold at least one result of simulate, got none")
    for item in responses.values():
        check.instance("each of responses", item, Response, "pass results of simulate")
    first = max(responses.values(), key=lambda item: item.period is not None)
    named = {}
    for name, item in responses.items():
        named[name] = item
        if item.baseline is not None:
            named[f"{name}, {BASELINE}"] = item.baseline
    return named, first.checked_period(period)


def _error_unit(responses: Mapping[str, Response]) -> str:
    """Return the unit of the error if the runs that have one agree on it."""
    units = {run.output_unit for run in responses.values()} - {""}
    return units.pop() if len(units) == 1 else ""


def plot_learning_filter(
    rc: SpatialRC | TimeRC | PreviewFilter,
    plant: Plants,
    controller: System,
    *,
    channel: tuple[int | str, int | str] | None = None,
    coherence: Coherences = None,
    sampled: bool = False,
    learned: Learned | None = None,
    ax: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw the gain and phase of L·PS against frequency, and ``|1 - gain L PS|`` below them.

    Parameters
    ----------
    rc : SpatialRC, TimeRC or PreviewFilter
        The design or its learning filter. For a `TimeRC`, L·T is drawn.
    plant, controller, channel, coherence, sampled
        The true loop, as in `convergence`. Of a frequency response the trusted points are drawn.
    learned : Learned, optional
        Of a run of `rc`. The loop gains that it measured are drawn too, with their uncertainty.
    ax : three matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    """
    inverse, gain = (rc.learning_filter, rc.gain) if isinstance(rc, SpatialRC | TimeRC) else (rc, 1)
    check.instance("rc", inverse, PreviewFilter, "pass a controller or its learning filter")
    timed = isinstance(rc, TimeRC)
    dt = sample_time(None, rc=inverse, controller=controller)
    channel = channel_for(rc, plant, channel)
    plants = read_plants("plant", plant, controller, dt, coherence, sampled, channel)
    curves = []
    for loop in mismatches(inverse, plants, controller, complementary=timed):
        shown = loop.measured | (loop.angle >= 2e-3 * np.pi)
        curves.append((loop.angle[shown] / (2 * np.pi * inverse.dt), loop.values[shown]))
    cutoff = rc.memory.cutoff if isinstance(rc, SpatialRC) else None
    notches = list(rc.memory.notches) if isinstance(rc, SpatialRC) else []
    axes = plot_products(curves, gain, "L·T" if timed else "L·PS", cutoff, notches, ax)
    if learned is not None:
        check.instance("learned", learned, Learned, "pass response.learned or stepper.learned")
        plot_loop_gains(list(learned.loop_gains.values()), axes[:2])
    return axes


def plot_responses(
    responses: Responses, *, period: float | None = None, ax: Axes | None = None
) -> Axes:
    """Compare runs by the RMS of their error in each period.

    Parameters
    ----------
    responses : Response, or dict or list of Response
        A dict's keys label the runs. A run's `baseline` is drawn too.
    period : float, optional
        In position units. By default, that of the runs.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    """
    named, period = _named(responses, period)
    rms = {name: run.period_rms(period=period) for name, run in named.items()}
    return plot_per_period(rms, label("Error RMS", _error_unit(named)), ax)


def plot_order_spectra(
    responses: Responses,
    *,
    period: float | None = None,
    max_order: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw order spectra of the error, before and after learning.

    Parameters
    ----------
    responses : Response, or dict or list of Response
        Of one run, its first and last period are drawn. Of several, the last period of each.
        Of a run with a `baseline`, the last period with learning and without.
    period : float, optional
        In position units. By default, that of the runs.
    max_order : int, optional
        By default as high as the sampling resolves, up to 100.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    """
    named, period = _named(responses, period)
    from_start, from_end = np.s_[:20:1], np.s_[:-21:-1]
    picks = [(name, run, from_end) for name, run in named.items()]
    if isinstance(responses, Response) and responses.baseline is None:
        picks = [("first period", responses, from_start), ("last period", responses, from_end)]
    samples = {}
    for name, run, searched in picks:
        edges = run.period_edges(period=period)
        position = run.position
        if len(edges) < 2:
            raise ValueError(f"{name} must travel one period={period:g} or more; simulate longer")
        # A reversal leaves part of the period unvisited: take the nearest that has none.
        parts = [slice(a, b) for a, b in pairwise(edges)][searched]
        tops = np.array([resolvable_order(position[part], period) for part in parts])
        part = parts[np.argmax(tops >= min(tops.max(), 8))]
        samples[name] = position[part], run.error[part]
    if max_order is None:
        max_order = min(_MOST_ORDERS, *(resolvable_order(p, period) for p, _ in samples.values()))
    spectra = {
        name: order_spectrum(*pair, period=period, max_order=max_order).amplitude
        for name, pair in samples.items()
    }
    return plot_spectra(np.arange(max_order + 1.0), spectra, _error_unit(named), ax)


def plot_waterfall(
    response: Response,
    *,
    period: float | None = None,
    max_order: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the amplitude of each order of the error against time, with one column per period.

    It shows when each order was learned, and which ones come back at a change of speed. An order
    is grey in a period that cannot resolve it, as at a reversal.

    Parameters
    ----------
    response : Response
        A run of `simulate`. Pass ``response.baseline`` to see the run without learning.
    period : float, optional
        In position units. By default, that of the run.
    max_order : int, optional
        By default as high as the sampling resolves, up to 100.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Examples
    --------
    >>> run = src.examples.paper_study().responses["spatial RC"]
    >>> src.plot_waterfall(run, max_order=30).get_xlabel()
    'Time (s)'
    """
    check.instance("response", response, Response, "pass a result of simulate")
    period = response.checked_period(period)
    edges = response.period_edges(period=period)
    if len(edges) < 2:
        raise ValueError(f"response must travel one period={period:g} or more; simulate longer")
    count = len(edges) - 1
    shown = np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int)
    parts = [slice(edges[i], edges[i + 1]) for i in shown]
    position = response.position
    resolved = [resolvable_order(position[part], period) for part in parts]
    if max_order is None:
        max_order = int(np.clip(max(resolved), 1, _MOST_ORDERS))
    max_order = check.integer("max_order", max_order, 1, MAX_HARMONICS, "count cycles per period")

    amplitudes = np.full((len(parts), max_order), np.nan)
    for row, part, highest in zip(amplitudes, parts, np.minimum(resolved, max_order), strict=True):
        if highest:
            error = response.error[part]
            spectrum = order_spectrum(position[part], error, period=period, max_order=highest)
            row[:highest] = spectrum.amplitude[1:]
    times = np.append(edges[shown], edges[-1]) * response.dt
    return plot_orders_over_time(times, amplitudes, response.output_unit, ax)
