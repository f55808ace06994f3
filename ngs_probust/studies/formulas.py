"""Formulas in x, y and z, typed as text. The syntax tree is translated node by node; nothing is executed."""

import ast
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import ngsolve as ngs

from .manufactured import curl

_NAMES = {"x": ngs.x, "y": ngs.y, "z": ngs.z, "pi": math.pi, "e": math.e}
_FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
# NGSolve expands a whole power into products. It takes others through a logarithm, so their base must be positive.
_LARGEST_EXPANDED_POWER = 100


def _tanh(argument: ngs.CoefficientFunction) -> ngs.CoefficientFunction:
    """NGSolve has none, and sinh / cosh overflows in a thin layer."""
    sign = ngs.IfPos(argument, 1, -1)
    return sign * (2 / (1 + ngs.exp(-2 * sign * argument)) - 1)


def _function(name: str, argument: Any) -> Any:
    if isinstance(argument, float):
        return getattr(math, name)(argument)
    return _tanh(argument) if name == "tanh" else getattr(ngs, name)(argument)


def _whole_power(base: ngs.CoefficientFunction, exponent: int) -> ngs.CoefficientFunction:
    if exponent <= _LARGEST_EXPANDED_POWER:
        return base**exponent if exponent else ngs.CF(1.0)
    sign = ngs.IfPos(base, 1, -1)
    # Below 1e-10 the power underflows anyway, and the logarithm would spoil its derivatives.
    size = ngs.IfPos(sign * base - 1e-10, ngs.exp(float(exponent) * ngs.log(sign * base)), 0)
    return sign * size if exponent % 2 else size


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        if isinstance(base, float):
            return math.pow(base, exponent)
        if exponent.is_integer():
            return _whole_power(base if exponent >= 0 else 1 / base, int(abs(exponent)))
    return ngs.exp(exponent * math.log(base)) if isinstance(base, float) else base**exponent


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


def parse_formula(text: str) -> ngs.CoefficientFunction:
    """A scalar such as `x^2 - y`, a vector such as `-y, x`, or the `curl(...)` of either."""
    try:
        return _field(ast.parse(text.replace("^", "**").strip(), mode="eval").body)
    except SyntaxError:
        cause = "its syntax is wrong. Write every product with *, and close every bracket."
    except (RecursionError, MemoryError):
        cause = "it is nested too deeply. Build it in Python instead."
    except ArithmeticError:
        cause = "a constant in it is infinite. Check the divisions and powers."
    except ValueError as error:
        cause = str(error)
    shown = text if len(text) < 80 else text[:76] + " ..."
    raise ValueError(f"Cannot read the formula {shown!r}: {cause}")


def _field(node: ast.expr) -> ngs.CoefficientFunction:
    match node:
        case ast.Call(func=ast.Name(id="curl"), args=[_, *_] as entries, keywords=[]):
            potential = _field(entries[0] if len(entries) == 1 else ast.Tuple(entries))
            if potential.dim not in (1, 3):
                raise ValueError("curl takes a stream function in 2D, or three components in 3D.")
            return curl(potential)
        case ast.Tuple(elts=[_, *_] as entries) | ast.List(elts=[_, *_] as entries):
            return ngs.CF(tuple(map(_scalar, entries)))
    return ngs.CF(_scalar(node))


def _scalar(node: ast.expr) -> Any:
    """A float as long as the node is constant, and a CoefficientFunction otherwise."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name) if name in _NAMES:
            return _NAMES[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _apply(node, _OPERATORS[type(sign)], operand)
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _apply(node, _OPERATORS[type(sign)], left, right)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _apply(node, partial(_function, name), argument)
    raise ValueError(
        f"{ast.unparse(node)[:40]!r} is not allowed there. "
        f"Use numbers, {', '.join(_NAMES)}, + - * / ^ and {', '.join(_FUNCTIONS)}."
    )


def _apply(node: ast.expr, function: Callable[..., Any], *operands: ast.expr) -> Any:
    values = [_scalar(operand) for operand in operands]
    try:
        return function(*values)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)[:40]!r} has no real value.") from None
