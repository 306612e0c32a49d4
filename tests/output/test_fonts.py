"""The only fonts here are matplotlib's own, and one that a test installs."""

import io
import warnings

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from stochpop.notices import OutputWarning
from stochpop.output.plots import fonts
from stochpop.output.plots.files import plot_figures, plot_files


def forget_fonts():
    for cached in (fonts._fallbacks, fonts._register_new_fonts, font_manager.fontManager._findfont_cached):
        cached.cache_clear()


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    manager, paths = font_manager.fontManager, []
    bundled = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    forget_fonts()
    yield paths
    forget_fonts()


def font_with(characters, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "triangle"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (800, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def titled(title):
    figure = Figure(figsize=(2, 1))
    figure.suptitle(title)
    return figure


@pytest.mark.parametrize("plot_format", ["png", "svg", "pdf"])
@pytest.mark.parametrize("title", ["狼 and τ", r"狼 $\tau$"])
def test_an_installed_font_supplies_what_the_usual_one_lacks(installed, tmp_path, caplog, title, plot_format):
    installed.append(font_with("狼 ", tmp_path / "triangles.ttf"))
    figure = titled(title)
    with warnings.catch_warnings(action="error", category=UserWarning):
        (content,) = plot_files(iter([("plot", figure)]), plot_format).values()
        figure.savefig(io.BytesIO(), format="png")  # matplotlib itself warns or logs if a glyph is missing
    assert not caplog.records
    assert (b"/Type3" in content) == (plot_format == "pdf")


@pytest.mark.parametrize("title", ["狼 and τ", r"狼 $\tau$", "$狼$"])
def test_a_character_that_no_font_has_is_named_once(title):
    with pytest.warns(OutputWarning, match="in place of 狼, for") as caught:
        plot_files(((name, titled(title)) for name in "ab"), "png")
    assert len(caught) == 1


def test_greek_keeps_the_usual_font():
    figure = titled("τ ≤ σ²")
    assert b"/Type3" not in plot_files(iter([("plot", figure)]), "pdf")["plot.pdf"]
    assert figure.texts[0].get_fontfamily() == ["sans-serif"]


def test_the_figures_that_python_gets_borrow_a_font_too(installed, tmp_path):
    installed.append(font_with("狼 ", tmp_path / "triangles.ttf"))
    (figure,) = plot_figures(iter([("plot", titled("狼"))])).values()
    assert "Triangles" in figure.texts[0].get_fontfamily()
