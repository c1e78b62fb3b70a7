"""The export under other compilers, flags and build systems."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import spatialrc as src
from benchmarks import firmware

HERE = Path(__file__).parent

PROGRAM = """\
cmake_minimum_required(VERSION 3.13)
project(drive C)
add_compile_options(-ffast-math)
add_subdirectory(controllers)
add_executable(drive two_axes.c)
target_link_libraries(drive PRIVATE axis Feed_2)
"""

# All that the export needs of a C library and of the compiler's own, apart from soft arithmetic.
LIBRARY = {"memset", "memcpy", "sqrtf"}


def run(command, folder):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def need(*tools):
    if absent := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"{' and '.join(absent)} not found")


@pytest.mark.parametrize("flags", firmware.OTHER_FLAGS)
@pytest.mark.thorough
def test_the_step_stays_fast_under_other_flags(flags):
    if reason := firmware.missing():
        pytest.skip(reason)
    budget = 40_000 if flags == "-O0" else 3000
    assert firmware.cost("30 orders", firmware.SERVO, flags).worst_step < budget


@pytest.mark.parametrize("target", ["thumbv6m-none-eabi", "riscv32-unknown-elf -march=rv32imc"])
@pytest.mark.thorough
def test_clang_needs_no_atomics_library_and_no_headers(target, servo_export, tmp_path):
    need("clang", "ld.lld", "readelf")
    servo_export.save(tmp_path)
    strict = "-Wall -Wextra -Werror -ffreestanding -nostdlibinc"
    run(f"clang --target={target} -std=c99 -Os {strict} -c *.c && ld.lld -r *.o -o all", tmp_path)
    symbols = [line.split() for line in run("readelf -sW all", tmp_path).splitlines()]
    needed = {words[-1] for words in symbols if words[-2:-1] == ["UND"]}
    assert needed
    assert not [name for name in needed if "atomic" in name or "sync" in name]
    assert {name for name in needed if not name.startswith("__")} <= LIBRARY


@pytest.mark.thorough
def test_clang_links_for_a_cortex_m0(servo_export, tmp_path):
    need("clang")
    if reason := firmware.missing():
        pytest.skip(reason)
    servo_export.save(tmp_path)
    run("clang --target=thumbv6m-none-eabi -Os -ffreestanding -c *.c", tmp_path)
    run("arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb -nostartfiles -e axis_step *.o -lm", tmp_path)
    assert "axis_service" in run("arm-none-eabi-nm a.out", tmp_path)


@pytest.mark.thorough
def test_cmake_builds_two_controllers_from_one_folder(compiler, servo_rc, servo_export, tmp_path):
    need("cmake", "make")
    kernel = src.HarmonicKernel(servo_rc.memory.kernel.period, 1)
    other = servo_rc.replace(kernel=kernel + kernel.scaled_by("rc_load"))
    servo_export.save(tmp_path / "controllers")
    src.to_c(other, name="Feed_2", counts_per_period=2**17).save(tmp_path / "controllers")
    shutil.copy(HERE / "two_axes.c", tmp_path)
    (tmp_path / "CMakeLists.txt").write_text(PROGRAM)
    run("cmake -S . -B build && cmake --build build", tmp_path)
    output, _, size, _ = map(float, run("build/drive", tmp_path).split())
    assert output != 0
    assert size <= servo_export.ram


def test_the_folder_is_an_arduino_and_a_platformio_library(servo_export, tmp_path):
    servo_export.save(tmp_path)
    lines = (tmp_path / "library.properties").read_text().splitlines()
    arduino = dict(line.split("=", 1) for line in lines)
    required = "name version author maintainer sentence paragraph category url architectures"
    assert arduino.keys() >= {*required.split()}
    assert (tmp_path / arduino["includes"]).exists()
    platformio = json.loads((tmp_path / "library.json").read_text())
    assert (tmp_path / platformio["build"]["srcDir"] / f"{platformio['name']}_step.c").exists()


def test_saving_keeps_the_users_own_build_file(servo_export, tmp_path):
    own = tmp_path / "CMakeLists.txt"
    own.write_text(PROGRAM)
    for _ in range(2):
        written = {path.name for path in servo_export.save(tmp_path)}
        assert written == servo_export.files.keys() - {own.name}
    assert own.read_text() == PROGRAM
