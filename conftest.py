"""Set-up shared by the tests and the docstring examples."""

import os

import pytest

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
