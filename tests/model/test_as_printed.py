"""Equations as papers print them are read as their plain form is, or are refused with both readings."""

import re

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import stochpop
from stochpop.dispatch.doubts import input_warnings
from stochpop.dispatch.preparation import load_for
from stochpop.expression.evaluation import evaluate
from stochpop.expression.functions import TIME
from tests.support import cli, model_of, refusal_of, simulated, written

VALUES = {"r": 0.7, "K": 3.1, "a": 0.4, "b": 1.3, "n": 2.5, "beta": 0.9, "mu": 0.2, "tau": 1.5, "sigma1": 0.3}
START = {"N": 1, "P": 2}


def experiment(right, key="dN", **more):
    return written({key: right, "dP": 0}, START, parameters=VALUES, **more)


def meaning(source):
    """Every coefficient at a few points. Each delayed value is a function of its own state and time."""
    model = model_of(source)
    dynamics, times = model.written, np.array([0.3, 1.9, 4.2])
    values = {**model.values, TIME: times}

    def course(state, when):
        return 1.5 + state + np.sin(when * (1 + state))

    values |= {x: course(i, times) for i, x in enumerate(dynamics.states)}
    values |= {d.symbol: course(d.state, times - evaluate(d.lag, values)) for d in dynamics.delayed}
    numbers = [np.broadcast_to(evaluate(f, values), 3) for f in dynamics.regimes[0].formulas]
    return model.names, dynamics.stratonovich, np.array(numbers)


def assert_same(source, plain):
    found, wanted = meaning(source), meaning(plain)
    assert found[:2] == wanted[:2]
    np.testing.assert_allclose(found[2], wanted[2], rtol=1e-11, atol=1e-12)


def warnings_of(source):
    found = input_warnings(load_for(source, {}, None)[0])
    return " ".join(f"{w.code} {w.message}" for w in found if w.code != "unused_parameter")


LOGISTIC = "r*N*(1 - N/K)*dt + sigma1*N*dW"
DELAYED = "r*N*(1 - N(t - tau)/K)*dt"
READINGS = {
    LOGISTIC: [
        "r N (1 - N/K) dt + sigma1 N dW",
        "r N(1 - N/K)dt + σ₁ N dB_t",
        "[r N(t) (1 - N(t)/K)] dt + sigma_1 N(t) dW(t)",
        "{r N_t(1 − N_t/K)}dt + σ1·N_t dW_t",
        "N(r - r/K*N) dt + sigma1 N dW_{1}",
        "N[r(1 - N/K) dt + sigma1 dW_prey]",
        "r.*N.*(1 - N./K) dt + sigma1 N(t-) dW_1(t)",
        r"$rN\left(1 - \frac{N}{K}\right)\,dt + \sigma_{1} N\,\mathrm{d}W_t$",
        r"rN_t\Big(1-\dfrac{N_t}{K}\Big){\rm d}t + \sigma_1N_t dW_t^{(1)},",
        r"r \cdot N(t)\left\{1 - \frac NK\right\} d t + \sigma_1 NdB_{1,t}.",
    ],
    DELAYED: [
        "r N (1 - N[t - tau]/K) dt",
        r"rN_t\left[1 - K^{-1}N_{t-\tau}\right]dt",
        r"r N{\left(t \right)} \left(1 - \frac{N{\left(- \tau + t \right)}}{K}\right) dt",
    ],
    "r*(1 - N)^2*dt": ["r(1 - N)^2 dt", "r(1 - N)² dt", "pow(1 - N, 2) r dt", "r np.power(1-N, 2) dt"],
    "-r*(1 - N)*2*N*dt": ["-r(1 - N)*2N dt", "-2r N(1 - N)dt"],
    "N^2*(1 - N)^n*dt": ["N^2(1 - N)^n dt", "N²(1 - N)^n dt", "N^2(t)(1 - N)^n dt"],
    "N^a*(P - 1)^b*dt": ["N^a(P - 1)^b dt", r"N^a (P-1)^{b}\,dt"],
    "b*N(t - tau)/(1 + N(t - tau)^n)*dt": [
        "b N(t - tau)/(1 + N^n(t - tau)) dt",
        r"\frac{bN(t-\tau)}{1+N^{n}(t-\tau)}dt",
    ],
    "beta*N*P*(1 + a*cos(2*pi*t))*dt": ["β N P(1 + a cos(2π t)) dt", r"\beta NP(1+a\cos(2\pi t))dt"],
    "N*(1 - exp(-t))*dt": ["N(1 - e^(-t)) dt", r"N(1-\mathrm{e}^{-t})dt", "N(1 - Exp[-t])dt"],
    "exp(-mu*tau)*N*dt": [
        "e^(-mu tau) N dt",
        r"e^{-\mu\tau}N dt",
        "np.exp(-mu*tau)*N*dt",
        r"\exp\{-\mu\tau\}Ndt",
    ],
    "sqrt(N)*dW": ["√N dW", "√(N)dW", r"\sqrt{N}\,dW", "Sqrt[N] dW", "math.sqrt(N)*dW", r"\sqrt N dW"],
    "a*abs(N - P)*abs(N)*dt": ["a|N - P||N| dt", r"a\left|{N - P}\right|\lvert N\rvert dt"],
    "r*N*log(K/N)*dt": [r"rN\ln\frac{K}{N}\,dt", "r N Log[K/N] dt"],
    "(sin(t)^2 + N^(1/3) + sigma1^2/2)*dt": [r"(\sin^2(t) + \sqrt[3]{N} + \frac12\sigma^2_1)dt"],
    "(max(N - 2, 0) - P/2)*dt": ["((N - 2)^+ - ½ P) dt", r"([N - 2]_{+} - \\ & - P/2) dt"],
    "N*dW1 + P*dW2": ["N dW_t^1 + P dW^2_t"],
    "max(N, P)*floor(N)*dt": [r"\max\{N, P\}\lfloor N\rfloor dt"],
    "(t - 2*floor(t/2) + log(N)/log(10) - floor(-N))*dt": ["(mod(t, 2) + log10(N) + ceil(N)) dt"],
    "(where(N > 2, 1, -1) + where(t >= 1, 1, 0))*dt": ["(sign(N - 2) + heaviside(t - 1)) dt"],
}


@pytest.mark.parametrize(("plain", "printed"), [(a, b) for a, each in READINGS.items() for b in each])
def test_a_printed_form_is_read_as_the_plain_one(plain, printed):
    assert_same(experiment(printed), experiment(plain))
    assert not warnings_of(experiment(printed))


DERIVATIVES = ["dN/dt", "N'", "N′(t)", "dN(t)/dt", "d/dt N", "Ṅ", r"\dot{N}", r"\dot N(t)", r"\frac{dN}{dt}"]
DERIVATIVES += [r"$\frac{\mathrm{d}N(t)}{\mathrm{d}t}$", r"\frac{d}{d t} N{\left(t \right)}"]


@pytest.mark.parametrize("key", [*DERIVATIVES, "dN(t)", "dN_t", "d N", r"\mathrm{d}N_t", "dN_{t}"])
def test_each_left_side_declares_its_state(key):
    assert_same(experiment("r N" + " dt" * (key not in DERIVATIVES), key), experiment("r*N*dt"))


@pytest.mark.parametrize(
    "body",
    [
        "\n    dN: [r N (1 - N/K)] dt + sigma1 N dW  # prey\n    dP: 0",
        "\n    dN: {r N (1 - N/K)} dt\n      + sigma1 N dW\n    dP: [0]",
        "\n    dN: |\n      r N (1 - N/K) dt + sigma1 N dW\n    dP: 0",
        "\n    dN: |r| N (1 - N/K) dt + sigma1 N dW\n    dP: 0",
        '\n    dN: "rN\\left(1 - \\frac{N}{K}\\right)\\,dt + \\sigma_1 N dW"\n    dP: 0',
        "\n    dN = r N (1 - N/K) dt  # growth\n       + sigma1 N dW\n    # and\n    dP/dt = 0",
        "\n  - dN(t) = [r N (1 - N/K)] dt + sigma1 N dW\n  - dP = 0",
        "\n    \\begin{align}\n    dN &= rN(1 - N/K)\\,dt + \\sigma_1 N\\,dW, \\\\\n    dP &= 0\n    "
        "\\end{align}",
    ],
)
def test_equations_are_pasted_into_a_file_with_no_quotes_added(tmp_path, body):
    values = "\n".join(f"  {name}: {value}" for name, value in VALUES.items())
    (path := tmp_path / "e.yaml").write_text(
        f"model:\n  equations:{body}\nhistory: {START}\nparameters:\n{values}"
    )
    assert_same(path, experiment(LOGISTIC))


@pytest.mark.parametrize(
    "equation",
    [r"\frac{dN}{dt} = rN(1-N/K)", "N'[t] == r N[t] (1 - N[t]/K)", "N' = f(N)", r"N' = r N - \\ - r/K*N^2"],
)
def test_one_text_holds_an_equation(equation):
    more = {"parameters": VALUES, "definitions": {"f(x)": "r x(1 - x/K)"}}
    assert_same({"model": {"equations": equation}} | more, written({"dN": "r*N*(1 - N/K)*dt"}, **more))


def test_a_fault_in_a_pasted_block_has_its_own_line(tmp_path):
    (path := tmp_path / "e.yaml").write_text("model:\n  equations:\n    dx = x dt\n\n    dy = q dt\n")
    assert "line 5: 'q' has no value" in refusal_of(path)


def test_latex_names_are_keys_too():
    parameters = {r"\beta_{1}": 2, "N^*": 3, r"\bar{x}": 5}
    source = written({r"\dot{\theta}": r"\beta_1 N^{*} \bar x \theta"}, {"θ": 1}, parameters=parameters)
    assert_same(source, written({"dθ": "30*θ*dt"}, {"θ": 1}))


def test_a_circle_is_stratonovich_in_a_rerun_too(tmp_path):
    circled = experiment("r N dt + sigma1 N ∘ dW", t_end=1, paths=2)
    assert_same(circled, experiment("r*N*dt + sigma1*N*dW", noise={"calculus": "stratonovich"}))
    stochpop.save(stochpop.check_stability(circled), tmp_path, plot_format=None)
    assert_same(tmp_path / "report.json", circled)
    assert "says Itô's" in refusal_of(circled | {"noise": {"calculus": "ito"}})
    assert "one calculus" in refusal_of(experiment(r"N \circ dW1 + P (dt + dW2)"))
    assert meaning(experiment("N ∘ (a dW1 + dW2(t)) + b dW3"))[1]


@pytest.mark.parametrize(
    ("right", "readings"),
    [
        ("a/b N dt", ["a/b*N*dt", "a/(b*N)*dt"]),
        ("1/2N dt", ["N/2*dt", "dt/2/N"]),
        ("r N/K(1 - N) dt", ["r*N/K*(1 - N)*dt", "r*N/K/(1 - N)*dt"]),
        ("N/(1 + N)(1 + P) dt", ["N/(1 + N)*(1 + P)*dt", "N/(1 + N)/(1 + P)*dt"]),
        ("√N P dW", ["sqrt(N)*P*dW", "sqrt(N*P)*dW"]),
        ("√N/K dW", ["sqrt(N)/K*dW", "sqrt(N/K)*dW"]),
        (r"\ln N(1 + P) dt", ["log(N)*(1 + P)*dt", "log(N*(1 + P))*dt"]),
        ("e^-mu tau dt", ["exp(-mu)*tau*dt", "exp(-mu*tau)*dt"]),
        ("e^-N/K dt", ["exp(-N)/K*dt", "exp(-N/K)*dt"]),
        (r"\cos 2\pi t/K dt", ["cos(2)*pi*t/K*dt", "cos(2*pi*t/K)*dt"]),
        ("N([t]) dt", ["N(floor(t))*dt", "N*dt"]),
        ("(t - [t]) dt", ["mod(t, 1)*dt", "0"]),
        ("5 x 10^-3 dt", ["0.005*dt", None]),
        ("e^2t dt", ["exp(2)*t*dt", "exp(2*t)*dt"]),
        ("(1 - N)2 dt", ["(1 - N)*2*dt", "(1 - N)^2*dt"]),
        ("beta(t - tau) N dt", ["beta*N*dt", "beta*(t - tau)*N*dt"]),
        ("tan^-1(N) dt", ["atan(N)*dt", "dt/tan(N)"]),
        ("2.4×10−8 dt", ["2.4e-8*dt", None]),
        ("0·5 N dt", ["0.5*N*dt", "0*dt"]),
    ],
)
def test_each_reading_that_a_refusal_names_gives_that_model(right, readings):
    found = re.search(
        r": ([^:]*) can be read in two ways.*Write either (.*) or (.*)", refusal_of(experiment(right)), re.S
    )
    for text, plain in zip(found.groups()[1:], readings, strict=True):
        if plain:
            assert_same(experiment(right.replace(found[1], text)), experiment(plain))


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("rN dt", "For a product, write r*N. For one name"),
        ("a/bN dt", "write (b*N)"),
        ("(N* - N) dt", "N_star - N or N*(-N)"),
        ("(N - N*) dt", "call it N_star"),
        ("N(0) dt", "at a fixed time"),
        ("r(N) dt", "define r(x)"),
        ("(N P)(t - tau) dt", "name the bracket"),
        (r"N_\tau dt", "N(t - tau)"),
        ("N(t - P) dt", "no state-dependent lags"),
        ("N(t - tau/(1 + N)) dt", "no state-dependent lags"),
        ("N'(t - 1) dt", "no neutral terms"),
        (r"\dot{N}(t - 1) dt", "no neutral terms"),
        ("a dN(t - 1)", "no neutral terms"),
        ("N dW(t - tau)", "no delayed increments"),
        ("N[1] dt", "no indexed states"),
        ("N_{i+1} dt", "no indexed states"),
        (r"\sum_j N_j dt", "no indexed states"),
        (r"\foo N dt", r"command \foo"),
        ("r N dt + N dW   (2.1)", "equation's number"),
        (r"dt (1 - N) \qquad (3)", "equation's number"),
        ("((N - 1)^- - P) dt", "negative part"),
        ("1 000 dt", "thousands"),
    ],
)
def test_what_is_ambiguous_or_lacking_is_named(right, words):
    assert words in (message := refusal_of(experiment(right)))
    assert "stochpop has no" not in message or "*(" not in message.splitlines()[-1]


def test_a_derivative_takes_no_noise_and_a_left_side_no_delay():
    assert "cannot hold dt" in refusal_of(experiment("r N + N dW", "dN/dt"))
    assert "white noise" in refusal_of(experiment("r N + N ξ(t)", "dN/dt"))
    assert "no neutral terms" in refusal_of(experiment("r N dt", "d[N - a N(t - 1)]"))
    assert "two equations" in refusal_of(written({"dx": "dt", "x'": 1}))


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("N dW1 + P dW_1", "dW_1 is read as the same noise as dW1"),
        ("2·3 dt", "is read as 2*3. Write either that or 2.3"),
        ("(2*10-8) dt", "2e-8"),
        ("(K* - N) dt", "K_star - N"),
        ("N(0.5 + t/2 - 1) dt", "is read as N at that time"),
        ("N(a t - r) dt", "is read as N at that time"),
        ("N^1/2 dW", "^(1/2)"),
        ("a^{(1)} dt", "a_1"),
        ("where(t == 5, 1, 0) dt", "never_acts"),
        ("where(mod(t, 1) == 0, N, 0) dt", "never_acts"),
        ("where(5 <= t <= 5, 1, 0) dt", "never_acts"),
        ("where(t > 8 and t < 2, 1, 0) dt", "never_acts"),
    ],
)
def test_a_doubtful_reading_is_a_warning(right, words):
    assert words in warnings_of(experiment(right))


def test_the_users_own_names_keep_their_meaning():
    values = {"e": 0.5, "sign": 2, "mod": 3, "rN": 7, "r": 1, "N_t": 11, "dW_a": 13}
    own = written({"dN": "(e^2*sign(t)*mod*rN*N_t*dW_a + erf(N) + r*-N)*dt"}, {"N": 1}, parameters=values)
    own["definitions"] = {"erf(x)": "2*x"}
    assert_same(own, written({"dN": "(1501.5 + N)*dt"}, {"N": 1}))
    assert not warnings_of(own)
    assert model_of(written({"dN_t": "N_t*dt"}, {"N_t": 1})).names == ["N_t"]
    assert "your own e" in warnings_of(written("e^(-x)*dt", 1, parameters={"e": 0.5}))
    assert "no unit" in warnings_of(written("x(t - L) dt", 1, parameters={"d": 2, "L": "5 d"}))
    for harmless in ("floor(t) == 5", "t > 2000 and t < 2001", "t < 0", "5 <= t < 5.001"):
        assert not warnings_of(experiment(f"where({harmless}, 1, 0)*dt", t_end=10))


def test_a_definition_is_delayed_with_its_time_and_its_own_lags():
    definitions = {"f": "(1 + sin(t)) N P(t - 1)"}
    plain = "(1 + sin(t - tau))*N(t - tau)*P(t - tau - 1)*dt"
    assert_same(experiment("f(t - tau) dt", definitions=definitions), experiment(plain))
    assert_same(experiment("f(t - tau) dt", definitions={"f(t)": definitions["f"]}), experiment(plain))
    regimes = {"start": "a", "states": {"a": {"set": {"q": 1}}, "b": {"set": {"q": 2}}}}
    switching = experiment("f(t - tau) dt", definitions={"g": "2 q", "f": "g N"}, regimes=regimes)
    assert "depends on the regime" in refusal_of(switching)


def test_a_delayed_incidence_has_the_value_of_the_method_of_steps():
    equations = {
        "S'": "mu(N - S) - f + w R",
        "I'": "e^(-mu L) f(t - L) - (mu + g) I",
        "R'": "g I - (mu + w) R",
    }
    values = {"mu": 0.1, "N": 1e7, "beta": 10, "g": "1/3", "w": "1/21", "L": 14}
    start = {"S": "N - 1", "I": 1, "R": 0}
    case = simulated(equations, start, parameters=values, definitions={"f": "beta S I/N"}, t_end=365)
    assert case.states["I"].mean[-1] == pytest.approx(499643, abs=1)


def test_erf_runs_in_the_kernel_and_has_its_slope():
    case = simulated("erf(x[t-1]) dt", 1, initial={"x": 0}, t_end=1)
    assert case.states["x"].mean[-1] == pytest.approx(0.8427007929, rel=1e-6)
    (point,) = stochpop.check_stability(written("-erf(x) dt", 1)).cases[0].equilibria
    assert point.deterministic.rightmost_root[0] == pytest.approx(-2 / np.sqrt(np.pi))


def test_validate_shows_the_reading(folder):
    (folder / "e.yaml").write_text("model:\n  equations:\n    x' = 2x(1 - x[t-1])\nhistory: {x: 1}\n")
    assert "dx = (2*x*(1 - x(t - 1))) dt" in cli("validate", "e.yaml").stdout


@pytest.mark.parametrize(
    "right", ["√" * 5000 + "N", "|" * 9000, r"\frac{" * 1500, "N(1 - " * 1500, "N^" * 4000 + "N", "{(" * 4000]
)
def test_the_new_forms_have_the_same_limits(right):
    assert "nested more than" in refusal_of(experiment(right))


N, P, t = sp.Function("N"), sp.Function("P"), sp.Symbol("t")
ATOMS = [
    N(t),
    P(t),
    N(t - sp.Symbol("tau")),
    P(t - 1),
    t,
    *map(sp.Symbol, VALUES),
    sp.S(2),
    sp.Rational(3, 7),
    sp.Float(2.5e-7),
]


def _larger(parts):
    binary = [sp.Add, sp.Mul, sp.Mul, lambda a, b: a - b, lambda a, b: a / (1 + b**2)]
    unary = [sp.sin, sp.tanh, sp.erf, lambda a: a**2, lambda a: sp.exp(-(a**2)), lambda a: sp.sqrt(1 + a**2)]
    unary += [
        lambda a: sp.log(2 + a**2),
        lambda a: (1 + a**2) ** sp.Symbol("n"),
        lambda a: sp.Abs(a, evaluate=False),
    ]
    return st.builds(lambda f, a, b: f(a, b), st.sampled_from(binary), parts, parts) | st.builds(
        lambda f, a: f(a), st.sampled_from(unary), parts
    )


FORMULAS = st.recursive(st.sampled_from(ATOMS), _larger, max_leaves=8)


def _mathematica(formula):
    return sp.mathematica_code(formula, user_functions={"N": "N", "P": "P"}).replace("*^", "e")


def _typeset(formula):
    text = str(formula).replace("**2", "²").replace("**", "^").replace("sqrt", "√").replace("(t)", "_t")
    text = text.replace("beta", "β").replace("tau", "τ").replace("sigma1", "σ₁").replace(" - ", " − ")
    return re.sub(r"\*(?=[^\W\d])", " ", text)


STYLES = [sp.latex, lambda f: sp.latex(f, mul_symbol="dot", mode="inline"), _mathematica, _typeset]


@given(FORMULAS, FORMULAS, st.sampled_from(STYLES))
def test_a_random_model_reads_back_from_each_style(drift, noise, style):
    assume(not (drift + noise).has(sp.E, sp.re, sp.im, sp.sign))
    printed = f"[{style(drift)}] dt + ({style(noise)}) dW"
    assert_same(experiment(printed), experiment(f"({drift})*dt + ({noise})*dW"))


FACTORS = st.lists(
    st.sampled_from(["r", "N", "P(t - 1)", "(1 + N)", "K^2", "(a - b N)"]), min_size=3, max_size=5
)


@given(FACTORS, st.data())
def test_following_hints_to_the_end_gives_the_model_that_was_meant(factors, data):
    """A quotient is typed with no brackets under it, and its author means all that follows the /."""
    cut = data.draw(st.integers(1, len(factors) - 2))
    right = f"({' '.join(factors[:cut])}/{' '.join(factors[cut:])})"
    meant = f"{'*'.join(factors[:cut])}/({'*'.join(factors[cut:])})*dt"
    for _ in range(6):
        try:
            return assert_same(experiment(right), experiment(meant))
        except stochpop.InputError as error:
            problem = error.problems[0]
        if problem.hint.startswith("Write: "):
            right = problem.hint.removeprefix("Write: ")
        else:
            old = re.search(r"(?:^|: )([^:]*) can be read in two ways", problem.cause)[1]
            right = right.replace(old, problem.hint.rpartition(" or ")[2], 1)
    pytest.fail(f"the hints never end: {right}")
