"""An export, compiled with the system's compiler and loaded into this process."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

_ACCESS = """\
#include "{name}.h"
size_t {name}_state_bytes(void) {{ return sizeof({name}_t); }}
const void *{name}_weights(const {name}_t *rc) {{ return rc->plans[rc->newest].weights; }}
"""
"""What the Python stepper needs beside the public functions."""


class Library:
    """The compiled `files` of the export `name`."""

    def __init__(self, files: dict[str, str], name: str, command: Sequence[str]) -> None:
        self._name = name
        files = files | {f"{name}_access.c": _ACCESS.format(name=name)}
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            for file, text in files.items():
                Path(folder, file).write_text(text, "ascii")
            target = Path(folder, f"{name}.dll" if os.name == "nt" else f"{name}.so")
            sources = [str(Path(folder, file)) for file in files if file.endswith(".c")]
            whole = [*command, "-shared", "-fPIC", *sources, "-o", str(target), "-lm"]
            run = subprocess.run(whole, capture_output=True, text=True, errors="replace")
            if run.returncode:
                raise RuntimeError(
                    f"{shlex.join(command)} could not compile the export; set CC to a compiler "
                    f"that takes the options of gcc. It said:\n{run.stderr[-2000:]}"
                )
            self._loaded = ctypes.CDLL(str(target))

    @staticmethod
    def of(files: dict[str, str], name: str, flags: Sequence[str]) -> "Library":
        """Return the library of `files`, which is compiled once per set of flags."""
        return _compiled(tuple(files.items()), name, (*compiler(), "-std=c99", *flags))

    def function(self, name: str, result: Any, *arguments: Any) -> Any:
        """Return the function `name`, which is given without its prefix."""
        return ctypes.CFUNCTYPE(result, *arguments)((f"{self._name}_{name}", self._loaded))


@lru_cache(maxsize=32)
def _compiled(files: tuple[tuple[str, str], ...], name: str, command: tuple[str, ...]) -> Library:
    return Library(dict(files), name, command)


def compiler() -> list[str]:
    """Return the command of the system's C compiler."""
    named = os.environ.get("CC", "").strip()
    choices = [shlex.split(named, posix=os.name != "nt")] if named else [["cc"], ["gcc"], ["clang"]]
    for command in choices:
        if shutil.which(command[0]):
            return command
    raise RuntimeError(
        f"running an export needs a C compiler, but none was found as "
        f"{' or '.join(command[0] for command in choices)}; install gcc or clang, or set the "
        "environment variable CC to one. Saving the files needs no compiler"
    )
