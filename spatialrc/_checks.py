"""Argument checks. Each message names the argument, the value and the remedy."""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
T = TypeVar("T")


def _message(name: str, rule: str, value: object, hint: str) -> str:
    shown = value.item() if isinstance(value, np.generic) else value
    return f"{name} must be {rule}, got {reprlib.repr(shown)}" + (f"; {hint}" if hint else "")


def number(name: str, value: Any, hint: str = "") -> float:
    """Return `value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(_message(name, "a real number", value, hint))
    if not math.isfinite(value):
        raise ValueError(_message(name, "finite", value, hint))
    return float(value)


def positive(name: str, value: Any, hint: str = "") -> float:
    """Return `value` as a finite float above zero."""
    result = number(name, value, hint)
    if result <= 0:
        raise ValueError(_message(name, "positive", value, hint))
    return result


def between(name: str, value: Any, low: float, high: float = math.inf, hint: str = "") -> float:
    """Return `value` as a finite float from `low` to `high`, both included."""
    result = number(name, value, hint)
    if not low <= result <= high:
        rule = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(_message(name, rule, value, hint))
    return result


def integer(name: str, value: Any, low: int, high: float = math.inf, hint: str = "") -> int:
    """Return `value` as a whole number from `low` to `high`, both included."""
    result = between(name, value, low, high, hint)
    if not result.is_integer():
        raise ValueError(_message(name, "a whole number", value, hint))
    return int(result)


def choice(name: str, value: T, options: Sequence[T]) -> T:
    """Return `value` if it is one of `options`."""
    if isinstance(value, np.ndarray) or value not in options:
        raise ValueError(_message(name, "one of " + ", ".join(map(repr, options)), value, ""))
    return value


def instance(name: str, value: Any, kind: type[T], hint: str = "") -> T:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        remedy = f"; {hint}" if hint else ""
        raise TypeError(f"{name} must be a {kind.__name__}, got a {type(value).__name__}{remedy}")
    return value


def array(name: str, value: ArrayLike) -> Floats:
    """Return `value` as a finite float array of any shape, copied only if needed."""
    hint = "pass a list, an array or a column of numbers"
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove or fill those samples")
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "biufO":
            raise TypeError
        result = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise TypeError(_message(name, "real numbers", value, hint)) from None
    finite = np.isfinite(result)
    if not finite.all():
        bad = np.flatnonzero(~finite)
        raise ValueError(
            f"{name} must be finite, got {result.flat[bad[0]]} at index {bad[0]} "
            f"({bad.size} of {result.size} values); remove or fill those samples"
        )
    return result


def vector(name: str, value: ArrayLike) -> Floats:
    """Return `value` as a finite, contiguous, writable, non-empty 1-D float array."""
    result = array(name, value)
    if result.size == 0 or result.ndim == 0 or result.size != max(result.shape):
        raise ValueError(
            f"{name} must be one-dimensional and not empty, got shape {result.shape}; "
            "pass one value per sample"
        )
    # Compiled code is specialised on these flags, so other layouts would each compile anew.
    return np.require(result.reshape(-1), requirements=["C", "A", "W"])


def same_length(**arrays: NDArray[Any]) -> int:
    """Return the length that all `arrays` share."""
    lengths = {name: len(values) for name, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"lengths must match, but {listed} samples; pass one value per sample")
    return next(iter(lengths.values()))
