"""Velocity errors (L2, H1) for the vortex with nu = 1e-3, from the authors' C++ module and independent programs."""

import pytest
from catalogue import box

import ngs_probust as pr
from ngs_probust.studies.examples import vortex

REFERENCE = [
    (pr.TaylorHood, 2, {"robust": False}, (5.917326e-02, 2.917810e00), (2.537589e00, 3.115603e01)),
    (pr.TaylorHood, 2, {"flux": "BDM"}, (4.266673e-05, 2.583665e-03), (1.477052e-04, 2.199744e-03)),
    (pr.TaylorHood, 3, {"flux": "BDM"}, (3.284302e-06, 2.481727e-04), (3.467106e-05, 7.582719e-04)),
    (pr.TaylorHood, 4, {"flux": "BDM"}, (1.694712e-07, 1.762325e-05), None),
    (pr.TaylorHood, 2, {}, (4.277088e-05, 2.587631e-03), (1.483103e-04, 2.204190e-03)),
    (pr.TaylorHood, 3, {"flux": "RT"}, (3.156569e-06, 2.447543e-04), (3.433148e-05, 7.583463e-04)),
    (pr.TaylorHood, 4, {"flux": "RT"}, (1.637236e-07, 1.795191e-05), None),
    (pr.Mini, 1, {}, (8.901271e-04, 1.896741e-02), (5.131368e-04, 4.260094e-03)),
    (pr.Mini, 2, {}, (3.662775e-05, 2.538208e-03), None),
    (pr.CrouzeixRaviart, 1, {"flux": "RT"}, (1.233412e-03, 2.889637e-02), (4.188505e-04, 4.569224e-03)),
    (pr.CrouzeixRaviart, 1, {}, (1.341713e-03, 2.871661e-02), (5.559981e-04, 5.098749e-03)),
]
CASES = [(*row[:3], dim, row[dim + 1]) for row in REFERENCE for dim in (2, 3) if row[dim + 1]]


def errors(family, order, dim, nu=1e-3, **options):
    flow, mesh = vortex(dim), box("trig", 8) if dim == 2 else box("tet", 2)
    found = pr.Stokes(family(mesh, order), nu=nu, force=flow.force(nu), **options).solve().errors(flow.velocity)
    return found.velocity_l2, found.velocity_h1


@pytest.mark.parametrize(("family", "order", "options", "dim", "expected"), CASES)
def test_the_errors_are_the_reference_values_to_seven_digits(family, order, options, dim, expected):
    assert [f"{error:.6e}" for error in errors(family, order, dim, **options)] == [f"{value:.6e}" for value in expected]


@pytest.mark.parametrize(("order", "dim"), [(2, 2), (3, 2), (4, 2), (2, 3), (3, 3)])
def test_the_errors_keep_four_digits_over_eleven_decades_of_viscosity(order, dim):
    expected = errors(pr.TaylorHood, order, dim, nu=1.0)
    for nu in (1e3, 1e-2, 1e-5, 1e-8):
        assert errors(pr.TaylorHood, order, dim, nu=nu) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_cheap_mini_operator_is_within_two_percent_of_the_papers(dim):
    assert errors(pr.Mini, 1, dim) == pytest.approx(errors(pr.Mini, 1, dim, divergence_order=dim), rel=0.02)


@pytest.mark.parametrize("flux", ["RT", "BDM"])
def test_the_lowest_nonconforming_triangle_is_crouzeix_raviart(flux):
    assert errors(pr.Nonconforming, 1, 2, flux=flux) == pytest.approx(errors(pr.CrouzeixRaviart, 1, 2, flux=flux))
