"""What NGSolve tells only in the text that it prints for an object, or in the text of an error."""

import re

import netgen.meshing
import ngsolve as ngs

# Words in NGSolve's errors, which are all of one class.
HEAP_OVERFLOW = "heap overflow"
NEEDS_JUMPS = "illegal dnums"  # an integral couples cells, but the space has no dgjumps=True
ON_BOUNDARY_ONLY = "defined on bnd"  # a BoundaryCF was evaluated in a cell
_NEEDS_FACETS = "dg-facet"

# The steps that make a field piecewise.
_KINKS = re.compile("IfPos|Voxel|bspline|floor|ceil")
# A GridFunction, and the steps that may have one inside without listing it.
_GRIDFUNCTION_OR_COVER = re.compile("GridFunction|BoundaryFromVolume|Placeholder")


def is_about(error: Exception, words: str) -> bool:
    return words in str(error).lower()


def _steps(field: ngs.CoefficientFunction) -> str:
    """A compiled field prints each of its nodes once, and a plain one as often as it is used."""
    return str(field.Compile())


def is_same_formula(first: ngs.CoefficientFunction, second: ngs.CoefficientFunction) -> bool:
    """Whether they have the same operations, and the same numbers to six digits. Parameters count as equal."""
    return _steps(first) == _steps(second)


def holds_coordinate(field: ngs.CoefficientFunction) -> bool:
    return "coordinate" in _steps(field)


def holds_gridfunction(field: ngs.CoefficientFunction) -> bool:
    return "GridFunction" in _steps(field)


def may_hold_gridfunction(field: ngs.CoefficientFunction) -> bool:
    return _GRIDFUNCTION_OR_COVER.search(_steps(field)) is not None


def compiled(field: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
    """Compiling finds the parts that a field repeats. But it would go on using what a placeholder has let go."""
    return field if "Placeholder" in _steps(field) else field.Compile()


def may_have_kinks(field: ngs.CoefficientFunction) -> bool:
    return _KINKS.search(_steps(field)) is not None


def is_normal(field: ngs.CoefficientFunction) -> bool:
    return str(field).startswith("coef normal vector")


def operator_of(proxy: ngs.comp.ProxyFunction) -> str:
    """The name of a proxy's differential operator, such as "Id", "grad" or "div"."""
    return str(proxy).partition("diffop = ")[2].partition(",")[0]


def is_trace(proxy: ngs.comp.ProxyFunction) -> bool:
    return proxy.primary is None and proxy.derivname not in ("grad", "div")


def is_plain_value(proxy: ngs.comp.ProxyFunction) -> bool:
    """Whether a proxy of an H1 or L2 space is neither a trace nor a derivative."""
    return proxy.derivname == "grad"


def couples_cells(integrand: ngs.CoefficientFunction) -> bool:
    """Whether an integrand holds `Other()`."""
    try:
        (integrand * ngs.dx)[0].MakeBFI()
    except netgen.meshing.NgException as error:
        return is_about(error, _NEEDS_FACETS)
    return False
