"""Reads every formula of a case, and puts the model together."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from stochpop import limits
from stochpop.errors import InputError, Place, Problem, Problems, refusal, suggestion
from stochpop.experiment.loader import Case
from stochpop.expression.functions import ONE, TIME, ZERO, Expr, Greatest, Less, Where
from stochpop.expression.latex import is_latex
from stochpop.expression.left_side import left_side
from stochpop.expression.tokens import key_name
from stochpop.expression.vocabulary import NAMED_INCREMENT, noise_key
from stochpop.model.core import Model, ValidRange, origin_of, shifted
from stochpop.model.dynamics import Dynamics, Equations
from stochpop.model.names import check_name, entries_of, model_spec, parameter_sections, states_of
from stochpop.model.observing import read_outputs, read_thresholds
from stochpop.model.scope import DT, Scope, elements
from stochpop.model.symbol_table import Entry, SymbolTable, Written

SINGULAR_PIVOT = 1e-7  # the root of a rounding error: below it a noise is a combination of the others


def _scopes(case: Case, states: list[str], problems: Problems) -> list[Scope]:
    entries, symbol_table, regimes = entries_of(case, states, problems), SymbolTable(), case.spec.regimes
    if regimes is None:
        return [Scope(states, entries, symbol_table)]
    if regimes.start not in regimes.states:
        hint = suggestion(regimes.start, regimes.states)
        problems.add(f"there is no regime '{regimes.start}'", hint, case.place("regimes", "start"))
    scopes = []
    for label, regime in regimes.states.items():
        formulas = {}
        for name, written in regime.set.items():
            place = case.place("regimes", "states", label, "set", name)
            with problems.gather(place):
                check_name(name, place)
                if name in states:
                    raise refusal(f"'{name}' is a state", "A regime sets parameters, delays and intensities.")
                formulas[name] = Entry(written, place, regime=label)
        scopes.append(Scope(states, entries | formulas, symbol_table))
    return scopes


def _drift_alone(key: str, written: Written, scope: Scope, place: Place | None) -> Expr:
    names = [
        node.name
        for node in scope.parsed(str(written)).walk()
        if not {node.name, node.name[1:]} & scope.known
    ]
    is_plain = not any(name == "dt" or NAMED_INCREMENT.fullmatch(name) for name in names)
    if not is_plain or scope.increments(drift := scope.scalar(written, place)):
        raise refusal(
            f"{key} is a derivative, so its right side cannot hold dt or a Wiener increment",
            "With noise, write the equation as 'dX: drift*dt + noise*dW'.",
        )
    scope.refuse_tests(scope.parsed(str(written)), [drift])
    return drift * DT


def _right_sides(case: Case, scope: Scope, problems: Problems) -> list[Expr]:
    sides = []
    for key, written in model_spec(case).equations.items():
        place = case.place("model", "equations", key)
        with problems.gather(place):
            is_derivative = left_side(key).is_derivative
            if isinstance(written, str) and is_latex(key) and not is_latex(written):
                written = f"{written} $"  # one equation is all LaTeX, or none
            side = _drift_alone(key, written, scope, place) if is_derivative else scope.scalar(written, place)
            if side != 0 and not scope.increments(side):
                whole = scope.parsed(str(written))
                drift = (
                    whole.quoted if whole.is_bracketed else f"({whole.quoted.removeprefix('(...)') or '...'})"
                )
                raise refusal(f"{key} has neither dt nor a Wiener increment", f"Write: {drift}*dt")
            sides.append(shifted(side, origin_of(case)))
    return sides


def _parameters(case: Case, scope: Scope, problems: Problems) -> None:
    """Even a parameter that nothing uses must make sense, and none may depend on a state."""
    given = {name for _, section in parameter_sections(case) for name in section}
    for name, entry in scope.entries.items():
        if name in given or entry.regime:
            with problems.gather(entry.place):
                if varying := scope.varying(scope.read(name, entry.place)) - {TIME}:
                    cause = (
                        f"{name} depends on {min(map(str, varying))}, but a parameter or lag may not depend"
                    )
                    raise refusal(f"{cause} on a state", "A term that does belongs under definitions:.")


def _correlation(case: Case, scope: Scope, noises: list[Expr], problems: Problems) -> list[list[Expr]]:
    names = [noise.name for noise in noises]
    matrix = [[ONE if a == b else ZERO for b in names] for a in names]
    for k, (a, b, written) in enumerate(case.spec.noise.correlation):
        place = case.place("noise", "correlation", k)
        with problems.gather(place):
            a, b = (scope.symbol_table.noise_spellings.get(noise_key(key_name(n)), n) for n in (a, b))
            for name in (a, b):
                if name not in names:
                    raise refusal(f"the model has no noise '{name}'", suggestion(name, names))
            i, j = names.index(a), names.index(b)
            if matrix[i][j] != 0:
                raise refusal(f"the correlation of {a} with {b} is already fixed", "Name each pair once.")
            matrix[i][j] = matrix[j][i] = scope.constant(f"correlation({a}, {b})", written, place)
    return matrix if case.spec.noise.correlation else []


def _cholesky(matrix: list[list[Expr]], scope: Scope) -> list[list[Expr]]:
    """L with L Lᵀ = matrix, so that dW = L dZ for independent Z. The matrix may be singular."""
    factor = [[ZERO] * len(matrix) for _ in matrix]
    for i, row in enumerate(factor):
        for j in range(i + 1):
            rest, pivot = matrix[i][j] - sp.Add(*(row[k] * factor[j][k] for k in range(j))), factor[j][j]
            entry = (
                sp.sqrt(Greatest(rest, 0)) if i == j else Where(Less(SINGULAR_PIVOT, pivot), rest / pivot, 0)
            )
            row[j] = entry if entry.is_Number else scope.named(f"mixing[{i + 1},{j + 1}]", entry, None)
    return factor


def _equations(sides: list[Expr], noises: list[Expr], mixing: list[list[Expr]]) -> Equations:
    def coefficients(increment: Expr) -> tuple[Expr, ...]:
        rule = dict.fromkeys([DT, *noises], ZERO) | {increment: ONE}
        return tuple(side.xreplace(rule) if side.has(increment) else ZERO for side in sides)

    columns = [coefficients(noise) for noise in noises]
    if mixing:
        columns = [
            tuple(
                sp.Add(*(row[k] * g[i] for row, g in zip(mixing, columns, strict=True)))
                for i in range(len(sides))
            )
            for k in range(len(noises))
        ]
    return Equations.of(coefficients(DT), columns)


def _rates(case: Case, scopes: list[Scope], problems: Problems) -> tuple[tuple[Expr, ...], ...]:
    regimes = case.spec.regimes.states if case.spec.regimes else {}
    rates = [[ZERO] * len(scopes) for _ in scopes]
    for row, scope, (label, regime) in zip(rates, scopes, regimes.items(), strict=False):
        for target, written in regime.switch_to.items():
            place = case.place("regimes", "states", label, "switch_to", target)
            with problems.gather(place):
                if target not in regimes or target == label:
                    raise refusal(
                        f"'{target}' is not another regime", suggestion(target, regimes.keys() - {label})
                    )
                row[list(regimes).index(target)] = scope.constant(f"rate({label}, {target})", written, place)
    return tuple(map(tuple, rates))


def _by_state(case: Case, scope: Scope, section: dict, address: tuple, problems: Problems) -> dict[int, Expr]:
    formulas = {}
    for name, written in section.items():
        place = case.place(*address, name)
        with problems.gather(place):
            if name not in scope.states:
                raise refusal(f"the model has no state '{name}'", suggestion(name, scope.states))
            label = ".".join((*address, name))
            formula = scope.constant(label, written, place, address == ("history",))
            formulas[scope.states.index(name)] = shifted(formula, origin_of(case))
    return formulas


def _check_state_names(case: Case, states: list[str], outputs: tuple[str, ...], problems: Problems) -> None:
    spec = case.spec
    uses: list[tuple[tuple, object]] = [
        (("positive",), spec.positive),
        (("model", "positive"), model_spec(case).positive),
        (("plot", "states"), spec.plot.states),
        (("plot", "phase"), spec.plot.phase),
        *(
            (("stability", "guesses", k), g)
            for k, g in enumerate(spec.stability.guesses if spec.stability else [])
        ),
    ]
    for address, names in uses:
        for name in names if isinstance(names, (dict, list, tuple)) else ():
            if name not in states and not (address[0] == "plot" and name in outputs):
                problems.add(
                    f"the model has no state '{name}'", suggestion(name, states), case.place(*address)
                )


def _ranges(case: Case, scope: Scope, used: set[str], problems: Problems) -> list[ValidRange]:
    ranges = []
    for k, text in enumerate(model_spec(case).ranges):
        place = case.place("model", "ranges", k)
        with problems.gather(place):
            names = [node.name for node in scope.parsed(text).walk() if node.kind == "name"]
            if any(name not in used and name in model_spec(case).meanings for name in names):
                continue  # the experiment replaced the definition that needed this parameter
            tests = scope.read(text, place)
            scope.require_test(scope.parsed(text), tests)
            if scope.varying(tests) - {TIME}:
                raise refusal("a range is a test on parameters, not on states")
            given = next((scope.entries[name].place for name in names if name in scope.entries), place)
            ranges += [ValidRange(text, shifted(test, origin_of(case)), given) for test in elements(tests)]
    return ranges


def _new_infections(case: Case, scope: Scope, problems: Problems) -> tuple[Expr, ...]:
    address = ("new_infections",) if case.spec.new_infections else ("model", "new_infections")
    terms = []
    for k, written in enumerate(case.spec.new_infections or model_spec(case).new_infections or ()):
        with problems.gather(place := case.place(*address, k) or case.place(*address)):
            for term in elements(scope.read(written, place)):
                if scope.increments(term) or not scope.varying(term) - {TIME}:
                    raise refusal(
                        "a new infection is a term of a drift",
                        "Write it with its states and no dt, as in beta*S*I.",
                    )
                terms.append(shifted(term, origin_of(case)))
    return tuple(terms)


def _is_stratonovich(case: Case, scope: Scope, sides: list[Expr], problems: Problems) -> bool:
    noise, table = case.spec.noise, scope.symbol_table
    if not table.circles or noise.calculus == "stratonovich":
        return noise.calculus == "stratonovich"
    if "calculus" in noise.model_fields_set:
        cause = "∘ marks Stratonovich's calculus, and noise.calculus says Itô's"
        problems.add(cause, "Keep one.", table.circles[0])
    for (place, _, _), increment in table.uncircled.items():
        if any(scope.varying(side.diff(increment)) - {TIME} for side in sides):  # else the calculi agree
            problems.add(
                f"this {increment} has no ∘ and another noise has, but a model has one calculus",
                "Put ∘ before every increment for Stratonovich's, or before none for Itô's.",
                place,
            )
    return True


def _pointing_at_experiment(case: Case, problem: Problem) -> Problem:
    """A parameter that a model file needs is missing from the experiment, not from the model."""
    source = case.where[()].source
    if problem.cause.endswith("has no value") and problem.place and problem.place.source != source:
        name = problem.cause.split("'")[1]
        meaning = model_spec(case).meanings.get(name)
        if meaning:
            place = case.where.get(("parameters",)) or case.place()
            return Problem(f"the model needs '{name}' ({meaning}), which has no value", problem.hint, place)
    return problem


def assemble(case: Case) -> Model:
    """The model of a case, with no values yet."""
    problems = Problems()
    states = states_of(case, problems)
    problems.check()
    scopes = _scopes(case, states, problems)
    spec, symbol_table = case.spec, scopes[0].symbol_table
    sides = [_right_sides(case, scope, problems) for scope in scopes]
    noises, delayed = (
        sorted(symbol_table.noises, key=lambda s: (len(s.name), s.name)),
        dict(symbol_table.delayed),
    )
    for count, limit, what in (
        (noises, limits.NOISES, "noises"),
        (delayed, limits.DELAYED_VALUES, "delayed values"),
    ):
        if len(count) > limit:
            raise refusal(f"the model has more than {limit} {what}", place=case.place("model"))
    labels = list(spec.regimes.states) if spec.regimes else []
    first = scopes[labels.index(spec.regimes.start) if spec.regimes and spec.regimes.start in labels else 0]
    history = _by_state(case, first, spec.history, ("history",), problems)
    initial = _by_state(case, first, spec.initial, ("initial",), problems)
    outputs = read_outputs(case, scopes, problems)
    thresholds = read_thresholds(case, first, outputs, problems)
    rates = _rates(case, scopes, problems)
    correlation = _correlation(case, first, noises, problems) if not problems.found else []
    used = set(symbol_table.used)
    for scope in scopes:
        _parameters(case, scope, problems)
    _check_state_names(case, states, outputs.names, problems)
    stratonovich = _is_stratonovich(case, first, [side for each in sides for side in each], problems)
    new_infections = [] if problems.found else [_new_infections(case, scope, problems) for scope in scopes]
    ranges = [] if problems.found else [r for scope in scopes for r in _ranges(case, scope, used, problems)]
    if problems.found:
        raise InputError(*(_pointing_at_experiment(case, problem) for problem in problems.found))

    mixing = _cholesky(correlation, first)
    regimes = tuple(_equations(side, noises, mixing) for side in sides)
    present = set().union(*(term.free_symbols for equations in regimes for term in equations.formulas))
    dynamics = Dynamics(
        tuple(map(sp.Symbol, states)),
        tuple(
            replace(d, lag=shifted(d.lag, origin_of(case))) for d in delayed.values() if d.symbol in present
        ),
        regimes,
        rates,
        stratonovich,
    )
    given = [name for _, section in parameter_sections(case) for name in section]
    given += [name for scope in scopes for name, entry in scope.entries.items() if entry.regime]
    return Model(
        case=case,
        written=dynamics,
        history=tuple(history.get(i) for i in range(len(states))),
        initial=tuple(initial.get(i) for i in range(len(states))),
        constants=symbol_table.constants,
        entries=tuple(scope.entries for scope in scopes),
        lag_places=symbol_table.lag_places,
        ranges=tuple(dict.fromkeys(ranges)),
        correlation=tuple(map(tuple, correlation)),
        thresholds=thresholds,
        outputs=outputs,
        unused=tuple(name for name in dict.fromkeys(given) if name not in used),
        noise_names=tuple(f"dZ{k + 1}" if mixing else noise.name for k, noise in enumerate(noises)),
        new_infections=tuple(new_infections) if any(new_infections) else (),
        doubts=tuple(symbol_table.doubts),
    )


def build_model(case: Case, lenient: bool = False) -> Model:
    return assemble(case).with_values({}, lenient)
