"""Sharpness, from a slanted edge that the sensor looks at."""

from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.full_well import full_in_scene
from sensorbench.core.analysis.mosaic import UNNAMED, looks_like_mosaic
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.slanted_edge import FREQUENCIES, WIDEST_GAP, Edge, find_edge
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.regions import Window, find_box, in_step
from sensorbench.core.model.results import Result, estimated, metrics_of
from sensorbench.core.procedure import REGION, Measurement, Requirement, Values, light_parameter
from sensorbench.core.procedures.bench_check.settling import take_settled
from sensorbench.hw.errors import CancelledError, CheckError

LABELS = {
    "mtf50_cycles_per_pixel": ("MTF50", "cycles/pixel"),
    "mtf_nyquist": ("MTF at Nyquist", ""),
    "edge_angle_degrees": ("Angle of the edge", "degrees"),
}
FRAMES, LIGHT = 16, 0.5
CLIPPED_SHARE, NOTED_BOW_PIXELS, ROUGH_SHARE = 0.005, 0.25, 0.015
EMULATED_SCENE = "slanted edge"


class SlantedEdge(Measurement):
    name = "measure mtf"
    title = "MTF from a slanted edge"
    method = (
        "The Fourier transform of the derivative of an oversampled edge, after ISO 12233. It "
        "includes the lens, and needs a linear response. The edge is found in the frame."
    )
    labels = LABELS
    parameters = (
        light_parameter(None, f"By default the lamp as it is, or {LIGHT} if it is off."),
        Parameter(
            "frames", "Frames", "To average. Of a file, those that it has.", FRAMES, 1, 10_000
        ),
        replace(REGION, help="Where the edge is: a box's name, or TOP,LEFT,ROWS,COLUMNS."),
    )
    requires = (
        Requirement(
            "an area sensor",
            lambda bench: bench.chip.shape[0] > 1,
            "A slanted edge needs rows and columns, and this sensor has one row.",
        ),
    )

    def cost(self, bench: Workbench, values: Values) -> Budget:
        _region(bench, values.region)
        return Budget(values.frames, int(bench.light.programmable))

    def run(self, run: Run, values: Values) -> Result:
        bench, frames, level = run.bench, values.frames, values.light
        if isinstance(bench.source, Playback):
            frames = min(frames, len(bench.source.level))
        if level is None and bench.light.programmable:
            level = bench.light.level or LIGHT
        # In the emulator, we put the target up, unless the user has put up an image.
        scene = EMULATED_SCENE if bench.emulator and bench.emulator.scene_name else ""
        try:
            with run.session(self.cost(bench, values), scene):
                run.stage("Edge")
                stack = run.take(frames) if level is None else take_settled(run, level, frames)
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        image, good = stack.mean.reshape(stack.shape), run.good.reshape(stack.shape)
        clipped = stack.saturated.reshape(stack.shape) | (image == 0)
        mosaic = stack.mosaic or UNNAMED * looks_like_mosaic(image - image.min())
        region = _region(bench, values.region, mosaic)
        if stack.frames > 1:
            variance = stack.variance.reshape(stack.shape)
            clipped[region] |= full_in_scene(image[region], variance[region], good[region])
        try:
            edge = find_edge(image[region], good[region], clipped[region], mosaic)
        except CheckError as error:
            return Result(metrics=metrics_of(LABELS, reasons=dict.fromkeys(LABELS, str(error))))
        return _result(run, edge, (region[0].start, region[1].start))


def _region(bench: Workbench, given: str | None, mosaic: str = "") -> Window:
    """It starts where the mosaic does."""
    shape = bench.chip.shape
    if given is None:
        return slice(0, shape[0]), slice(0, shape[1])
    return in_step(find_box(given, bench.keeper.regions(), shape).window, mosaic)


def _result(run: Run, edge: Edge, corner: tuple[int, int]) -> Result:
    half, nyquist = edge.metrics()
    values = {"mtf_nyquist": nyquist, "edge_angle_degrees": Estimate(round(edge.angle_degrees, 2))}
    reasons = {}
    if half:
        values["mtf50_cycles_per_pixel"] = half
    else:
        reasons["mtf50_cycles_per_pixel"] = "The MTF stays above 0.5 up to 1 cycle/pixel."
    if why := _unusable(run, edge):
        reasons = {key: why for key in LABELS if key.startswith("mtf")}
    top, left, rows, columns = edge.region
    direction = (
        "horizontal edge, which gives the vertical"
        if edge.is_horizontal
        else "vertical edge, which gives the horizontal"
    )
    notes = [
        f"A {direction} MTF, in the region {top + corner[0]},{left + corner[1]},{rows},{columns}."
    ]
    if edge.bow_pixels > NOTED_BOW_PIXELS:
        notes.append(
            f"The edge is bowed by {edge.bow_pixels:.1f} pixels, and was followed along that."
        )
    if edge.is_cramped:
        notes.append(
            "The even areas are narrow for so soft an edge, so the MTF reads high. Widen them."
        )
    if half and not why and half.sigma > ROUGH_SHARE * half.value:
        notes.append("The edge is noisy. Use more light, more frames or a flat field.")
    mtf = edge.mtf()
    return Result(
        metrics=estimated(LABELS, values, reasons),
        table={"cycles_per_pixel": FREQUENCIES, "mtf": mtf * (np.nan if why else 1)},
        plots=(
            *(
                []
                if why
                else [Plot("MTF", "Cycles/pixel", "MTF", (Series("MTF", FREQUENCIES, mtf),))]
            ),
            Plot(
                "Edge spread",
                "From the edge (pixels)",
                "Of the step",
                (Series("edge", *edge.spread()),),
            ),
        ),
        warnings=notes,
    )


def _unusable(run: Run, edge: Edge) -> str:
    if run.is_logarithmic:
        return "The pixels are logarithmic, and the method needs a linear response."
    if edge.clipped_share > CLIPPED_SHARE:
        return "The edge is clipped, so it looks sharp. Dim the light, or raise the black level."
    if edge.widest_gap > WIDEST_GAP:
        return (
            f"At an angle of {edge.angle_degrees:.1f} degrees, the rows meet the edge at too few "
            "phases. Turn it to about 5 degrees."
        )
    return ""
