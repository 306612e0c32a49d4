import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw, wrightomega

from stochpop.analysis.stability.linear import Linear
from stochpop.analysis.stability.roots import characteristic_roots
from tests.support import verdicts_at_zero

rates = st.floats(-3, 3).map(lambda x: round(x, 3))


def rightmost(a, b, lag):
    return a + lambertw(b * lag * np.exp(-a * lag)) / lag


def mixed(pairs, lags):
    """Scalar equations, hidden by a change of basis that couples them all."""
    basis = np.random.default_rng(0).normal(size=(len(pairs),) * 2) * 0.3 + np.eye(len(pairs))
    diagonals = [[a for a, _ in pairs], *np.diag([b for _, b in pairs])]
    drift = np.array([basis @ np.diag(d) @ np.linalg.inv(basis) for d in diagonals])
    return Linear(np.array([0, *lags], float), drift, np.zeros((0, *drift.shape)))


def test_the_roots_of_the_reference_equations():
    assert verdicts_at_zero("-x(t - 1)*dt").deterministic().rightmost_root == pytest.approx(
        (-0.3181315, 1.3372357), abs=1e-7
    )
    assert verdicts_at_zero("-x(t - 5)*dt").deterministic().rightmost_root == pytest.approx(
        (0.168969, 0.395002), abs=1e-6
    )
    assert verdicts_at_zero("-x(t - pi/2)*dt").deterministic().verdict == "marginal"
    assert verdicts_at_zero("-exp(-1)*x(t - 1)*dt").deterministic().rightmost_root == pytest.approx(
        (-1, 0), abs=1e-6
    )


@pytest.mark.parametrize(("a", "b", "real"), [(900, -1, 900), (900, 1, 900), (-1e5, 1, -11.512810335)])
def test_one_lag_is_exact_where_lambert_s_argument_leaves_the_floats(a, b, real):
    assert verdicts_at_zero(f"({a}*x + {b}*x(t - 1))*dt").deterministic().rightmost_root == pytest.approx(
        (real, 0)
    )


@given(
    st.lists(
        st.tuples(rates, rates.filter(lambda b: abs(b) > 0.01), st.floats(0.01, 6)), min_size=2, max_size=3
    )
)
def test_collocation_finds_the_rightmost_root_of_coupled_equations(parts):
    roots = characteristic_roots(mixed([part[:2] for part in parts], [part[2] for part in parts]))
    assert roots.certain
    assert roots.values[0].real == pytest.approx(max(rightmost(*part).real for part in parts), abs=1e-6)


@settings(max_examples=8)
@given(
    st.floats(0.3, 0.99), st.floats(-1.05, 1.05).filter(lambda b: abs(b) > 0.1), st.sampled_from([50, 200])
)
def test_long_lags_with_fast_rates_are_resolved(share, ratio, rate):
    parts = [(-rate, ratio * rate, 1.0), (-rate / 2, -share * rate / 2, 0.7)]
    roots = characteristic_roots(mixed([part[:2] for part in parts], [1.0, 0.7]))
    assert roots.certain
    assert roots.values[0].real == pytest.approx(max(rightmost(*part).real for part in parts), abs=1e-6)


def test_a_fast_oscillation_is_not_missed():
    """Its unstable root lies near 150i, beyond many stable ones."""
    equations = {"du": "(-0.1*u + 150*v - 0.5*u(t - 1))*dt", "dv": "(-0.1*v - 150*u - 0.5*v(t - 1))*dt"}
    expected = max(
        (-0.1 + 150j + wrightomega(np.log(-0.5 + 0j) + 0.1 - 150j + 2j * np.pi * k) for k in range(40)),
        key=np.real,
    )
    assert verdicts_at_zero(equations).deterministic().rightmost_root == pytest.approx(
        (expected.real, expected.imag)
    )


def test_what_is_out_of_reach_is_unknown():
    equations = {"du": "(-u + 1e4*v - 0.5*u(t - 1))*dt + u*dW", "dv": "(-v - 1e4*u - 0.5*v(t - 1))*dt"}
    found = verdicts_at_zero(equations).deterministic()
    assert (found.verdict, found.rightmost_root) == ("unknown", None)
    assert "too long" in found.reason


def test_the_second_real_root_is_listed():
    roots = verdicts_at_zero("-0.2*x(t - 1)*dt").deterministic().roots
    np.testing.assert_allclose(roots[:3], [(-0.2592, 0), (-2.5426, 0), (-3.722, 7.387)], atol=1e-3)


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(1, 2), st.integers(0, 10**6))
def test_the_list_holds_every_root_right_of_its_last(size, lags, seed):
    """The argument principle counts the roots in a rectangle that holds all of those."""
    random = np.random.default_rng(seed)
    delays, matrices = np.r_[0, random.uniform(0.3, 3, lags)], random.normal(0, 0.7, (lags + 1, size, size))
    reads = [[f"x{j}(t - {delay})" for j in range(size)] for delay in delays]
    terms = [
        " + ".join(f"{matrices[k, i, j]}*{reads[k][j]}" for k, j in np.ndindex(lags + 1, size))
        for i in range(size)
    ]
    roots = np.array(
        verdicts_at_zero({f"dx{i}": f"({term})*dt" for i, term in enumerate(terms)}).deterministic().roots
    )
    assert len(roots) >= 5
    left = roots[-2:, 0].mean()
    reach = (
        1
        + abs(left)
        + sum(np.linalg.norm(m, 2) * np.exp(-min(left, 0) * d) for m, d in zip(matrices, delays, strict=True))
    )
    corners = np.array(
        [left - 1j * reach, reach - 1j * reach, reach + 1j * reach, left + 1j * reach, left - 1j * reach]
    )
    s = np.interp(np.linspace(0, 4, 400_001), range(5), corners)
    phases = np.linalg.slogdet(
        s[:, None, None] * np.eye(size) - np.tensordot(np.exp(-np.outer(s, delays)), matrices, 1)
    )[0]
    assert np.angle(phases[1:] / phases[:-1]).sum() / (2 * np.pi) == pytest.approx(
        (1 + (roots[:-1, 1] > 0)).sum()
    )
