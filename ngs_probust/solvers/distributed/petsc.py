"""PETSc as a guest: it is started at its first use, and leaves the command line and the signal handlers alone."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...parallel.ranks import Ranks
from ...support.errors import warn

_REMEDY = "Build petsc and petsc4py anew with the MPI library of mpi4py, as the manual's 'Distributed meshes' says."


def _running() -> Any:
    """The module `PETSc` if it has been started, by us or by the user."""
    module = sys.modules.get("petsc4py.PETSc")
    return module if module is not None and module.Sys.isInitialized() else None


def has_options(prefix: str) -> bool:
    """Whether the user has given options with this prefix. This does not start PETSc."""
    if petsc := _running():
        return bool(petsc.Options(prefix).getAll())
    return f"-{prefix}" in os.environ.get("PETSC_OPTIONS", "")


def _is_one_of_many() -> bool:
    """Whether a launcher has started other processes too, for which the start of MPI or of PETSc would wait."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return not mpi.Is_initialized() or mpi.COMM_WORLD.size > 1
    return "PMI_RANK" in os.environ or "PMIX_RANK" in os.environ


def _try_in_another_process() -> None:
    """MPI ends a process in which it cannot start, and that must not be a serial user's."""
    command = [sys.executable, "-c", "from mpi4py import MPI; from petsc4py import PETSc"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    trial = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    if trial.returncode:
        raise ImportError(f"it does not start: {trial.stderr.strip()[-300:]}")


@cache
def _fault() -> str:
    """Why the installed petsc4py cannot be used, or nothing. This loads its library, but does not start it."""
    try:
        if "mpi4py.MPI" not in sys.modules:
            _try_in_another_process()
        import petsc4py.lib
        from mpi4py import MPI

        # A communicator of one MPI library would crash another, so look at how PETSc was built.
        config = petsc4py.get_config()
        header = Path(config["PETSC_DIR"], config.get("PETSC_ARCH", ""), "include", "petscconf.h").read_text()
        vendor = MPI.get_vendor()[0]
        if "PETSC_HAVE_MPIUNI " in header or ("PETSC_HAVE_OPENMPI" in header) != (vendor == "Open MPI"):
            return f"it was not built with {vendor}, which mpi4py uses"
        if "PETSC_USE_COMPLEX " in header or "PETSC_USE_REAL_DOUBLE " not in header:
            return "it was not built for real numbers of double precision"
        petsc4py.lib.ImportPETSc()
    except (ImportError, OSError, RuntimeError, subprocess.TimeoutExpired) as error:
        return str(error)
    return ""


def started(ranks: Ranks) -> Any:
    """The module `PETSc`, or None if one of the ranks cannot use it."""
    if ranks.any(find_spec("petsc4py") is None):
        return None
    if not ranks.distributed and not _running() and _is_one_of_many():
        return None
    if fault := max(ranks.gather(_fault())):
        warn(f"petsc4py cannot be used ({fault}), so sparse factors take the place of its multigrid. {_REMEDY}")
        return None
    import petsc4py

    petsc4py.init([sys.executable, "-no_signal_handler"], comm=ranks.comm)  # does nothing if PETSc is running
    return _running()


@contextmanager
def options(petsc: Any, prefix: str, defaults: dict[str, str], ranks: Ranks) -> Iterator[None]:
    """In the block PETSc reads the user's options, and the defaults where there are none. Bad ones are reported."""
    database = petsc.Options(prefix)
    given = database.getAll()
    missing = defaults.keys() - given.keys()
    for name in missing:
        database[name] = defaults[name]
    try:
        yield
    except petsc.Error as error:
        if not given:
            raise
        listed = " ".join(f"-{prefix}{name} {value}" for name, value in given.items())
        raise ValueError(f"PETSc fails with the options {listed}. Correct or remove them. It says:\n{error}") from None
    finally:
        for name in missing:
            del database[name]
    for name in sorted(given):
        if not ranks.any(database.used(name)):
            warn(f"PETSc has no use for the option -{prefix}{name}. Check its spelling, and that its method is in use.")
