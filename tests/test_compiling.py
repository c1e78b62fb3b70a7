"""Compiling, its cache, and warming up."""

import copy
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest

import spatialrc as src
from spatialrc._bundles import bundle
from spatialrc._jit import COMPILING, inner

PACKAGE = Path(src.__file__).parent
Outer, Nested = namedtuple("Outer", "vector absent nested empty"), namedtuple("Nested", "matrix")


def python(script, **environment):
    command, environment = [sys.executable, "-c", script], os.environ | environment
    run = subprocess.run(
        command, env=environment, cwd=PACKAGE.parent, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run


@inner
def twice(value):
    return 2 * value


def test_compiled_code_reads_and_writes_the_arrays_of_a_bundle_and_of_its_copy():
    @numba.njit
    def work(arrays):
        arrays.vector[1] += twice(arrays.nested.matrix[1, 2])
        return arrays.nested.matrix.shape, len(arrays.empty), arrays.absent

    matrix = np.arange(24).reshape(4, 6)[::2, 1:]
    fields = Outer(np.zeros(2), None, Nested(matrix), np.zeros(0))
    assert work(bundle(fields)) == (matrix.shape, 0, None)
    work(copy.deepcopy(bundle(fields)))
    assert fields.vector.tolist() == [0, twice(matrix[1, 2])]


def test_a_damaged_cache_is_compiled_again_and_only_compiling_is_announced(tmp_path):
    # Each reload forgets the compiled code, as a new process would.
    script = """
import importlib, os, pathlib, sys, numpy as np
from spatialrc.controllers import linear

def run():
    importlib.reload(linear)
    signal, gain = np.ones(1), np.array([(0, 0, 2.0)], linear.ENTRY)
    linear.filter_signal(gain, np.zeros(0), signal, np.zeros(1))
    assert signal[0] == 2
    return sum(linear.filter_signal.stats.cache_hits.values())

print(run(), run())
for pattern in "*.nbi", "*.nbc":
    for damage in lambda data: data[:100], lambda data: b"\\xff" * len(data):
        (path,) = pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        print(run(), run())
"""
    run = python(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert run.stdout.splitlines() == ["0 1"] * 5
    assert run.stderr.splitlines() == [COMPILING]


LOADED = """
import sys, control as ct, numpy as np, spatialrc as src
from numba.extending import is_jitted
from spatialrc._jit import Deferred

def loaded():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("spatialrc")]
    found = [f for m in modules for f in vars(m).values()]
    functions = {f for f in found if is_jitted(f)}
    functions |= {f.dispatcher for f in found if isinstance(f, Deferred)}
    return {f: len(f.signatures) for f in functions if f.stats.cache_path}

s = src.examples.paper_setup()
loop, p = (s.plant, s.controller), np.arange(3000) * 0.02
designed = src.design_rc(*loop, period=2 * np.pi, max_order=5, max_speed=30)
"""


@pytest.mark.thorough
def test_a_stepper_loads_nothing_after_it_is_made():
    script = """
for rc in s.spatial_rc, designed:
    stepper, before = rc.stepper(), loaded()
    outputs = [stepper.step(1e-6 * np.sin(position), position) for position in p]
    print(loaded() == before, any(outputs))
"""
    assert python(LOADED + script).stdout.split() == ["True"] * 4


@pytest.mark.thorough
def test_nothing_is_loaded_after_warming_up_and_a_second_process_is_silent():
    script = """
src.warm_up()
before = loaded()
for rc in None, s.time_rc, s.spatial_rc, designed, designed.replace(terms=["acceleration"]):
    src.simulate(*loop, rc, reference=p, disturbance=s.disturbance, noise=1e-6 * np.sin(p))
for rc in s.spatial_rc, s.spatial_rc.replace(update="sample", noise_std=0.1):
    rc.stepper().step(0.0, 0.0)
    ct.input_output_response(rc, np.arange(5) * rc.dt, [np.zeros(5), p[:5]])
print(loaded() == before, [f.__name__ for f, count in before.items() if not count])
"""
    assert python(LOADED + script).stdout.split() == ["True", "[]"]
    assert not python("import spatialrc; spatialrc.warm_up()").stderr


@pytest.mark.thorough
def test_a_short_run_does_not_compile_the_refit_and_a_long_one_does(tmp_path):
    script = """
def run():
    error = src.simulate(*loop, designed, position=p, disturbance=s.disturbance).error
    return error, sum(count for f, count in loaded().items() if "update_filters" in f.__name__)

short, before = run()
Deferred.seconds = np.inf
long, after = run()
print(before, after, abs(short - long).max() < 1e-9 * abs(short).max())
"""
    run = python(LOADED + script, NUMBA_CACHE_DIR=str(tmp_path))
    assert run.stdout.split() == ["0", "1", "True"]


def test_the_law_runs_uncompiled():
    script = """
import numpy as np, spatialrc as src
s = src.examples.paper_setup()
loop, p = (s.plant, s.controller), np.arange(400) * 0.14
kernel = src.HarmonicKernel(2 * np.pi, [1, 3])
memory = src.GPMemory(kernel + kernel.scaled_by("direction"), adaptive=True)
for rc in s.spatial_rc.replace(memory=memory, guard=True), s.spatial_rc.replace(kernel=kernel):
    rms = src.simulate(*loop, rc, position=p, disturbance=np.sin).period_rms()
    print(rms[0] > 20 * rms[-1], rc.stepper().step(0.0, 0.0))
print(len(src.simulate(*loop, s.time_rc, load=p).error))
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    run = subprocess.run(
        command, env=environment, cwd=PACKAGE.parent, capture_output=True, text=True
    )
    assert run.stdout.split() == ["True", "0.0", "True", "0.0", "400"], run.stderr


@pytest.mark.thorough
def test_import_compiles_nothing_and_no_cache_folder_is_needed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "spatialrc", ignore=shutil.ignore_patterns("__pycache__"))
    # Files in place of the folders stop even a superuser from writing there.
    for module in list(tmp_path.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    blocked = str(tmp_path / "spatialrc" / "__pycache__")
    environment = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked)
    script = """
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    import spatialrc
print(len(compiles.buffer), spatialrc.PositionMap.from_harmonics(1, period=1, cos=2.0)(0.0))
"""
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["0", "2.0"], run.stderr
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.thorough
def test_the_cache_is_reused_until_any_compiled_file_changes(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "spatialrc", ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import spatialrc
spatialrc.PositionMap.from_harmonics(1, period=1, cos=2.0)(0.0)
print(sum(spatialrc.gp.sums.evaluate.stats.cache_hits.values()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def hits():
        command = [sys.executable, "-c", script]
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert (hits(), hits()) == (0, 1)
    with (tmp_path / "spatialrc" / "controllers" / "spatial" / "_motion.py").open("a") as file:
        file.write("# edited\n")
    assert hits() == 0
