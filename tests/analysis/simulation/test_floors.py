"""Feller's diffusion with a weak inflow, dx = (0.1 - x) dt + sqrt(x) dW, settles to Gamma(0.2, scale 0.5)."""

import pytest
from scipy.stats import gamma

import stochpop
from stochpop.output.terminal.simulation import _headline
from tests.support import codes, written

LAW = gamma(0.2, scale=0.5)


def simulated(inflow=0.1, outputs=None, **settings):
    equation = f"({inflow} - x)*dt + sqrt(x)*dW"
    return stochpop.simulate(written(equation, inflow, t_end=10, outputs=outputs or {}, **settings))


def test_the_share_of_time_above_a_level_below_the_first_step_s_inflow():
    report = simulated(outputs={"present": "x > 4e-4"})
    run = report.cases[0].long_run["present"]
    assert run.time_average == pytest.approx(LAW.sf(4e-4), abs=0.01 + 3 * run.time_average_stderr)
    assert not codes(report)


@pytest.mark.parametrize("output", ["x > 1e-6", "x < 1e-6", "log(x)"])
def test_an_output_that_no_affordable_step_resolves_is_unverified(output):
    (warning,) = simulated(outputs={"rare": output}).warnings
    assert warning.code == "unverified"
    assert "values of x next to 0, on which rare depends" in warning.message


def test_a_quantile_on_the_floor_is_not_printed_as_a_number():
    case = simulated().cases[0]
    state = case.states["x"]
    assert LAW.ppf(0.025) < state.quantiles["0.025"][-1] < state.resolved_above < 0.02
    assert "between about 0 and" in _headline("x", state, case)


def test_a_strong_inflow_leaves_no_floor():
    report = simulated(inflow=5, outputs={"size": "log(x)"})
    assert report.cases[0].states["x"].resolved_above is None
    assert not codes(report)
