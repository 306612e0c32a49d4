"""Rao (2013). The expected values were computed apart from stochpop."""

import numpy as np
import pytest

import stochpop
from tests.support import bundled, equilibria_of, theorems_of


def test_moderate_noise_leaves_the_equilibrium_stable_although_theorem_6_fails():
    case = stochpop.check_stability("predator-prey").cases[0]
    interior = case.equilibria[-1]
    assert (len(case.equilibria), case.search.complete) == (3, True)
    assert list(interior.state.values()) == pytest.approx([0.2058824, 1.7166671], abs=1e-7)
    assert interior.deterministic.rightmost_root == pytest.approx((-0.0372509, 0.3297340), abs=1e-7)
    assert interior.mean_square.exponent == pytest.approx(-0.0272385, abs=1e-7)
    assert interior.mean_square.critical_noise_scale == pytest.approx(1.248014, abs=1e-6)
    assert interior.almost_sure.exponent == pytest.approx(
        -0.0280, abs=3 * np.hypot(2e-4, interior.almost_sure.stderr)
    )
    conditions = stochpop.check_conditions("predator-prey").cases[0]
    assert [conditions.quantities[name] for name in "ABC"] == pytest.approx(
        [1.138870, -0.0395717, 0.0392770], abs=1e-6
    )
    holding = {theorem.id for theorem in conditions.conditions if theorem.holds}
    assert holding == {"weak-allee-effect", *(f"theorem-{k}" for k in range(1, 6))}


def test_a_stronger_allee_effect_gives_a_cycle():
    interior = equilibria_of(bundled("predator-prey", m=0.45, alpha=0, beta=0))[-1]
    assert list(interior.state.values()) == pytest.approx([0.1117277, 0.6264288], abs=1e-7)
    assert interior.deterministic.rightmost_root == pytest.approx((0.0069200, 0.1800429), abs=1e-7)
    assert theorems_of(bundled("predator-prey", m=0.7))["strong-allee-effect"].holds


def test_the_hopf_point():
    case = stochpop.sweep(bundled("predator-prey-sweep-allee", **{"sweep.axes.m.points": 6})).cases[0]
    assert case.boundaries[0].points == [{"m": pytest.approx(0.3844560, abs=1e-7)}]
    assert [np.ptp(point.oscillation["N"]) > 0.01 for point in case.points] == [False] * 4 + [True] * 2


def test_strong_noise_destabilises_coexistence_and_stabilises_extinction():
    origin, _, interior = equilibria_of("predator-prey-figure-2b")
    assert interior.mean_square.exponent == pytest.approx(0.1692614, abs=1e-7)
    assert interior.almost_sure.exponent == pytest.approx(
        0.0182, abs=3 * np.hypot(3e-4, interior.almost_sure.stderr)
    )
    assert [found.rate for found in origin.invasion_rates.values()] == pytest.approx([-0.495, -0.076608])
    experiment = bundled("predator-prey-figure-2b", dt=0.01, paths=4000, samples=4000, save_every=100)
    gone = (np.array([s.samples for s in stochpop.simulate(experiment).cases[0].states.values()]) < 1e-3).all(
        axis=0
    )
    assert gone[:, 1].mean() == pytest.approx(0.05, abs=3 * 0.008)
    assert gone[:, 5].mean() == pytest.approx(0.74, abs=3 * np.hypot(0.014, 0.007))
