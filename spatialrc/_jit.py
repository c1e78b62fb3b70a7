"""The one place that sets how functions are compiled, and the records that they take."""

import gc
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets them vectorise. NaN and infinity keep their meaning.
# Compiled code never allocates, which spares its arrays the counting of references.
# Nothing calls it from C, and leaving out that wrapper saves compile time.
_OPTIONS = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_ENTRY_POINTS: dict[tuple[object, object], Any] = {}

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
    """Compile `function` into the entry points that call it. From Python it runs uncompiled."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def entry_point(function: F, key: object, *arguments: object) -> F:
    """Return the `compiled` function for arguments of the same types, as of every call with `key`.

    It skips Numba's look at the types, which for bundles takes longer than a sample.
    """
    if (function, key) not in _ENTRY_POINTS:
        types, build = tuple(map(numba.typeof, arguments)), getattr(function, "compile", None)
        collecting = gc.isenabled()
        gc.disable()  # compiling makes so many objects that collections take a tenth of its time
        try:
            _ENTRY_POINTS[function, key] = build(types) if build else function
        finally:
            if collecting:
                gc.enable()
    return _ENTRY_POINTS[function, key]


def record_type(fields: type) -> np.dtype:
    """Return the record that has the annotated attributes of the class `fields`.

    The class only describes the record.
    """
    kinds = {float: "f8", int: "i8", bool: "?"}
    layout = [(k, kinds[kind]) for k, kind in fields.__annotations__.items()]
    # As np.record, its fields are attributes also where the code runs uncompiled.
    return np.dtype((np.record, np.dtype(layout, align=True)))


def record(dtype: np.dtype, **values: Any) -> Records:
    """Return an array of one record, which Numba takes in much faster than the record itself."""
    array = np.zeros(1, dtype)
    for name, value in values.items():
        array[name] = value
    return array
