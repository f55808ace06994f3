"""The package's messages in the words of the command and of the window, where nobody can pass an argument."""

import re

from ..support.text import printable

_LIST = "the table Boundaries"

# What Python's user is told, as a regular expression; what the command says; and the window, if not the same.
# They are replaced in this order.
PHRASES: list[tuple[str, str, str | None]] = [
    (r"leave an outlet out of the pair's dirichlet=", "name an outlet with --open", f"choose an outlet in {_LIST}"),
    (r"Check the pair's dirichlet=", "Check --open, --slip and --dirichlet", f"Check {_LIST}"),
    (r"Name one in the pair's dirichlet=", "Leave one out of --open", f"Choose a wall in {_LIST}"),
    (r"name a wall in dirichlet=", "leave a wall out of --slip", f"choose a wall in {_LIST}"),
    (r"leave that out of dirichlet=", "name that with --open", "make that an outlet"),
    (r"slip= needs", "A slip wall needs", None),
    (r"Name only outer boundaries in slip=, and open .*", "Let only outer boundaries slip.", None),
    (r"Build the pair on slit\(mesh, .*?\), or use", "Use", None),
    (r"Pass periodic=True to the pair", "Add --pair-option periodic=true", "Enter periodic=true under Pair options"),
    (r"Try solver=\"direct\"", "Try --solver direct", "Set Solver to direct"),
    (r"Use solver=\"iterative\"", "Use --solver iterative", "Use the iterative Solver"),
    (r"Use flux=\"BDM\"", "Use --flux BDM", None),
    (r" try convection=\"conserving\" with a stabilization,", "", None),
    (r"Raise max_iterations, refine", "Refine", None),
    (r"(with|use) steps\(\)", r"\1 steps() in Python", None),
    (r"Mesh it anew with GenerateMesh\(.*", "Lower --maxh, or set --curve to 1.", None),
    (r"[Pp]ass a list with one mesh for each level", "give --mesh one file for each level", None),
    (r"Give a name of mesh\.GetBoundaries\(\)", "See --list-boundaries", f"See {_LIST}"),
    (r" For the flow through it along a vector d, take .*", "", None),
    (r"(A mesh with |Raise )maxh(?: =)?", r"\1--maxh", None),
    (r"^maxh (is|must)", r"--maxh \1", None),
    (r"axisymmetric=True needs", "An axisymmetric flow needs", None),
    (r"Choose one with zone=", "Read one in Python with read_mesh(path, zone=1), and save that as a .vol file", None),
    (r", or pass allow_outside=True if you trust the file", "", None),
    (r"Add --problem Oseen", "Add --problem Oseen", "Set Equations to Oseen"),
]

# The window's entry for each flag that has one.
LABELS = {
    "mesh": "Mesh",
    "axisymmetric": "Axisymmetric",
    "maxh": "Cell size",
    "curve": "Curve order",
    "pair": "Pair",
    "order": "Order",
    "pair_option": "Pair options",
    "nu": "Viscosity",
    "method": "Method",
    "solver": "Solver",
    "problem": "Equations",
    "wind": "Wind",
    "reaction": "Reaction",
    "example": "Flow",
    "velocity": "Velocity",
    "pressure": "Pressure",
    "force": "Force",
    "quantity": "Quantities",
}


def for_command(message: object) -> str:
    text = " ".join(str(message).split())
    for phrase, command, _ in PHRASES:
        text = re.sub(phrase, command, text)
    return printable(text)


def for_window(message: object) -> str:
    text = " ".join(str(message).split())
    for phrase, command, window in PHRASES:
        text = re.sub(phrase, command if window is None else window, text)
    return printable(re.sub(r"(?<!\S)--([a-z-]+)", lambda flag: LABELS.get(flag[1].replace("-", "_"), flag[0]), text))
