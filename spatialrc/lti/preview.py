"""A filter that looks a fixed number of samples ahead."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .evaluation import Evaluator, eigenvalues, unstable_poles
from .realisation import Matrices
from .roots import polynomial
from .systems import System, points, sampled


class PreviewFilter:
    """The non-causal filter ``L(z) = z**preview * causal(z)``.

    Parameters
    ----------
    causal : StateSpace or TransferFunction
        A discrete, proper SISO system with a sample time. Its poles must be inside the unit
        circle, or at +1 where it repeats an integrator of the controller.
    preview : int
        Number of samples that the filter looks ahead, 0 or more.

    Examples
    --------
    >>> import control as ct
    >>> L = PreviewFilter(ct.tf([1, 2, 1], [4, 0, 0], 0.001), 1)
    >>> L
    PreviewFilter(preview=1, states=2, dt=0.001)
    >>> round(L(1j).real, 6)
    0.5
    """

    def __init__(self, causal: System, preview: int) -> None:
        self._preview = _checks.integer("preview", preview, 0, hint="count it in samples")
        own = getattr(causal, "dt", None)
        if isinstance(causal, ct.LTI) and (not own or own is True):
            raise ValueError(
                f"causal must be discrete with a known sample time, got dt={own}; "
                "build it with dt in s"
            )
        self._causal = sampled("causal", causal, None)
        self._matrices = Matrices.of(self._causal)
        outside = unstable_poles(self._matrices.a)
        if len(outside):
            raise ValueError(
                f"causal must be stable, got a pole at {outside[0]:.9g}; poles must be inside the "
                "unit circle or at +1, so invert with zpetc or stable_inverse"
            )
        self._evaluate = Evaluator(self._matrices)

    @property
    def causal(self) -> ct.StateSpace:
        """StateSpace: The filter delayed by `preview` samples, which can be run."""
        return self._causal

    @property
    def preview(self) -> int:
        """int: Number of samples that the filter looks ahead."""
        return self._preview

    @property
    def dt(self) -> float:
        """float: Sample time in s."""
        return self._causal.dt

    def __call__(self, z: ArrayLike) -> Any:
        """Evaluate the filter, preview included.

        Parameters
        ----------
        z : complex or array_like of complex
            Points, usually ``exp(1j * omega * dt)``.

        Returns
        -------
        complex or ndarray of complex
            The response, in the shape of `z`. It is infinite at a pole.
        """
        z = points(z)
        values = self._evaluate(z.ravel())
        finite = np.isfinite(values)
        values[finite] *= z.ravel()[finite] ** self._preview
        return values.reshape(z.shape) if z.ndim else complex(values[0])

    def frequency_response(self, omega: ArrayLike | None = None) -> ct.FrequencyResponseData:
        """Return the response, preview included, for `control.bode_plot` and the like.

        Parameters
        ----------
        omega : array_like, optional
            Frequencies in rad/s. By default, four decades up to the Nyquist frequency.

        Returns
        -------
        FrequencyResponseData
            The response at the sorted frequencies, with the filter's sample time.
        """
        if omega is None:
            omega = np.geomspace(1e-4, 1, 1000, endpoint=False) * np.pi / self.dt
        omega = np.sort(_checks.vector("omega", np.atleast_1d(omega)))
        values = self(np.exp(1j * omega * self.dt))
        return ct.FrequencyResponseData(values, omega, dt=self.dt, sysname="L")

    def to_tf(self) -> ct.TransferFunction:
        """Return the filter, preview included, as a transfer function.

        Returns
        -------
        TransferFunction
            Usually improper, so it can be evaluated and plotted but not simulated.

        Raises
        ------
        ValueError
            If polynomial coefficients cannot hold the response to 0.1%, as happens at high
            order and fast sampling.
        """
        a, b, c, d = self._matrices
        den = polynomial(eigenvalues(a))
        impulse = [d]
        for _ in range(len(b)):
            impulse.append(float(c @ b))
            b = a @ b
        num = np.concatenate([np.convolve(den, impulse)[: len(den)], np.zeros(self._preview)])
        while len(den) > 1 and len(num) > 1 and den[-1] == num[-1] == 0:
            num, den = num[:-1], den[:-1]
        z = np.exp(1j * np.geomspace(1e-4, 3.0, 300))
        exact = self(z)
        with np.errstate(all="ignore"):
            error = abs(np.polyval(num, z) / np.polyval(den, z) - exact)
        if not (error <= 1e-3 * abs(exact) + 1e-12 * np.median(abs(exact))).all():
            raise ValueError(
                f"a transfer function cannot hold this filter of {len(b)} states accurately at "
                f"dt={self.dt:g}; use frequency_response(omega), or causal and preview"
            )
        return ct.tf(num, den, self.dt)

    def __repr__(self) -> str:
        states = self._causal.nstates
        return f"PreviewFilter(preview={self._preview}, states={states}, dt={self.dt:g})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (*self._matrices, self.dt, self._preview)


def _restored(a: Any, b: Any, c: Any, d: float, dt: float, preview: int) -> PreviewFilter:
    """Rebuild a filter from arrays, because a StateSpace does not pickle."""
    return PreviewFilter(Matrices(a, b, c, d).system(dt), preview)
