"""Simulates one case."""

from __future__ import annotations

from functools import partial

import numpy as np

from stochpop.analysis.simulation.extinction import extinction_risks
from stochpop.analysis.simulation.long_run import long_runs
from stochpop.analysis.simulation.setup import plan_at, settings_of, step_of
from stochpop.analysis.simulation.step_check import check_step
from stochpop.analysis.simulation.warnings import warnings
from stochpop.engine.control import Control
from stochpop.engine.deterministic import Solution, solve_deterministic
from stochpop.engine.encoding import decode
from stochpop.engine.ensemble import Ensemble, most_kept, run_ensemble
from stochpop.engine.plan import Plan
from stochpop.engine.workers import Threads, Workers
from stochpop.model.core import Model
from stochpop.model.positivity import Domain
from stochpop.report.base import ReportWarning
from stochpop.report.simulation import Paths, Simulation, State

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
QUANTILE_PATHS = 10_000  # puts the outer quantiles within about 0.03 standard deviations


def _quantile_rows(values: np.ndarray, control: Control) -> np.ndarray:
    found, shares = np.empty((len(values), len(QUANTILES))), np.array(QUANTILES)
    for row, paths in zip(found, values, strict=True):
        position = shares * max(np.count_nonzero(paths == paths) - 1, 0)
        ranks = np.array([np.floor(position), np.ceil(position)], int)
        low, high = np.partition(paths, ranks.ravel())[ranks]
        with np.errstate(over="ignore", invalid="ignore"):
            row[:] = low + position % 1 * (high - low)
    return found


def _quantiles(values: np.ndarray, threads: Threads) -> dict[str, np.ndarray]:
    """Of the paths that have not failed; `values` is [time][path]."""
    jobs = (partial(_quantile_rows, part) for part in np.array_split(values, threads.count))
    return dict(zip(map(str, QUANTILES), np.vstack(list(threads.run(jobs, "", 0))).T, strict=True))


def _state(
    plan: Plan, ensemble: Ensemble, solution: Solution, samples: int, threads: Threads, i: int
) -> State:
    saved, lowest = ensemble.statistics.saved, float(ensemble.statistics.lowest[i])
    with np.errstate(over="ignore", invalid="ignore"):
        return State(
            mean=saved.mean[:, i],
            sd=saved.sd[:, i],
            stderr=saved.stderr[:, i],
            deterministic=solution.values[:, i],
            quantiles=_quantiles(ensemble.kept[:, i], threads),
            lowest=decode(lowest) if plan.domains[i] is Domain.POSITIVE else lowest,
            samples=list(ensemble.kept[:, i, :samples].T),
        )


def simulate_case(
    model: Model, lines: dict[str, float], workers: Workers
) -> tuple[Simulation, list[ReportWarning]]:
    settings = settings_of(model)
    plan, paths = plan_at(model, step_of(model, workers)), settings.paths
    keep = min(paths, max(settings.samples, min(QUANTILE_PATHS, most_kept(plan))))
    ensemble = run_ensemble(plan, paths, keep, workers, "simulating")
    solution, statistics = solve_deterministic(plan), ensemble.statistics
    threads = workers if isinstance(workers, Threads) else Threads()
    regimes = ensemble.kept[:, -1, : settings.samples * plan.dynamics.switches].T
    result = Simulation(
        name=model.case.name,
        style=model.case.spec.plot,
        scheme=plan.scheme,
        dt=plan.grid.step,
        seed=plan.seed,
        burn_in=plan.burn_in_steps * plan.grid.step,
        kept_positive=[
            name for name, d in zip(plan.names, plan.domains, strict=True) if d is not Domain.REAL
        ],
        paths=Paths(
            requested=paths,
            failed=statistics.failed,
            first_failure=statistics.first_failure,
            in_quantiles=keep,
        ),
        step_check=check_step(partial(plan_at, model), plan, paths, workers, ensemble),
        deterministic_blow_up=solution.blow_up,
        lines=lines,
        switches=plan.dynamics.switches,
        times=plan.grid.times.tolist(),
        states={
            name: _state(plan, ensemble, solution, settings.samples, threads, i)
            for i, name in enumerate(plan.names)
        },
        sample_regimes=[[model.regime_names[int(r)] for r in path] for path in regimes],
        extinction=extinction_risks(plan, statistics, paths),
        long_run=long_runs(plan, ensemble, paths),
    )
    return result, warnings(model, plan, result, ensemble.kept, solution)
