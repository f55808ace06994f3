"""The `ngs-probust` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

import netgen.meshing
import ngsolve as ngs

from .io import save, write_vtk
from .io.archives import existing
from .pairs import TaylorHood
from .studies import examples, options
from .studies.geometries import boundary_places
from .studies.levels import BUILT_IN, refined
from .studies.request import Request
from .studies.results import PLOT_SUFFIXES, TABLE_SUFFIXES, Study, output_suffix
from .studies.sweeps import viscosity_study
from .studies.tables import TABLES
from .studies.wording import for_command
from .support.errors import SolverError
from .support.files import atomic_path, writable
from .support.startup import end_startup
from .support.text import printable

_PROGRAM = "ngs-probust"
_FAILURES = (ValueError, TypeError, OSError, ImportError, MemoryError, SolverError, netgen.meshing.NgException)
_FLOW_WRITERS = {".npz": save, ".vtu": write_vtk}


def _report(kind: str, message: object) -> None:
    print(f"{_PROGRAM}: {kind}: {for_command(message)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break with the next flag.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        _report("error", f"{message}. See {self.prog} --help.")
        raise SystemExit(2)


def _check_output(path: str) -> None:
    """Fail before the work, not after it."""
    known = [*TABLE_SUFFIXES, *PLOT_SUFFIXES, *_FLOW_WRITERS]
    if Path(path).suffix.lower() not in known:
        raise ValueError(f"Cannot write {path}: its format is unknown. End the name in one of {', '.join(known)}.")
    target = writable(path)
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: the folder {target.parent} is read-only. Name another with --output.")


def _demo(arguments: argparse.Namespace) -> None:
    path = arguments.output
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"Cannot write the plot {path}. End the name in .png, .pdf or .svg.")
    _check_output(path)
    with ngs.TaskManager():
        study = viscosity_study(TaylorHood, examples.vortex(), refined(BUILT_IN["square"]()))
    classical, robust = (study.errors(method, "velocity_h1") for method in ("classical", "robust"))
    print(
        f"{study}\n\nAs nu falls from {study.runs[0].nu:g} to {study.runs[-1].nu:g}, the velocity's H1 error changes "
        f"by a factor of\n{classical[-1] / classical[0]:.1e} with the classical method, and "
        f"{robust[-1] / robust[0]:.4f} with the robust one.\n"
        "Mesh, spaces and matrix are the same: only force * v became force * R(v).\n"
    )
    with atomic_path(path) as temporary:
        study.plot("velocity_h1").savefig(temporary, format=output_suffix(path)[1:])
    print(f"Wrote {printable(path)}")


def _request(arguments: argparse.Namespace) -> Request:
    """Of the flags that describe a study."""
    return Request(argparse.Namespace(**{name: vars(arguments)[name] for name in vars(options.default_arguments())}))


def _write(study: Study, path: str) -> None:
    """The flow of a study is the last of its first pair, by the robust method if that was run."""
    if (writer := _FLOW_WRITERS.get(Path(path).suffix.lower())) is None:
        study.save(path)
        return
    run = [run for run in study.runs if run.pair == study.pairs[0]][-1]
    if run.solution is None:
        raise ValueError(f"Cannot write {path}: the last {run.method} solve has failed.")
    writer(run.solution, path)


def _study(arguments: argparse.Namespace) -> None:
    request = _request(arguments)
    if arguments.list_boundaries:
        for name, place in boundary_places(request.meshes()[0]).items():
            print(f"{printable(name)}: {place}")
        return
    for path in arguments.output:
        _check_output(path)
    with ngs.TaskManager():
        study = request.run(keep_solutions=any(Path(path).suffix.lower() in _FLOW_WRITERS for path in arguments.output))
    for path in arguments.output:  # first, since the reader of a pipe may be gone
        try:
            _write(study, path)
        except (OSError, ValueError):
            print(study)
            raise
    print(study, *(f"Wrote {printable(path)}" for path in arguments.output), sep="\n")


def _gui(arguments: argparse.Namespace) -> None:
    from .gui.netgen_window import require_screen

    request = _request(arguments)
    if arguments.study is not None:
        existing(arguments.study)
        if request.arguments != options.default_arguments():
            raise ValueError("A saved study has its own settings. Give --study alone, and change them in the window.")
    require_screen()
    from .gui.session import Session
    from .gui.viewer import Viewer

    Viewer(Session(request), arguments.study).run()


def _tables(arguments: argparse.Namespace) -> None:
    chosen = [] if arguments.names else list(TABLES)
    for given in arguments.names:
        prefix = given.lower()
        found = [prefix] if prefix in TABLES else [name for name in TABLES if name.startswith(prefix)]
        if not found:
            raise ValueError(f"There is no table {given!r}. Choose from {', '.join(TABLES)}.")
        chosen += found
    with ngs.TaskManager():
        for name in dict.fromkeys(chosen):
            if arguments.list:
                print(f"{name:{max(map(len, chosen))}}  {TABLES[name].title}")
            else:
                print(f"[{name}] {TABLES[name].compute(arguments.full)}\n", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=_PROGRAM, description="Pressure-robust flow elements for NGSolve.")
    parser.add_argument("--version", action="version", version=f"{_PROGRAM} {version('ngs_probust')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        own.set_defaults(action=action)
        return own

    demo = command("demo", _demo, "compare classical and robust errors as the viscosity falls")
    demo.add_argument(
        "--output", default="ngs_probust_demo.png", metavar="FILE", help="the plot (default: %(default)s)"
    )
    study = command("study", _study, "measure or estimate the errors of pairs over meshes or viscosities")
    options.add_arguments(study)
    study.add_argument(
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="save the table (.csv, .tex, .html, .txt), the plot (.png, .pdf, .svg), or the last flow as a result "
        "file (.npz) or for ParaView (.vtu); may be repeated",
    )
    study.add_argument("--list-boundaries", action="store_true", help="only tell where the mesh's boundaries lie")
    gui = command("gui", _gui, "run a study in the netgen GUI, and go on with it there")
    options.add_arguments(gui)
    gui.add_argument("--study", metavar="FILE", help="open a study that the window has saved")
    tables = command("tables", _tables, "recompute the tables of the papers")
    tables.add_argument("names", nargs="*", metavar="NAME", help="a table, or the start of names (default: all)")
    tables.add_argument("--list", action="store_true", help="only list the tables")
    tables.add_argument("--full", action="store_true", help="include the rows that take long")
    return parser


def _with_formulas_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the formula -y,x for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in options.FORMULA_FLAGS and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 after a failure, 2 for a wrong call, and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        end_startup()
        parser = _parser()
        arguments = parser.parse_args(_with_formulas_attached(sys.argv[1:] if argv is None else argv))
        if "action" not in arguments:
            parser.print_help()
            return 0
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return 141
    except _FAILURES as error:
        _report("error", str(error) or "The machine has run out of memory. Use fewer levels or a lower order.")
        return 1
    return 0
