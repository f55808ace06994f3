"""A repair of Netgen's MPI wrapper, without which NGSolve adds up wrongly on a rank with two or more neighbours.

Netgen keeps MPI requests in slots of 8 bytes. MPICH's have 4, so before `MPI_Waitall` and `MPI_Waitany` the wrapper
packs the array in place, and it never unpacks it. The next wait on that array, as in every `Cumulate`, packs it again
and so waits for the wrong requests. Netgen calls MPI through function pointers; these two are replaced by functions
that unpack afterwards. A wrapper that does not show the fault is left alone, as is that for Open MPI.

The replacements are Python callbacks, so a signal's handler can raise in them, even before their first line. ctypes
hands such an exception to `sys.unraisablehook`. There the wait is made up for, and the exception is raised anew.
"""

import atexit
import ctypes
import sys
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from operator import methodcaller
from typing import Any

import numpy as np
import pyngcore

_POINTER = ctypes.c_void_p
_SIGNATURES = {
    "NG_MPI_Waitall": ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, _POINTER, _POINTER),
    "NG_MPI_Waitany": ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, _POINTER, _POINTER, _POINTER),
}


def _variable(name: str) -> ctypes.c_void_p:
    """A global variable of the C++ namespace ngcore."""
    return _POINTER.in_dll(ctypes.CDLL(pyngcore.pyngcore.__file__), f"_ZN6ngcore{len(name)}{name}E")


def _stays_packed() -> bool:
    try:
        wait, null, ignore = (
            _variable(f"NG_MPI_{n}").value or 0 for n in ("Waitall", "REQUEST_NULL", "STATUSES_IGNORE")
        )
    except ValueError:  # Netgen was built for one MPI library, and has no wrapper
        return False
    requests = (ctypes.c_uint64 * 2)(null, null)
    _SIGNATURES["NG_MPI_Waitall"](wait)(2, requests, ignore)
    return list(requests) != [null, null]


def _raising_when_dropped(kind: type[BaseException]) -> object:
    """An object whose end raises `kind` in the next Python code that this thread runs. It runs none itself."""
    thread = ctypes.c_ulong(threading.get_ident())
    schedule = partial(ctypes.pythonapi.PyThreadState_SetAsyncExc, thread, ctypes.py_object(kind))
    return type("Postponed", (), {"__del__": staticmethod(schedule)})()


def _wait(original: Callable[..., int], count: int, requests: int, *others: int) -> int:
    slots = np.frombuffer(memoryview((ctypes.c_uint64 * count).from_address(requests or 0)), np.uint64)
    # Unlike an assignment, a ufunc allows for the overlap of the packed requests and their slots.
    steps = partial(original, count, requests, *others), partial(np.positive, slots.view(np.uint32)[:count], slots)
    results: list[Any] = []
    # No Python code, and so no handler, runs between the wait, the unpacking and the record of both.
    results.extend(map(methodcaller("__call__"), steps))
    return results[0]


def _finish_interrupted(previous: Callable[[Any], object], report: Any) -> object:
    frame = report.exc_traceback and report.exc_traceback.tb_frame
    if frame is None or frame.f_code is not _wait.__code__:
        return previous(report)
    known = frame.f_locals
    if not known.get("results"):
        _wait(known["original"], known["count"], known["requests"], *known["others"])
    return _raising_when_dropped(report.exc_type)


def _replace(name: str) -> None:
    variable, signature = _variable(name), _SIGNATURES[name]
    address = variable.value or 0

    def restore(_keep: Any) -> None:
        variable.value = address

    replacement = signature(partial(_wait, signature(address)))
    variable.value = ctypes.cast(replacement, _POINTER).value
    # Vectors wait in their destructors, and some of them outlive the interpreter.
    atexit.register(restore, replacement)


@cache
def _repair() -> bool:
    """Whether there was something to repair. Netgen must have loaded its wrapper."""
    faulty = _stays_packed()
    if faulty:
        sys.unraisablehook = partial(_finish_interrupted, sys.unraisablehook)
        for name in _SIGNATURES:
            _replace(name)
    return faulty


def repair_on_import() -> None:
    """Repair before the user's first exchange, if the script has started MPI on several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        pyngcore.MPI_Comm(mpi.COMM_WORLD)  # this loads the wrapper
        _repair()


def repair_on_use() -> None:
    if _repair.cache_info().currsize == 0 and _repair():
        warnings.warn(
            "NGSolve's exchanges between ranks are faulty with this MPI library, and ngs_probust could repair them "
            "only now, so earlier results may be wrong. Put `from mpi4py import MPI` before `import ngs_probust`.",
            stacklevel=2,
        )
