"""Orders are measured against exact solutions, so the limit is checked with the slope."""

import numpy as np
import pytest
from scipy.special import erf

from tests.support import paths_of, plan_of, refusal_of, simulated, written

STEPS = 2.0 ** -np.arange(4, 9)


def final(equations, start, dt, scheme, paths=4000):
    return paths_of(plan_of(written(equations, start, t_end=1, dt=dt, save_every=1, scheme=scheme)), paths)[
        -1
    ]


def order(errors, steps=STEPS):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(("scheme", "expected"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_order_on_geometric_brownian_motion(scheme, expected):
    runs = [final({"dx": "0.3*x*dt + x*dW", "dw": "dW"}, {"x": 1, "w": 0}, dt, scheme) for dt in STEPS]
    assert order([np.abs(x - np.exp(w - 0.2)).mean() for x, w in runs]) == pytest.approx(expected, abs=0.08)


def test_milstein_has_strong_order_one_with_two_commuting_noises():
    equations, start = {"dx": "0.6*x*dW1 + 0.8*x*dW2", "dw": "0.6*dW1 + 0.8*dW2"}, {"x": 1, "w": 0}
    runs = [final(equations, start, dt, "milstein") for dt in STEPS]
    assert order([np.abs(x - np.exp(w - 0.5)).mean() for x, w in runs]) == pytest.approx(1, abs=0.08)


def test_the_positive_scheme_converges_to_a_nonlinear_exact_solution():
    equations = {"dx": "x*(1 - x)*((0.5 - x)*dt + dW)", "dw": "dW"}
    runs = [final(equations, {"x": 0.5, "w": 0}, dt, "positive") for dt in STEPS]
    assert order([np.abs(x - 1 / (1 + np.exp(-w))).mean() for x, w in runs]) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "positive"])
def test_weak_order_is_one(scheme):
    """x = exp(y) for an Ornstein-Uhlenbeck y, so its mean is known."""
    steps, exact = 2.0 ** -np.arange(3, 7), np.exp(2 * np.exp(-1) + 0.09 * (1 - np.exp(-2)) / 4)
    equation = "x*(0.045 - log(x))*dt + 0.3*x*dW"
    cases = [
        simulated(equation, "exp(2)", t_end=1, dt=dt, save_every=1, scheme=scheme, paths=10**6)
        for dt in steps
    ]
    errors = [abs(case.states["x"].mean[-1] - exact) for case in cases]
    assert errors[-1] > 10 * cases[-1].states["x"].stderr[-1]
    assert order(errors, steps) == pytest.approx(1, abs=0.12)


def test_the_noise_free_curve_is_accurate_whatever_the_step():
    case = simulated("2/sqrt(pi)*exp(-t^2)*dt + dW", 0, t_end=2, dt=0.5, paths=2)
    np.testing.assert_allclose(case.states["x"].deterministic, erf(case.times), atol=1e-7)
    lagged = simulated("-x(t - 1)*dt", 1, t_end=3, dt=0.5, paths=1).states["x"]
    assert lagged.deterministic[-1] == pytest.approx(-1 / 6, abs=1e-7)


@pytest.mark.parametrize(
    ("equations", "cause"),
    [({"dx": "x(t - 1)*dW", "dy": "0"}, "delayed value"), ({"dx": "dW1", "dy": "x*dW2"}, "do not commute")],
)
def test_milstein_is_refused_where_it_is_not_valid(equations, cause):
    assert cause in refusal_of(written(equations, {"x": 1, "y": 1}, t_end=1, scheme="milstein"))
