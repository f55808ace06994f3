"""A plate without thickness holds the fluid back once the mesh is slit along it."""

import ngsolve as ngs
import numpy as np
import pytest
from catalogue import box, norm
from netgen import occ
from ngsolve import CF, sin, x, y, z

import ngs_probust as pr
from ngs_probust.topology.cells import Cells
from ngs_probust.topology.copies import rebuilt, record_of
from ngs_probust.topology.geometry import position
from ngs_probust.topology.transfer import probed

pytestmark = pytest.mark.filterwarnings("error:The wall")


def channel(plate, maxh=0.1, **options):
    shape = occ.Rectangle(3, 1).Face()
    shape.edges.name, shape.faces.name, plate.edges.name = "wall", "water", "plate"
    shape.edges.Min(occ.X).name, shape.edges.Max(occ.X).name = "in", "out"
    if options.pop("periodic", False):
        shape = occ.Glue([shape, plate])
        for left in shape.edges["in"]:
            right = next(edge for edge in shape.edges["out"] if abs(edge.center.y - left.center.y) < 1e-9)
            left.Identify(right, "seam", occ.IdentificationType.PERIODIC)
    else:
        shape = occ.Glue([shape, plate])
    return ngs.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=maxh, **options))


def baffle(**options):
    return channel(occ.Segment((1.5, 0, 0), (1.5, 0.7, 0)), **options)


def vane():
    return channel(occ.ArcOfCircle((1, 0.3, 0), (1.3, 0.6, 0), (1.8, 0.7, 0)), 0.3)


def cube_with(plate, maxh=0.4):
    cube = occ.Box((0, 0, 0), (1, 1, 1))
    cube.faces.name, plate.faces.name = "wall", "plate"
    return ngs.Mesh(occ.OCCGeometry(occ.Glue([cube, plate])).GenerateMesh(maxh=maxh))


def floating_plate():
    return cube_with(occ.WorkPlane(occ.Axes((0.25, 0.25, 0.5), occ.Z, occ.X)).Rectangle(0.5, 0.5).Face(), 0.25)


def tube(length):
    return max(occ.Cylinder((0.5, 0.5, 0), occ.Z, r=0.3, h=length).faces, key=lambda face: face.mass)


def hexahedra(rows=(1, 2)):
    """Four cubes a side, with a plate of two by two faces in the middle."""
    record, corner = record_of(box("hex", 4)), np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    arrays, names = dict(record.arrays), [list(listed) for listed in record.settings["names"]]
    places = [(corner + [i, j, 2]) / 4 for i in rows for j in rows]
    faces = [[np.abs(arrays["points"] - point).sum(axis=1).argmin() for point in face] for face in places]
    arrays["elements_2"] = np.vstack([arrays["elements_2"], faces])
    arrays["regions_2"] = np.r_[arrays["regions_2"], [len(names[2])] * len(faces)]
    arrays["curved_2"] = np.r_[arrays["curved_2"], [False] * len(faces)]
    names[2].append("plate")
    return rebuilt(record.settings | {"names": names}, arrays)


def deformed(mesh):
    shift = ngs.GridFunction(ngs.VectorH1(mesh, order=3))
    shift.Set((0.1 * sin(3 * y), 0.05 * sin(2 * x), 0)[: mesh.dim])
    mesh.SetDeformation(shift)
    return mesh


def second_order(mesh):
    mesh.ngmesh.SecondOrder()
    return ngs.Mesh(mesh.ngmesh)


MESHES = {
    "baffle": lambda: baffle(maxh=0.3),
    "quadrilaterals": lambda: baffle(maxh=0.3, quad_dominated=True),
    "one segment": lambda: channel(occ.Segment((1.5, 0.4, 0), (1.5, 0.6, 0)), 0.5),
    "curved": lambda: vane().Curve(4),
    "second order": lambda: second_order(vane()),
    "deformed": lambda: deformed(vane()),
    "corners of a plate": floating_plate,
    "curved in 3D": lambda: cube_with(tube(0.6)).Curve(3),
    "second order in 3D": lambda: second_order(cube_with(tube(0.6))),
    "hexahedra": hexahedra,
}


@pytest.mark.parametrize("name", MESHES)
def test_the_slit_mesh_is_the_same_domain_with_two_sides_to_the_plate(name):
    whole = MESHES[name]()
    mesh, dim = pr.slit(whole, "plate"), whole.dim
    assert (mesh.GetMaterials(), mesh.GetBoundaries()) == (whole.GetMaterials(), whole.GetBoundaries())
    assert mesh.GetCurveOrder() == whole.GetCurveOrder()
    if mesh.ne == whole.ne:
        assert probed(position(dim), mesh) == pytest.approx(probed(position(dim), whole), abs=1e-12)

    def moments(each, **options):
        return np.array(ngs.Integrate(CF((1, x * y, z * z + y)), each, order=14, **options))

    assert moments(mesh) == pytest.approx(moments(whole))
    for boundary in set(whole.GetBoundaries()):
        before, after = (moments(each, definedon=each.Boundaries(boundary)) for each in (whole, mesh))
        assert after == pytest.approx(before * (2 if boundary == "plate" else 1))
    cells, normal = Cells(mesh), ngs.specialcf.normal(dim)
    assert cells.exterior[cells.boundary.facets].all() and cells.exterior.sum() == len(cells.boundary.facets)
    gap = normal - ngs.BoundaryFromVolumeCF(normal)
    assert ngs.Integrate(gap * gap, mesh, definedon=mesh.Boundaries("plate")) < 1e-20


@pytest.mark.parametrize("name", ["baffle", "curved", "corners of a plate", "hexahedra"])
def test_a_gradient_moves_nothing_and_nothing_passes_the_plate(name):
    mesh = pr.slit(MESHES[name](), "plate")
    pair, dim = pr.TaylorHood(mesh), mesh.dim
    assert norm(pr.Stokes(pair, force=(3 * x * x * y, x**3, 0)[:dim]).solve().velocity, mesh) < 1e-12
    flux = pr.Stokes(pair, force=(y + z, x * x, y)[:dim]).solve().flux
    assert ngs.Integrate((flux * ngs.specialcf.normal(dim)) ** 2 * ngs.ds("plate"), mesh) < 1e-28


def test_a_baffle_has_the_pressure_drop_of_a_narrow_slot(tmp_path):
    def solved(mesh, family):
        return pr.Stokes(family(mesh, dirichlet="wall|in|plate"), boundary={"in": (6 * y * (1 - y), 0)}).solve()

    with pytest.warns(UserWarning, match=r"'plate' lies inside the fluid.*slit\(mesh, 'plate'\).*BubblePdisc"):
        assert solved(baffle(), pr.TaylorHood).mean_pressure("in") < 100
    assert solved(baffle(), pr.BubblePdisc).mean_pressure("in") == pytest.approx(192, rel=0.1)
    # 192 is the drop with a slot 0.002 wide. The singular tip leaves first order, so extrapolate.
    flow, finer = (solved(pr.slit(baffle(maxh=maxh), "plate"), pr.TaylorHood) for maxh in (0.1, 0.05))
    assert 2 * finer.mean_pressure("in") - flow.mean_pressure("in") == pytest.approx(192, rel=0.02)
    assert (flow.flow_rate("plate"), flow.flow_rate("out")) == pytest.approx((0, 1), abs=1e-12)
    pr.save(flow, tmp_path / "baffle.npz")
    assert pr.load(tmp_path / "baffle.npz").boundary_force("plate") == pytest.approx(flow.boundary_force("plate"))


def test_a_plate_may_cross_a_periodic_seam():
    mesh = pr.slit(channel(occ.Segment((0, 0.4, 0), (3, 0.4, 0)), 0.3, periodic=True), "plate")
    flow = pr.Stokes(pr.TaylorHood(mesh, periodic=True), force=(2, 0)).solve()
    assert flow.errors((ngs.IfPos(y - 0.4, (y - 0.4) * (1 - y), y * (0.4 - y)), 0)).velocity_h1 < 1e-11


def test_a_slit_plate_may_be_a_slip_wall():
    mesh = pr.slit(channel(occ.Segment((1, 0.5, 0), (2, 0.5, 0)), 0.3), "plate")
    flow = pr.Stokes(pr.TaylorHood(mesh, dirichlet="in", slip="wall|plate"), boundary=(1, 0)).solve()
    assert flow.errors((1, 0)).velocity_h1 < 1e-11


def test_what_cannot_be_slit_is_named():
    mesh = baffle(maxh=0.5)
    with pytest.raises(ValueError, match="no boundary inside the fluid"):
        pr.slit(mesh, "wall")
    with pytest.raises(ValueError, match="no boundary 'vane'"):
        pr.slit(mesh, "vane")
    with pytest.raises(ValueError, match="quadrilateral has three vertices on its rim"):
        pr.slit(deformed(hexahedra()), "plate")
    with pytest.raises(ValueError, match="cannot open at"):
        pr.slit(hexahedra(rows=(1,)), "plate")
    with pytest.raises(TypeError, match="Mesh"):
        pr.slit(mesh.ngmesh, "plate")
    with pytest.raises(ValueError, match=r"cannot open at \[1.5, 0.5\].*discontinuous pressure"):
        pr.slit(second_order(MESHES["one segment"]()), "plate")
