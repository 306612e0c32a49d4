"""A model as stochpop read it, so that a user can hold it against the paper."""

from __future__ import annotations

from stochpop.expression.functions import TIME, Expr
from stochpop.expression.printing import printed
from stochpop.model.core import Model
from stochpop.model.positivity import Domain, domains
from stochpop.output.terminal.words import Lines, indented, said

_DOMAINS = {
    Domain.REAL: "may go negative",
    Domain.POSITIVE: "stays positive",
    Domain.REACHES_ZERO: "can reach zero",
}


def describe_model(model: Model) -> Lines:
    written = model.written

    def shown(formula: Expr) -> str:
        return printed(model.on_the_clock(formula))

    for label, equations in zip(model.regime_names or [""], written.regimes, strict=True):
        if label:
            rates = zip(
                model.regime_names, model.switching_rates()[model.regime_names.index(label)], strict=True
            )
            leaving = "".join(
                f", switching to {other} at the rate {rate:.6g}" for other, rate in rates if rate
            )
            first = ", where the run starts" * (label == model.regime_names[model.first_regime])
            yield indented(f"In the regime {label}{first}{leaving}:")
        for i, name in enumerate(model.names):
            yield indented(f"d{name} = ({shown(equations.drift[i])}) dt")
            for noise, column in zip(model.noise_names, equations.diffusion, strict=True):
                if column[i] != 0:
                    yield indented(
                        f"+ ({shown(column[i])}) {'∘ ' * written.stratonovich}{noise}", depth=len(name) + 4
                    )
    for name, by_regime in zip(model.outputs.names, model.outputs.formulas, strict=True):
        yield indented(f"{name} = {' or '.join(map(shown, dict.fromkeys(by_regime)))}")
    formulas = [*written.formulas, *model.outputs.every_formula]
    present = set().union(*(formula.free_symbols for formula in formulas)) - {TIME}
    values = [f"{symbol} = {value:.10g}" for symbol, value in model.values.items() if symbol in present]
    yield said("")
    yield indented(", ".join(values))
    if written.regimes[0].diffusion:
        mixed = " The correlated noises are written in independent ones." * bool(model.correlation)
        yield indented(f"The calculus is {'Stratonovich' if written.stratonovich else 'Itô'}'s.{mixed}")
    for name, start, history, domain in zip(
        model.names, model.start(), model.history, domains(model, model.horizon), strict=True
    ):
        past = f", after the history {shown(history)}," if history is not None and history.has(TIME) else ""
        begins = "has no start" if start is None else f"starts at {start:.10g}"
        yield indented(f"{name} {begins}{past} and {_DOMAINS[domain]}.")
