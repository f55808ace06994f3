"""A child process for the libraries that trust their input: HDF5, meshio, and Netgen's readers of geometries.

It has a cap on its time and, on Linux, on its memory. If it crashes or passes a cap, the file is refused.
"""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..limits import LimitError
from .parsing import Refusal

# What the child gets for any file, and for each byte of it.
_SECONDS, _SECONDS_PER_BYTE = 10, 1e-5
_MEMORY, _MEMORY_PER_BYTE = 2 * 2**30, 200

# Empty stand-ins for the two packages spare the child the seconds that importing all of the solvers takes.
_START = """
import sys
module, folder, *sys.path[:] = sys.argv[1:]
import types
for name, path in (("ngs_probust", folder), ("ngs_probust.io", folder + "/io")):
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [path]
from ngs_probust.io.meshes.worker import serve
serve(module)
"""


class Failure(Exception):
    """The library raised an error, crashed or hung. The text says which."""


class Worker:
    """It calls the functions of one module of this folder, which it has imported when the first call returns."""

    def __init__(self, module: str) -> None:
        package = Path(__file__).parents[2]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, f"{__package__}.{module}", str(package), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._is_ready = self._was_stopped = False

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        with suppress(OSError), self._log, self._process:
            pass  # closes the pipes and waits

    def call(self, function: str, *arguments: Any, size: int) -> Any:
        """`size` is that of the data in bytes. A `Refusal` or a `LimitError` in the child is raised here.

        No call may follow a crash: Gmsh, if it is loaded, lets a write to a closed pipe end the process.
        """
        self._wait_for_imports()
        timer = threading.Timer(_SECONDS + _SECONDS_PER_BYTE * size, self._stop)
        timer.start()
        try:
            pickle.dump((function, arguments, _MEMORY + _MEMORY_PER_BYTE * size), self._process.stdin)
            self._process.stdin.flush()
            result = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise Failure("it hangs" if self._was_stopped else "it crashes") from None
        finally:
            timer.cancel()
        if isinstance(result, Exception):
            raise result
        return result

    def _stop(self) -> None:
        self._was_stopped = True
        self._process.kill()

    def _wait_for_imports(self) -> None:
        while not self._is_ready:
            line = self._process.stdout.readline()
            if not line:
                self._log.seek(0)
                detail = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise RuntimeError(f"{sys.executable} could not start a process to read a mesh file: {detail}")
            self._is_ready = line.endswith(b"ready\n")


def serve(name: str) -> None:
    """The child's loop. What the libraries print goes to the log, not among the answers."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    module = importlib.import_module(name)
    answers.write(b"ready\n")
    while True:
        answers.flush()
        try:
            function, arguments, memory = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        _cap_memory(memory)
        try:
            result = getattr(module, function)(*arguments)
        except (Refusal, LimitError) as error:
            result = error
        except MemoryError:
            result = Failure("it claims far more data than it holds")
        except Exception as error:
            result = Failure(f"{type(error).__name__}: {error}"[:200])
        pickle.dump(result, answers, pickle.HIGHEST_PROTOCOL)


def _cap_memory(more: int) -> None:
    if sys.platform == "linux":
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        _, highest = resource.getrlimit(resource.RLIMIT_DATA)
        cap = in_use + more if highest == resource.RLIM_INFINITY else min(in_use + more, highest)
        resource.setrlimit(resource.RLIMIT_DATA, (cap, highest))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
