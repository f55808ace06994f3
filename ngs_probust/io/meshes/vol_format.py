"""Netgen's `.vol` files.

Netgen's reader trusts its input. So it gets only sections that were checked, of a mesh that was found sound, and a
geometry that it has survived in a worker.
"""

from contextlib import ExitStack
from dataclasses import replace
from operator import itemgetter

import netgen.meshing
import ngsolve
import numpy as np

from ...compat.curving import curving_of, load_vol
from ...support.errors import warn
from .building import build
from .mending import MendedMesh, mend
from .parsing import Refusal
from .text import decode
from .vol_curving import StoredCurving, count_edges, stored_curving
from .vol_sections import NO_GEOMETRY, VolFile, parse
from .vol_tables import Tables
from .worker import Failure, Worker

_BULGE_GROWTH = 1.2
_DIGITS = 1e-8  # to which a file has the coefficients of its curving


def read_vol(data: bytes, *, trusted: bool = False) -> ngsolve.Mesh:
    """The mesh in a `.vol` file, with its periodicity, and its geometry and curving where they can be kept."""
    file = parse(decode(data))
    with ExitStack() as stack:
        # The worker starts while the tables are checked.
        worker = stack.enter_context(Worker("vol_trial")) if file.has_geometry and not trusted else None
        tables = Tables(file)
        mended = mend(tables.raw_mesh())
        if not _is_as_stated(tables, mended):
            if file.has_geometry or file.curving:
                warn(
                    "The Netgen mesh had to be rebuilt, which drops its geometry and its stored curving. "
                    "To load it as it is, use ngsolve.Mesh."
                )
            return build(mended)
        file, unfit = _with_fitting_curving(_turned(file, tables, mended), tables, mended)
        if worker is not None:
            file = _with_readable_geometry(file, unfit.order if unfit else 1, worker)
    return _curved_anew(file, unfit) if unfit else _loaded(file)


def _loaded(file: VolFile) -> ngsolve.Mesh:
    try:
        return load_vol(file.text())
    except (netgen.meshing.NgException, RuntimeError, IndexError) as error:
        raise _netgen_fails(error) from None


def _curved_anew(file: VolFile, stored: StoredCurving) -> ngsolve.Mesh:
    """A mesh that was scaled or moved has left its geometry. Its edges would then bulge more than they did."""
    if file.has_geometry:
        mesh = _loaded(file)
        mesh.Curve(stored.order)
        curving = curving_of(mesh)
        if curving and np.abs(curving.edges.coefficients).max(initial=0) <= _BULGE_GROWTH * stored.largest + _DIGITS:
            return mesh
    elif stored.edges and stored.largest <= _DIGITS:  # a polygon
        return _loaded(file)
    warn(
        "The curving in the Netgen file does not fit its edges, as happens when a refined mesh is saved, and cannot be "
        "made again from its geometry. The cells are read as straight. Save the mesh before refining it."
    )
    return _loaded(file)


def straight_vol(data: bytes) -> tuple[bytes, int]:
    """A file of our own, unmended, once Netgen has survived it. Its curving is taken out, and its order returned."""
    file = parse(decode(data))
    if not Tables(file).has_sound_regions:
        raise Refusal("its mesh has regions that Netgen does not take.")
    order = stored_curving(file.curving).order if file.curving else 1
    text = replace(file, curving="").text()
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


def _with_fitting_curving(file: VolFile, tables: Tables, mended: MendedMesh) -> tuple[VolFile, StoredCurving | None]:
    """A curving that does not fit the mesh is taken out, and returned."""
    if not file.curving:
        return file, None
    stored = stored_curving(file.curving)
    faces = mended.facet_count if tables.dim == 3 else sum(len(block.nodes) for block in mended.cells)
    if stored.order > 1 and (stored.edges, stored.faces) == (count_edges(tables.elements, len(tables.points)), faces):
        return file, None
    return replace(file, curving=""), stored if stored.order > 1 else None


def _with_readable_geometry(file: VolFile, order: int, worker: Worker) -> VolFile:
    """A geometry may be whole, and yet of another version. If the mesh is to be curved to it, that is tried too."""
    text = file.text() if order > 1 else VolFile({}, "", file.ending).text()
    try:
        worker.call("load", text, order, size=len(text))
    except Failure:
        warn(
            "This version of Netgen cannot read the geometry in the file, so the mesh is read without it. "
            "Curve and Refine will not follow the boundary."
        )
        return replace(file, ending=NO_GEOMETRY)
    return file
