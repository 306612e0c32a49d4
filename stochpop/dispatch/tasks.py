"""Runs a prepared task on every case, and assembles the report."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from stochpop.dispatch.preparation import Prepared, prepare
from stochpop.dispatch.unused import unused_cautions
from stochpop.engine.workers import Progress, Threads, Workers, available_cores
from stochpop.errors import RunError, refusal
from stochpop.experiment.loader import with_seed
from stochpop.report.base import Caution, Report
from stochpop.report.conditions import ConditionsReport
from stochpop.report.simulation import SimulationReport
from stochpop.report.stability import StabilityReport
from stochpop.report.sweep import SweepReport
from stochpop.sweeps.checkpoint import Checkpoint
from stochpop.version import __version__

MOST_THREADS = 1024
REPORTS: dict[str, type[Report]] = {
    "simulate": SimulationReport,
    "check-stability": StabilityReport,
    "check-conditions": ConditionsReport,
    "sweep": SweepReport,
}


@cache
def _versions() -> dict[str, str]:
    found = {name: import_module(name).__version__ for name in ("numpy", "scipy", "sympy", "numba")}
    return {"stochpop": __version__, "python": platform.python_version(), **found}


@contextmanager
def workers_for(threads: int | None, scheduler: str | None, progress: Progress | None) -> Iterator[Workers]:
    if threads is not None and not 1 <= threads <= MOST_THREADS:
        raise refusal(f"the number of threads must be from 1 to {MOST_THREADS}, not {threads}")
    if scheduler is None:
        yield Threads(threads or available_cores(), progress)
    else:
        from stochpop.sweeps.executors import cluster

        with cluster(scheduler, progress) as workers:
            yield workers


def _case(
    prepared: Prepared, k: int, workers: Workers, progress: Progress | None, checkpoint: Checkpoint | None
) -> tuple[Any, list[Caution]]:
    # Each task imports only what it needs: SciPy's optimisers alone would add a third to a short simulation.
    numbers = prepared.numbers[k]
    if prepared.task == "simulate":
        from stochpop.analysis.simulation.run import simulate_case

        return simulate_case(numbers.model, numbers.lines(), workers)
    if prepared.task == "check-stability":
        from stochpop.analysis.stability.run import check_case_stability

        return check_case_stability(numbers.model, numbers.guesses(), workers)
    if prepared.task == "check-conditions":
        from stochpop.analysis.theorems.run import check_case_conditions

        return check_case_conditions(numbers, workers)
    from stochpop.sweeps.run import sweep_case

    assert checkpoint is not None
    return sweep_case(prepared.families[k], k, workers, progress, checkpoint)


def run_task(
    prepared: Prepared,
    workers: Workers,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
) -> Any:
    if (
        checkpoint
        and checkpoint.started
        and checkpoint.seed is not None
        and prepared.experiment._seed_was_drawn
    ):
        prepared = prepare(with_seed(prepared.experiment, checkpoint.seed), prepared.task)
    experiment, cases, warnings = prepared.experiment, [], unused_cautions(prepared)
    for k, case in enumerate(experiment._cases):
        try:
            result, cautions = _case(prepared, k, workers, progress, checkpoint)
        except MemoryError:
            raise RunError(
                "the machine ran out of memory. Save fewer times or paths, or use fewer threads."
            ) from None
        prefix = f"{case.name}: " * (len(experiment._cases) > 1)
        warnings += [Caution(code=caution.code, message=prefix + caution.message) for caution in cautions]
        cases.append(result)
    fields = {"command": prepared.task, "versions": _versions(), "experiment": experiment._resolved}
    title = experiment._resolved.get("title", experiment.name)
    return REPORTS[prepared.task].model_validate(
        fields | {"warnings": warnings, "title": title, "cases": cases}
    )
