"""The exported C on an emulated Cortex-M4F: instructions, RAM and flash."""

import shutil
import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import control as ct

import spatialrc as src
from cases import measured
from cases.loops import rms
from cases.machines import MACHINES, TURN, Machine, per_turn, servo

TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
PACKAGES = "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm"
COMPILE = "arm-none-eabi-gcc -std=c99 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
OTHER_FLAGS = ("-Os", "-O0", "-O2 -ffreestanding", "-O2 -fno-builtin")
EMULATE = "qemu-system-arm -M mps2-an386 -nographic -monitor none -semihosting -icount shift=6"
FUNCTIONS = ("init", "step", "set_limit", "service", "status", "save", "mark_saved", "restore")
COUNTS = 2**17
SERVO = servo(max_speed=8)

DESIGNS = {
    "30 orders": {"max_order": 30},
    "orders 12, 18, 72, 144": {"max_order": None, "orders": [12, 18, 72, 144]},
}


class Cost(NamedTuple):
    """Instructions, then bytes."""

    worst_step: int
    mean_step: int
    refit: int
    table_step: int
    worst_output: int  # the half of the step that precedes the command
    state: int
    stack: int
    flash: int


def missing() -> str:
    """Return why the benchmark cannot run, or nothing if it can."""
    absent = [tool for tool in TOOLS if not shutil.which(tool)]
    if not absent and "/" not in _run("arm-none-eabi-gcc -print-file-name=rdimon.specs", "."):
        absent = ["newlib"]
    return f"{' and '.join(absent)} not found; install {PACKAGES}" if absent else ""


def _run(command: str, folder: str) -> str:
    run = subprocess.run(
        command.split(),
        cwd=folder,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=300,
    )
    if run.returncode:
        raise RuntimeError(f"{command} failed:\n{run.stdout}{run.stderr}")
    return run.stdout


def _samples(rc: src.SpatialRC, machine: Machine) -> str:
    """Return a closed loop's inputs, then inputs that take the step's slower branches."""
    speed = machine.max_speed
    machine = replace(machine, times=(0, 5.5 * TURN / speed), speeds=(speed, speed))
    stepper, samples = rc.stepper(), []

    def step(e: float, p: float) -> float:
        samples.append((e, round(p / TURN * COUNTS), False, False))
        return stepper.step(e, p)

    per_turn(machine, step)
    aliasing = COUNTS / (2 * rc.memory.kernel.orders[-1])
    for k in range(3000):  # up to where the highest orders alias, with lost samples and jumps
        e, count, *_ = samples[-1]
        count += round(aliasing * min(0.5 + k / 4000, 1.1))
        if k % 499 == 0:
            count += COUNTS * 7 // 10
        samples.append((-e, count, k % 37 == 0, False))
    e, count, *_ = samples[-1]
    for invalid, disable in (True, False), (False, False), (False, True), (False, False):
        samples += [(e, count, invalid, disable)] * 300  # long enough for the output to fade
    return "".join(
        f"{{{e:.9e}f, {count % 2**32}u, 0, {invalid:d}, {disable:d}}},\n"
        for e, count, invalid, disable in samples
    )


def cost(name: str, machine: Machine, flags: str = "-O2") -> Cost:
    """Build one of `DESIGNS` for `machine`, and run it on samples recorded at its top speed."""
    rc = machine.design(**DESIGNS[name])
    build = f"{COMPILE} {flags}"
    with tempfile.TemporaryDirectory() as folder:
        paths = src.to_c(rc, name="axis", counts_per_period=COUNTS).save(folder)
        shutil.copytree(Path(__file__).with_name("m4"), folder, dirs_exist_ok=True)
        Path(folder, "samples.inc").write_text(_samples(rc, machine))
        sources = " ".join(path.name for path in paths if path.suffix == ".c")
        objects = sources.replace(".c", ".o")
        _run(f"{build} -Wall -Wextra -Wdouble-promotion -Werror -c {sources}", folder)

        # Linked alone, the export brings all that it needs of the C library.
        kept = " ".join(f"-u axis_{function}" for function in FUNCTIONS)
        _run(f"{build} -nostartfiles -e axis_step {kept} {objects} -lm -o alone.elf", folder)
        text, data, zeroed = map(int, _run("arm-none-eabi-size alone.elf", folder).split()[6:9])
        if data + zeroed >= 4:  # less is padding
            raise RuntimeError(f"the export has {data + zeroed} bytes of globals")

        link = "--specs=rdimon.specs -Wl,--section-start=.vectors=0"
        harness = f"{COMPILE} -O2 -std=gnu99 {link} main.c table.c"
        _run(f"{harness} {objects} -lm -o replay.elf", folder)
        printed = _run(f"{EMULATE} -kernel replay.elf", folder)
    thousand, *ticks, state, stack, periods, failed = map(int, printed.split())
    if periods < 5 or failed:
        raise RuntimeError(f"the emulated controller refitted {periods} times and failed {failed}")
    return Cost(*(round(1000 * n / thousand) for n in ticks), state, stack, text)


def main() -> None:
    """Print the exported code's accuracy and costs."""
    print("Error in the last ten turns: float32, serviced every 20 samples, over Python")
    for name, machine in MACHINES.items():
        rc = machine.design()
        steppers = src.to_c(rc, counts_per_period=COUNTS).stepper(service_every=20), rc.stepper()
        with warnings.catch_warnings(action="ignore"):
            in_c, python = (rms(per_turn(machine, each.step)[-10:]) for each in steppers)
        print(f"{name:24}{in_c / python:.2f}")
    if reason := missing():
        print(f"Skipped: {reason}")
        return
    print("Instruction counts in an emulated Cortex-M4F, then bytes. Nothing ran on hardware.")
    machines = {"servo": SERVO}
    if measured.folder():
        plant, pid = measured.stage()
        machines["stage"] = Machine(plant, ct.c2d(pid, 5e-4, "tustin"), 30, max_speed=3)
    builds = [(label, name, "-O2") for label in machines for name in DESIGNS]
    builds += [("servo", name, flags) for name in DESIGNS for flags in OTHER_FLAGS]
    print(f"{'':52}" + "".join(f"{field:>13}" for field in Cost._fields))
    for label, name, flags in builds:
        values = "".join(f"{value:13,}" for value in cost(name, machines[label], flags))
        print(f"{label:8}{name:24}{flags:20}{values}")


if __name__ == "__main__":
    main()
