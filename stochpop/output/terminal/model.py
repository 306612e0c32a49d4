"""A model as stochpop read it, so that a user can hold it against the paper."""

from __future__ import annotations

from sympy.printing.str import StrPrinter

from stochpop.expression.functions import TIME, Expr
from stochpop.model.core import Model
from stochpop.model.positivity import Domain, domains
from stochpop.output.terminal.words import Lines, indented, said

_SIGNS = {"less": "<", "at_most": "<=", "equal": "==", "both": "and", "either": "or"}
_DOMAINS = {
    Domain.REAL: "may go negative",
    Domain.POSITIVE: "stays positive",
    Domain.REACHES_ZERO: "can reach zero",
}


class _Printer(StrPrinter):
    """Prints in the language of experiment files."""

    def _print_Function(self, call: Expr) -> str:
        name, parts = getattr(call, "operation", type(call).__name__), [self._print(a) for a in call.args]
        if name in _SIGNS:
            return f"({parts[0]} {_SIGNS[name]} {parts[1]})"
        return f"{name.replace('negation', 'not ')}({', '.join(parts)})"


def _shown(formula: Expr) -> str:
    return _Printer({"full_prec": False}).doprint(formula).replace("**", "^")


def describe_model(model: Model) -> Lines:
    written = model.written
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
            yield indented(f"d{name} = ({_shown(equations.drift[i])}) dt")
            for noise, column in zip(model.noise_names, equations.diffusion, strict=True):
                if column[i] != 0:
                    yield indented(
                        f"+ ({_shown(column[i])}) {'∘ ' * written.stratonovich}{noise}", depth=len(name) + 4
                    )
    present = set().union(*(formula.free_symbols for formula in written.formulas)) - {TIME}
    values = [f"{symbol} = {value:.10g}" for symbol, value in model.values.items() if symbol in present]
    yield said("")
    yield indented(", ".join(values))
    if written.regimes[0].diffusion:
        mixed = " The correlated noises are written in independent ones." * bool(model.correlation)
        yield indented(f"The calculus is {'Stratonovich' if written.stratonovich else 'Itô'}'s.{mixed}")
    for name, start, history, domain in zip(
        model.names, model.start(), model.history, domains(model, model.horizon), strict=True
    ):
        past = f", after the history {_shown(history)}," if history is not None and history.has(TIME) else ""
        begins = "has no start" if start is None else f"starts at {start:.10g}"
        yield indented(f"{name} {begins}{past} and {_DOMAINS[domain]}.")
