"""Everything that can be refused, found before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochpop.analysis.theorems.numbers import Numbers
from stochpop.analysis.theorems.theory import read_theory
from stochpop.errors import InputError, Problems, refusal
from stochpop.experiment import bundled
from stochpop.experiment.loader import Case, Experiment, Source, read_experiment
from stochpop.experiment.reader import read_file
from stochpop.experiment.schema import Task
from stochpop.model.assembly import build_model
from stochpop.model.names import model_spec
from stochpop.model.start import require_lags
from stochpop.sweeps.family import Family


@dataclass(frozen=True)
class Prepared:
    """One task of an experiment, with a model or a family of models for each case."""

    experiment: Experiment
    task: Task
    numbers: tuple[Numbers, ...]
    families: tuple[Family, ...]


def _is_about_conditions(path: Path) -> bool:
    """A model file is no experiment. A file that cannot be read counts, so that its fault is reported."""
    try:
        content = read_file(path, Problems())
        if not isinstance(content, dict) or "equations" in content or content.keys() <= {"model", "format"}:
            return False
        cases = read_experiment(path, {}, Problems())._cases
    except InputError:
        return True
    return all(case.spec.conditions or model_spec(case).conditions for case in cases)


def with_conditions() -> list[Path]:
    """The experiments under ./experiments that have conditions, or else the bundled ones that have."""
    own = sorted(path for path in Path("experiments").rglob("*") if path.suffix.lower() in (".yaml", ".yml"))
    return list(filter(_is_about_conditions, own)) or list(
        filter(_is_about_conditions, bundled.experiments().values())
    )


def tasks_of(experiment: Experiment) -> list[Task]:
    """The file's `tasks:`, or else each task that it has a section for."""
    specs = [case.spec for case in experiment._cases]
    if listed := [task for spec in specs for task in spec.tasks or ()]:
        return list(dict.fromkeys(listed))
    sweeps = all(spec.sweep for spec in specs)
    sections: dict[Task, bool] = {
        "simulate": any(spec.simulate and (spec.simulate.t_end or not sweeps) for spec in specs),
        "check-stability": any(spec.stability for spec in specs),
        "check-conditions": any(spec.conditions for spec in specs),
        "sweep": any(spec.sweep for spec in specs),
    }
    return [task for task, present in sections.items() if present]


def _numbers(case: Case, task: Task) -> Numbers:
    model = build_model(case, lenient=task == "check-conditions")
    numbers = Numbers(read_theory(model), model)
    require_lags(model, model.horizon)
    if task == "simulate":
        from stochpop.analysis.simulation.setup import require_runnable

        require_runnable(model)
        numbers.lines()
    if task == "check-conditions" and not (numbers.theory.statements or numbers.theory.quantities):
        raise refusal(
            "neither the model nor the experiment has conditions", "Add 'conditions:'.", case.place()
        )
    return numbers


def _family(case: Case) -> tuple[Family, Numbers]:
    family = Family(case)  # first, so that a refusal does not wait for SciPy
    from stochpop.analysis.simulation.setup import require_runnable
    from stochpop.sweeps.measures import SIMULATED

    model, theory = family.first_model()
    if any(measure in SIMULATED for measure in family.spec.measures):
        require_runnable(model)
    return family, Numbers(theory, model)


def prepare(experiment: Experiment, task: Task) -> Prepared:
    problems, numbers, families = Problems(), [], []
    for case in experiment._cases:
        with problems.gather():
            if task == "sweep":
                family, own = _family(case)
                families.append(family)
            numbers.append(own if task == "sweep" else _numbers(case, task))
    problems.check()
    return Prepared(experiment, task, tuple(numbers), tuple(families))


def load_for(source: Source, settings: Mapping[str, Any], task: Task | None) -> list[Prepared]:
    """`task`, or with None the file's own tasks. Faults of the file and of its model are raised together."""
    problems, prepared = Problems(), []
    with problems.gather():
        experiment = read_experiment(source, settings, problems)
        for own in [task] if task else tasks_of(experiment) or ["check-stability"]:
            with problems.gather():
                prepared.append(prepare(experiment, own))
    problems.check()
    return prepared
