"""Korobeinikov & Shaikhet. The expected values were computed apart from stochpop."""

import numpy as np
import pytest

import stochpop
from tests.support import bundled, equilibria_of


@pytest.mark.parametrize(
    ("a", "sigma", "x1", "x2", "inside", "average"),
    [
        (1.5, 0.25, 1.283494, 1.716506, 0.6776, 1.46875),
        (1.5, 0.025, 1.478349, 1.521651, 0.6826, 1.4996875),
        (2.5, 1.5, 0.822949, 4.177051, 0.5447, 1.375),
        (1.5, 0.5, 1.066987, 1.933013, 0.6618, 1.375),
        (1, 2.45, 0, 2.732412, None, 0),
    ],
)
def test_paths_spend_about_a_third_of_their_time_or_more_outside_the_interval(
    a, sigma, x1, x2, inside, average
):
    experiment = bundled("logistic", a=a, sigma=sigma, t_end=100, dt=0.002, paths=2000)
    conditions = stochpop.check_conditions(experiment).cases[0]
    assert [conditions.quantities[name] for name in ("x1", "x2", "time_average")] == pytest.approx(
        [x1, x2, average], abs=1e-6
    )
    assert [theorem.holds for theorem in conditions.conditions] == [bool(inside), not inside]
    case = stochpop.simulate(experiment).cases[0]
    run = case.long_run["x"]
    if inside:
        below = np.cumsum([0, *np.array(run.histogram.density) * np.diff(run.histogram.edges)])
        assert np.ptp(np.interp([x1, x2], run.histogram.edges, below)) == pytest.approx(inside, abs=0.008)
        assert run.time_average == pytest.approx(average, abs=4 * run.time_average_stderr)
    else:
        assert run.growth_rate == pytest.approx(-2.00125, abs=4 * run.growth_rate_stderr)
        assert case.states["x"].lowest > 0


def test_noise_stabilises_the_origin_at_twice_the_growth_rate():
    verdicts = [
        equilibria_of(bundled("logistic", a=2, sigma=s))[0].almost_sure.verdict for s in (1.999, 2, 2.001)
    ]
    assert verdicts == ["unstable", "marginal", "stable"]
    case = stochpop.sweep(bundled("logistic-sweep-noise", **{"sweep.measures": "almost_sure"})).cases[0]
    assert case.boundaries[0].points == [{"sigma": pytest.approx(2**0.5, abs=1e-8)}]
