"""The time to a stated accuracy of every mean, against rivals that are each given their best step and paths.

stochpop is timed whole: it must find its step and paths, and verify them. A rival is told both for nothing.
Its bias is measured against a reference at long steps, less twice the sampling error, and is extrapolated at
its order. Its time is a timed part, scaled to the steps and paths that minimise it.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import stochpop
from benchmarks import rivals
from benchmarks.timing import against, best, header, row
from benchmarks.workloads import WORKLOADS

TARGET, REFERENCE, DRAWN = 2e-4, 1e-4, (2e-3, 1e-3, 5e-4, 2e-4)
SAMPLES, TIMED_SAMPLES, TIMED_STEPS = 200_000, 20_000, 20
PROPORTIONAL = 0.02
PICTURE = Path(__file__).parent.parent / "docs" / "pictures" / "work-precision.png"
# Each solver's weak order. Those that may reach 2 on these models are given it.
SOLVERS = {"Euler": 1, "Heun": 2, "GeneralShARK": 2, "SPaRK": 2}


def experiment(work, accuracy, seed=1):
    given = stochpop.load(work.name)._resolved
    settings = {
        "t_end": work.t_end,
        "save_every": work.t_end / rivals.SAVES,
        "accuracy": accuracy,
        "seed": seed,
    }
    return stochpop.load(given | {"simulate": settings})


def means(report):
    return np.array([state.mean[1:] for state in report.cases[0].states.values()]).T


@dataclass(frozen=True)
class Cost:
    bias: float  # with one step between saves, as a share of the largest mean
    order: int
    variance: float  # of a sample, in that unit
    seconds: float  # for a step between each two saves, of one sample

    def time_to(self, accuracy):
        each = np.arange(1, 10**5)
        left = accuracy**2 - (self.bias / each**self.order) ** 2
        return float((each[left > 0] * self.variance / left[left > 0]).min() * self.seconds)


def cost_of(prepare, order, reference):
    unit = np.abs(reference).max(axis=0)
    for each in (1, 2, 4, 8, 16):  # the longest step at which the bias is in proportion
        mean, variance = prepare(each, SAMPLES)()
        if (np.abs(mean - reference) / unit).max() < PROPORTIONAL:
            break
    error = 2 * np.sqrt(np.abs(variance) / SAMPLES + (REFERENCE * unit) ** 2)
    bias = max(((np.abs(mean - reference) - error) / unit).max(), 0.0) * each**order
    (timed := prepare(TIMED_STEPS, TIMED_SAMPLES))()
    seconds, (mean, variance) = best(timed)
    if not (np.abs(mean - reference) / unit).max() < 0.03:
        raise SystemExit("a rival disagrees with the reference")
    return Cost(
        bias if math.isfinite(bias) else math.inf,
        order,
        (variance / unit**2).max(),
        seconds / TIMED_STEPS / TIMED_SAMPLES,
    )


def measured(work):
    """stochpop's seconds and largest true error by accuracy, and the rivals' costs."""
    reference = means(stochpop.simulate(experiment(work, REFERENCE, seed=2)))
    ours = {}
    for accuracy in DRAWN:
        seconds, report = best(lambda e=experiment(work, accuracy): stochpop.simulate(e))  # noqa: B008
        if report.cases[0].step_check.verdict != "ok":
            raise SystemExit(f"the step check of {work.name} is not ok")
        ours[accuracy] = seconds, (np.abs(means(report) - reference) / np.abs(reference).max(axis=0)).max()
    costs = {
        name: cost_of(rivals.loop(work, order), order, reference)
        for name, order in (("Euler loop", 1), ("order 2 loop", 2))
    }
    if not work.lag:
        tried = {
            name: cost_of(rivals.diffrax(work, name), order, reference) for name, order in SOLVERS.items()
        }
        fastest = min(
            (name for name in tried if tried[name].bias < math.inf),
            key=lambda name: tried[name].time_to(TARGET),
        )
        costs[f"diffrax, {fastest}"] = tried[fastest]
    return ours, costs


def draw(results):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3), layout="constrained")
    for axes, (name, (ours, costs)) in zip(
        figure.subplots(1, len(results), sharey=True), results.items(), strict=True
    ):
        axes.loglog(DRAWN, [ours[accuracy][0] for accuracy in DRAWN], "o-", label="stochpop")
        for rival, cost in costs.items():
            axes.loglog(
                DRAWN, [cost.time_to(accuracy) for accuracy in DRAWN], "--", label=rival.split(",")[0]
            )
        axes.set_xticks(DRAWN, [f"{accuracy:.0e}".replace("e-0", "e-") for accuracy in DRAWN])
        axes.set_xticks([], minor=True)
        axes.set(title=name, xlabel="accuracy")
        axes.invert_xaxis()
    figure.axes[0].set_ylabel("seconds")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(PICTURE, dpi=90)


def main():
    header("Model", "stochpop (s)", "its largest error", "Euler loop", "order 2 loop", "diffrax")
    results, ratios = {}, []
    for work in WORKLOADS:
        ours, costs = results[work.name] = measured(work)
        seconds, error = ours[TARGET]
        times = {name: cost.time_to(TARGET) for name, cost in costs.items()}
        cells = [
            f"{name}, {time:.3g} s: {against(time / seconds, target)}"
            for (name, time), target in zip(times.items(), (10, 1.5, 20), strict=False)
        ]
        row(work.name, seconds, error, *cells)
        ratios.append(costs["Euler loop"].time_to(TARGET) / seconds)
    print(f"\nAgainst the Euler loop, in the geometric mean: {against(geometric_mean(ratios), 30)}")
    draw(results)
