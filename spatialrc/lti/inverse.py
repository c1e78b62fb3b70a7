"""Stable approximate inverses of a discrete system, each verified before it is returned."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from .. import _checks
from .._checks import Floats
from .._warnings import DesignWarning
from .evaluation import Evaluator
from .factoring import Factors, factored, misfit
from .preview import PreviewFilter
from .realisation import Matrices, discrete_cascade, series, shift_register
from .roots import Complexes, ratio, snapped_to_one, without_common
from .sensitivity import process_sensitivity
from .systems import System, sampled

METHODS = ("zpetc", "zmetc", "npz_ignore", "stable")

_NYQUIST_MARGIN = 0.1  # A zero this close to -1 would make L ring at the Nyquist frequency.
_LEAST_DAMPING = 1e-4  # A zero with a smaller damping ratio counts as on the unit circle.
_TOLERANCE = 5e-4  # Allowed relative error of L * sys, in gain and in rad.
_MOST_PREVIEW = 5000  # Samples. The shift register of L is stored as a dense matrix.
_NONE = np.zeros(0, complex)


class _Split(NamedTuple):
    """A system's roots, with its zeros split into those to invert and those to keep."""

    factors: Factors
    inverted: Complexes
    kept: Complexes
    dt: float

    @property
    def delay(self) -> int:
        """Return the relative degree in samples."""
        return len(self.factors.poles) - len(self.factors.zeros)


def _invertible(zeros: Complexes) -> NDArray[np.bool_]:
    """Tell which zeros make acceptable poles."""
    damped = abs(zeros) < (1 - 1e-12) * np.exp(-_LEAST_DAMPING * abs(np.angle(zeros)))
    return (damped & (abs(zeros + 1) >= _NYQUIST_MARGIN)) | (zeros == 1)


def _split(name: str, sys: System) -> _Split:
    own = getattr(sys, "dt", 1.0)
    if hasattr(sys, "poles") and (not own or own is True):
        raise ValueError(
            f"{name} must be discrete with a known sample time, got dt={own}; discretise it, or "
            "pass dt to process_sensitivity or learning_filter"
        )
    system = sampled(name, sys, None)
    found = factored(name, Matrices.of(system))
    poles = snapped_to_one(found.poles, radius=1e-6)
    # An integrator's zero is far slower than any pole, which a true zero of a loop rarely is.
    slowest = abs(poles[poles != 1] - 1).min(initial=1.0)
    zeros = snapped_to_one(found.zeros, radius=float(np.clip(0.05 * slowest, 1e-6, 2e-4)))
    # A zero that only cancels a hidden mode, as in P / (1 + P * C), must not be mirrored.
    for zero in zeros[~_invertible(zeros)]:
        alike = np.sign(poles.imag) == np.sign(zero.imag)
        poles[alike & (abs(poles - zero) < 1e-7 * abs(zero - 1))] = zero
    zeros, poles = without_common(zeros, poles)
    z = found.z
    values = found.values * ratio(zeros, poles, z) / ratio(found.zeros, found.poles, z)
    good = _invertible(zeros)
    return _Split(Factors(zeros, poles, z, values), zeros[good], zeros[~good], system.dt)


def _realised(
    split: _Split, zeros: Complexes, poles: Complexes, taps: Floats | None = None
) -> PreviewFilter:
    """Return the verified L for which ``L * sys`` is the kept zeros times a correction.

    The correction is ``prod(z - zeros) / prod(z - poles)``, scaled to give the product unit
    gain at DC, times ``sum(taps[k] * z**k)``.
    """
    _, system_poles, z, values = split.factors
    left = np.concatenate([split.kept, zeros])
    promised = ratio(left, poles, z) / ratio(left, poles, np.ones(1, complex)).real
    above, below = np.concatenate([system_poles, zeros]), np.concatenate([split.inverted, poles])
    preview = len(above) - len(below)
    below = np.concatenate([below, np.zeros(preview)])

    def attempt(pipelined: bool) -> tuple[Matrices, int, Floats]:
        causal, lag = discrete_cascade(above, below, pipelined=pipelined)
        gain, error = misfit(Evaluator(causal)(z) * z ** (preview + lag) * values, promised)
        return causal.times(gain), lag, error

    causal, lag, error = attempt(pipelined=False)
    if error.max() > _TOLERANCE / 2:
        causal, lag, error = attempt(pipelined=True)
    if error.max() > _TOLERANCE:
        hertz = np.angle(z[np.argmax(error)]) / (2 * np.pi * split.dt)
        raise ValueError(
            f"the inverse failed its check: L * sys is off by {error.max():.2g} at {hertz:.4g} Hz; "
            "pass the continuous plant to learning_filter, reduce the model's order, or "
            "sample more slowly"
        )
    if lag:
        warnings.warn(
            f"the gain of this inverse spans so many decades at dt={split.dt:g} that it will "
            "amplify even rounding errors visibly; sample more slowly, or use fir_learning_filter "
            "with a max_frequency",
            DesignWarning,
            stacklevel=4,
        )
    if taps is not None:
        causal = series([causal, shift_register(taps[::-1])])
        lag = lag + len(taps) - 1
    return PreviewFilter(causal.system(split.dt), preview + lag)


def _zpetc(split: _Split) -> PreviewFilter:
    return _realised(split, 1 / split.kept, np.zeros(len(split.kept), complex))


def _npz_ignore(split: _Split) -> PreviewFilter:
    return _realised(split, _NONE, _NONE)


def _reflected(zeros: Complexes) -> Complexes:
    """Return each zero or its mirror image, whichever is inside the unit circle."""
    return np.where(abs(zeros) > 1, 1 / zeros.conj(), zeros)


def _damped(roots: Complexes) -> Complexes:
    """Return `roots`, moving those that would ring as poles away from the unit circle."""
    radius = np.exp(-0.01 * abs(np.angle(roots)))
    radius[abs(roots + 1) < _NYQUIST_MARGIN] = 1 - _NYQUIST_MARGIN
    return np.where(_invertible(roots), roots, roots * np.minimum(1, radius / abs(roots)))


def _zmetc(split: _Split) -> PreviewFilter:
    return _realised(split, _NONE, _damped(_reflected(split.kept)))


def _anticausal(zeros: Complexes, poles: Complexes, count: int) -> Floats:
    """Return the series in z of ``prod((1 - zeros z) / (1 - poles z))``, of unit DC gain."""
    terms = np.eye(1, count, dtype=complex)[0]
    for zero, pole in zip(zeros, poles, strict=True):
        terms = lfilter(np.array([1, -zero]) * (1 - pole) / (1 - zero), [1, -pole], terms)
    return terms.real


def _stable(split: _Split, preview: int) -> PreviewFilter:
    inside = _reflected(split.kept)
    marginal = ~_invertible(inside)
    # ZMETC leaves a phase lag, which a series in z undoes. Around a zero on the circle that
    # series would never decay, so there L * sys gets a notch as narrow as the preview allows.
    lag = 0
    while True:
        least = split.delay + lag + int(marginal.sum())
        if preview < least:
            raise ValueError(
                f"preview must be at least {least} samples for this system, got {preview}; "
                "its delay and its zeros on the unit circle need that many"
            )
        spare = preview - split.delay - lag
        radius = np.minimum(abs(_damped(inside)), 1e-6 ** (1 / max(spare, 1)))
        poles = np.where(marginal, inside * radius / abs(inside), inside)
        zeros = np.where(abs(split.kept) > 1, split.kept.conj(), split.kept)
        taps = _anticausal(zeros, poles, spare + 1)
        result = _realised(split, _NONE, poles, taps)
        if result.preview <= preview:
            break
        lag += result.preview - preview
    z = split.factors.z
    dc = np.ones(1, complex)
    lagging = ratio(split.kept, poles, z) / ratio(split.kept, poles, dc)
    cut = lagging * np.polyval(taps[::-1], z)
    whole = lagging * ratio(zeros, poles, 1 / z) / ratio(zeros, poles, dc)
    error = max(abs(cut - whole).max(), abs(cut).max() - 1)
    if error > 0.5:
        slowest = np.where(marginal, abs(1 - inside) / 10, 1 - abs(inside)).min()
        warnings.warn(
            f"preview={preview} is too short for this system: L * sys is off by up to "
            f"{error:.2g}; its slowest zero that cannot be inverted needs about "
            f"{least + 5 / slowest:.0f} samples",
            DesignWarning,
            stacklevel=3,
        )
    return result


def zpetc(sys: System) -> PreviewFilter:
    """Invert a system with zero phase error (ZPETC).

    Zeros that cannot be inverted are mirrored in the unit circle, so ``L * sys`` is real,
    not negative, and 1 at DC. Its gain departs from 1 towards those zeros.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A discrete, proper SISO system with a sample time.

    Returns
    -------
    PreviewFilter
        Its preview is the delay of `sys` plus the number of mirrored zeros.

    Raises
    ------
    ValueError
        If `sys` is unsuitable, or ``L * sys`` fails its check on a frequency grid.

    Examples
    --------
    >>> import control as ct
    >>> G = ct.tf([1, 2], [1, -0.5, 0], 0.001)
    >>> L = zpetc(G)
    >>> L.preview, round(abs(L(1) * complex(G(1))), 6)
    (2, 1.0)
    """
    return _zpetc(_split("sys", sys))


def zmetc(sys: System) -> PreviewFilter:
    """Invert a system with zero magnitude error (ZMETC).

    Zeros outside the unit circle get a pole at their mirror image, so ``L * sys`` has unit gain
    and lags in phase. A zero on the circle or next to -1 leaves a narrow notch.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A discrete, proper SISO system with a sample time.

    Returns
    -------
    PreviewFilter
        Its preview is the delay of `sys`.

    Raises
    ------
    ValueError
        If `sys` is unsuitable, or ``L * sys`` fails its check on a frequency grid.
    """
    return _zmetc(_split("sys", sys))


def npz_ignore(sys: System) -> PreviewFilter:
    """Invert a system, replacing the zeros that cannot be inverted by their DC gain.

    With ``B(z)`` the polynomial of those zeros, ``L * sys`` is ``B(z) / B(1)``.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A discrete, proper SISO system with a sample time.

    Returns
    -------
    PreviewFilter
        Its preview is the delay of `sys` plus the number of ignored zeros.

    Raises
    ------
    ValueError
        If `sys` is unsuitable, or ``L * sys`` fails its check on a frequency grid.
    """
    return _npz_ignore(_split("sys", sys))


def _preview(preview: object) -> int:
    hint = "give the number of samples that the stable inverse may look ahead"
    return _checks.integer("preview", preview, 0, _MOST_PREVIEW, hint)


def stable_inverse(sys: System, *, preview: int) -> PreviewFilter:
    """Invert a system as closely as a finite preview allows.

    The exact bounded inverse of a zero outside the unit circle needs infinite preview. This one
    is cut off, which leaves an error of about ``abs(zero)**-preview`` at all frequencies. A zero
    on the circle or next to -1 leaves a zero-phase notch, which narrows with the preview.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A discrete, proper SISO system with a sample time.
    preview : int
        Samples to look ahead, the delay of `sys` included. At most 5000.

    Returns
    -------
    PreviewFilter
        A filter with exactly that preview.

    Raises
    ------
    ValueError
        If `sys` is unsuitable, `preview` does not cover its delay, or ``L * sys`` fails its
        check on a frequency grid.

    Warns
    -----
    DesignWarning
        If the preview is so short that ``L * sys`` is off by more than 0.5, notches aside.

    Examples
    --------
    >>> import control as ct
    >>> G = ct.tf([1, 2], [1, -0.5, 0], 0.001)
    >>> L = stable_inverse(G, preview=30)
    >>> abs(L(1j) * complex(G(1j)) - 1) < 1e-8
    True
    """
    preview = _preview(preview)
    return _stable(_split("sys", sys), preview)


def learning_filter(
    plant: System,
    controller: System,
    *,
    dt: float | None = None,
    method: str = "zpetc",
    preview: int | None = None,
) -> PreviewFilter:
    """Return the learning filter of a loop: an inverse of ``P / (1 + C P)``.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A continuous plant is discretised with a zero-order hold.
    controller : StateSpace, TransferFunction or float
        A continuous controller is discretised with Tustin's rule.
    dt : float, optional
        Sample time in s. Needed if neither system has one.
    method : {"zpetc", "zmetc", "npz_ignore", "stable"}
        See `zpetc`, `zmetc`, `npz_ignore` and `stable_inverse`.
    preview : int, optional
        Samples to look ahead. Required for ``method="stable"``, and only allowed there.

    Returns
    -------
    PreviewFilter
        From the error to the plant's input, in their units.

    Raises
    ------
    ValueError
        If the loop is not stable, the systems are not proper, SISO and at one sample time, or
        the inverse fails its check on a frequency grid.

    Notes
    -----
    A zero inside the unit circle is inverted if its damping ratio is above 1e-4, however slow it
    is. A zero at +1, as from an integrator in the controller, is inverted too, so L then
    integrates. Zeros on or outside the circle are not inverted, and neither are those within 0.1
    of -1, which a hold or Tustin's rule makes. For a zero on the circle or next to -1, "zmetc" and
    "stable" leave a notch in ``L * PS``. The gain of "zpetc" grows quickly above a slow zero that
    is not inverted, and full learning steps diverge where it passes 2.

    Examples
    --------
    >>> import control as ct
    >>> plant, lead = ct.tf(1, [1, 1, 1e4]), ct.tf([300, 3e4], [1e-3, 1])
    >>> learning_filter(plant, lead, dt=0.001).preview
    2
    """
    _checks.choice("method", method, METHODS)
    if method == "stable":
        preview = _preview(preview)
    elif preview is not None:
        raise ValueError(
            f"preview must be left out with method={method!r}, which sets its own, got "
            f"{preview!r}; use method='stable' to choose it"
        )
    split = _split("plant", process_sensitivity(plant, controller, dt=dt))
    if preview is not None:
        return _stable(split, preview)
    return {"zpetc": _zpetc, "zmetc": _zmetc, "npz_ignore": _npz_ignore}[method](split)
