"""A report's graphs and pictures, as SVG or PNG."""

import io
from typing import Any

from sensorbench.core.report.record import Graph, Picture

GRAPH_INCHES = 4.6, 3.0
PLAIN: dict[str, Any] = {"parse_math": False, "fontsize": 9}


def drawn(graph: Graph | Picture, kind: str) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(GRAPH_INCHES, dpi=150)
    axes = figure.add_axes((0.17, 0.17, 0.8, 0.72))
    if isinstance(graph, Graph):
        _draw_curves(axes, graph)
    else:
        _draw_picture(axes, graph)
    axes.set_title(graph.title, **PLAIN)
    axes.tick_params(which="both", labelsize=8)
    figure.savefig(out := io.BytesIO(), format=kind)
    return out.getvalue()


def _draw_curves(axes: Any, graph: Graph) -> None:
    for curve in graph.curves:
        points = [
            (x, y)
            for x, y in curve.points
            if (x > 0 or not graph.log_x) and (y > 0 or not graph.log_y)
        ]
        if points:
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


def _draw_picture(axes: Any, picture: Picture) -> None:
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
