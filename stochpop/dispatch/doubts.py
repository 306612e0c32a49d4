"""What was read, and may not be what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stochpop.dispatch.preparation import Prepared
from stochpop.dispatch.unused import unused_warnings
from stochpop.experiment.tree import Tree, place_of
from stochpop.expression.functions import TIME
from stochpop.expression.pasted import doubts
from stochpop.expression.printing import printed
from stochpop.expression.tables import Tabled
from stochpop.floats import ROUNDING
from stochpop.model.core import Model
from stochpop.model.dead_terms import dead_tests
from stochpop.model.start import longest_lag
from stochpop.model.timecourse import sampled
from stochpop.report.base import ReportWarning

_PROSE: tuple[str, ...] = (
    "title",
    "description",
    "source",
    "name",
    "meanings",
    "labels",
    "concludes",
    "note",
    "id",
)
_PROSE += ("files", "file", "data", "time", "column", "dates")
_PARAMETERS = ("parameters", "delays", "intensities", "set")
_OF_NAMES = (*_PARAMETERS, "definitions", "outputs")
_LONGEST, _TABLE_SAMPLES = 10_000, 1025


def _pasted(tree: Tree, parent: str = "", is_parameter: bool = False) -> Iterator[str]:
    if isinstance(tree, str):
        yield from (f"{place_of(tree)}: {doubt}." for doubt in doubts(tree[:_LONGEST], is_parameter))
    elif isinstance(tree, list):
        yield from (message for item in tree for message in _pasted(item, "", is_parameter))
    elif isinstance(tree, dict):
        for key in (key for key in tree if key not in _PROSE or parent in _OF_NAMES):
            yield from _pasted(tree[key], key, parent in _PARAMETERS)


def _ambiguities(prepared: Prepared) -> Iterator[str]:
    for numbers in prepared.numbers:
        yield from _pasted(numbers.model.case.tree)
        yield from (f"{doubt.place}: {doubt.message}." for doubt in numbers.model.doubts)


def _dead_terms(prepared: Prepared) -> Iterator[str]:
    """Those that act in no case."""
    models = [numbers.model for numbers in prepared.numbers]
    dead = [set(dead_tests(model, equalities_only=bool(prepared.families))) for model in models]
    for model, tests in zip(models, dead, strict=True):
        for test in sorted(tests, key=str):
            having = [any(formula.has(test) for formula in other.written.formulas) for other in models]
            if all(test in each for each, has_it in zip(dead, having, strict=True) if has_it):
                yield (
                    f"{model.case.place('model', 'equations')}: the test {printed(model.on_the_clock(test))} "
                    "holds for no stretch of time, so its term never acts. To add an amount A at t = T, "
                    "write 'impulses: [{at: T, set: {X: X + A}}]'."
                )


def _beyond_tables(model: Model) -> Iterator[str]:
    """Where a formula reads a table outside its rows, in the run or in the history."""
    reach = max((longest_lag(model, d, model.horizon) for d in model.every_delayed), default=0.0)
    spans = [
        (formula, 0.0, model.horizon) for formula in (*model.written.formulas, *model.outputs.every_formula)
    ]
    spans += [(past, -reach, 0.0) for past in model.history if past is not None]
    for formula, low, high in spans:
        for call in sorted(formula.atoms(Tabled), key=str):
            table, (argument,) = call.table, call.args
            if argument.free_symbols - model.values.keys() <= {TIME}:
                read = sampled(argument, model.values, np.linspace(low, high, _TABLE_SAMPLES))
                if not np.allclose(
                    read, read.clip(table.times[0], table.times[-1]), rtol=ROUNDING, atol=ROUNDING
                ):
                    yield (
                        f"{model.case.place('tables', table.name)}: "
                        f"{table.name} has rows from {table.times[0]:g} "
                        f"to {table.times[-1]:g}, and is read from {read.min():g} to {read.max():g}. "
                        "Beyond its rows it keeps the nearest value."
                    )


def input_warnings(prepared: Prepared) -> list[ReportWarning]:
    models = [numbers.model for numbers in prepared.numbers]
    ignored = (
        f"{model.case.place('uncertain')}: only simulations draw uncertain values. Verdicts use fixed ones."
        for model in models
        if model.uncertain and prepared.task != "simulate"
    )
    messages = {
        "ambiguous": _ambiguities(prepared),
        "never_acts": _dead_terms(prepared),
        "beyond_table": (
            text for model in models if model.case.spec.tables for text in _beyond_tables(model)
        ),
        "uncertain_ignored": ignored,
    }
    return unused_warnings(prepared) + [
        ReportWarning(code=code, message=message)
        for code in messages
        for message in dict.fromkeys(messages[code])
    ]
