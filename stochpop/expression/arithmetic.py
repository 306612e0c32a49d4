"""The functions of the language on plain floats, and formulas that hold no names but pi."""

import math
import operator
from collections.abc import Callable

from stochpop.expression.syntax import Node, parse

FUNCTIONS: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in (
        *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
} | {"abs": abs, "floor": math.floor}
SYNONYMS = {"ln": "log"} | {f"arc{name[1:]}": name for name in FUNCTIONS if name[0] == "a" and name != "abs"}
CONSTANTS = {"pi": math.pi, "π": math.pi}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def finite(node: Node, function: Callable[..., float], *arguments: float | str) -> float:
    """`function(*arguments)`, or a refusal that points at `node`."""
    try:
        value = float(function(*arguments))
    except ZeroDivisionError:
        raise node.fault("this divides by zero") from None
    except ValueError:
        raise node.fault("this has no real value") from None
    except OverflowError:
        value = math.inf
    if not math.isfinite(value):
        raise node.fault("this number is too large", "The largest is about 1e308.")
    return value


def _value(node: Node) -> float:
    name = SYNONYMS.get(node.name, node.name)
    values = [_value(child) for child in node.children]
    if node.kind == "number":
        return finite(node, float, name)
    if node.kind == "name" and name in CONSTANTS:
        return CONSTANTS[name]
    if node.kind == "negate":
        return -values[0]
    if node.kind == "power":
        return finite(node, math.pow, *values)
    if node.kind == "call" and name in FUNCTIONS and len(values) == 1:
        return finite(node, FUNCTIONS[name], *values)
    if node.kind not in ("sum", "product"):
        raise node.fault("a number is needed here", "Write one such as 0.5, 1e-3, 1/365 or 2*pi.")
    total = values[0]
    for sign, value in zip(node.signs, values[1:], strict=True):
        total = finite(node, OPERATORS[sign], total, value)
    return total


def number(formula: str) -> float:
    return _value(parse(formula))
