"""The wrappers leave NGSolve as it is for objects that are not ours, and a changed NGSolve is noticed."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, random_function
from ngsolve import dx

import ngs_probust as pr
from ngs_probust.compat import expressions, printouts, selfcheck
from ngs_probust.compat.wrappers import WRAPPED


@pytest.fixture
def flow():
    """A live flux with its source. All wrappers are in place."""
    pair = pr.TaylorHood(box("trig", 3))
    R, source = pr.Reconstruction(pair), random_function(pair.space)
    (u, _), (v, _) = pair.TnT()
    pr.BilinearForm(R(u) * R(v) * dx).Assemble()
    return source, R(source, live=True)


def test_the_search_for_fluxes_reads_no_data(flow, monkeypatch):
    source, flux = flow
    space, image = ngs.H1(source.space.mesh), ngs.VoxelCoefficient((0, 0), (1, 1), np.ones((3, 3)))
    v, read, operation = space.TestFunction(), [], expressions._operation
    monkeypatch.setattr(expressions, "_operation", lambda node: read.append(node) or operation(node))
    ngs.LinearForm(image * v * dx).Assemble()
    assert read == []
    assert flux.name in ngs.LinearForm(image * flux[0] * v * dx).name
    assert read and not any(node is image for node in read)


def test_a_form_on_another_mesh_follows_a_flux(flow):
    source, flux = flow
    form = ngs.LinearForm(flux[0] * ngs.H1(box("trig", 2)).TestFunction() * dx)
    before = form.Assemble().vec.Norm()
    source.vec.data *= 2
    assert form.Assemble().vec.Norm() == pytest.approx(2 * before) and before > 0


@pytest.mark.parametrize(
    "term",
    [
        lambda flux, v: ngs.SymbolicLFI(flux[0] * v),
        lambda flux, v: ngs.Interpolate(flux, ngs.VectorL2(v.space.mesh))[0] * v * dx,
        lambda flux, v: ngs.BoundaryFromVolumeCF(flux)[0] * v * ngs.ds,
        lambda flux, v: (ngs.div(flux) * v).Compile() * dx,
        lambda flux, v: (
            ngs.VoxelCoefficient((-1e3, -1e3), (1e3, 1e3), np.array([[-1.0, 1], [-1, 1]]), trafocf=flux) * v * dx
        ),
    ],
    ids=["integrator", "interpolated", "from the cells", "compiled", "as the place in an image"],
)
def test_ngsolves_form_follows_a_flux_that_it_hides(flow, term):
    source, flux = flow
    space = ngs.H1(source.space.mesh)
    form = ngs.LinearForm(space)
    form += term(flux, space.TestFunction())
    before = form.Assemble().vec.Norm()
    source.vec.data *= 2
    assert form.Assemble().vec.Norm() == pytest.approx(2 * before) and before > 0


def test_wrapped_methods_keep_their_help_text_and_keywords(flow):
    for owner, name in WRAPPED:
        method = getattr(owner, name)
        assert method.__doc__ == method.__wrapped__.__doc__ and f"{name}(" in method.__doc__
        assert method.__name__ == name and method.__module__.startswith("ngsolve")
    space = ngs.H1(flow[0].space.mesh)
    u, v = space.TnT()
    load = ngs.LinearForm(space).__iadd__(lfi=ngs.SymbolicLFI(v)).Assemble()
    form = ngs.BilinearForm(u * v * dx).Assemble(reallocate=True)
    ngs.Preconditioner(bf=form, type="local")
    ones, image = load.vec.CreateVector(), load.vec.CreateVector()
    ones[:] = 1
    form.Apply(x=ones, y=image)
    assert ngs.Norm(image - load.vec) < 1e-15
    assert ngs.Norm(form.mat.__add__(mat=form.mat) * ones - 2 * load.vec) < 1e-15


@pytest.mark.parametrize("cell", ["trig", "quad", "tet", "hex"])
def test_this_ngsolve_passes_the_self_check(cell):
    space = ngs.H1(box(cell, 1))
    assert [subject for subject, check in selfcheck.CHECKS.items() if not check(space)] == []


@pytest.mark.parametrize(
    ("owner", "name", "changed", "subject"),
    [
        (ngs.CF, "data", property(lambda node: {"data": b"", "childs": []}), "stores an expression"),
        (ngs.CF, "data", property(lambda node: None), "stores an expression"),
        (printouts, "_steps", lambda field: "", "holds a GridFunction"),
        (ngs.comp.ProxyFunction, "derivname", "", "text that it prints"),
        (ngs.comp.SumOfIntegrals, "__str__", lambda integrals: "an integral", "options of dx"),
    ],
)
def test_a_changed_ngsolve_is_a_clear_error(monkeypatch, owner, name, changed, subject):
    mesh = box("trig", 2)
    monkeypatch.setattr(selfcheck, "_has_passed", False)
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(RuntimeError, match=f"has changed .*{subject}.*pip install ngsolve=="):
        pr.TaylorHood(mesh)
