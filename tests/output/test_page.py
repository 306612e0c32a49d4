"""What goes to a co-author, a notebook or a paper."""

import html
import re
import runpy
from xml.etree import ElementTree

import pytest
from latex2mathml.converter import convert
from matplotlib.figure import Figure

import stochpop
from stochpop.errors import Problems
from stochpop.experiment import bundled
from stochpop.experiment.loader import read_experiment
from stochpop.expression.syntax import parse
from stochpop.expression.typesetting import bare
from stochpop.output.equations import model_lines, value_lines
from tests.support import ROOT, cli, written


@pytest.fixture(scope="module")
def report():
    return stochpop.simulate(written("-x*dt + dW", 1, title="<b>&", t_end=1, paths=50, extinction={"x": -99}))


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("r*N*(1 - N(t - tau)/K)", r"r\,N\,\left(1-\frac{N\left(t-\tau\right)}{K}\right)"),
        ("a/(b + c)*2^x^2", r"\frac{a}{b+c}\cdot{2}^{{x}^{2}}"),
        ("sigma_1*sqrt(N_star) ∘ dW2", r"\sigma_{1}\,\sqrt{N^{*}}\circ\mathrm{d}W_{2}"),
        ("x*-3e-5", r"x\,\left(-3\times10^{-5}\right)"),
    ],
)
def test_a_formula_is_set_as_it_was_typed(typed, expected):
    assert bare(parse(typed)).replace(" ", "") == expected


def test_every_bundled_model_gives_sound_mathml():
    for name in bundled.experiments():
        spec = read_experiment(name, {}, Problems())._cases[0].spec
        for line in (*model_lines(spec), *value_lines(spec)):
            text = "".join(ElementTree.fromstring(convert(" ".join([line.left, *line.right]))).itertext())
            assert not re.search(r"[?\\]", text), name


def test_validate_prints_latex_alone():
    output = cli("validate", "hutchinson", "--latex").output
    assert output.startswith("\\begin{align}\n  \\mathrm{d}N &=")


def test_the_page_holds_an_experiment_that_gives_the_same_numbers(report, folder):
    stochpop.save(report, "out", plot_format="pdf")
    page = (folder / "out/report.html").read_text("utf-8")
    assert "<h1>&lt;b&gt;&amp;</h1>" in page
    assert page.count("data:image/png") == 3
    (folder / "experiment.yaml").write_text(
        html.unescape(re.findall("<pre>(.*?)</pre>", page, re.S)[1]), "utf-8"
    )
    assert stochpop.simulate("experiment.yaml").to_json() == report.to_json()
    assert "report.html" not in [path.name for path in stochpop.save(report, "bare", plot_format=None)]


def test_a_report_gives_its_page_its_figures_and_its_tables(report):
    assert "<math" in report._repr_html_()
    figure = report.figures()["paths"]
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    summary = report.tables()["summary"]
    assert summary["mean"] == report.cases[0].states["x"].mean
    assert {len(column) for column in summary.values()} == {len(report.cases[0].times)}


def test_the_index_of_figures_leaves_out_what_says_nothing(report, folder):
    stochpop.save(report, folder / "logistic/one")
    runpy.run_path(str(ROOT / "docs/figure_index.py"))["write_index"](folder)
    assert re.findall('src="(.*?)"', (folder / "index.html").read_text("utf-8")) == ["logistic/one/paths.png"]


def test_the_terminal_is_brief_on_theorems_that_do_not_apply_and_cuts_no_help_short(folder):
    output = cli("check-conditions", "kruger", "--no-plots").output
    assert len(output.splitlines()) < 50
    assert "1e300" not in output.replace("+", "")
    assert "..." not in cli("--help").output.partition("Commands:")[2]
