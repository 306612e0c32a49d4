"""Evaluates the theorems of one case, and holds their claims against the exact verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterator

from stochpop.analysis.stability.linearise import linearise
from stochpop.analysis.stability.verdicts import Verdicts
from stochpop.analysis.theorems.logic import Hypothesis, judge, symbols_of
from stochpop.analysis.theorems.numbers import ESTIMATE, Numbers
from stochpop.analysis.theorems.theory import Statement
from stochpop.engine.workers import Workers
from stochpop.expression.evaluation import evaluate
from stochpop.model.constants import Undefined
from stochpop.model.core import Model
from stochpop.model.start import require_lags
from stochpop.report.base import SENSES, Caution
from stochpop.report.conditions import Check, Conditions, Exact, Theorem


def _setting(calculus: str, model: Model) -> Iterator[Check]:
    """A theorem that names its calculus says nothing of other kinds of noise."""
    own = model.case.spec.noise.calculus
    mixed = any(evaluate(entry, model.values) for i, row in enumerate(model.correlation) for entry in row[:i])
    others = [f"{own.title()} calculus"] * (own != calculus) + ["correlated noises"] * mixed
    if others := others + ["regime switching"] * model.written.switches:
        text = f"{calculus.title()} calculus, independent noises, one regime"
        yield Check(
            label="setting", text=text, holds=False, reason=f"the experiment has {' and '.join(others)}"
        )


def _check(label: str, text: str, hypothesis: Hypothesis | str, numbers: Numbers) -> Check:
    if isinstance(hypothesis, str):
        return Check(label=label, text=text, holds=False, reason=hypothesis)
    numbers.need(symbols := symbols_of(hypothesis))
    found, estimated = judge(hypothesis, numbers.values, numbers.reasons), bool(symbols & numbers.estimates)
    notes = [
        found.reason,
        ESTIMATE * estimated,
        "one side is infinite" * math.isinf(found.left - found.right),
    ]
    return Check(
        label=label,
        text=text,
        left=found.left,
        relation=found.relation,
        right=found.right,
        holds=found.holds,
        margin=found.margin,
        estimate=estimated or found.sampled,
        reason="; ".join(filter(None, notes)) or None,
    )


def checks_of(statement: Statement, numbers: Numbers) -> list[Check]:
    written = statement.written
    found = list(_setting(written.calculus, numbers.model)) if written.calculus else []
    return found + [
        _check(label, written.require[label], own, numbers) for label, own in statement.hypotheses.items()
    ]


class Judge:
    """Judges the theorems of one model. Those about the same equilibrium share its verdicts."""

    def __init__(self, numbers: Numbers, workers: Workers, effort: float = 1.0) -> None:
        self.numbers, self.workers, self.effort = numbers, workers, effort
        self.known: dict[tuple[bytes, str], tuple] = {}

    def _exact(self, statement: Statement, measure: str, claimed: str, holds: bool) -> Exact:
        claim = {"measure": measure, "claimed": claimed}
        try:
            if statement.equilibrium is None or isinstance(statement.equilibrium, str):
                raise Undefined(f"the equilibrium has no single place: {statement.equilibrium}")
            rest = self.numbers.equilibrium(statement.equilibrium)
        except Undefined as error:
            return Exact(verdict="not_applicable", contradicts=False, reason=str(error), **claim)
        if (key := (rest.point.tobytes(), measure)) not in self.known:
            verdicts = Verdicts(
                linearise(self.numbers.model, rest, self.numbers.balance.signed), self.workers
            )
            self.known[key] = verdicts.sign_of(measure, self.effort)
        verdict, exponent, reason = self.known[key]
        return Exact(
            verdict=verdict,
            contradicts=holds and {verdict, claimed} == {"stable", "unstable"},
            equilibrium=dict(zip(self.numbers.model.names, rest.point.tolist(), strict=True)),
            exponent=exponent,
            reason=reason,
            **claim,
        )

    def theorem(self, statement: Statement) -> Theorem:
        written, checks = statement.written, checks_of(statement, self.numbers)
        holds = all(check.holds for check in checks)
        claims = [(m, claimed) for m in SENSES if (claimed := getattr(written.implies, m, None))]
        found = [self._exact(statement, *claim, holds) for claim in claims]
        exact = max(found, key=lambda each: each.contradicts, default=None)
        return Theorem(
            id=written.id,
            concludes=written.concludes,
            holds=holds,
            summary=_summary(written.concludes, checks, exact),
            note=written.note,
            checks=checks,
            exact=exact,
        )


def _summary(concludes: str, checks: list[Check], exact: Exact | None) -> str:
    failed = [check.label for check in checks if not check.holds]
    if failed:
        text = f"Not met: {'; '.join(failed)}. So the theorem says nothing here."
    else:
        lead = "The hypotheses hold" + (
            ", as far as they were searched" if any(c.estimate for c in checks) else ""
        )
        text = f"{lead}: {concludes.rstrip('.')}." if concludes else f"{lead}."
    if exact is None:
        return text
    found = f"{exact.verdict} {SENSES[exact.measure]}"
    if exact.contradicts:
        return f"CONTRADICTED: the hypotheses hold, yet the equilibrium is {found}."
    if exact.verdict in ("unknown", "not_applicable"):
        return text if failed else f"{text} This could not be checked: {exact.reason}."
    if failed:
        return (
            f"{text} The equilibrium is {found} all the same."
            if exact.verdict == exact.claimed == "stable"
            else text
        )
    return f"{text} The exact verdict {'agrees' if exact.verdict == exact.claimed else 'is marginal'}."


def theorem_cautions(theorem: Theorem, where: str = "") -> Iterator[Caution]:
    if (exact := theorem.exact) and exact.contradicts:
        message = (
            f"{theorem.id} is contradicted{where}: its hypotheses hold and it claims '{exact.claimed} "
            f"{SENSES[exact.measure]}', but the exact verdict is '{exact.verdict}'"
            + ("." if exact.exponent is None else f" (exponent {exact.exponent:+.4g}).")
        )
        yield Caution(code="theorem_contradicted", message=f"{message} {theorem.note or ''}".rstrip())
    elif exact and theorem.holds and exact.verdict == "not_applicable":
        yield Caution(code="theorem_unchecked", message=f"{theorem.id} holds{where}, but {exact.reason}.")


def check_case_conditions(numbers: Numbers, workers: Workers) -> tuple[Conditions, list[Caution]]:
    model, judge_of = numbers.model, Judge(numbers, workers)
    require_lags(model, model.horizon)
    quantities = {name: numbers.value(formula) for name, formula in numbers.theory.quantities.items()}
    theorems = [judge_of.theorem(statement) for statement in numbers.theory.statements]
    result = Conditions(
        name=model.case.name,
        quantities={name: value for name, (value, _) in quantities.items()},
        quantity_notes={name: note for name, (_, note) in quantities.items() if note},
        conditions=theorems,
    )
    return result, [caution for theorem in theorems for caution in theorem_cautions(theorem)]
