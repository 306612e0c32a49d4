"""Outputs, and runs that start at another time than 0."""

import json
import math

import numpy as np
import pytest

import stochpop
from tests.support import at, codes, refusal_of, simulated, theorems_of, written


@pytest.mark.parametrize("scheme", ["auto", "euler"])
def test_an_output_has_the_moments_of_its_formula_and_changes_no_path(scheme):
    settings = {"t_end": 2, "dt": 0.01, "paths": 20_000, "scheme": scheme}
    outputs = {"square": "x^2", "old": "x(t - 0.505)", "high": "x > 1"}
    case = simulated("0.3 x dW", 1, outputs=outputs, **settings)
    assert case.states["x"].samples == simulated("0.3 x dW", 1, **settings).states["x"].samples
    square, run = case.outputs["square"], case.long_run["square"]
    assert np.array(square.samples) == pytest.approx(np.square(case.states["x"].samples))
    assert square.mean[-1] == pytest.approx(math.exp(0.18), abs=3 * square.stderr[-1])
    assert run.time_average == pytest.approx(
        (math.exp(0.18) - math.exp(0.09)) / 0.09, abs=3 * run.time_average_stderr
    )
    assert case.outputs["old"].sd[-1] == pytest.approx(math.sqrt(math.expm1(0.09 * 1.495)), rel=0.03)
    assert case.outputs["high"].mean[-1] == pytest.approx(0.416, abs=0.011)
    assert square.deterministic[-1] == pytest.approx(1)


def test_a_seasonal_yield_and_a_vanishing_sum_are_solved_to_six_digits():
    outputs = {"catch": "where(mod(t, 1) < 0.27, 3, 0) x", "gap": "x + y - 1", "old": "x(t - 0.5)"}
    case = simulated({"x'": "-x", "y'": "x"}, {"x": 1, "y": 0}, outputs=outputs, t_end=4)
    assert case.step_check.verdict == "ok"
    exact = 3 * (1 - math.exp(-0.27)) * (math.exp(-2) + math.exp(-3)) / 2
    assert case.long_run["catch"].time_average == pytest.approx(exact, rel=1e-6)
    assert case.outputs["catch"].mean[at(case, 1)] == pytest.approx(3 / math.e, rel=1e-6)
    assert case.outputs["old"].mean[-1] == pytest.approx(math.exp(-3.5), rel=1e-6)


def test_an_output_follows_the_regime():
    states = {"a": {"set": {"h": 0}, "switch_to": {"b": 1}}, "b": {"set": {"h": 1}, "switch_to": {"a": 3}}}
    case = simulated("0", 2, outputs={"y": "h x"}, regimes={"start": "a", "states": states}, t_end=20)
    run = case.long_run["y"]
    assert run.time_average == pytest.approx(0.5, abs=3 * run.time_average_stderr)
    assert case.outputs["y"].deterministic[-1] == pytest.approx(0.5)
    assert case.outputs["y"].samples[0] == [2.0 * (regime == "b") for regime in case.sample_regimes[0]]


def test_a_definition_that_is_watched_becomes_an_output():
    case = simulated(
        {"J'": "-J", "A'": "-A"}, {"J": 1, "A": 1}, definitions={"n": "J + A"}, t_end=1, extinction={"n": 1}
    )
    assert case.extinction["n"].median_time == pytest.approx(math.log(2), rel=1e-6)


def test_an_output_with_no_value_is_a_warning_and_fails_no_path():
    report = stochpop.simulate(written("dW", 1, outputs={"y": "log(x)"}, t_end=2))
    assert "output_undefined" in codes(report) and not report.cases[0].paths.failed
    assert report.cases[0].long_run["y"].time_average is None


def test_a_faulty_output_is_refused_and_a_constant_one_is_not():
    stochpop.load(written("dW", 1, outputs={"cost": "2 h"}, parameters={"h": 1}))
    assert "is a state" in refusal_of(written("dW", 1, outputs={"x": 1}))
    assert "add a state" in refusal_of(written("dW", 1, outputs={"y": "x dt"}))
    assert "another value" in refusal_of(written("a dW", 1, outputs={"a": "x"}, parameters={"a": 1}))


def _in_years(start):
    year = f"(t + {1976.25 - start})"
    right = f"(where({year} > 1980, -0.5, 0.1) + sin(2 pi {year})) x(t - 1) dt + 0.1 x dW"
    times = {"t_start": start, "t_end": start + 8, "burn_in": start + 2}
    return written(right, f"1 + {year} - 1976", outputs={"y": f"x*{year}"}, extinction={"x": 1}, **times)


def test_a_run_in_calendar_years_is_the_same_run_shifted(tmp_path):
    report, plain = (stochpop.simulate(_in_years(start)) for start in (1976.25, 0))
    years, plain = report.cases[0], plain.cases[0]
    assert years.times == pytest.approx(1976.25 + np.array(plain.times), abs=1e-9)
    assert years.outputs["y"].mean == pytest.approx(plain.outputs["y"].mean, rel=1e-7)
    for key in ("median_time", "median_low", "mean_time"):
        assert getattr(years.extinction["x"], key) - 1976.25 == pytest.approx(
            getattr(plain.extinction["x"], key)
        )
    assert (years.burn_in, years.step_check.time) == pytest.approx((1978.25, plain.step_check.time + 1976.25))
    stochpop.save(report, tmp_path, plot_format=None)
    assert json.loads(stochpop.simulate(tmp_path / "report.json").to_json()) == json.loads(report.to_json())


def test_times_before_the_start_are_refused_and_theorems_start_there():
    assert "greater than 1976" in refusal_of(written("dt", 1, t_start=1976, t_end=44))
    assert "write 1986" in refusal_of(written("dt", 1, t_start=1976, t_end=2020, burn_in=10))
    assert simulated("t dt", 0, t_start=-2, t_end=0).states["x"].mean[-1] == pytest.approx(-2)
    conditions = [{"id": "T", "require": {"a": "abs(sup(1/t) - 0.25) < 1e-6"}}]
    assert theorems_of(written("-x dt", 1, conditions=conditions, t_start=4, t_end=9))["T"].holds
