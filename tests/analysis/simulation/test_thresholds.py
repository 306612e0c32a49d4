"""First passages up and down, of states and outputs, against closed forms and on default settings."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import stochpop
from stochpop.analysis.simulation.passage_times import mean_time, median_interval
from tests.support import codes, refusal_of, simulated, written

GROWTH = {"dx": "r x dt + s x dW"}


def gbm(r, s=0.3, **more):
    return simulated(GROWTH, 1, parameters={"r": r, "s": s}, **more)


def passed(time, rate, s, distance):
    """The inverse Gaussian law: Brownian motion with this drift toward the level."""
    spread = s * math.sqrt(time)
    far = math.exp(2 * rate * distance / s**2) * stats.norm.cdf((-distance - rate * time) / spread)
    return stats.norm.cdf((rate * time - distance) / spread) + far


@pytest.mark.parametrize(("t_end", "is_censored"), [(300, False), (45, True)])
@pytest.mark.parametrize(("kind", "r", "level"), [("extinction", -0.055, 0.2), ("exceeds", 0.145, 5)])
def test_geometric_brownian_motion_has_its_mean_and_median_time(kind, r, level, t_end, is_censored):
    risk = getattr(gbm(r, t_end=t_end, paths=4000, **{kind: {"x": level}}), kind)["x"]
    median = optimize.brentq(lambda t: passed(t, 0.1, 0.3, math.log(5)) - 0.5, 1, 100)
    assert risk.median_low < median < risk.median_high < 1.1 * risk.median_low
    assert risk.mean_time == pytest.approx(math.log(5) / 0.1, abs=3 * risk.mean_time_stderr)
    assert risk.mean_time_stderr < 0.3
    assert ("exponential tail" in (risk.reason or "")) == is_censored


@pytest.mark.parametrize(("r", "t_end"), [(0.07, 50), (0.045, 50), (0.045, 5000), (0.05, 2000)])
def test_there_is_no_mean_time_where_the_true_one_is_infinite(r, t_end):
    risk = gbm(r, t_end=t_end, paths=4000, extinction={"x": 0.2}).extinction["x"]
    assert risk.mean_time is None and "not arrived" in risk.reason


def test_a_rare_escape_has_the_mean_of_its_exponential_tail():
    def outer(y):
        return math.exp(y * y / 2) * math.sqrt(math.tau) * stats.norm.cdf(y)

    case = simulated("-x dt + sqrt(2) dW", 0, t_end=40, paths=4000, exceeds={"x": 3.2})
    risk, exact = case.exceeds["x"], integrate.quad(outer, 0, 3.2)[0]
    assert risk.probability[-1] < 0.3 and risk.median_time is None and risk.median_high is None
    assert risk.mean_time == pytest.approx(exact, abs=3 * risk.mean_time_stderr)
    assert risk.mean_time_stderr < 0.06 * exact


def test_both_intervals_cover_at_their_rate():
    generator, medians, means = np.random.default_rng(3), 0, []
    for _ in range(600):
        dates = 1 + generator.exponential(10, 500)
        dates[dates > 15] = np.inf
        low, high = median_interval(dates, 1.0)
        medians += low <= 1 + 10 * math.log(2) <= high
        found = mean_time(dates, 15, 0.0, lambda: None)
        means += [abs(found.value - 11) < 1.96 * found.stderr] * (not math.isnan(found.value))
    assert 0.93 < medians / 600 < 0.98 and 0.92 < np.mean(means) < 0.98 and len(means) > 580


def test_a_neutral_allele_is_fixed_with_the_chance_of_its_frequency():
    case = simulated("√(x(1 - x)) dW", 0.3, t_end=10, paths=4000, extinction={"x": 0}, exceeds={"x": 1})
    fixed, lost = case.exceeds["x"], case.extinction["x"]
    assert fixed.probability[-1] == pytest.approx(0.3, abs=0.022)
    assert fixed.probability[-1] + lost.probability[-1] == pytest.approx(1, abs=1e-3)
    assert fixed.mean_time is None


def test_a_total_passes_as_the_same_state_would():
    equations = {"da": "(-0.055 a + b) dt + 0.3 a dW", "db": "-1.055 b dt + 0.3 b dW"}
    case = simulated(
        equations, {"a": 4e7, "b": 6e7}, outputs={"n": "a + b"}, t_end=20, paths=20_000, extinction={"n": 2e7}
    )
    assert case.step_check.verdict == "ok"
    assert case.extinction["n"].probability[-1] == pytest.approx(passed(20, 0.1, 0.3, math.log(5)), abs=0.011)


@pytest.mark.parametrize("scheme", ["auto", "euler"])
def test_paths_stop_on_the_first_of_two_thresholds_and_keep_their_sum(scheme):
    equations = {"dx": "0.5 x dW", "dy": "-0.5 x dW"}
    thresholds = {"extinction": {"x": 0.5}, "exceeds": {"x": 2}, "stop_at_threshold": True}
    case = simulated(equations, {"x": 1, "y": 0}, t_end=30, paths=4000, scheme=scheme, **thresholds)
    up, down, x = case.exceeds["x"], case.extinction["x"], case.states["x"]
    assert up.probability[-1] == pytest.approx(1 / 3, abs=0.022)  # x is a martingale
    assert up.probability[-1] + down.probability[-1] == pytest.approx(1, abs=1e-12)
    assert (x.lowest, x.quantiles["0.975"][-1]) == (0.5, 2)
    assert "another threshold" in up.reason
    assert np.array(x.samples) + case.states["y"].samples == pytest.approx(1, abs=1e-9)


def test_a_solution_that_would_blow_up_stops_at_its_threshold():
    report = stochpop.simulate(
        written({"x'": "x^2", "y'": 1}, {"x": 1, "y": 0}, t_end=2, exceeds={"x": 10}, stop_at_threshold=True)
    )
    case = report.cases[0]
    assert (case.exceeds["x"].mean_time, case.states["y"].mean[-1]) == pytest.approx((0.9, 0.9), rel=1e-6)
    assert case.states["x"].mean[-1] == 10 and not codes(report)


def test_the_paths_that_are_left_have_the_mean_of_killed_brownian_motion():
    case = simulated("dW", 1, t_end=4, paths=10_000, extinction={"x": 0})
    left, surviving = case.before_threshold, 2 * stats.norm.cdf(1 / 2) - 1
    assert left.paths[-1] == round(10_000 * (1 - case.extinction["x"].probability[-1]))
    assert left.states["x"].mean[-1] == pytest.approx(1 / surviving, abs=3 * left.states["x"].stderr[-1])


def test_a_threshold_that_cannot_be_met_is_named():
    assert "no state or output 'y'" in refusal_of(written("dW", 1, t_end=1, exceeds={"y": 1}))
    assert "needs a threshold" in refusal_of(written("dW", 1, t_end=1, stop_at_threshold=True))
    for flat in ("x > 3", "max(x - 3, 0)"):
        assert "flat in places" in refusal_of(
            written("dW", 1, outputs={"y": flat}, t_end=2, exceeds={"y": 1})
        )
    delayed = written("dW", 1, outputs={"y": "x(t - 1)"}, t_end=2, exceeds={"y": 2})
    assert "delayed value" in refusal_of(delayed)
    assert "threshold_unreachable" in codes(
        stochpop.simulate(written("-x dt", 1, outputs={"y": "2x"}, t_end=1, extinction={"y": 0}))
    )
