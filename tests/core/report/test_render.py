"""Blocks as PDF, read back by PDFium, and as HTML."""

import base64
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pypdfium2
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from matplotlib import font_manager

from sensorbench.core.bench.operators import Operator
from sensorbench.core.model.graphs import StoredCurve, StoredImage, StoredPlot, StoredShades
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.render import write_pages
from sensorbench.core.report.typesetting.curves import CROWD, LIMIT_DASHES, PALETTE
from sensorbench.core.report.typesetting.drawing import drawn
from sensorbench.core.report.typesetting.fonts import width
from sensorbench.core.report.typesetting.marks import Lines, Patch, Text
from sensorbench.hw.errors import CancelledError

NAME = "_试样かな한글 Жα $a_b$ <&>"
RISING = [(1.0, 1.0), (2.0, 3.0), (3.0, 4.0)]


@pytest.fixture(autouse=True)
def system_fonts(monkeypatch):
    files = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    return files


@pytest.fixture
def pdf(tmp_path):
    """Write r.pdf, and give the text of each page."""

    def write(*blocks):
        write_pages(tmp_path / "r.pdf", blocks, Operator())
        with pypdfium2.PdfDocument(tmp_path / "r.pdf") as document:
            return [page.get_textpage().get_text_range() for page in document]

    return write


def plot(*curves, title="Title", **more):
    return StoredPlot(title, "Across", "Up", list(curves), **more)


def graphs(*each):
    return Block("graphs", graphs=each)


def curve(name, x, y, **more):
    return StoredCurve(name, list(zip(x.tolist(), y.tolist(), strict=True)), **more)


def lines(graph, colour):
    return [m for m in drawn(graph).marks if isinstance(m, Lines) and m.colour == colour]


def everywhere(text):
    graph = plot(StoredCurve(text, RISING), StoredCurve("b", RISING), title=text)
    words = (Block(kind, text) for kind in ("title", "subheading", "item"))
    return [*words, Block("table", rows=[[text], [text]]), graphs(graph)]


def test_letters_stay_text_in_a_pdf_with_no_font_installed(pdf, tmp_path, caplog):
    (page,) = pdf(*everywhere(NAME))
    assert page.replace(" ", "").count(NAME.replace(" ", "")) == 8  # With the footer.
    assert b"/Subtype /Image" not in (tmp_path / "r.pdf").read_bytes()
    assert "reader's fonts" in caplog.text


def test_a_letter_that_nothing_shows_is_replaced_and_named(pdf, caplog):
    assert "aก" not in (page := pdf(Block("text", "aก b\0\ud800"))[0])
    assert "a\ufffd b\ufffd\ufffd" in page
    assert re.search(r"ก.*\.html", caplog.text)


def test_a_system_font_with_cubic_outlines_is_embedded(pdf, tmp_path, system_fonts, caplog):
    pen = T2CharStringPen(1000, None)
    pen.moveTo((0, 0))
    pen.curveTo((0, 900), (900, 900), (900, 0))
    pen.closePath()
    font, names = FontBuilder(1000, isTTF=False), [".notdef", "arch"]
    font.setupGlyphOrder(names)
    font.setupCharacterMap({ord("试"): "arch"})
    font.setupCFF("Arch", {}, dict.fromkeys(names, pen.getCharString()), {})
    font.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Arch", "styleName": "Regular"})
    font.save(tmp_path / "b.otf")
    (tmp_path / "a.ttf").write_text("damaged")
    system_fonts += [str(tmp_path / "a.ttf"), str(tmp_path / "b.otf")]
    assert "试" in pdf(Block("title", "试"))[0]
    assert not caplog.text
    with pypdfium2.PdfDocument(tmp_path / "r.pdf") as document:
        assert (document[0].render().to_numpy()[:100, :, 0] < 100).sum() > 100


def test_html_is_plain_and_keeps_every_letter(tmp_path):
    sigma = Block("facts", rows=[["x" * 50, "1.5 ± 0.1"]])
    write_pages(tmp_path / "r.html", [*everywhere(NAME), Block("table"), sigma], Operator())
    page = (tmp_path / "r.html").read_text("utf-8")
    safe = NAME.replace("<&>", "&lt;&amp;&gt;")
    assert all(f"<{tag}>{safe}</{tag}>" in page for tag in ("h1", "h3", "li", "th", "td"))
    assert "(2) td:nth-child(1) { overflow-wrap" in page
    assert "(2) td:nth-child(2) { white-space: pre;" in page
    (source,) = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)', page)
    assert [*ElementTree.fromstring(base64.b64decode(source)).itertext()].count(NAME) == 2


def test_a_long_table_repeats_its_head_and_keeps_numbers_whole(pdf):
    rows = [[f"D{n}", *["55.87 ± 0.012"] * 9] for n in range(120)]
    head = ["Die", *["Dynamic range (dB)"] * 9]
    pages = pdf(Block("title", "Lot 7"), Block("table", rows=[head, *rows]))
    assert len(pages) > 1
    for number, page in enumerate(pages, 1):
        assert "Die Dynamic" in page
        assert f"Lot 7 Page {number} of {len(pages)}" in page
    assert "".join(pages).count("55.87 ± 0.012") == 9 * 120


def test_a_cell_longer_than_a_page_loses_nothing(pdf):
    pages = pdf(Block("table"), Block("table", rows=[["A", "B"], ["q" * 9000], ["z", "z"]]))
    assert (len(pages), "".join(pages).count("q")) == (2, 9000)


@pytest.mark.parametrize("filler", range(44, 50))
def test_a_heading_stays_with_what_follows(pdf, filler):
    table = Block("table", rows=[["Head"], ["Cell"]])
    pages = pdf(*[Block("text", "a")] * filler, Block("heading", "Noise"), table)
    assert all(("Noise" in page) == ("Cell" in page) for page in pages)


@pytest.mark.parametrize("style", ["", "dots"])
def test_a_long_curve_is_thinned_and_keeps_its_extremes(style):
    y = np.random.default_rng(0).normal(size=100_000)
    y[[777, 55_555]] = 30, -30
    (mark,) = lines(plot(curve("a", np.arange(len(y)), y, style=style)), PALETTE[0])
    heights = np.concatenate(mark.paths)[:, 1]
    assert len(mark.paths) < 12_010
    assert len(heights) < (25_000 if style else 1100)
    assert np.ptp(heights) == pytest.approx(125 / 1.1)


def test_a_crowd_is_small_and_lies_behind(pdf, tmp_path):
    noise = np.random.default_rng(0).normal(size=(500, 200))
    graph = plot(StoredCurve("Median", RISING), *(curve("", np.arange(200), y) for y in noise))
    colours = [m.colour for m in drawn(graph).marks if isinstance(m, Lines)]
    assert colours[1:502] == [CROWD] * 500 + [PALETTE[0]]
    assert "Median" in pdf(graphs(graph))[0]
    assert (tmp_path / "r.pdf").stat().st_size < 200_000


def test_a_histogram_has_steps_and_a_limit_has_dashes():
    graph = plot(StoredCurve("a", RISING, style="histogram"), StoredCurve("b", [(2, 0), (2, 3)]))
    steps = np.diff(lines(graph, PALETTE[0])[0].paths[0], axis=0)
    assert (steps == 0).any(axis=1).tolist() == [True] * 5
    assert {mark.dashes for mark in lines(graph, PALETTE[1])} == {LIMIT_DASHES}


def test_a_heat_map_sorts_its_cells_and_leaves_gaps_blank():
    shades = StoredShades("FPN", [100, 1], [1, 2], [[0, 5], [5, None]])
    marks = drawn(plot(log_x=True, shades=shades)).marks
    picture = next(m for m in marks if isinstance(m, Patch)).fill.convert("RGB")
    corners = [picture.getpixel(at) for at in ((290, 0), (310, 0), (310, 599))]
    assert corners == [(255, 255, 255), (253, 231, 36), (68, 1, 84)]


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "values", [[], [0], [5, 5], [-1, 1e-320], [1e-200, 1e299], [1e9, 1e9 + 0.01], [np.nan, np.inf]]
)
def test_no_text_leaves_the_drawing(values, log):
    long, points = "A long name " * 12, [(value, value) for value in values]
    styles = ("", "histogram", "dots", "crosses")
    curves = [StoredCurve(long, points, style=style) for style in styles]
    grid = StoredShades(long, values, values, [values] * len(values))
    for shades in (None, grid):
        drawing = drawn(StoredPlot(long, long, long, curves, log, log, shades))
        assert "nan" not in re.sub('href="[^"]*', "", drawing.svg())
        for text in (m for m in drawing.marks if isinstance(m, Text) and not m.upright):
            wide = width(text.text, text.size, text.bold)
            left = text.x - wide * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
            assert 0 <= left <= drawing.width - wide
            assert 0 < text.y < drawing.height


def test_an_image_gives_its_unit(pdf):
    image = StoredImage("Dark", bytes(range(12)), 4, -1, 1, is_map=True, unit="e⁻/s")
    assert "From the mean (e⁻/s)" in pdf(graphs(image, plot(), plot()))[0]


def test_a_cancelled_report_leaves_no_file(tmp_path):
    operator = Operator()
    operator.cancelled = True
    with pytest.raises(CancelledError):
        write_pages(tmp_path / "r.pdf", [graphs(plot())], operator)
    assert not (tmp_path / "r.pdf").exists()


def test_help_imports_no_library_for_drawing():
    code = (
        "import atexit, sys; from sensorbench.app.cli import main; "
        "atexit.register(lambda: print({'matplotlib', 'reportlab'} & {*sys.modules})); main()"
    )
    output = subprocess.check_output([sys.executable, "-c", code, "--help"], text=True)
    assert output.endswith("set()\n")
