"""The one place that sets how functions are compiled, and the records that they take."""

import gc
import sys
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import typeof_impl
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[np.int64]
Phasors = NDArray[np.complex128]
T = TypeVar("T")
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

COMPILING = "spatialrc: compiling for first use, which takes some seconds"

UNCOMPILED_SECONDS = 2.0
"""About a quarter of the time that the compiler takes for a refit."""

_ENTRY_POINTS: dict[tuple[object, object], Any] = {}

_sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_MARKS = b"_jit import", b"import numba", b"TINY ="  # of files with code or thresholds to compile
_STAMP = zlib.crc32(b"".join(text for text in _sources if any(mark in text for mark in _MARKS)))


def compiled(function: F) -> F:
    """Compile an entry point on first use, and cache it if any cache folder is writable."""
    if numba.config.DISABLE_JIT:
        return function
    # Numba files its cache by this name, and would miss a change in the files that are called.
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile = partial(_load_or_compile, dispatcher)
    return dispatcher


class Deferred(Generic[T]):
    """Decorates a step of a refit, which takes one bundle. It is compiled once that pays.

    A short run takes less time in Python than the compiler would. So unless the cache has their
    code, such functions run uncompiled until they have taken `UNCOMPILED_SECONDS` together.
    """

    seconds = 0.0

    def __init__(self, function: Callable[[Any], T]) -> None:
        self.function, self.dispatcher = function, compiled(function)
        self._code = function if numba.config.DISABLE_JIT else None

    def load(self, work: Any) -> None:
        """Compile the function now, or load it from the cache."""
        self._code = entry_point(self.dispatcher, None, work)

    def __call__(self, work: Any) -> T:
        """Run the function on the bundle `work`."""
        if not self._code and (Deferred.seconds > UNCOMPILED_SECONDS or _cached(self.dispatcher)):
            self.load(work)
        if self._code:
            return self._code(work)
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self.function(work.fields)
        Deferred.seconds += time.perf_counter() - start
        return result


def inner(function: F) -> F:
    """Compile `function` into the entry points that call it. From Python it runs uncompiled."""
    return function if numba.config.DISABLE_JIT else cast(F, _Inner(function))


def inlined(function: F) -> F:
    """Like `inner`, for a short function that calls long ones. It is not for calls from Python.

    An `inner` function is optimised together with all that it calls, so each level of calls
    repeats that work. This one is copied into its caller first, which is slow if it is long.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry_point(function: F, key: object, *arguments: object) -> F:
    """Return the `compiled` function for arguments of the same types, as of every call with `key`.

    It skips Numba's look at the types, which for bundles takes longer than a sample.
    """
    if (function, key) not in _ENTRY_POINTS:
        types, build = tuple(map(numba.typeof, arguments)), getattr(function, "compile", None)
        _ENTRY_POINTS[function, key] = build(types) if build else function
    return _ENTRY_POINTS[function, key]


class _Inner:
    """A function that Python calls as it is, and that is compiled once for all compiled callers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)


@typeof_impl.register(_Inner)
def _type_of(function: _Inner, context: Any) -> Any:
    return numba.typeof(function.compiled)


class _Notice(event.Listener):
    """Tells the user, once in a process, that the wait is for the compiler."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and sys.stderr is not None:
            print(COMPILING, file=sys.stderr, flush=True)
        self.given = True

    def on_end(self, ended: event.Event) -> None:
        pass


_NOTICE = _Notice()


def _cached(dispatcher: Any) -> list[Path]:
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    return [] if folder is None else list(Path(folder).glob(f"*.{name}-*.nb[ic]"))


def _load_or_compile(dispatcher: Any, types: Any) -> Any:
    """Return the code for arguments of these `types`. A cache that cannot be read is replaced."""
    build = partial(type(dispatcher).compile, dispatcher, types)
    collecting = gc.isenabled()
    gc.disable()  # compiling makes so many objects that collections take a tenth of its time
    try:
        with event.install_listener("numba:compile", _NOTICE):
            try:
                return build()
            except Exception as error:  # unpickling a damaged file can raise any kind
                if not _cached(dispatcher) or isinstance(error, numba.NumbaError):
                    raise
            for path in _cached(dispatcher):
                path.unlink(missing_ok=True)
            return build()
    finally:
        if collecting:
            gc.enable()


def record_type(fields: type, **arrays: tuple[str, int]) -> np.dtype:
    """Return the record that has the annotated attributes of the class `fields`.

    The class only describes the record. `arrays` gives the type and length of any that are arrays.
    """
    kinds = {float: "f8", int: "i8", bool: "?", complex: "c16"}
    layout = [(k, arrays.get(k) or kinds[kind]) for k, kind in fields.__annotations__.items()]
    # As np.record, its fields are attributes also where the code runs uncompiled.
    return np.dtype((np.record, np.dtype(layout, align=True)))


def record(dtype: np.dtype, **values: Any) -> Records:
    """Return an array of one record, which Numba takes in much faster than the record itself."""
    array = np.zeros(1, dtype)
    for name, value in values.items():
        array[name] = value
    return array
