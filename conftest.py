"""Set-up shared by the tests and the docstring examples."""

import hashlib
import os
import tempfile
from pathlib import Path

import pytest

# Numba notices a change to a function's own file only, not to the files of those it calls.
_sources = sorted((Path(__file__).parent / "spatialrc").rglob("*.py"))
_compiled = b"".join(text for path in _sources if b"_jit" in (text := path.read_bytes()))
_cache = f"spatialrc-numba-{hashlib.sha256(_compiled).hexdigest()[:12]}"
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir()) / _cache))
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _namespace_and_figures(doctest_namespace):
    import control
    import matplotlib.pyplot as plt
    import numpy

    import spatialrc

    doctest_namespace.update(ct=control, np=numpy, src=spatialrc)
    yield
    plt.close("all")
