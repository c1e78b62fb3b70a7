"""Ordinary repetitive control, with a memory in time, as a python-control block."""

from collections.abc import Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import firwin

from ... import _checks as check
from ..._checks import Floats
from ..._table import Table
from ...lti.preview import PreviewFilter
from .. import linear
from .._signals import FILTER_HINT, labels
from ..spatial._reasons import in_words
from . import law


class TimeModel:
    """The constants of the time-domain law, and python-control's update and output functions.

    The block's state is the learning filter's, then the memory from new to old. It is linear, so
    `control.linearize` is exact. The compiled `law` holds as many numbers, as a ring.
    """

    def __init__(
        self, learning_filter: PreviewFilter, period_samples: float, gain: float, q: Floats
    ) -> None:
        self.learning_filter, self.period_samples = learning_filter, period_samples
        whole, part = divmod(period_samples, 1.0)
        self.taps, self.delay, self.gain = q, int(whole) - len(q) // 2, gain
        if part:  # cubic Lagrange interpolation, whose gain nowhere exceeds 1
            nodes = np.arange(-1.0, 3.0)
            self.taps = np.convolve(q, np.linalg.solve(np.vander(nodes).T, np.vander([part], 4)[0]))
            self.delay -= 1
        if self.delay <= learning_filter.preview:
            least = int(whole) - self.delay + learning_filter.preview + 1
            raise ValueError(
                f"period_samples must be at least {least} to hide the preview of the learning and "
                f"Q filters, got {period_samples:g}; use several periods or shorter filters"
            )
        self.ring = 1 + learning_filter.causal.nstates
        self.states = self.ring + self.delay + len(self.taps) - 1
        self.filter = linear.entries(learning_filter.causal)
        settings = [(gain, learning_filter.preview, self.ring, self.delay)]
        self.law = law.Law(np.array(settings, law.SETTINGS), self.taps, self.filter)

    def _state(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, float)
        if x.shape != (self.states,):
            raise ValueError(f"x must be {self.states} zeros, or a state from a run of this block")
        return x

    def update(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        """Return the next state."""
        x, e, order = self._state(x), check.number("e", np.ravel(u)[0]), self.ring - 1
        new = np.concatenate([x[:order], self.output(t, x, u, params), x[order:-1]])
        filtered = np.array([e])
        linear.filter_signal(self.filter, new[:order], filtered, np.empty(order + 1))
        new[order + self.learning_filter.preview] += self.gain * filtered[0]
        return new

    def output(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        """Return the output."""
        return np.array([self.taps @ self._state(x)[-1 - len(self.taps) : -1]])


class TimeRC(ct.NonlinearIOSystem):
    r"""Ordinary repetitive controller, which remembers a fixed number of samples.

    .. math:: e_\mathrm{rc} = \frac{\mathrm{gain}\, Q z^{-N} L}{1 - Q z^{-N}}\, e

    The input is the error ``e``. The output ``e_rc`` is added to the feedback controller's
    **input**. The block is linear: ``control.linearize(rc, 0, 0)`` is the system above.

    Parameters
    ----------
    learning_filter : PreviewFilter
        L, the inverse of the complementary sensitivity. It sets the sample time.
    period_samples : float
        N, the period in samples. A fraction is interpolated.
    gain : float
        Share of the error that each period corrects.
    q_filter : array_like, optional
        Taps of the zero-phase filter Q: symmetric, odd in number. By default Q is 1.
    cutoff : float, optional
        In Hz. Makes Q a low-pass filter, in place of `q_filter`.
    name : str, optional
        Name of the block.
    inputs, outputs : str, optional
        Other names for the signals.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> T = src.complementary_sensitivity(setup.plant, setup.controller)
    >>> rc = src.TimeRC(src.zpetc(T), period_samples=1716.5, q_filter=[0.25, 0.5, 0.25])
    """

    def __init__(
        self,
        learning_filter: PreviewFilter,
        period_samples: float,
        *,
        gain: float = 1.0,
        q_filter: ArrayLike | None = None,
        cutoff: float | None = None,
        name: str | None = None,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
    ) -> None:
        check.instance("learning_filter", learning_filter, PreviewFilter, FILTER_HINT)
        samples = check.between("period_samples", period_samples, 1, 1e7, "it is period / dt")
        gain = check.positive("gain", gain, "1 corrects the whole error in one period")
        q = _q_taps(q_filter, cutoff, learning_filter.dt)
        self.model = TimeModel(learning_filter, samples, gain, q)
        self._q_in_words = "1, at all frequencies" if np.array_equal(q, [1]) else f"{len(q)} taps"
        if cutoff is not None:
            self._q_in_words += f", a low-pass with its cutoff at {cutoff:g} Hz"
        super().__init__(
            self.model.update,
            self.model.output,
            inputs=labels("inputs", inputs, ["e"]),
            outputs=labels("outputs", outputs, ["e_rc"]),
            states=self.model.states,
            dt=learning_filter.dt,
            name=name,
        )

    @property
    def learning_filter(self) -> PreviewFilter:
        """The learning filter L."""
        return self.model.learning_filter

    @property
    def period_samples(self) -> float:
        """The period, in samples."""
        return self.model.period_samples

    @property
    def gain(self) -> float:
        """The learning gain."""
        return self.model.gain

    def _table(self) -> Table:
        signals = f"from {self.input_labels[0]} to {self.output_labels[0]}"
        rows = [
            ("period_samples", f"{self.period_samples:g} ({self.period_samples * self.dt:.4g} s)"),
            ("gain", f"{self.gain:g}"),
            ("q_filter", self._q_in_words),
            ("learning_filter", in_words("learning_filter", self.learning_filter)),
        ]
        columns = {"setting": "the argument of TimeRC", "value": ""}
        return Table(f"TimeRC {self.name}: {signals}, dt = {self.dt:g} s", columns, rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _repr_markdown_(self) -> None:
        """Leave the notebook to the table, in place of python-control's one line."""

    def __str__(self) -> str:
        return repr(self)


def _q_taps(q_filter: ArrayLike | None, cutoff: float | None, dt: float) -> Floats:
    if cutoff is not None:
        if q_filter is not None:
            raise ValueError(f"pass q_filter or cutoff, not both; got cutoff={cutoff!r} too")
        hint = "give it in Hz, below the Nyquist frequency"
        cutoff = check.between("cutoff", cutoff, 1e-6 / dt, 0.499 / dt, hint)
        return firwin(2 * int(np.ceil(2 / (cutoff * dt))) + 1, cutoff, window="blackman", fs=1 / dt)
    q = check.vector("q_filter", [1.0] if q_filter is None else q_filter).copy()
    if len(q) % 2 == 0 or not np.allclose(q, q[::-1], rtol=0, atol=1e-12):
        raise ValueError(
            f"q_filter must be symmetric with an odd number of taps, got {q}; "
            "try [0.25, 0.5, 0.25], or pass cutoff"
        )
    return q
