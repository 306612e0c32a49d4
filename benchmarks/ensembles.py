"""Path-steps per second against every peer, with a check that all agree on the mean."""

import math

import numpy as np

import stochpop
from benchmarks import peers
from benchmarks.timing import best, header, row
from benchmarks.workloads import PATHS, WORKLOADS

# sdeint and XPPAUT take one path at a time, so their cost per path-step does not depend on the count.
PEERS = {
    "numba prange": (peers.prange, PATHS),
    "numba prange, ziggurat": (peers.prange_ziggurat, PATHS),
    "NumPy": (peers.numpy, PATHS),
    "JAX scan": (peers.jax_scan, PATHS),
    "diffrax": (peers.diffrax, PATHS),
    "sdeint": (peers.sdeint, 60),
    "XPPAUT": (peers.xppaut, 1000),
}
SCHEME_GAP = 0.003  # of the mean: Euler's scheme and the positive one have different errors of order dt


def _costs(work):
    """Nanoseconds per path-step, by tool."""
    experiment = work.experiment()
    stochpop.simulate(work.experiment(32))  # compiles
    seconds, report = best(lambda: stochpop.simulate(experiment))
    state = next(iter(report.cases[0].states.values()))
    mean, sd, costs = state.mean[-1], state.sd[-1], {"stochpop": seconds / PATHS / work.steps * 1e9}
    for name, (prepare, paths) in PEERS.items():
        if run := prepare(work, paths):
            if "numba" in name:
                run()
            seconds, final = best(run)
            if not abs(np.mean(final) - mean) <= 5 * sd * math.sqrt(1 / paths + 1 / PATHS) + SCHEME_GAP * abs(
                mean
            ):
                raise SystemExit(f"{name} has the mean {np.mean(final)} on {work.name}, and stochpop {mean}")
            costs[name] = seconds / len(final) / work.steps * 1e9
    return costs


def main():
    header("ns per path-step", "stochpop", *PEERS)
    measured = {}
    for work in WORKLOADS:
        measured[work.name] = _costs(work)
        row(work.name, *(measured[work.name].get(name, "-") for name in ("stochpop", *PEERS)))
