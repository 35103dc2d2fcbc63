"""Setting a report as one self-contained HTML file, or as PDF."""

import base64
import io
import itertools
from collections.abc import Callable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.core.model.graphs import StoredImage, StoredPlot
from sensorbench.core.report.blocks import Block

GRAPH_INCHES = 4.6, 3.0
CELL_PADDING_POINTS = 13
PLAIN: dict[str, Any] = {"parse_math": False, "fontsize": 9}
PAGE_SUFFIXES = ".html", ".pdf"

Draw = Callable[[StoredPlot | StoredImage, str], bytes]


def drawn(graph: StoredPlot | StoredImage, kind: str) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(GRAPH_INCHES, dpi=150)
    axes = figure.add_axes((0.17, 0.17, 0.8, 0.72))
    if isinstance(graph, StoredPlot):
        _draw_curves(axes, graph)
    else:
        _draw_picture(axes, graph)
    axes.set_title(graph.title, **PLAIN)
    axes.tick_params(which="both", labelsize=8)
    figure.savefig(out := io.BytesIO(), format=kind)
    return out.getvalue()


def _draw_curves(axes: Any, graph: StoredPlot) -> None:
    for curve in graph.curves:
        points = [
            (x, y)
            for x, y in curve.points
            if (x > 0 or not graph.log_x) and (y > 0 or not graph.log_y)
        ]
        if points and curve.ringed:
            axes.plot(*zip(*points, strict=True), "ko", mfc="none", ms=6, label=curve.name)
        elif points:
            axes.plot(
                *zip(*points, strict=True),
                ".-" if curve.marked else "-",
                lw=0.9,
                ms=3,
                label=curve.name,
            )
    if axes.lines:
        axes.set(
            xscale="log" if graph.log_x else "linear", yscale="log" if graph.log_y else "linear"
        )
    axes.set_xlabel(graph.x_label, **PLAIN)
    axes.set_ylabel(graph.y_label, **PLAIN)
    axes.grid(alpha=0.2)
    if len(axes.lines) > 1:
        for text in axes.legend(fontsize=7).get_texts():
            text.set_parse_math(False)


def _draw_picture(axes: Any, picture: StoredImage) -> None:
    rows, columns = (size * picture.stride for size in picture.values.shape)
    image = axes.imshow(
        picture.values,
        cmap="RdBu_r" if picture.is_map else "gray",
        vmin=picture.low,
        vmax=picture.high,
        extent=(0, columns, rows, 0),
        interpolation="nearest",
        aspect="equal" if 1 / 4 <= rows / columns <= 4 else "auto",
    )
    scale = axes.figure.colorbar(image, ax=axes, fraction=0.2, pad=0.04)
    scale.set_label("From the mean (LSB)" if picture.is_map else "LSB", **PLAIN)
    scale.ax.tick_params(labelsize=8)
    axes.set_xlabel("Column", **PLAIN)
    axes.set_ylabel("Row", **PLAIN)


def write_pages(path: Path, blocks: Sequence[Block], operator: Operator) -> None:
    suffix = check_output(path, PAGE_SUFFIXES)
    total, done = sum(len(block.graphs) for block in blocks), itertools.count()

    def draw(graph: StoredPlot | StoredImage, kind: str) -> bytes:
        operator.tick("Drawing plots", next(done), total)
        return drawn(graph, kind)

    data = _html(blocks, draw) if suffix == ".html" else _pdf(blocks, draw)
    with atomic_write(path) as scratch:
        scratch.write_bytes(data)


def _html(blocks: Sequence[Block], draw: Draw) -> bytes:
    import jinja2

    def source(graph: StoredPlot | StoredImage) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(draw(graph, 'svg')).decode()}"

    text = resources.files("sensorbench.resources").joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    return template.render(blocks=blocks, source=source).encode(errors="replace")


def _column_widths(rows: Sequence[Sequence[str]], page_width: float) -> list[float]:
    """Give each column room for its longest word, and share the rest by the length of its text."""
    from reportlab.pdfbase.pdfmetrics import stringWidth

    least, shares = [], []
    for column in zip(*rows, strict=True):
        words = {word for cell in column for word in cell.split()}
        widest = max((stringWidth(word, "DejaVuSans-Bold", 8) for word in words), default=0)
        least.append(min(widest + CELL_PADDING_POINTS, page_width / len(rows[0])))
        shares.append(1 + min(max(map(len, column)), 50))
    rest = (page_width - sum(least)) / sum(shares)
    return [width + rest * share for width, share in zip(least, shares, strict=True)]


def _pdf(blocks: Sequence[Block], draw: Draw) -> bytes:
    import matplotlib
    from reportlab import platypus
    from reportlab.lib.pagesizes import A4
    from reportlab.lib.styles import ParagraphStyle
    from reportlab.pdfbase import pdfmetrics, ttfonts

    # The fonts that PDF has built in lack most letters of most languages.
    for name in ("DejaVuSans", "DejaVuSans-Bold"):
        file = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
        pdfmetrics.registerFont(ttfonts.TTFont(name, file))

    def words(text: str, size: float = 8, bold: bool = False, **more: Any) -> Any:
        font = "DejaVuSans-Bold" if bold else "DejaVuSans"
        style = ParagraphStyle("", fontName=font, fontSize=size, leading=1.3 * size, **more)
        return platypus.Paragraph(escape(text).replace("\n", "<br/>"), style)

    page = platypus.SimpleDocTemplate(
        out := io.BytesIO(),
        pagesize=A4,
        title=blocks[0].text,
        leftMargin=45,
        rightMargin=45,
        topMargin=45,
        bottomMargin=45,
    )
    looks: dict[str, dict[str, Any]] = {
        "title": {
            "size": 16,
            "bold": True,
            "spaceBefore": 14,
            "spaceAfter": 8,
            "keepWithNext": True,
        },
        "heading": {"size": 11, "bold": True, "spaceBefore": 12, "spaceAfter": 4},
        "alert": {"size": 9, "bold": True, "textColor": "#a15c00", "spaceAfter": 6},
        "good": {"size": 12, "bold": True, "textColor": "#0b7a5a", "spaceAfter": 6},
        "bad": {"size": 12, "bold": True, "textColor": "#b52a2a", "spaceAfter": 6},
        "text": {"spaceBefore": 4},
    }
    story = []
    for block in blocks:
        if block.kind in looks:
            story.append(words(block.text, **looks[block.kind]))
        elif block.kind == "graphs":
            width = page.width / 2 - 8
            size = width, width * GRAPH_INCHES[1] / GRAPH_INCHES[0]
            pictures = [
                platypus.Image(io.BytesIO(draw(graph, "png")), *size) for graph in block.graphs
            ]
            story.append(
                platypus.Table([pictures[at : at + 2] for at in range(0, len(pictures), 2)])
            )
        else:
            head = block.kind == "table"
            cells = [
                [words(cell, bold=head and not n) for cell in row]
                for n, row in enumerate(block.rows)
            ]
            rules = [
                ("VALIGN", (0, 0), (-1, -1), "TOP"),
                ("LINEBELOW", (0, 0), (-1, -1), 0.3, "#cccccc"),
            ]
            widths = _column_widths(block.rows, page.width)
            story.append(
                platypus.Table(cells, widths, style=rules, repeatRows=int(head), splitInRow=1)
            )
    page.build(story)
    return out.getvalue()
