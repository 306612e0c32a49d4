import numpy as np
import pytest

import stochpop
from stochpop.experiment import bundled as catalogue
from tests.support import bundled, codes, model_of, refusal_of, simulated, written


def test_wolves_and_biomass_are_states_and_a_bare_increment_is_then_ambiguous():
    case = simulated({"dW": "dt + 0*dW1", "dB": "W*dt + dB1"}, {"W": 0, "B": 0}, t_end=1, dt=0.1, paths=2)
    assert case.states["B"].deterministic[-1] == pytest.approx(0.5)
    assert "ambiguous" in refusal_of(written({"dW": "W*dt + dW"}))


def test_a_name_that_sympy_knows_is_a_plain_name():
    parameters = {"E": 2, "S": 3, "N": 5, "beta": 7, "gamma": 11, "lambda": 13, "e": 17, "α": 19}
    case = simulated(
        {"dI": 0, "dx": "E*S*N*beta*gamma*lambda*e*α*I*I*dt"},
        {"I": 1, "x": 0},
        parameters=parameters,
        t_end=1,
        paths=1,
    )
    assert case.states["x"].mean[-1] == pytest.approx(np.prod(list(parameters.values())))


def test_noises_are_shared_by_name():
    equations = {"da": "dW1", "db": "dW1", "dc": "3*dW1 + 4*dW2", "dd": "dt"}
    a, b, c, d = simulated(equations, dict.fromkeys("abcd", 0), t_end=1, dt=0.1, paths=20_000).states.values()
    assert a.samples == b.samples
    assert (a.sd[-1], c.sd[-1], d.sd[-1]) == pytest.approx((1, 5, 0), rel=0.02)


def test_lists_definitions_roots_and_time_dependence_together():
    experiment = written(
        {"du": "dt", "dx": "(sum(w*u(t - tau)) + twice(z) + r)*dt + s*dW"},
        {"u": "t", "x": 0},
        parameters={"w": [1, 2], "r": "cos(pi*t)"},
        delays={"tau": [1, "w_sum"]},
        definitions={"twice(y)": "2*y", "z": "root(y^3 - 8, y, 0, 5)", "w_sum": "sum(w)"},
        noise={"intensities": {"s": "t"}},
        t_end=2,
        dt=0.002,
        paths=10_000,
    )
    state = stochpop.simulate(experiment).cases[0].states["x"]
    assert state.deterministic[-1] == pytest.approx(6 - 14 + 8, abs=1e-6)
    assert state.sd[-1] ** 2 == pytest.approx(8 / 3, rel=0.05)


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("r*x + x*dW", "Write r*x*dt"),
        ("r*x", "neither dt nor"),
        ("x*dt*dW", "two increments are multiplied"),
        ("exp(x*dt)", "can only be factors"),
        ("rx*dt", "write r*x"),
        ("e*x*dt", "exp(...)"),
        ("9^9^9^9*dt", "too large"),
        ("x^9^9*dt", "power above"),
        ("(" * 4000 + "x" + ")" * 4000, "nested more than"),
        ("(" * 10_000 + "x" + ")" * 10_000, "longer than"),
        ('__import__("os")', "no meaning in a formula"),
        ("x(t + 1)*dt", "not negative"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_equation_is_refused_with_its_mend(equation, words):
    assert words in refusal_of(written(equation, 1, parameters={"r": 1}))


def test_definitions_that_circle_or_double_are_refused():
    assert "a -> b -> a" in refusal_of(written("a*dt", definitions={"a": "b", "b": "a"}))
    for body in ("sin(d{0})*cos(d{0})", "f{0}(x) + f{0}(2*x)"):
        key = "f{}(x)" if "f" in body else "d{}"
        doubling = {key.format(0): "sin(x)"} | {key.format(k + 1): body.format(k) for k in range(40)}
        assert "terms" in refusal_of(written(f"{key.format(40)}*dt", definitions=doubling))


def test_a_parameter_out_of_range_or_missing_is_named():
    assert "0 < T < K, which fails with K = 20, T = 30" in refusal_of(
        "selous", lambda name: stochpop.load(name, {"T": 30})
    )
    assert "'b' (strength of competition" in refusal_of(
        {"model": "logistic", "parameters": {"a": 1, "sigma": 1}}
    )


def test_an_unused_parameter_is_a_warning():
    assert codes(stochpop.simulate(written("0*dt", 1, parameters={"r": 1}, t_end=1, paths=1))) == {
        "unused_parameter"
    }


def test_every_built_in_model_explains_its_names_and_has_an_experiment():
    specs = {}
    for name in catalogue.experiments():
        if "figure" not in name and "sweep" not in name:
            model = model_of(bundled(name))
            specs[model.case.spec.model.name] = model
    assert specs.keys() - {None} == catalogue.models().keys()
    for name in catalogue.models():
        model, spec = specs[name], specs[name].case.spec
        assert spec.model.source
        assert {
            *model.names,
            *spec.parameters,
            *spec.delays,
            *spec.noise.intensities,
        } <= spec.model.meanings.keys()
