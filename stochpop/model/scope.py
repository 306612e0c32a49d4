"""What the names in a case's formulas mean: syntax trees to symbolic expressions, by an allow-list."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import sympy as sp

from stochpop import limits
from stochpop.errors import InputError, Place, Problem, located, refusal, suggestion
from stochpop.expression import functions as f
from stochpop.expression.arithmetic import CONSTANTS, FUNCTIONS, SYNONYMS, finite
from stochpop.expression.functions import TIME, Expr
from stochpop.expression.syntax import Node, parse
from stochpop.model import algebra
from stochpop.model.constants import Implicit
from stochpop.model.dynamics import Delayed
from stochpop.model.symbol_table import Entry, SymbolTable, Written

Value = Expr | tuple[Expr, ...]  # a tuple is a list parameter
Locals = Mapping[str, Value]
DT = sp.Symbol("dt")
INCREMENT = re.compile(r"d[WB]_?\d*")
DEEPEST_NESTING = 100  # of brackets and definitions together; keeps well inside Python's stack


def elements(value: Value) -> tuple[Expr, ...]:
    return value if isinstance(value, tuple) else (value,)


class Scope:
    SPECIAL: tuple[str, ...] = ("sum", "min", "max", "where", "root")

    def __init__(
        self, states: Sequence[str], entries: Mapping[str, Entry], symbol_table: SymbolTable
    ) -> None:
        self.states, self.entries, self.symbol_table = tuple(states), entries, symbol_table
        self.resolved: dict[str, Value] = {}
        self.open: list[str] = []
        self.place: Place | None = None
        self.depth = 0

    def read(self, written: Written, place: Place | None, local: Locals | None = None) -> Value:
        if isinstance(written, list):
            return tuple(self.scalar(item, place, local) for item in written)
        if isinstance(written, float):
            return algebra.number(written)
        outer, self.place = self.place, place
        try:
            with located(place):
                return self.value(parse(written), local or {})
        finally:
            self.place = outer

    def scalar(self, written: Written, place: Place | None, local: Locals | None = None) -> Expr:
        values = elements(self.read(written, place, local))
        if len(values) > 1:
            hint = "Add the entries up with sum(...), or give single values."
            raise refusal(f"this is a list of {len(values)} values where one is needed", hint, place)
        return values[0]

    def constant(self, name: str, written: Written, place: Place | None, timed: bool = False) -> Expr:
        """A formula that may not use the states, nor t unless `timed`."""
        formula = self.scalar(written, place)
        if varying := self.varying(formula) - ({TIME} if timed else set()):
            raise refusal(f"{name} cannot depend on {min(map(str, varying))}", place=place)
        return self.named(name, formula, place)

    def varying(self, value: Value) -> set[Expr]:
        symbols = {symbol for element in elements(value) for symbol in element.free_symbols}
        return symbols - self.symbol_table.constants.keys()

    def increments(self, value: Value) -> set[Expr]:
        return self.varying(value) & {DT, *self.symbol_table.noises}

    def named(self, name: str, value: Expr, place: Place | None) -> Expr:
        if self.varying(value) or isinstance(value, f.Test):
            return value
        return self.symbol_table.declare(name, float(value) if value.is_Number else value, place)

    def each(self, node: Node, rule: Callable[..., Expr], *values: Value) -> Value:
        """Apply `rule` element by element. A single value goes with every element of a list."""
        lengths = sorted({len(value) for value in values if isinstance(value, tuple)})
        if len(lengths) > 1:
            raise node.fault(
                f"this joins lists of {lengths[0]} and {lengths[1]} values", "Match their lengths."
            )
        results = []
        for k in range(lengths[0] if lengths else 1):
            arguments = [value[k] if isinstance(value, tuple) else value for value in values]
            self.spend(node, 1 + sum(algebra.extent(a)[0] for a in arguments) // 20)
            results.append(algebra.checked(node, rule(*arguments)))
        return tuple(results) if lengths else results[0]

    def spend(self, node: Node, work: int) -> None:
        self.symbol_table.work += work
        if self.symbol_table.work > limits.MODEL_TERMS:
            raise refusal(
                f"with its definitions written out, the model has over {limits.MODEL_TERMS:,} terms"
            )
        if self.depth > DEEPEST_NESTING:
            raise node.fault(f"definitions and brackets are nested more than {DEEPEST_NESTING} deep")

    def value(self, node: Node, local: Locals) -> Value:
        self.depth += 1
        try:
            self.spend(node, 1)
            if node.kind == "number":
                return algebra.number(finite(node, float, node.name))
            if node.kind == "name":
                return self.name(node, local)
            if node.kind == "call":
                return self.call(node, local)
            return self.operation(node, self.parts(node.children, local))
        finally:
            self.depth -= 1

    def parts(self, nodes: Sequence[Node], local: Locals) -> list[Value]:
        """The values of `nodes`. A fault in one does not hide those in the next."""
        values, faults = list[Value](), list[Problem]()
        for node in nodes:
            try:
                values.append(self.value(node, local))
            except InputError as error:
                faults += error.problems
                if self.symbol_table.work > limits.MODEL_TERMS or len(faults) > 10:
                    break
        if faults:
            raise InputError(*faults)
        return values

    def operation(self, node: Node, parts: list[Value]) -> Value:
        self.check_linear(node, parts)
        if node.kind == "negate":
            return self.each(node, lambda x: -x, *parts)
        if node.kind in ("and", "or", "not"):
            for child, part in zip(node.children, parts, strict=True):
                self.require_test(child, part)
        else:
            self.refuse_tests(node, parts)
        rule = {"sum": algebra.total, "product": algebra.product, "power": algebra.power}.get(node.kind)
        return self.each(node, partial(rule, node) if rule else lambda *p: algebra.logic(node, p), *parts)

    def require_test(self, node: Node, value: Value) -> None:
        if not all(map(algebra.is_test, elements(value))):
            raise node.fault("a test is needed here", "Compare two things, as in x > 0.")

    def refuse_tests(self, node: Node, parts: Sequence[Value]) -> None:
        if any(isinstance(element, f.Test) for part in parts for element in elements(part)):
            raise node.fault("a test is used as a number here", "Write where(test, 1, 0).")

    def check_linear(self, node: Node, parts: Sequence[Value]) -> None:
        """Each term must hold exactly one of dt, dW, ... as a factor."""
        holders = [k for k, part in enumerate(parts) if self.increments(part)]
        if not holders or node.kind == "negate":
            return
        if node.kind == "sum":
            for k, child in enumerate(node.children):
                if k not in holders and any(element != 0 for element in elements(parts[k])):
                    hint = f"Write {child.text[:40]}*dt, or bracket the whole drift: (...)*dt."
                    raise child.fault("this term has neither dt nor a Wiener increment", hint)
        elif node.kind != "product" or (holders[0] and node.signs[holders[0] - 1] == "/"):
            raise node.fault("dt and Wiener increments can only be factors", "Write a*dt + b*dW.")
        elif len(holders) > 1:
            raise node.children[holders[1]].fault(
                "two increments are multiplied here", "Give each its own term: a*dt + b*dW."
            )

    def name(self, node: Node, local: Locals) -> Value:
        name = node.name
        if name in local:
            return local[name]
        if name in self.entries:
            return self.entry(node)
        if name in self.states or name in ("t", "dt"):
            return sp.Symbol(name)
        if name in CONSTANTS:
            return self.symbol_table.declare("pi", CONSTANTS[name], None)
        if INCREMENT.fullmatch(name):
            if name[1:] in self.states:
                raise node.fault(
                    f"{name} is ambiguous: a Wiener increment, or the change of the state {name[1:]}",
                    f"Give the noise a number that no state has, such as {name}1.",
                )
            self.symbol_table.noises.add(sp.Symbol(name))
            return sp.Symbol(name)
        raise self.unknown(node)

    def unknown(self, node: Node) -> InputError:
        name, known = node.name, [*self.entries, *self.states]
        halves = [f"{name[:k]}*{name[k:]}" for k in range(1, len(name)) if {name[:k], name[k:]} <= {*known}]
        if name == "e":
            hint = "For Euler's number write exp(...). Otherwise give e a value under parameters:."
        elif re.fullmatch(r"dw\d*|d[WB]\w+", name) or (name[0] == "d" and name[1:] in self.states):
            hint = "Increments are dt, dW, dB, dW1, dB2, and so on."
        elif halves:
            hint = f"For a product, write {halves[0]}."
        else:
            near = suggestion(name, known)
            hint = f"Give it under parameters:, delays: or noise.intensities:. {near * near.endswith('?')}"
        return node.fault(f"'{name}' has no value", hint.strip())

    def inside(self, node: Node, local: Locals) -> Value:
        """The body of the entry that `node` names."""
        name = node.name
        if name in self.open:
            circle = " -> ".join([*self.open[self.open.index(name) :], name])
            raise node.fault(
                f"these refer to each other in a circle: {circle}", "For an equation, use root()."
            )
        self.symbol_table.used.add(name)
        self.open.append(name)
        try:
            return self.read(self.entries[name].written, self.entries[name].place, local)
        finally:
            self.open.pop()

    def entry(self, node: Node) -> Value:
        name, entry = node.name, self.entries[node.name]
        if entry.arguments is not None:
            raise node.fault(f"{name} is a function", f"Write {name}({', '.join(entry.arguments)}).")
        if name not in self.resolved:
            value, label = self.inside(node, {}), f"{name}[{entry.regime}]" if entry.regime else name
            if isinstance(value, tuple):
                value = tuple(self.named(f"{label}[{k + 1}]", v, entry.place) for k, v in enumerate(value))
            else:
                value = self.named(label, value, entry.place)
            self.resolved[name] = value
        return self.resolved[name]

    def arguments(self, node: Node, local: Locals, *counts: int) -> list[Value]:
        if counts and len(node.children) not in counts:
            raise node.fault(
                f"{node.name} takes {' or '.join(map(str, counts))} argument(s), not {len(node.children)}",
                "A comma separates arguments; decimals take a point.",
            )
        return self.parts(node.children, local)

    def call(self, node: Node, local: Locals) -> Value:
        name = node.name
        entry, builtin = self.entries.get(name), SYNONYMS.get(name, name)
        if entry and entry.arguments is not None:
            given = self.arguments(node, local, len(entry.arguments))
            return self.inside(node, dict(zip(entry.arguments, given, strict=True)))
        if name in self.states and name not in local:
            return self.each(node, partial(self.state_at, node), *self.arguments(node, local, 1))
        if builtin in self.SPECIAL:
            return getattr(self, f"call_{builtin}")(node, local)
        if builtin in FUNCTIONS:
            given = self.arguments(node, local, 1)
            self.check_linear(node, given)
            self.refuse_tests(node, given)
            return self.each(node, partial(algebra.function, node, builtin), *given)
        if not (entry or name in local or name in ("t", "dt", *CONSTANTS) or INCREMENT.fullmatch(name)):
            functions = [n for n, e in self.entries.items() if e.arguments is not None]
            near = suggestion(name, [*FUNCTIONS, *SYNONYMS, *self.SPECIAL, *functions, *self.states])
            hint = (
                near if near.endswith("?") else f"Define {name}(x) under definitions:, or write {name}*(...)."
            )
            raise node.fault(f"there is no function '{name}'", hint)
        value, given = self.name(node, local), self.arguments(node, local)
        if given == [TIME] and name not in ("t", *CONSTANTS):  # tau(t) and dW(t), as papers print them
            return value
        if len(given) == 1 and self.varying(value) == {TIME} == self.varying(given[0]) and entry:
            return self.each(node, lambda v, when: v.xreplace({TIME: when}), value, *given)
        raise node.fault(
            f"{name} is not a function: a '*' is missing", f"Write: {name}*{node.text[len(name) :][:40]}"
        )

    def state_at(self, node: Node, when: Expr) -> Expr:
        state, lag = sp.Symbol(node.name), TIME - when
        product = f"For a product, write {node.name}*(...)."
        if others := self.varying(when) - {TIME}:
            raise node.fault(
                f"the lag depends on {min(map(str, others))}: it may not depend on a state", product
            )
        if not when.has(TIME):
            raise node.fault(f"a delayed value is written {node.name}(t - lag)", product)
        if lag == 0:
            return state
        bracketed = lag.is_Add or lag.could_extract_minus_sign()
        symbol = sp.Symbol(f"{state}(t - {f'({lag})' if bracketed else lag})")
        while symbol in self.symbol_table.delayed and self.symbol_table.delayed[symbol].lag != lag:
            symbol = sp.Symbol(f"{symbol}'")
        self.symbol_table.delayed[symbol] = Delayed(symbol, self.states.index(node.name), lag)
        named = [self.entries[n.name].place for n in node.children[0].walk() if n.name in self.entries]
        self.symbol_table.lag_places.setdefault(symbol, named[0] if named else self.place)
        return symbol

    def call_sum(self, node: Node, local: Locals) -> Value:
        terms = elements(self.arguments(node, local, 1)[0])
        self.refuse_tests(node, terms)
        if len({bool(self.increments(term)) for term in terms if term != 0}) > 1:
            raise node.fault("some terms of this sum have neither dt nor a Wiener increment")
        return algebra.checked(node, sp.Add(*terms))

    def extreme(self, node: Node, local: Locals, rule: Callable[..., Expr]) -> Value:
        given = self.arguments(node, local)
        self.check_linear(node, given)
        self.refuse_tests(node, given)
        return self.each(node, lambda *p: reduce(rule, p), *(given if len(given) > 1 else elements(given[0])))

    def call_min(self, node: Node, local: Locals) -> Value:
        return self.extreme(node, local, f.Least)

    def call_max(self, node: Node, local: Locals) -> Value:
        return self.extreme(node, local, f.Greatest)

    def call_where(self, node: Node, local: Locals) -> Value:
        given = self.arguments(node, local, 3)
        self.check_linear(node, given)
        self.require_test(node.children[0], given[0])
        self.refuse_tests(node, given[1:])
        return self.each(node, f.Where, *given)

    def bound(self, node: Node, local: Locals) -> tuple[Expr, Locals, list[Value]]:
        """For name(body, x, low, high): the variable, the locals that hold it, and the two ends."""
        if len(node.children) != 4 or node.children[1].kind != "name":
            raise node.fault(f"this is written {node.name}(expression, x, low, high)")
        name = node.children[1].name
        variable = sp.Symbol(f"<{name}{self.depth}>")
        return variable, {**local, name: variable}, self.parts(node.children[2:], local)

    def implicit(self, node: Node, kind: str, free: set[Expr], *arguments: Expr) -> Expr:
        if others := self.varying(arguments) - free:
            raise node.fault(f"{node.name}(...) must be a constant, but depends on {min(map(str, others))}")
        return self.symbol_table.declare(node.text[:60], Implicit(kind, arguments), self.place)

    def call_root(self, node: Node, local: Locals) -> Value:
        unknown, inner, ends = self.bound(node, local)
        body = self.value(node.children[0], inner)
        if any(unknown not in element.free_symbols for element in elements(body)):
            raise node.fault(f"the expression does not depend on {node.children[1].name}")
        return self.each(node, partial(self.implicit, node, "root", {unknown}), body, unknown, *ends)
