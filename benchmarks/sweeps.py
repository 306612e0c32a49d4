"""An exact chart against a SciPy script, and a simulation sweep against one ensemble."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import stochpop
from benchmarks.timing import against, best, header, once, row
from benchmarks.workloads import WORKLOADS

A, B, BETA, GAMMA = 1.6, 1.936, 1.0, 0.5
ACCURACY = 1e-6  # of the critical noise scale


def _chart(sigmas, taus):
    axes = {
        "sigma": {"from": 1.2, "to": 1.7, "points": sigmas},
        "tau": {"from": 0.1, "to": 5, "points": taus},
    }
    return stochpop.load("blowflies-sweep-one-delay", {"sweep.axes": axes, "sweep.measures": "mean_square"})


def _script(sigma, tau):
    """The critical noise scale, from N* and the integral G. Far out, the integrand is 1/t²."""
    n = brentq(lambda x: -A + B * math.exp(-x) + BETA * x * math.exp(-GAMMA * x), 0, 5)
    delta, p = B * math.exp(-n), BETA * (1 - GAMMA * n) * math.exp(-GAMMA * n)

    def integrand(t):
        return 1 / ((p * math.cos(t * tau) - delta) ** 2 + (t + p * math.sin(t * tau)) ** 2)

    far = 300.0
    g = 2 / math.pi * (quad(integrand, 0, far, epsabs=0, epsrel=ACCURACY, limit=1000)[0] + 1 / far)
    return math.sqrt(2 / g) / sigma


def main():
    header("What", "Seconds", "Ratio")
    chart = _chart(101, 101)
    seconds, report = best(lambda: stochpop.sweep(chart))
    points = report.cases[0].points
    script, scales = once(lambda: [_script(**point.values) for point in points])
    gap = np.abs(np.array(scales) - [point.mean_square.critical_noise_scale for point in points]).max()
    if gap > 2 * ACCURACY:
        raise SystemExit(f"the script and stochpop differ by {gap}")
    row("101 x 101 mean-square chart, SciPy script", script, "")
    row(
        f"The same by stochpop, with exponents and boundary (they agree to {gap:.1g})",
        seconds,
        against(script / seconds, 10),
    )
    larger = _chart(202, 202)
    longer = best(lambda: stochpop.sweep(larger))[0]
    row("Four times the points", longer, longer / seconds)

    selous, count, paths = WORKLOADS[2], 50, 2048
    whole = selous.experiment(count * paths, extinction={"N": 1})
    axis = {
        "sweep": {"axes": {"alpha": {"from": 0.05, "to": 0.09, "points": count}}, "measures": "extinction"}
    }
    swept = stochpop.load(whole._resolved, axis | {"simulate.paths": paths})
    one, many = best(lambda: stochpop.simulate(whole))[0], best(lambda: stochpop.sweep(swept))[0]
    row(f"One Selous ensemble of {count * paths:,} paths", one, "")
    row(f"{count} points of {paths:,} paths", many, against(many / one, 1.3, True))
