"""Langevin equations whose counts fall below one individual."""

import re

import numpy as np
import pytest

import stochpop
from tests.support import codes, written

WAKING = {
    "dx": "(b*p - x)*dt - sqrt(x)*dW1 + sqrt(b*p)*dW2",
    "dp": "-b*p*dt - sqrt(b*p)*dW2",
}


def waking(start, **more):
    values = {"b": 0.05, "P": start}
    return written(WAKING, {"x": 0, "p": "P"}, parameters=values, t_end=14, dt=0.01, transient=True, **more)


def test_the_warning_says_how_much_of_its_sd_a_count_loses_to_the_rare_one_that_it_feeds():
    report, left = stochpop.simulate(waking(5)), np.exp(-0.7)
    (warning,) = (each for each in report.warnings if each.code == "few_individuals")
    loss = 1 - report.cases[0].states["p"].sd[-1] / np.sqrt(5 * left * (1 - left))
    assert loss > 0.25
    assert int(re.search(r"sd of p by about (\d+)%", warning.message)[1]) / 100 == pytest.approx(
        loss, abs=0.1
    )


def test_large_counts_keep_their_sd_and_bring_no_warning():
    report, left = stochpop.simulate(waking(1000)), np.exp(-0.7)
    assert "few_individuals" not in codes(report)
    assert report.cases[0].states["p"].sd[-1] == pytest.approx(np.sqrt(1000 * left * (1 - left)), rel=0.07)


def test_a_sweep_marks_the_points_with_too_few():
    sweep = {"axes": {"P": [5, 1000]}, "measures": "extinction"}
    report = stochpop.sweep(waking(5, extinction={"p": 2}, sweep=sweep))
    few, many = report.cases[0].points
    assert ("p" in few.variance_lost, many.variance_lost) == (True, None)
    assert "few_individuals" in codes(report)
