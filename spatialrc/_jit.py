"""The one place that sets how functions are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

_sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_STAMP = zlib.crc32(b"".join(text for text in _sources if b"_jit import" in text))


def compiled(function: F) -> F:
    """Compile an entry point on first use, and cache it if any cache folder is writable."""
    # Numba files its cache by this name, and would miss a change in the files that are called.
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: F) -> F:
    """Compile `function` into the entry points that call it. From Python it runs uncompiled.

    It cannot allocate, which also spares its slices the counting of references.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)
