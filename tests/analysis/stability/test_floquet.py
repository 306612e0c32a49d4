import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support import verdicts_at_zero


@pytest.mark.parametrize(
    "equations",
    [
        {"dx": "-x(t - 1 - e*sin(t))*dt + 0.5*x*dW"},
        {"dx": "-(1 + e*sin(20*t))*x*dt + (0.8*x(t - 0.7) + 0.3*x)*dW"},
        {
            "dx": "(-0.3*x + y(t - 0.4))*dt + 0.4*y*dW1",
            "dy": "(-x - (1 + e*cos(t/3))*y)*dt + 0.5*x(t - 1)*dW2",
        },
    ],
)
def test_a_faint_period_leaves_the_constant_answer(equations):
    periodic, constant = (verdicts_at_zero(equations, parameters={"e": e}) for e in (1e-6, 0))
    found, expected = periodic.mean_square(), constant.mean_square()
    assert (found.method, expected.method) == ("Floquet analysis", "frequency integral")
    assert found.exponent == pytest.approx(expected.exponent, rel=3e-3)
    assert found.critical_noise_scale == pytest.approx(expected.critical_noise_scale, rel=3e-3)
    assert periodic.deterministic().rightmost_root[0] == pytest.approx(
        constant.deterministic().rightmost_root[0], rel=3e-3
    )


def test_parametric_resonance_agrees_with_the_moment_equations():
    found = verdicts_at_zero({"dx": "v*dt", "dv": "(-0.2*v - (1 + 0.6*cos(2*t))*x)*dt + 0.3*x*dW"})

    def moments(t, flat):
        k = 1 + 0.6 * np.cos(2 * t)
        return (np.array([[0, 2, 0], [-k, -0.2, 1], [0.09, -2 * k, -0.4]]) @ flat.reshape(3, 3)).ravel()

    monodromy = (
        solve_ivp(moments, (0, np.pi), np.eye(3).ravel(), rtol=1e-10, atol=1e-12).y[:, -1].reshape(3, 3)
    )
    assert found.mean_square().exponent == pytest.approx(
        np.log(abs(np.linalg.eigvals(monodromy)).max()) / np.pi, rel=1e-3
    )
    assert found.deterministic().verdict == "unstable"


def test_seasons_that_jump_average_out_for_one_state():
    found = verdicts_at_zero(
        "where(sin(2*pi*t/365) > 0.5, 0.1, -0.08)*x*dt + where(cos(2*pi*t/365) > 0, 0.2, 0)*x*dW"
    )
    assert found.mean_square().exponent == pytest.approx(2 * -0.02 + 0.02, rel=0.01)
    assert found.almost_sure().exponent == pytest.approx(-0.03, rel=1e-3)


@pytest.mark.parametrize("equation", ["-(1 + exp(-t))*x*dt + x*dW", "-x(t - 0.1*exp(-t))*dt + x*dW"])
def test_without_a_period_there_is_an_estimate_and_no_verdict(equation):
    found = verdicts_at_zero(equation, 1, t_end=50)
    for finding, expected in ((found.mean_square(), -1), (found.almost_sure(), -1.5)):
        assert (finding.verdict, finding.exponent) == ("unknown", pytest.approx(expected, rel=0.03))
        assert "estimate up to t = 50" in finding.reason
