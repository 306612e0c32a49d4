"""Formulas as people type or paste them, parsed into small syntax trees. Nothing is executed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from stochpop import limits
from stochpop.errors import InputError, Problem, refusal

_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·×∗⋅∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\ufeff\n\t", " ")
)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "⩽": "<=", "⩾": ">="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>{_NAME}(?:\.{_NAME})?)|(?P<raised>⁻?[{_RAISED}]+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^()\[\]{},<>=≤≥≠⩽⩾])|(?P<other>\S)"
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")


@dataclass(frozen=True)
class Node:
    """A piece of `formula`, from `start` to `end`.

    `kind` is number, name, call, sum, product, power, negate, compare, and, or, not. The children
    of a sum, product or comparison are joined by `signs`.
    """

    kind: str
    formula: str
    start: int
    end: int
    name: str = ""
    children: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return self.formula[self.start : self.end]

    def fault(self, cause: str, hint: str = "") -> InputError:
        first = max(0, self.start - 50)
        shown = ("..." if first else "") + self.formula[first : self.start]
        excerpt = f"{shown}{self.formula[self.start : first + 70]}\n{' ' * len(shown)}^"
        return InputError(Problem(cause, hint, excerpt=excerpt))

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()


def plain_name(text: str) -> str:
    """One spelling for names that look alike: x₁ is x1, and an italic 𝑁 is N."""
    return unicodedata.normalize("NFKC", text).strip()


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None and text not in KEYWORDS


def literal(text: str) -> float | None:
    """The value of `text` if it is one finite decimal number."""
    text = text.translate(_PASTED).strip()
    if re.fullmatch(rf"[-+]?{_NUMBER}", text[:400]) and len(text) <= 400 and math.isfinite(float(text)):
        return float(text)
    return None


def _tokens(formula: str) -> Iterator[Node]:
    for match in _TOKEN.finditer(formula):
        kind, text = match.lastgroup or "", match.group()
        if kind == "raised":
            yield Node("sign", formula, *match.span(), "^")
            kind, text = "number", plain_name(text).translate(_PASTED)
        elif kind == "name":
            text = plain_name(text)
            kind = "sign" if text in KEYWORDS else kind
        token = Node(kind, formula, *match.span(), _SPELLINGS.get(text, text))
        if kind == "other":
            raise token.fault(
                f"the character {text!r} has no meaning in a formula",
                "Use numbers, names, + - * / ^, brackets and functions such as sqrt(x) or abs(x).",
            )
        yield token
    yield Node("end", formula, len(formula), len(formula))


class _Parser:
    """Recursive descent, from the loosest operator (`or`) to the tightest (`^`)."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = list(_tokens(formula))
        self.at = 0
        self.depth = 0

    @property
    def next(self) -> Node:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str:
        if self.next.kind != "sign" or self.next.name not in signs:
            return ""
        self.at += 1
        return self.tokens[self.at - 1].name

    def node(self, kind: str, start: int, *children: Node, name: str = "", signs: tuple = ()) -> Node:
        return Node(kind, self.formula, start, self.tokens[self.at - 1].end, name, children, signs)

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise self.next.fault(f"the formula is nested more than {limits.FORMULA_DEPTH} deep")
        parsed = rule()
        self.depth -= 1
        return parsed

    def chain(self, kind: str, allowed: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        start, children, signs = self.next.start, [rule()], []
        while sign := self.take(*allowed):
            signs.append(sign)
            children.append(rule())
        return self.node(kind, start, *children, signs=tuple(signs)) if signs else children[0]

    def either(self) -> Node:
        return self.chain("or", ("or",), lambda: self.chain("and", ("and",), self.test))

    def test(self) -> Node:
        start = self.next.start
        if self.take("not"):
            return self.node("not", start, self.nested(self.test))
        return self.chain("compare", COMPARISONS, lambda: self.chain("sum", ("+", "-"), self.product))

    def product(self) -> Node:
        product = self.chain("product", ("*", "/"), self.signed)
        if self.next.kind in ("number", "name") or self.next.name in _CLOSING:
            before, after = self.formula[: self.next.start].rstrip(), self.formula[self.next.start :]
            raise self.next.fault(
                "a '*' is missing here: products are always written out",
                f"Write: {before[-30:]}*{after[:30]}, and so for every product. A number takes no unit.",
            )
        return product

    def signed(self) -> Node:
        start = self.next.start
        if sign := self.take("+", "-"):
            inner = self.nested(self.signed)
            return self.node("negate", start, inner) if sign == "-" else inner
        base = self.atom()
        return self.node("power", start, base, self.nested(self.signed)) if self.take("^") else base

    def atom(self) -> Node:
        token = self.next
        if self.take(*_CLOSING):
            inner = self.nested(self.either)
            self.close(token)
            return inner
        if token.kind not in ("number", "name"):
            raise token.fault("a number, a name or an opening bracket is needed here")
        self.at += 1
        opening = self.next
        if token.kind == "number" or not self.take("("):
            return token
        arguments = [self.nested(self.either)]
        while self.take(","):
            arguments.append(self.nested(self.either))
        self.close(opening)
        return self.node("call", token.start, *arguments, name=token.name)

    def close(self, opening: Node) -> None:
        if not self.take(_CLOSING[opening.name]):
            self.refuse_comma()
            raise opening.fault(
                "this bracket is never closed",
                f"Add the '{_CLOSING[opening.name]}'. Inside a YAML [...] list a comma ends the entry, "
                "so put a formula that has one in quotes.",
            )

    def refuse_comma(self) -> None:
        if self.next.name == ",":
            raise self.next.fault(
                "a comma cannot stand here",
                "Write decimals with a point (0.5), thousands with no comma, and a list as [1, 2].",
            )


@lru_cache(maxsize=4096)
def parse(formula: str) -> Node:
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise refusal(
            f"the formula is longer than {limits.FORMULA_CHARACTERS:,} characters",
            "Name its parts under definitions:.",
        )
    parser = _Parser(formula.translate(_PASTED))
    tree = parser.either()
    parser.refuse_comma()
    if parser.next.kind != "end":
        raise parser.next.fault("this bracket closes nothing", "Remove it, or add the opening one.")
    return tree
