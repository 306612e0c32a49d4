"""The states at the saved times. One that falls inside a step is interpolated linearly."""

from __future__ import annotations

from collections.abc import Sequence

from stochpop.engine import encoding
from stochpop.engine.codegen.stages import Stage, internal, stage
from stochpop.engine.symbols import (
    SAVE_OFFSET,
    stored,
)
from stochpop.expression.functions import (
    Expr,
    Less,
    Where,
)
from stochpop.model.positivity import Domain


def saving_stages(domains: Sequence[Domain]) -> tuple[list[Stage], list[Expr], list[Expr]]:
    """The stages, the rows that they keep, and the saved values."""
    stages, previous, saved = [], [], []
    for i, domain in enumerate(domains):
        now, before, value = internal("now", i), internal("previous", i), internal("saved", i)
        stages.append(stage((now, stored(i))))
        if domain is Domain.POSITIVE:
            stages.append(stage((now, encoding.decoded(now)), when=Less(now, 0)))
        stages.append(
            stage(
                (value, Where(Less(0, SAVE_OFFSET), now + SAVE_OFFSET * (before - now), now)), (before, now)
            )
        )
        previous.append(before)
        saved.append(value)
    return stages, previous, saved
