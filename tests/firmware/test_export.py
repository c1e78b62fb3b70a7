"""The files of an export: what compiles, what is refused, and what it costs."""

import re
import subprocess
from pathlib import Path

import control as ct
import numpy as np
import pytest

import spatialrc as src
from benchmarks import firmware
from cases.machines import TURN, per_turn, servo
from spatialrc.firmware import _filters

HERE = Path(__file__).parent
STRICT = "-Wall -Wextra -Wdouble-promotion -Wshadow -pedantic -Werror"
SANITIZED = "-std=c99 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"


def run(command, folder, **options):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, **options)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout.decode().split()


@pytest.fixture(scope="module")
def rich_rc():
    rc = servo().design(max_order=2, terms=["friction"], scaled_by=["rc_load", "speed_squared"])
    return rc.replace(reference_filter=ct.tf([1e-3, -1e-3], [1, -0.9], rc.dt), notches=[(80, 90)])


@pytest.mark.parametrize("language", ["gcc -std=c99", "g++ -std=c++11 -x c++"])
@pytest.mark.thorough
def test_two_axes_link_into_one_program(language, compiler, servo_rc, servo_export, tmp_path):
    kernel = src.HarmonicKernel(TURN, [1, 2]) + src.HarmonicKernel(TURN, 1).scaled_by("rc_load")
    other = servo_rc.replace(kernel=kernel, adaptive=False, guard=False)
    feed = src.to_c(other, name="Feed_2", counts_per_period=2**17, wrap=2**20, precision="double")
    assert not {*servo_export.save(tmp_path)} & {*feed.save(tmp_path)}
    command = f"{language} {STRICT} -I. *.c {HERE / 'two_axes.c'} -lm -o both && ./both"
    first, second, *sizes = map(float, run(command, tmp_path))

    steppers = servo_rc.stepper(), other.stepper()
    for k in range(2000):
        e, p = k % 256 * 1e-6, k * TURN / 256
        expected = steppers[0].step(e, p), steppers[1].step(e, p, rc_load=e)
    assert (first, second) == pytest.approx(expected, rel=1e-3)
    for export, size in zip((servo_export, feed), sizes, strict=True):
        assert size <= export.ram < size + 100


def test_a_scaling_signal_may_take_the_name_of_the_disable_flag(compiler):
    rc = servo().design(max_order=2, scaled_by=["disable"])
    steppers = rc.stepper(), src.to_c(rc, counts_per_period=2**17).stepper()
    for p in np.arange(1000) * TURN / 256:
        found = [item.step(1e-4 * np.sin(p), p, disable=2 * np.cos(p / 3)) for item in steppers]
    assert 0 != found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize("kind", ["rich", "travel"])
def test_wild_inputs_and_interruptions_under_the_sanitizers(kind, rich_rc, compiler, tmp_path):
    rc, wrap = rich_rc, 3_000_001
    if kind == "travel":
        rc, wrap = servo().design(max_order=1, travel=(-3, 9)), 2**32
        rc = rc.replace(adaptive=False, stride=2)
    src.to_c(rc, counts_per_period=100_000, wrap=wrap).save(tmp_path)

    rng, n = np.random.default_rng(0), 12_000
    reals = ["r", "dr", *rc.signals[3:]] if "r" in rc.signals else []
    fields = [("e", "f4"), ("count", "u4"), *((name, "f4") for name in reals)]
    fields += [("pause", "u1"), ("invalid", "u1"), ("disable", "u1")]
    samples = np.zeros(n, np.dtype(fields, align=True))
    samples["disable"][5000:5200] = samples["disable"][6000::1777] = 1
    samples["count"] = np.round(1e5 * np.sin(np.arange(n) / 150) + 5e4).astype(int) % wrap
    for name in "e", *reals:
        samples[name] = rng.normal(0, 1e-4, n) + 1e-3 * np.sin(samples["count"] * TURN / 1e5)
        wild = [np.nan, np.inf, -np.inf, 3e38, -9e14, 1e9, 1e-44]
        samples[name][rng.integers(n // 4, n, 28)] = np.resize(wild, 28)
    samples["count"][rng.integers(n, size=30)] = rng.integers(2**32, size=30)
    samples["count"][-1000:] = np.cumsum(np.arange(1000) ** 3) % 2**32
    samples["invalid"][9000:9400] = samples["invalid"][-300::7] = samples["pause"][7000:7900] = 1

    run(f"gcc {SANITIZED} {STRICT} -fsanitize-coverage=trace-pc -c axis_service.c", tmp_path)
    run(f"gcc {SANITIZED} -I. {HERE / 'interrupted.c'} axis_step.c axis_service.o -lm", tmp_path)
    printed = run("ASAN_OPTIONS=detect_leaks=0 ./a.out", tmp_path, input=samples.tobytes())
    interruptions, periods, skipped = map(int, printed)
    assert interruptions > 100
    assert periods > 20
    assert skipped > 400


def test_a_travel_compiles_cleanly_when_optimised(compiler, tmp_path):
    src.to_c(servo().design(max_order=1, travel=(-3, 9)), counts_per_period=4096).save(tmp_path)
    assert not run(f"gcc -std=c99 -O2 {STRICT} -c axis_service.c", tmp_path)


def test_learning_recovers_from_an_overflow(compiler, servo_export):
    stepper, times = servo_export.stepper(flags=["-O0"]), iter(range(10**6))
    machine = servo(times=(0, 14))
    errors = per_turn(machine, lambda e, p: stepper.step(1e10 if next(times) == 2000 else e, p))
    assert errors[-1] < errors[0] / 20


@pytest.mark.parametrize(
    ("name", "instructions", "ram"),
    [("30 orders", 2419, 16 * 1024), ("orders 12, 18, 72, 144", 917, 3400)],
)
@pytest.mark.thorough
def test_the_budgets_on_an_emulated_cortex_m4(name, instructions, ram):
    if reason := firmware.missing():
        pytest.skip(reason)
    cost = firmware.cost(name, firmware.SERVO)
    assert cost.table_step < cost.mean_step < cost.worst_step <= instructions
    assert cost.worst_output < cost.worst_step / 2
    assert cost.state + cost.stack <= ram
    assert cost.flash <= 16 * 1024


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"name": name}, "C identifier")
            for name in ("", "2a", "a b", "a*/", "é", "a\n", "a__b")
        ),
        *(({"name": name}, "C has already") for name in ("pid", "size", "math", "uint8")),
        ({"name": "series"}, "makes series_t"),
        ({"counts_per_period": 50}, "over 60 to resolve order 30"),
        ({"counts_per_period": np.nan}, "counts_per_period must be finite"),
        ({"wrap": 2**32 + 1}, "wrap must be from"),
        ({"precision": "half"}, "precision must be one of"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message, servo_rc):
    with pytest.raises(ValueError, match=message):
        src.to_c(servo_rc, **{"counts_per_period": 4096} | options)


def test_what_cannot_be_exported_is_refused_with_its_remedy(servo_rc):
    with pytest.raises(ValueError, match=r"update='sample'.*update='period'"):
        src.to_c(servo_rc.replace(update="sample"), counts_per_period=4096)
    with pytest.raises(TypeError, match="rc must be a SpatialRC, got a TimeRC"):
        src.to_c(src.examples.paper_setup().time_rc, counts_per_period=4096)
    with pytest.raises(ValueError, match="wrap must exceed the 8192 counts of the travel"):
        src.to_c(
            servo().design(max_order=1, travel=(0, 2 * TURN)), counts_per_period=4096, wrap=4096
        )
    for signal in "switch", "count", "température", "NAN", "AXIS_WIDTH":
        kernel = src.HarmonicKernel(TURN, 1).scaled_by(signal)
        with pytest.raises(ValueError, match=f"the signal '{signal}'.*scaled_by"):
            src.to_c(servo_rc.replace(kernel=kernel), counts_per_period=4096)


def test_an_ill_conditioned_filter_is_flagged(servo_rc):
    def export(pole, **options):
        system = ct.tf(np.poly([pole - (1 - pole)] * 3), np.poly([pole] * 3), servo_rc.dt)
        a = np.vstack([-system.den[0][0][1:], np.eye(2, 3)])
        direct = ct.ss(a, np.eye(3, 1), system.num[0][0][1:] + a[0], 1, servo_rc.dt)
        rc = servo_rc.replace(learning_filter=src.PreviewFilter(direct, 0))
        return src.to_c(rc, counts_per_period=4096, **options)

    assert export(0.9).filter_error < 1e-3
    with pytest.warns(src.ExportWarning, match="ill-conditioned: rounding to float32 changes"):
        export(0.985)
    with pytest.raises(ValueError, match=r"ill-conditioned.*precision='double'"):
        export(0.998)
    assert export(0.998, precision="double").filter_error < 1e-6


def test_a_state_too_large_for_a_microcontroller_is_flagged():
    rc = servo().design(max_order=12, travel=(0, 20 * TURN))
    with pytest.warns(src.ExportWarning, match=r"the state takes \d+\.\d MB.*shorter travel"):
        src.to_c(rc, counts_per_period=4096)


def test_comments_cite_only_what_exists(servo_export):
    text = "".join(text for name, text in servo_export.files.items() if name[-2:] in (".c", ".h"))
    comment = r"(?s)/\*.*?\*/"
    known = set(re.findall(r"\w+", re.sub(comment, "", text))) | {*servo_export.files}
    cited = re.findall(r"\baxis_\w+(?:\.[ch]\b)?", " ".join(re.findall(comment, text)))
    assert len(cited) > 50
    assert not set(cited) - known


def test_splitting_off_an_integrator_keeps_the_response():
    system = ct.ss(ct.tf(np.poly([0.3, -2, 0.9]), np.poly([1, 0.5, 0.8]), 1))
    split, z = _filters.realise(system), np.exp(1j * np.geomspace(1e-3, 3, 9))
    rest = ct.ss(
        split.matrix[:2, :2], split.matrix[:2, 2:], split.matrix[2:, :2], split.matrix[2, 2], 1
    )
    assert rest(z) + split.integral / (z - 1) == pytest.approx(system(z))


def test_without_a_compiler_only_the_stepper_fails(servo_export, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(RuntimeError, match=r"needs a C compiler.*install gcc"):
        servo_export.stepper()
    assert all(path.stat().st_size for path in servo_export.save(tmp_path / "new" / "folder"))


def test_the_stepper_names_a_missing_input(compiler, rich_rc):
    stepper = src.to_c(rich_rc, counts_per_period=4096).stepper(flags=["-O0"])
    with pytest.raises(TypeError, match="needs rc_load"):
        stepper.step(0, 0, r=0, v=1)
    with pytest.raises(TypeError, match="torque is no input"):
        stepper.step(0, 0, r=0, v=1, rc_load=1, torque=1)
