import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import invgamma

import stochpop
from tests.support import equilibria_of, written

HOSTS = {"dS": "(La - b*S*I - mu*S)*dt + s1*S*dW1", "dI": "(b*S*I - (g + mu)*I)*dt + s2*I*dW2"}


def without(experiment, *absent):
    (point,) = (
        e for e in equilibria_of(experiment) if {n for n, v in e.state.items() if not v} == set(absent)
    )
    return point


@pytest.mark.parametrize(("mu", "size", "s1"), [(0.01, 1, 0.5), (1e-5, 1e8, 0.02)])
def test_slow_and_heavy_tailed_hosts_have_their_exact_mean(mu, size, s1):
    values = {"La": mu * size, "mu": mu, "b": 0.5 / size, "g": 0.39, "s1": s1, "s2": 0.1}
    found = without(written(HOSTS, parameters=values), "I").invasion_rates["I"]
    assert found.rate == pytest.approx(0.5 - 0.39 - mu - 0.005, rel=1e-12)


@pytest.mark.parametrize(
    ("s", "d", "rate", "survivors"), [(1.4, 0.06, -0.02, ["x"]), (1.45, 0.01, -0.01, [])]
)
def test_a_resident_near_its_threshold(s, d, rate, survivors):
    experiment = written({"dx": f"x*(1 - x - y)*dt + {s}*x*dW", "dy": f"y*(2*x - {d})*dt"})
    point = without(experiment, "y")
    assert point.invasion_rates["y"].rate == pytest.approx(rate)
    assert ("x cannot last here" in point.summary) == (not survivors)
    assert stochpop.check_stability(experiment).cases[0].outcome.survivors == [survivors]


@pytest.mark.slow
def test_residents_that_leave_a_node_for_a_cycle_are_followed():
    equations = {
        "dx": "(x*(1 - x/10) - x*y/(1 + x) - 0.1*x*z)*dt",
        "dy": "(0.1*x/(1 + x) - 0.05)*y*dt",
        "dz": "(0.1*x - 0.25)*z*dt",
    }

    def logs(t, u):
        x, y = np.exp(u[:2])
        return [1 - x / 10 - y / (1 + x), 0.1 * x / (1 + x) - 0.05, 0.1 * x - 0.25]

    def rising(t, u):
        return u[0]

    rising.direction = 1
    cycles = solve_ivp(logs, (0, 1500), [0.5, 0, 0], "LSODA", events=rising, rtol=1e-10, atol=1e-10)
    expected = np.diff(cycles.y_events[0][-2:, 2])[0] / np.diff(cycles.t_events[0][-2:])[0]
    found = without(written(equations), "z").invasion_rates["z"]
    assert found.rate == pytest.approx(expected, abs=1e-4)


def test_a_saddle_s_rate_has_its_doubt_in_the_sentence():
    points = equilibria_of(written({"dx": "x*((x - 1)*(3 - x) - y)*dt", "dy": "y*(x - 2)*dt"}))
    (saddle,) = (each for each in points if each.state == pytest.approx({"x": 1, "y": 0}))
    assert "y cannot invade (the residents are unstable here" in saddle.summary


def test_a_state_that_an_invader_feeds_keeps_up_with_it():
    equations = {
        "dS": "(0.02 - 0.5*S*I - 0.1*S*J - 0.02*S)*dt",
        "dI": "(0.5*S*I - 0.25*I)*dt",
        "dJ": "(0.1*S*J + 0.05*I - 0.2*J)*dt",
        "dK": "(I^2 - K)*dt",
    }
    point = without(written(equations), "I", "J", "K")
    assert (point.invasion_rates["J"].rate, point.invasion_rates["J"].fed_by) == (pytest.approx(0.25), ["I"])
    assert point.invasion_rates["K"].fed_by == ["I"]
    assert "cannot" not in point.summary


def test_residents_with_seasons_and_no_equilibrium():
    equations = {"dS": "(0.5*(1 + sin(2*pi*t)) - 8*S*I - 0.5*S)*dt", "dI": "(8*S*I - 5.5*I)*dt"}
    case = stochpop.check_stability(written(equations)).cases[0]
    (hosts,) = case.communities
    assert (case.equilibria, hosts.residents, case.outcome.verdict) == ([], ["S"], "persistent")
    assert hosts.invasion_rates["I"].rate == pytest.approx(2.5)
    assert hosts.reproduction_number.deterministic == pytest.approx(8 / 5.5)


def test_residents_with_regimes_and_no_equilibrium():
    """The mean of r - x is 0, and r is 1 for two thirds of the time."""
    regimes = {
        "start": "a",
        "states": {
            "a": {"set": {"r": 1}, "switch_to": {"b": 1}},
            "b": {"set": {"r": 4}, "switch_to": {"a": 2}},
        },
    }
    case = stochpop.check_stability(
        written({"dx": "x*(r - x - y)*dt", "dy": "y*(x - 2.5)*dt"}, regimes=regimes)
    ).cases[0]
    assert case.communities[0].invasion_rates["y"].rate == pytest.approx(-0.5)
    assert case.outcome.summary == "y dies out, and x persists."


def test_a_saturating_rate_is_simulated_and_agrees_with_the_stationary_law():
    equations = {"dS": "(1 - S - S*I)*dt + 0.8*S*dW", "dI": "(2*S/(1 + S) - 0.7)*I*dt"}
    found = without(written(equations), "I").invasion_rates["I"]
    expected = invgamma(1 + 2 / 0.64, scale=2 / 0.64).expect(lambda s: 2 * s / (1 + s)) - 0.7
    assert (found.method, found.rate) == (
        "simulation of the residents",
        pytest.approx(expected, abs=4 * found.stderr),
    )


def test_a_host_too_slow_to_simulate_is_averaged_over():
    equations = {
        "dS": "(4e-5 - S*I - 4e-5*S)*dt + 0.006*S*dW",
        "dE": "(0.5*S*I - 0.2*E)*dt",
        "dI": "(0.2*E - 0.1*I)*dt",
    }
    found, shape = without(written(equations), "E", "I").invasion_rates["E"], 8e-5 / 0.006**2
    density = invgamma(1 + shape, scale=shape).pdf
    expected = quad(lambda s: density(s) * (np.sqrt(0.0025 + 0.1 * s) - 0.15), 0, np.inf)[0]
    assert found.rate == pytest.approx(expected, abs=found.stderr)
    assert found.stderr < 1e-4


def test_a_state_that_only_feels_a_frequency_is_not_fed():
    crowding = "(1 - (U + W)/1e7)"
    equations = {
        "dU": f"(1.12*U*(1 - 0.9*W/(U + W))*{crowding} - 0.04*U)*dt",
        "dW": f"(W*{crowding} - 0.044*W)*dt",
    }
    case = stochpop.check_stability(written(equations)).cases[0]
    rates = case.equilibria[0].invasion_rates
    assert (rates["U"].rate, rates["U"].fed_by, rates["W"].rate) == (None, [], pytest.approx(0.956))
    assert (case.outcome.survivors, case.outcome.complete) == ([["U"], ["W"]], True)
