import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq

import stochpop
from stochpop.analysis.stability.linear import Linear
from stochpop.analysis.stability.mean_square import exponent_from_gain, gain_of, integral_gain
from stochpop.analysis.stability.roots import characteristic_roots
from tests.engine.processes.test_noise import REGIMES
from tests.support import at, equilibria_of, simulated, verdicts_at_zero, written


def lemma_2_7(a, b, tau):
    q = np.sqrt(abs(b * b - a * a))
    if a == b:
        return (1 + abs(a) * tau) / (2 * abs(a))
    sine, cosine = (np.sin, np.cos) if b + abs(a) < 0 else (np.sinh, np.cosh)
    return (b * sine(q * tau) / q - 1) / (a + b * cosine(q * tau))


def linear_equations(drift, noises):
    def row(matrix, i):
        return " + ".join(f"({value})*x{k}" for k, value in enumerate(matrix[i]))

    return {
        f"dx{i}": f"({row(drift, i)})*dt"
        + "".join(f" + ({row(noise, i)})*dW{j}" for j, noise in enumerate(noises))
        for i in range(len(drift))
    }


@given(
    st.floats(0.1, 3),
    st.floats(-0.95, 0.95),
    st.floats(0.001, 8),
    st.sampled_from(["hyperbolic", "equal", "circular"]),
)
def test_both_methods_agree_with_the_three_forms_of_lemma_2_7(size, ratio, tau, form):
    a, b = {"hyperbolic": (-size, ratio * size), "equal": (-size, -size), "circular": (ratio * size, -size)}[
        form
    ]
    system = Linear(np.array([0, tau]), np.array([[[a]], [[b]]]), np.array([[[[1.0]], [[0]]]]))
    roots = characteristic_roots(system)
    assume(abs(ratio) > 0.01 and roots.values[0].real < -1e-4)
    assert gain_of(system, roots)(0.0) == pytest.approx(lemma_2_7(a, b, tau) / 2, rel=1e-7)
    assert integral_gain(system, roots, 0.0) == pytest.approx(lemma_2_7(a, b, tau) / 2, rel=1e-7)


@pytest.mark.parametrize(("a", "b"), [(-200, -199), (-200, 150), (-200, -200)])
def test_the_integral_resolves_a_long_lag_with_fast_rates(a, b):
    system = Linear(np.array([0, 1.0]), np.array([[[a]], [[b]]], float), np.array([[[[1.0]], [[0]]]]))
    assert integral_gain(system, characteristic_roots(system), 0.0) == pytest.approx(
        lemma_2_7(a, b, 1) / 2, rel=1e-6
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))
def test_systems_without_delay_agree_with_the_kronecker_sum(seed, size, count):
    random = np.random.default_rng(seed)
    drift = random.normal(size=(size, size)) - 1.5 * np.eye(size)
    noises = random.normal(size=(count, size, size)) * 0.5 * (random.random((count, size, size)) < 0.7)
    assume(noises.any(axis=(1, 2)).all())

    def exponent(scale):
        unit = np.eye(size)
        total = np.kron(drift, unit) + np.kron(unit, drift) + scale**2 * sum(np.kron(b, b) for b in noises)
        return np.linalg.eigvals(total).real.max()

    found = verdicts_at_zero(linear_equations(drift, noises)).mean_square()
    assert found.exponent == pytest.approx(exponent(1), abs=1e-8)
    assert found.verdict == ("stable" if exponent(1) < 0 else "unstable")
    if exponent(0) < 0:
        assert exponent(found.critical_noise_scale) == pytest.approx(0, abs=1e-6)
    system = Linear(np.zeros(1), drift[None], noises[:, None])
    roots = characteristic_roots(system)
    assert exponent_from_gain(system, roots, lambda s: integral_gain(system, roots, s)) == pytest.approx(
        exponent(1), abs=1e-6
    )


def test_the_critical_noise_of_pure_delayed_feedback_and_the_trap_of_a_long_lag():
    assert verdicts_at_zero("-x(t - 1)*dt + x*dW").mean_square().critical_noise_scale ** 2 == pytest.approx(
        0.5868160, abs=1e-7
    )
    trap = verdicts_at_zero("-x(t - 5)*dt + 0.1*x*dW").mean_square()
    assert (trap.verdict, trap.critical_noise_scale) == ("unstable", None)


@pytest.mark.parametrize(
    ("a", "beta", "tau"), [(-1, 1, 2), (-1, 2, 0.5), (0.2, 0.3, 3), (-30, 0.5, 1), (0, 1, 1)]
)
def test_delayed_noise_has_its_closed_form_exponent(a, beta, tau):
    expected = brentq(lambda s: s - 2 * a - beta**2 * np.exp(-s * tau), -61, 10)
    assert verdicts_at_zero(f"{a}*x*dt + {beta}*x(t - {tau})*dW").mean_square().exponent == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("tau", [0.001, 0.1, 2])
def test_one_noise_that_reads_the_present_and_the_past_keeps_their_correlation(tau):
    """With x' = -x, the covariance over a lag is the variance times exp(-τ)."""
    found = verdicts_at_zero(f"-x*dt + (0.7*x - 0.4*x(t - {tau}))*dW").mean_square()
    assert found.critical_noise_scale**-2 == pytest.approx((0.65 - 0.56 * np.exp(-tau)) / 2, rel=1e-7)


def test_a_delayed_system_s_exponent_is_that_of_its_simulated_second_moment():
    equations = {
        "du": "(-u + 0.5*v(t - 1))*dt + 0.5*v(t - 0.5)*dW1",
        "dv": "(0.4*u(t - 0.6) - 0.8*v)*dt + 0.3*u(t - 1)*dW1 + 0.2*v*dW2",
    }
    exact = verdicts_at_zero(equations)
    case = simulated(equations, {"u": 1, "v": 1}, t_end=10, dt=0.005, paths=60_000)
    moment = sum(np.square(s.mean) + np.square(s.sd) for s in case.states.values())
    assert np.log(moment[-1] / moment[at(case, 5)]) / 5 == pytest.approx(
        exact.mean_square().exponent, abs=0.01
    )
    assert exact.mean_square().exponent > 2 * exact.deterministic().rightmost_root[0] + 0.1


def test_stratonovich_noise_counts_twice_and_correlation_adds_up():
    found = verdicts_at_zero("-x*dt + 0.5*x*dW", noise={"calculus": "stratonovich"})
    assert (found.mean_square().exponent, found.mean_square().critical_noise_scale) == pytest.approx(
        (-1.5, 2)
    )
    assert (found.deterministic().rightmost_root[0], found.almost_sure().exponent) == pytest.approx((-1, -1))
    mixed = verdicts_at_zero("-x*dt + x*dW1 + x*dW2", noise={"correlation": [["dW1", "dW2", -0.6]]})
    assert mixed.mean_square().exponent == pytest.approx(-2 + 0.8)


def test_stratonovich_with_a_lag_is_its_ito_twin():
    found = verdicts_at_zero("-x(t - 0.5)*dt + 0.5*x*dW", noise={"calculus": "stratonovich"}).mean_square()
    variance = (0.5 * found.critical_noise_scale) ** 2
    assert variance * lemma_2_7(variance / 2, -1, 0.5) / 2 == pytest.approx(1)


def test_regimes_are_coupled_without_delay_and_unknown_with_it():
    found = verdicts_at_zero("a*x*dt + 0.3*x*dW", regimes=REGIMES)
    assert found.mean_square().exponent == pytest.approx(
        max(np.linalg.eigvals([[1.09 - 1, 1], [2, -1.91 - 2]]))
    )
    assert found.almost_sure().exponent == pytest.approx(-0.045)
    assert found.deterministic().verdict == "not_applicable"
    lagged = verdicts_at_zero("a*x(t - 1)*dt + 0.3*x*dW", regimes=REGIMES).mean_square()
    assert (lagged.verdict, lagged.exponent) == ("unknown", None)
    assert "regime" in lagged.reason


def test_the_stationary_covariance_of_a_delayed_equation():
    (only,) = equilibria_of(written("-2*x(t - 0.6)*dt + 0.3*dW"))
    assert (only.noise_vanishes, only.mean_square.verdict, only.almost_sure.verdict) == (
        False,
        *["not_applicable"] * 2,
    )
    assert only.covariance[0][0] == pytest.approx(0.09 * (1 + np.sin(1.2)) / (4 * np.cos(1.2)), rel=1e-7)
    assert equilibria_of(written("-2*x(t - 1)*dt + 0.3*dW"))[0].covariance is None


def test_the_stationary_covariance_of_a_system_in_very_different_units():
    equations = {"du": "(-u + 1e6*v)*dt + 1e3*dW1", "dv": "(-2e-6*u - 0.5*v)*dt + 1e-3*dW1 + 2e-3*dW2"}
    expected = solve_continuous_lyapunov([[-1, 1], [-2, -0.5]], -np.array([[1, 1], [1, 5]])) * [
        [1e6, 1],
        [1, 1e-6],
    ]
    np.testing.assert_allclose(equilibria_of(written(equations))[0].covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_the_covariance_counts_the_part_of_the_noise_that_grows_with_the_state(calculus):
    experiment = written(
        "(1 - x)*dt + 0.4*x*dW", 1, noise={"calculus": calculus}, t_end=10, dt=0.005, paths=40_000
    )
    variance = stochpop.simulate(experiment).cases[0].states["x"].sd[-1] ** 2
    assert equilibria_of(experiment)[0].covariance[0][0] == pytest.approx(variance, rel=0.06)
