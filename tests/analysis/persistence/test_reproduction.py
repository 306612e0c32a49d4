import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import stochpop
from tests.support import cli, equilibria_of, refusal_of, written

VALUES = {"La": 1e3, "mu": 1e-5, "b": 3e-9, "g": 0.1, "k": 0.2, "tau": 900}
HOSTS = "(La - b*S*I - mu*S)*dt"


def number_of(equations, start=None, **more):
    return equilibria_of(written(equations, start, **({"parameters": VALUES} | more)))[0].reproduction_number


def test_sir_with_noise_on_hosts_and_infected():
    found = number_of(
        {"dS": f"{HOSTS} + 0.01*S*dW1", "dI": "(b*S*I - (g + mu)*I)*dt + 0.2*I*dW2", "dR": "(g*I - mu*R)*dt"}
    )
    assert (found.deterministic, found.stochastic) == pytest.approx((0.3 / 0.10001, 0.3 / 0.12001))
    assert (found.states, found.new_infections, found.formula) == (["I"], ["I*S*b"], "La*b/(mu*(g + mu))")


def test_a_latent_stage_and_a_latent_lag():
    staged = number_of({"dS": HOSTS, "dE": "(b*S*I - (k + mu)*E)*dt", "dI": "(k*E - (g + mu)*I)*dt"})
    lagged = number_of({"dS": HOSTS, "dI": "(b*exp(-mu*tau)*S(t - tau)*I(t - tau) - (g + mu)*I)*dt"})
    assert staged.deterministic == pytest.approx(0.3 / 0.10001 * 0.2 / 0.20001)
    assert lagged.deterministic == pytest.approx(0.3 / 0.10001 * np.exp(-0.009))


def test_with_seasons_it_is_not_that_of_the_mean():
    equations = {"dS": "(1 - S)*dt", "dE": "(8*(1 + 0.8*cos(2*pi*t))*S*I - 3*E)*dt", "dI": "(3*E - 5*I)*dt"}

    def multiplier(r0):
        def flow(t, x):
            return (
                np.array([[-3, 8 * (1 + 0.8 * np.cos(2 * np.pi * t)) / r0], [3, -5]]) @ x.reshape(2, 2)
            ).ravel()

        return max(
            abs(
                np.linalg.eigvals(
                    solve_ivp(flow, (0, 1), np.eye(2).ravel(), rtol=1e-9).y[:, -1].reshape(2, 2)
                )
            )
        )

    found = number_of(equations, parameters={}).deterministic
    assert found == pytest.approx(brentq(lambda r0: multiplier(r0) - 1, 1, 2), rel=1e-4)
    assert found < 1.55


def test_a_simulated_stochastic_value_is_where_the_exponent_vanishes():
    """z = E/I obeys dz = (b - k z²) dt + σ z dW, and the exponent is k E[z] - g."""
    equations = {"dS": "(1 - S)*dt", "dE": "(3*S*I - E)*dt + 0.8*E*dW", "dI": "(E - I)*dt"}

    def exponent(r0):
        z = np.geomspace(1e-3, 50, 20001)
        weights = np.exp(-2 / 0.64 * (3 / r0 / z + z)) / z
        return np.average(z, weights=weights) - 1

    found = number_of(equations, parameters={})
    assert found.stochastic == pytest.approx(brentq(exponent, 1, 4), abs=4 * found.stochastic_stderr)
    assert found.stochastic_stderr < 0.02


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"dE": "(0.5*(1 - E - I)*I - k*E)*dt", "dI": "(k*E - g*I)*dt"}, 5),
        ({"dx": "(3*k*y*(1 - x) - g*x)*dt", "dy": "(b*1e8*x*(1 - y) - 0.5*y)*dt"}, 3.6**0.5),
        ({"dx": "(k - g - x)*x*dt"}, 2),
        ({"dS": HOSTS, "dI": "(b*(1 - k)*S*I - g*I)*dt"}, 2.4),
    ],
)
def test_the_default_choice_of_new_infections(equations, expected):
    start = {name[1:]: 0.1 for name in equations}
    assert number_of(equations, start).deterministic == pytest.approx(expected)


def test_the_file_can_name_the_new_infections():
    equations = {"dx": "(2*k*y*(1 - x) - g*x)*dt", "dy": "(b*1e8*x*(1 - y) - 0.5*y)*dt"}
    assert number_of(equations, new_infections="2*k*y*(1 - x)").deterministic == pytest.approx(2.4)
    experiment = written(equations, parameters=VALUES, new_infections=["g*x*y"])
    assert "no drift has this term" in refusal_of(experiment, stochpop.check_stability)


def test_two_strains_have_one_number_each():
    found = number_of(
        {"dS": "(1 - S - S*(2*I + 3*J))*dt", "dI": "(2*S - 1)*I*dt", "dJ": "(3*S - 4)*J*dt"}, parameters={}
    )
    assert [(each.states, each.deterministic) for each in found.groups] == [(["I"], 2), (["J"], 0.75)]
    assert found.deterministic == 2


def test_the_terminal_leads_with_the_outcome_and_shows_the_formula(folder):
    (folder / "m.yaml").write_text(str(written({"dS": HOSTS, "dI": "(b*S*I - g*I)*dt"}, parameters=VALUES)))
    lines = list(filter(None, cli("check-stability", "m.yaml", "--no-plots").stdout.splitlines()))
    assert lines[1] == "Both persist, with a stable equilibrium."
    assert any("3 = La*b/(g*mu)" in line for line in lines)


def test_new_infections_are_printed_in_the_file_s_own_time():
    equations = {"S'": "1 - S", "I'": "b S I e^(sin(t)) - I"}
    point = equilibria_of(written(equations, parameters={"b": 2}, t_start=1976, t_end=2020))[0]
    assert point.reproduction_number.new_infections == ["I*S*b*exp(sin(t))"]
    assert point.reproduction_number.deterministic == pytest.approx(2 * np.i0(1), rel=1e-4)


def numbers_by_state(equations, parameters):
    points = equilibria_of(
        written(equations, dict.fromkeys((key[1:] for key in equations), 1), parameters=parameters)
    )
    return {tuple(name for name, value in p.state.items() if value): p.reproduction_number for p in points}


@pytest.mark.parametrize("death", [0.2, 3])
@pytest.mark.parametrize(
    "growth", ["(1 - p)*c*Z*(1 - exp(-a*P)) - d*Z", "c*Z*((1 - p)*(1 - exp(-a*P)) - d/c)"]
)
def test_a_share_or_a_saturating_response_is_not_split_into_births_and_deaths(growth, death):
    equations = {"dP": "(-P*(P - 2) - Z*(1 - exp(-a*P)))*dt", "dZ": f"({growth})*dt"}
    numbers = numbers_by_state(equations, {"p": 0.3, "c": 1.5, "a": 0.5, "d": death})
    assert numbers["P",].deterministic == pytest.approx(0.7 * 1.5 * (1 - np.exp(-1)) / death)
    assert numbers["P",].formula.startswith("c*(1 - p)*(1 - exp(")
    assert "Z" not in numbers[()].states  # with no food it has no births


@pytest.mark.parametrize(
    ("maturing", "rate"), [("0.9 - 0.85/(1 + exp(-G))", 0.9 - 0.85 / (1 + np.exp(-1))), ("0.3*G", 0.3)]
)
def test_maturation_that_depends_on_a_resident_is_no_birth(maturing, rate):
    equations = {
        "dG": "(1 - G - b*G*T)*dt",
        "dS": f"(b*G*T - ({maturing})*S - m*S)*dt",
        "dT": f"(({maturing})*S - v*T)*dt",
    }
    number = numbers_by_state(equations, {"b": 0.2, "m": 0.1, "v": 0.05})["G",]
    assert (number.deterministic, number.new_infections) == (
        pytest.approx(4 * rate / (rate + 0.1)),
        ["G*T*b"],
    )


def test_an_infection_that_uses_up_a_virion_is_still_one():
    equations = {
        "dT": "(1 - T - b*T*V - c*T*I)*dt",
        "dI": "(b*T*V + c*T*I - I)*dt",
        "dV": "(p*I - u*V - b*T*V)*dt",
    }
    number = numbers_by_state(equations, {"b": 0.5, "c": 0.25, "p": 6, "u": 1})["T",]
    assert number.deterministic == pytest.approx(0.25 + 6 * 0.5 / 1.5)


@pytest.mark.parametrize("given", [0.7, 1.6])
def test_a_net_rate_that_is_written_with_r0_gives_it_back(given):
    assert number_of(
        {"dI": "-g*(1 - R)*I*dt"}, parameters={"g": 0.1, "R": given}
    ).deterministic == pytest.approx(given)
