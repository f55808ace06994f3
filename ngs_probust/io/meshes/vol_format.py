"""Netgen's `.vol` files.

Netgen's reader trusts its input. So it gets only sections that were checked, of a mesh that was found sound, and a
geometry that it has survived in a worker.
"""

from contextlib import ExitStack
from dataclasses import replace
from operator import itemgetter

import netgen.meshing
import ngsolve

from ...compat.curving import load_vol
from ...support.errors import warn
from .building import build
from .mending import MendedMesh, mend
from .parsing import Refusal
from .text import decode
from .vol_curving import count_edges, stored_curving
from .vol_sections import NO_GEOMETRY, VolFile, parse
from .vol_tables import Tables
from .worker import Failure, Worker


def read_vol(data: bytes, *, trusted: bool = False) -> ngsolve.Mesh:
    """The mesh in a `.vol` file, with its periodicity, and its geometry and curving where they can be kept."""
    file = parse(decode(data))
    with ExitStack() as stack:
        # The worker starts while the tables are checked.
        worker = stack.enter_context(Worker("vol_trial")) if file.has_geometry and not trusted else None
        tables = Tables(file)
        mended = mend(tables.raw_mesh())
        if not _is_as_stated(tables, mended):
            if file.has_geometry or "curvedelements" in file.sections:
                warn(
                    "The Netgen mesh had to be rebuilt, which drops its geometry and its stored curving. "
                    "To load it as it is, use ngsolve.Mesh."
                )
            return build(mended)
        file, order = _with_fitting_curving(_turned(file, tables, mended), tables, mended)
        if worker is not None:
            file = _with_readable_geometry(file, order, worker)
    try:
        mesh = load_vol(file.text())
    except (netgen.meshing.NgException, RuntimeError, IndexError) as error:
        raise _netgen_fails(error) from None
    if order > 1 and file.has_geometry:
        mesh.Curve(order)
    elif order > 1:
        warn(
            "The curving in the Netgen file does not fit its edges, as happens when a refined mesh is saved, and there "
            "is no geometry to curve it anew. The cells are read as straight. Save the mesh before refining it."
        )
    return mesh


def straight_vol(data: bytes) -> tuple[bytes, int]:
    """A file of our own, unmended, once Netgen has survived it. Its curving is taken out, and its order returned."""
    file = parse(decode(data))
    if not Tables(file).has_sound_regions:
        raise Refusal("its mesh has regions that Netgen does not take.")
    order = stored_curving(file.rows("curvedelements")).order if file.rows("curvedelements") else 1
    text = file.without_curving().text()
    try:
        with Worker("vol_trial") as worker:
            worker.call("load", text, order, size=len(text))
    except Failure as error:
        raise _netgen_fails(error) from None
    return text.encode(), order


def _netgen_fails(error: Exception) -> Refusal:
    return Refusal(f"it is damaged: Netgen's reader fails on it ({error}). Save the mesh again.")


def _is_as_stated(tables: Tables, mended: MendedMesh) -> bool:
    """Whether no more than the orientation of elements was mended."""
    stated = sum(len(group.rows) for group in tables.elements if group.shape.dim == tables.dim)
    return (
        tables.has_sound_regions
        and not mended.completed
        and mended.points.shape == (len(tables.points), tables.dim)
        and sum(len(block.nodes) for block in mended.cells) == stated
        and all(group.nodes.shape[1] == len(group.shape.vertices) for group in tables.elements)
    )


def _turned(file: VolFile, tables: Tables, mended: MendedMesh) -> VolFile:
    sections, flags = dict(file.sections), dict(mended.turned)
    for group in tables.elements:
        if group.shape in flags:
            own, flags[group.shape] = flags[group.shape][: len(group.rows)], flags[group.shape][len(group.rows) :]
            rows, reverse = sections[group.table].copy(), itemgetter(*group.reversal)
            for at in group.rows[own].tolist():
                rows[at] = " ".join(reverse(rows[at].split()))
            sections[group.table] = rows
    return replace(file, sections=sections)


def _with_fitting_curving(file: VolFile, tables: Tables, mended: MendedMesh) -> tuple[VolFile, int]:
    """A curving that does not fit the mesh is taken out. Its order is then returned, and 1 otherwise."""
    if "curvedelements" not in file.sections:
        return file, 1
    stored = stored_curving(file.sections["curvedelements"])
    faces = mended.facet_count if tables.dim == 3 else sum(len(block.nodes) for block in mended.cells)
    if stored.order > 1 and (stored.edges, stored.faces) == (count_edges(tables.elements, len(tables.points)), faces):
        return file, 1
    return file.without_curving(), stored.order


def _with_readable_geometry(file: VolFile, order: int, worker: Worker) -> VolFile:
    """A geometry may be whole, and yet of another version. If the mesh is to be curved to it, that is tried too."""
    text = file.text() if order > 1 else VolFile({}, file.ending).text()
    try:
        worker.call("load", text, order, size=len(text))
    except Failure:
        warn(
            "This version of Netgen cannot read the geometry in the file, so the mesh is read without it. "
            "Curve and Refine will not follow the boundary."
        )
        return replace(file, ending=NO_GEOMETRY)
    return file
