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
from stochpop.report.base import SENSES, ReportWarning
from stochpop.report.conditions import Check, Conditions, Exact, Theorem


def _setting(calculus: str, model: Model) -> Iterator[Check]:
    """A theorem that names its calculus says nothing of other kinds of noise."""
    of_model = model.case.spec.noise.calculus
    mixed = any(evaluate(entry, model.values) for i, row in enumerate(model.correlation) for entry in row[:i])
    others = [f"{of_model.title()} calculus"] * (of_model != calculus) + ["correlated noises"] * mixed
    if others := others + ["regime switching"] * model.written.switches:
        text = f"{calculus.title()} calculus, independent noises, one regime"
        yield Check(
            label="setting", text=text, holds=False, reason=f"the experiment has {' and '.join(others)}"
        )


def _check(label: str, text: str, hypothesis: Hypothesis | str, numbers: Numbers) -> Check:
    if isinstance(hypothesis, str):
        return Check(label=label, text=text, holds=False, reason=hypothesis)
    numbers.need(symbols := symbols_of(hypothesis))
    finding, estimated = judge(hypothesis, numbers.values, numbers.reasons), bool(symbols & numbers.estimates)
    notes = [
        finding.reason,
        ESTIMATE * estimated,
        "one side is infinite" * math.isinf(finding.left - finding.right),
    ]
    return Check(
        label=label,
        text=text,
        left=finding.left,
        relation=finding.relation,
        right=finding.right,
        holds=finding.holds,
        margin=finding.margin,
        estimate=estimated or finding.sampled,
        reason="; ".join(filter(None, notes)) or None,
    )


def checks_of(statement: Statement, numbers: Numbers) -> list[Check]:
    written = statement.written
    checks = list(_setting(written.calculus, numbers.model)) if written.calculus else []
    return checks + [
        _check(label, written.require[label], hypothesis, numbers)
        for label, hypothesis in statement.hypotheses.items()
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
            equilibrium = self.numbers.equilibrium(statement.equilibrium)
        except Undefined as error:
            return Exact(verdict="not_applicable", contradicts=False, reason=str(error), **claim)
        if (key := (equilibrium.point.tobytes(), measure)) not in self.known:
            verdicts = Verdicts(
                linearise(self.numbers.model, equilibrium, self.numbers.steady_state.signed), self.workers
            )
            self.known[key] = verdicts.sign_of(measure, self.effort)
        verdict, exponent, reason = self.known[key]
        return Exact(
            verdict=verdict,
            contradicts=holds and {verdict, claimed} == {"stable", "unstable"},
            equilibrium=dict(zip(self.numbers.model.names, equilibrium.point.tolist(), strict=True)),
            exponent=exponent,
            reason=reason,
            **claim,
        )

    def theorem(self, statement: Statement) -> Theorem:
        written, checks = statement.written, checks_of(statement, self.numbers)
        holds = all(check.holds for check in checks)
        claims = [(m, claimed) for m in SENSES if (claimed := getattr(written.implies, m, None))]
        exact_verdicts = [self._exact(statement, *claim, holds) for claim in claims]
        exact = max(exact_verdicts, key=lambda each: each.contradicts, default=None)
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
    in_words = f"{exact.verdict} {SENSES[exact.measure]}"
    if exact.contradicts:
        return f"CONTRADICTED: the hypotheses hold, yet the equilibrium is {in_words}."
    if exact.verdict in ("unknown", "not_applicable"):
        return text if failed else f"{text} This could not be checked: {exact.reason}."
    if failed:
        return (
            f"{text} The equilibrium is {in_words} all the same."
            if exact.verdict == exact.claimed == "stable"
            else text
        )
    return f"{text} The exact verdict {'agrees' if exact.verdict == exact.claimed else 'is marginal'}."


def theorem_warnings(theorem: Theorem, where: str = "") -> Iterator[ReportWarning]:
    if (exact := theorem.exact) and exact.contradicts:
        message = (
            f"{theorem.id} is contradicted{where}: its hypotheses hold and it claims '{exact.claimed} "
            f"{SENSES[exact.measure]}', but the exact verdict is '{exact.verdict}'"
            + ("." if exact.exponent is None else f" (exponent {exact.exponent:+.4g}).")
        )
        yield ReportWarning(code="theorem_contradicted", message=f"{message} {theorem.note or ''}".rstrip())
    elif exact and theorem.holds and exact.verdict == "not_applicable":
        yield ReportWarning(
            code="theorem_unchecked", message=f"{theorem.id} holds{where}, but {exact.reason}."
        )


def check_case_conditions(numbers: Numbers, workers: Workers) -> tuple[Conditions, list[ReportWarning]]:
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
    return result, [warning for theorem in theorems for warning in theorem_warnings(theorem)]
