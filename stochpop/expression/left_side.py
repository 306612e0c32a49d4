"""The left side of an equation: dN, dN(t), dN/dt, N', and their LaTeX."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

from stochpop.errors import InputError, refusal
from stochpop.expression.syntax import NEUTRAL
from stochpop.expression.tokens import INDEXED, INDEXED_HINT, tokens_of
from stochpop.expression.vocabulary import is_name

LONGEST = 200
_STATE = r"[({]?(\w+)[)}]?"
_INCREMENT = re.compile(rf"d{_STATE}")
_DERIVATIVES = (
    *(rf"d{_STATE}/dt", rf"frac\{{d{_STATE}\}}\{{dt\}}", rf"(?:frac\{{d\}}\{{dt\}}|\(?d/dt\)?){_STATE}"),
    *(r"(\w+)(?:'|\^\{?'\}?)(\w*)", r"dot\{(\w+)\}(\w*)", r"dot (\w+)"),
)
_LACKING = (
    (r"''|d\^\{?2", "stochpop has no second derivatives", "Make the first derivative a state of its own."),
    (r"[({\[][tn]\+", "stochpop has no difference equations", "Write the rate of change in continuous time."),
    (r"[({\[]t-", NEUTRAL.partition(":")[0], "A left side holds one state, at the present time."),
    (r"\w\[\w+\]", INDEXED, INDEXED_HINT),
)


@dataclass(frozen=True)
class LeftSide:
    state: str
    is_derivative: bool  # so the right side is the drift alone


def left_side(key: str) -> LeftSide:
    if key[:1] == "d" and is_name(key[1:]):
        return LeftSide(key[1:], False)
    text = ""
    with suppress(InputError):
        dotted = unicodedata.normalize("NFD", key[:LONGEST]).replace("\u0307", "'")
        names = [token.name for token in tokens_of(unicodedata.normalize("NFC", dotted))]
        text = "".join("dot " if name == "dot" else name for name in names).replace("dot {", "dot{")
    text = re.sub(r"\{\(t\)\}|\(t\)|\[t\]", "", text)
    for pattern in (*_DERIVATIVES, _INCREMENT):
        if (match := re.fullmatch(pattern, text)) and is_name(state := "".join(match.groups())):
            return LeftSide(state, pattern is not _INCREMENT)
    for pattern, cause, hint in _LACKING:
        if re.search(pattern, text):
            raise refusal(cause, hint)
    hint = "Write the equation for X as 'dX: drift*dt + noise*dW', or without noise as 'dX/dt: drift'."
    raise refusal(f"'{key[:60]}' does not declare a state", hint)
