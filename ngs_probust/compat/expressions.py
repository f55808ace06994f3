"""NGSolve's expression trees, read and rebuilt node by node.

Python sees the operation and the inputs of a node only in the state that NGSolve pickles. `Replace` on a whole tree
is no alternative: it lacks many operations, and it crashes on a BoundaryCF.
"""

import re
from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import netgen.meshing
import ngsolve as ngs

from .printouts import is_normal, may_hold_gridfunction

Expression: TypeAlias = ngs.CoefficientFunction
Proxy: TypeAlias = ngs.comp.ProxyFunction

NONLINEAR = 2  # the degree of whatever is not known to be constant or linear

# Operations that are linear in all their inputs together, and those that are linear in each.
_SUMS = {"Plus", "Minus", "Scale", "Identity", "Compiled", "Vectorial", "Component", "SubTensor", "DomainWise"}
_SUMS |= {"Transpose", "Symmetric", "Skew", "Trace"}
_PRODUCTS = {"Mult", "MultScalVec", "MultVecVec", "T_MultVecVec", "MultMatVec", "MultMatMat", "CrossProduct"}
_FIXED = {"Constant", "Zero", "Coord"}


class RebuildError(ValueError):
    """An operation that NGSolve cannot rebuild with other inputs holds a proxy."""


def _operation(node: Expression) -> tuple[str, list[Any]]:
    """The name and the inputs of a node, as far as NGSolve tells. A region without an entry has the input None."""
    if isinstance(node, (ngs.comp.ProxyFunction, ngs.GridFunction)):
        return "", []
    try:
        state = node.data
    except netgen.meshing.NgException:
        return "", []
    name = re.search(rb"::Generic(\w+)|::(\w+)CoefficientFunction", state["data"])
    inputs = [child for child in state["childs"] if child is None or isinstance(child, ngs.CF)]
    return (name[1] or name[2]).decode() if name else "", inputs


def proxies(node: Expression | None, *, trial: bool) -> list[Proxy]:
    return [] if node is None else list((ngs.Norm(node) * ngs.dx).GetProxies(trial))


def _has_proxies(node: Expression | None) -> bool:
    return bool(proxies(node, trial=True) or proxies(node, trial=False))


def _is_zero(node: Expression | None) -> bool:
    name = "Zero" if node is None else _operation(node)[0]
    return name == "Zero" or (name == "Constant" and str(node).split()[-1] == "0")


def nodes(root: Expression, is_wanted: Callable[[Expression], bool] = lambda node: True) -> Iterator[Expression]:
    """Each node that can be reached through wanted ones, once."""
    seen, waiting = {id(root): root}, [root]
    while waiting:
        node = waiting.pop()
        if not is_wanted(node):
            continue
        yield node
        for child in _operation(node)[1]:
            if child is not None and id(child) not in seen:
                seen[id(child)] = child
                waiting.append(child)


def gridfunctions(root: Expression) -> list[ngs.GridFunction]:
    """Reading a node copies its data, such as all values of a VoxelCoefficient. So only the way to them is read."""
    return [node for node in nodes(root, may_hold_gridfunction) if isinstance(node, ngs.GridFunction)]


def variables(root: Expression) -> list[ngs.Parameter | ngs.GridFunction] | None:
    """All by which an expression can change on a fixed mesh. None if it has a part that may change in other ways."""
    found = []
    for node in nodes(root):
        if isinstance(node, (ngs.Parameter, ngs.GridFunction)):
            found.append(node)
        elif not isinstance(node, ngs.comp.ProxyFunction):
            name, inputs = _operation(node)
            if name == "Placeholder" or not (inputs or name in _FIXED or is_normal(node)):
                return None
    return found


def degrees(node: Expression | None) -> frozenset[int]:
    """The degrees in the trial functions that the parts of an expression have: 0, 1 or NONLINEAR."""
    if not proxies(node, trial=True):
        return frozenset() if _is_zero(node) else frozenset({0})
    if isinstance(node, ngs.comp.ProxyFunction):
        return frozenset({1})
    name, inputs = _operation(node)
    if name == "IfPos" and not proxies(inputs[0], trial=True):
        return degrees(inputs[1]) | degrees(inputs[2])
    if name == "Div" and not proxies(inputs[1], trial=True):
        return degrees(inputs[0])
    if name in _SUMS:
        return frozenset().union(*map(degrees, inputs))
    if name in _PRODUCTS:
        left, right = map(degrees, inputs)
        return frozenset(min(a + b, NONLINEAR) for a in left for b in right)
    return frozenset({NONLINEAR})


def _simplified(name: str, inputs: list[Any], zero: Expression) -> Expression | None:
    """The operation without its inputs that are zero, if that makes it shorter."""
    zeros = list(map(_is_zero, inputs))
    if (name in _SUMS and all(zeros)) or (name in _PRODUCTS and any(zeros)):
        return zero
    if (name == "Div" and zeros[0]) or (name == "IfPos" and all(zeros[1:])):
        return zero
    if name in ("Plus", "Minus") and any(zeros):
        return inputs[0] if zeros[1] else inputs[1] if name == "Plus" else -inputs[1]
    return None


def _with_inputs(node: Expression, inputs: list[Any]) -> Expression:
    name, old = _operation(node)
    if (shorter := _simplified(name, inputs, ngs.fem.Zero(tuple(node.dims)))) is not None:
        return shorter
    if name == "Compiled":
        return inputs[0].Compile()
    # The state of a BoundaryCF does not say that it is one, and a placeholder would stop following its content.
    if name in ("DomainWise", "Placeholder"):
        raise RebuildError(f"A {name} function holds a proxy.")
    new = {id(before): after for before, after in zip(old, inputs, strict=True)}
    rebuilt = Expression.__new__(Expression)
    rebuilt.__setstate__(([new.get(id(entry), entry) for entry in node.__getstate__()[0]],))
    return rebuilt


def rewritten(root: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """The expression with `change` applied to each proxy, and to each largest part that has none."""
    done: dict[int, tuple[Any, Any]] = {id(None): (None, None)}

    def rewrite(node: Any) -> Any:
        if id(node) not in done:
            done[id(node)] = (
                node,
                change(node) if isinstance(node, ngs.comp.ProxyFunction) or not _has_proxies(node) else inner(node),
            )
        return done[id(node)][1]

    def inner(node: Expression) -> Expression:
        inputs = _operation(node)[1]
        if inputs:
            new = list(map(rewrite, inputs))
            return node if all(a is b for a, b in zip(inputs, new, strict=True)) else _with_inputs(node, new)
        changes = {old: rewrite(old) for trial in (True, False) for old in proxies(node, trial=trial)}
        try:
            return node if all(old is new for old, new in changes.items()) else node.Replace(changes)
        except netgen.meshing.NgException as error:
            raise RebuildError(str(error)) from error

    return rewrite(root)


def replaced(root: Expression, changes: dict[Proxy, Expression]) -> Expression:
    return rewritten(root, lambda node: changes.get(node, node))


def summands(node: Expression) -> list[Expression]:
    """The terms of a scalar expression. A common factor without proxies is multiplied into each."""
    name, inputs = _operation(node)
    active = [i for i, child in enumerate(inputs) if _has_proxies(child)]
    if name in ("Plus", "Minus") and active:
        return [*summands(inputs[0]), *(term if name == "Plus" else -term for term in summands(inputs[1]))]
    is_factor = name in ("Scale", "Identity", "Compiled", "Mult") or (name == "Div" and active == [0])
    if not is_factor or len(active) != 1 or len(terms := summands(inputs[place := active[0]])) == 1:
        return [node]
    if name == "Compiled":
        return terms
    return [_with_inputs(node, [*inputs[:place], term, *inputs[place + 1 :]]) for term in terms]


def total(terms: list[Expression], like: Expression | None = None) -> Expression:
    """The sum of some terms, compiled if `like` is."""
    result = reduce(add, terms)
    return result.Compile() if like is not None and _operation(like)[0] == "Compiled" else result
