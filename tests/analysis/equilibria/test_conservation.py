import numpy as np
import pytest
from scipy.integrate import quad

from tests.support import equilibria_of, theorems_of, written


def test_a_closed_epidemic_has_a_real_verdict_and_a_covariance():
    events = "sqrt(2*S*I/1000 + I)*dW"
    equations = {"dS": f"(I - 2*S*I/1000)*dt - {events}", "dI": f"(2*S*I/1000 - I)*dt + {events}"}
    endemic = equilibria_of(written(equations, {"S": 990, "I": 10}))[-1]
    assert endemic.deterministic.roots == [pytest.approx((-1, 0))]
    np.testing.assert_allclose(endemic.covariance, [[500, -500], [-500, 500]], rtol=1e-6)


@pytest.mark.parametrize("s", [1.4, 3])
def test_the_covariance_of_square_root_noise_is_that_of_the_gamma_law(s):
    (point,) = equilibria_of(written(f"(1 - x)*dt + {s}*sqrt(x)*dW", 1))
    assert point.covariance[0][0] == pytest.approx(s**2 / 2)


def test_noise_that_breaks_the_sum_leaves_only_the_noise_free_verdict_real():
    equations = {"dx": "(y - x)*dt + 0.1*dW", "dy": "(x - y)*dt"}
    point = equilibria_of(written(equations, {"x": 1, "y": 3}))[-1]
    assert (point.state, point.deterministic.verdict) == (pytest.approx({"x": 2, "y": 2}), "stable")
    assert point.covariance is None


def test_a_weighted_sum_in_other_units():
    equations = {"dx": "(1e-3*y/7e5 - 2e-3*x)*dt", "dy": "(1400*x - 1e-3*y)*dt"}
    point = equilibria_of(written(equations, {"x": 3, "y": 0}))[-1]
    assert point.state == pytest.approx({"x": 1, "y": 1.4e6})
    assert point.deterministic.roots == [pytest.approx((-3e-3, 0))]


def test_a_closed_model_keeps_both_equilibria_of_a_backward_bifurcation():
    flow = "(S*I^2 - 2*I)"
    points = equilibria_of(written({"dS": f"-{flow}*dt", "dI": f"{flow}*dt"}, {"S": 2.5, "I": 0.5}))
    endemic = {round(each.state["I"], 6): each.deterministic.verdict for each in points if each.state["I"]}
    assert endemic == {1: "unstable", 2: "stable"}


def test_a_sum_with_a_delay_integral_picks_the_start_s_point():
    equations = {"dS": "(I(t - 10) - S*I(t - 1))*dt", "dI": "(S*I(t - 1) - I)*dt", "dR": "(I - I(t - 10))*dt"}
    (endemic,) = (e for e in equilibria_of(written(equations, {"S": 5, "I": 0.1, "R": 1})) if e.state["I"])
    assert list(endemic.state.values()) == pytest.approx([1, 5.1 / 11, 51 / 11])
    assert endemic.deterministic.rightmost_root == pytest.approx((0.031612, 0.48174), abs=1e-5)


def test_such_a_sum_leaves_a_stable_verdict_and_a_covariance():
    """x + ∫x/2 over the last unit is constant but for the noise that y carries away."""
    equations = {"dx": "(0.5*x(t - 1) - 0.5*x + y - x)*dt + dW", "dy": "(x - y)*dt - dW"}
    point = equilibria_of(written(equations, {"x": "1 + t", "y": 1}))[-1]
    assert point.state == pytest.approx({"x": 2.25 / 2.5, "y": 2.25 / 2.5})

    def response(omega):
        s = 1j * omega
        return abs(np.linalg.solve([[s + 1.5 - 0.5 * np.exp(-s), -1], [-1, s + 1]], [1, -1])[0]) ** 2

    assert point.deterministic.verdict == "stable"
    assert point.covariance[0][0] == pytest.approx(
        (quad(response, 0, 500, limit=2000)[0] + 1 / 500) / np.pi, rel=1e-4
    )


@pytest.mark.parametrize("shift", [0, 5, 20])
def test_frequencies_are_judged_on_their_simplex(shift):
    f, g = f"({shift - 10}*x + {shift - 1}*y)", f"({shift - 2}*x + {shift - 4}*y)"
    equations = {"dx": f"x*({f} - x*{f} - y*{g})*dt", "dy": f"y*({g} - x*{f} - y*{g})*dt"}
    claim = {
        "id": "ess",
        "implies": {"equilibrium": {"x": "positive", "y": "positive"}, "deterministic": "stable"},
    }
    exact = theorems_of(written(equations, {"x": 0.5, "y": 0.5}, conditions=[claim]))["ess"].exact
    assert (exact.verdict, exact.exponent) == ("stable", pytest.approx(-24 / 11))


@pytest.mark.parametrize("total", [1, 1e8])
@pytest.mark.parametrize(("t1", "t2"), [(0.11, 0.8), (1e-5, 0.02)])
def test_a_balanced_polymorphism_is_found_on_its_line_through_the_origin(total, t1, t2):
    change = f"p*q*({t2}*q - {t1}*p)/{total**2}*dt"
    experiment = written({"dp": change, "dq": f"-{change}"}, {"p": 0.99 * total, "q": 0.01 * total})
    (mixed,) = (each for each in equilibria_of(experiment) if all(each.state.values()))
    assert mixed.state["p"] == pytest.approx(total * t2 / (t1 + t2))
    assert mixed.deterministic.roots == [pytest.approx((-t1 * t2 / (t1 + t2), 0))]


def test_that_line_is_found_without_a_start_too():
    change = "p*q*(3*q - p)*dt"
    (mixed,) = (
        e for e in equilibria_of(written({"dp": change, "dq": f"-{change}"})) if all(e.state.values())
    )
    assert mixed.state["p"] == pytest.approx(3 * mixed.state["q"])


def test_every_equilibrium_of_a_game_with_a_threshold_is_found():
    change = "x*y*(x - y/4)*(3*y - x)*dt"
    found = equilibria_of(written({"dx": change, "dy": f"-{change}"}, {"x": 0.5, "y": 0.5}))
    mixed = {round(e.state["x"], 6): e.deterministic.verdict for e in found if all(e.state.values())}
    assert mixed == {0.2: "unstable", 0.75: "stable"}
