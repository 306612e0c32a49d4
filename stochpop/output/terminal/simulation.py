"""A simulation in words."""

from __future__ import annotations

from stochpop.output.terminal.words import (
    MOST_ROWS,
    Lines,
    counted,
    figure,
    indented,
    said,
    table,
    with_error,
)
from stochpop.report.simulation import Extinction, LongRun, Simulation, State, StepCheck


def _percent(share: float | None) -> str:
    return f"{100 * (share or 0):.3g}%"


def _risk(name: str, risk: Extinction, case: Simulation) -> str:
    lead = f"The risk that {name} reaches {risk.threshold:g} by t = {case.times[-1]:g} is"
    if not risk.probability[-1]:
        return (
            f"{lead} below {_percent(risk.high[-1])} (95% bound; none of {case.paths.requested:,} paths did)."
        )
    median = "" if risk.median_time is None else f" Half of the paths have by t = {risk.median_time:.4g}."
    interval = f"95% interval {_percent(risk.low[-1])} to {_percent(risk.high[-1])}"
    return f"{lead} {_percent(risk.probability[-1])} ({interval}).{median}"


def step_sentence(check: StepCheck) -> str:
    verdict = "Step check: ok" if check.verdict == "ok" else "Step check: too coarse"
    if check.bias is None or check.state is None:
        return f"{verdict}."
    sizes = f"beside a sampling error of {figure(check.sampling_error, 2)}"
    if check.verdict == "ok" and abs(check.bias) > 2 * (check.sampling_error or 0):
        sizes += "; it is within its own noise or 1% of the value"
    return (
        f"{verdict}. The bias that matters most is {with_error(check.bias, check.bias_stderr, '+')} "
        f"in the {check.statistic} of {check.state} at t = {check.time:.4g}, {sizes}."
    )


def _row(name: str, state: State, run: LongRun) -> list[str]:
    estimates = (run.time_average, run.time_average_stderr), (run.growth_rate, run.growth_rate_stderr)
    plain = figure(state.sd[-1], 4), figure(state.deterministic[-1]), figure(state.lowest, 4)
    return [name, *plain, *(with_error(*estimate) for estimate in estimates)]


def describe_simulation(case: Simulation) -> Lines:
    end, states = case.times[-1], list(case.states.items())[:MOST_ROWS]
    for name, state in states[:4]:
        low, high = (figure(state.quantiles[share][-1], 4) for share in ("0.025", "0.975"))
        start = f"{name} goes from {figure(state.mean[0])} to"
        if state.mean[-1] is None:
            yield said(f"{name} has no value at t = {end:g}: every path failed.")
        elif not state.sd[-1]:
            yield said(f"{start} {figure(state.mean[-1])} at t = {end:g}.")
        else:
            mean = with_error(state.mean[-1], state.stderr[-1])
            yield said(f"{start} a mean of {mean} at t = {end:g}; 95% of paths end between {low} and {high}.")
    yield from (said(_risk(name, risk, case)) for name, risk in case.extinction.items())
    yield said("")
    header = ["state", "final sd", "no noise", "lowest", "time average", "growth rate"]
    yield table(header, (_row(name, state, case.long_run[name]) for name, state in states))
    kept = (
        f", keeping {', '.join(case.kept_positive[:MOST_ROWS])} from going negative"
        if case.kept_positive
        else ""
    )
    if case.switches:
        yield indented(
            "'No noise' averages the drift over the regimes, so it leaves out the switching too.", "dim"
        )
    yield indented(f"The last two are over t >= {case.burn_in:.4g}. ± is one standard error.", "dim")
    yield indented(
        f"{counted(case.paths.requested, 'path')}, dt = {case.dt:.4g}, seed {case.seed}, "
        f"scheme {case.scheme}{kept}.",
        "dim",
    )
    yield indented(step_sentence(case.step_check), "dim")
