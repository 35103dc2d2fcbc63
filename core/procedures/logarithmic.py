"""A logarithmic pixel's slope, range and FPN."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from sensorbench.core.analysis.logarithmic import fit_log, looks_logarithmic
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Result, estimated, metrics_of
from sensorbench.core.procedure import (
    KNOWN_LIGHT,
    LIVE_SOURCE,
    Measurement,
    Values,
    frames_parameter,
    levels_parameter,
)
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.settling import take_settled
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CancelledError, CheckError, InputError

LABELS = {
    "slope_lsb_per_decade": ("Slope", "LSB/decade"),
    "log_range_db": ("Logarithmic range", "dB"),
    "fpn_contrast_percent": ("FPN, as a contrast", "%"),
    "noise_contrast_percent": ("Temporal noise, as a contrast", "%"),
    "log_error_percent": ("Largest error from the logarithm, as a contrast", "%"),
}
COLUMNS = "light", "mean_lsb", "fpn_lsb", "noise_lsb", "saturated_share"
LEVELS, MANUAL_LEVELS, LEAST_LEVELS = 25, 8, 6
NOTICE_LEVELS = np.geomspace(0.01, 0.8, 7)
CLIPPED_SHARE = 0.02


def notice_logarithmic(run: Run) -> bool:
    """Try a programmable lamp at a few levels, to see whether the pixels are logarithmic."""
    if run.bench.light.programmable and not run.is_logarithmic:
        means = [even_light.take_at(run, x, 2).brightest_lsb() for x in NOTICE_LEVELS.tolist()]
        run.is_logarithmic = looks_logarithmic(NOTICE_LEVELS, np.array(means))
    return run.is_logarithmic


class LogMeasurement(Measurement):
    name = "measure log"
    title = "Logarithmic response"
    method = (
        "Offset plus slope times log(light + knee) is fitted over decades of light. The range runs "
        "from the knee to the brightest unsaturated level. A contrast is the change of light that "
        "moves the output as far."
    )
    labels = LABELS
    parameters = (
        levels_parameter(LEVELS, "Levels of light, in equal ratios."),
        frames_parameter(8),
        Parameter(
            "decades", "Decades", "How far below light 1 the levels begin.", 6.0, 1, 10, "", 1
        ),
    )
    requires = LIVE_SOURCE, KNOWN_LIGHT
    in_report = MappingProxyType({})

    def suits_report(self, bench: Workbench) -> bool:
        return bench.chip.is_logarithmic and super().suits_report(bench)

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        by_hand = {"levels": MANUAL_LEVELS, "decades": 3.0}
        return super().defaults(bench) | (by_hand if bench.is_manual else {})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if values.levels < LEAST_LEVELS:
            raise InputError(f"levels cannot be {values.levels}. Give {LEAST_LEVELS} or more.")
        moves = values.levels + 1
        return Budget(moves * values.frames, moves, readings=moves, stacks=moves)

    def run(self, run: Run, values: Values) -> Result:
        bench, rows = run.bench, []
        top = min(1.0, bench.light.top_level)
        try:
            with run.session(self.cost(bench, values)):
                run.stage("Sweep")
                for level in [0, *np.geomspace(top / 10**values.decades, top, values.levels)]:
                    stack, good = take_settled(run, float(level), values.frames), run.good
                    light = stack.light if math.isfinite(stack.light) else run.ask_light()
                    noise_lsb = math.sqrt(stack.variance[good].mean())
                    clipped = stack.saturated[good].mean()
                    rows.append(
                        (light, stack.mean[good].mean(), stack.fpn_lsb(good), noise_lsb, clipped)
                    )
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        table = dict(zip(COLUMNS, np.array(rows).T, strict=True))
        table["light"] = table["light"] - table["light"][0]  # A meter's offset.
        result = _analyse(table)
        result.warnings = (*result.warnings, *([] if bench.meter else [even_light.LAMP_TRUSTED]))
        return result


def _analyse(table: dict[str, Floats]) -> Result:
    usable = (table["saturated_share"] <= CLIPPED_SHARE) & (table["light"] > 0)
    if usable.sum() < LEAST_LEVELS - 1:
        raise CheckError("Too few levels are lit and not saturated. Check the lamp and the meter.")
    light, means_lsb, fpn_lsb, noise_lsb = (table[name][usable] for name in COLUMNS[:-1])
    points = Series("measured", light, means_lsb, "dots")
    found = fit_log(light, means_lsb)
    is_log = light > 3 * found.knee  # There the slope is three quarters of its full value.
    if not (looks_logarithmic(light, means_lsb) and is_log.sum() > 2):
        why = "The response is not logarithmic over a decade or more. Use measure inl."
        metrics = metrics_of(LABELS, reasons=dict.fromkeys(LABELS, why))
        return Result(metrics=metrics, table=table, plots=(_response(points),))

    def contrast_percent(values_lsb: Floats) -> Floats:
        slopes = found.slope * light / (light + found.knee)
        return np.asarray(100 * (10 ** (values_lsb / slopes).clip(-9, 9) - 1))

    fpn, noise = contrast_percent(fpn_lsb), contrast_percent(noise_lsb)
    errors = contrast_percent(means_lsb - found.values(light))
    values = {
        "slope_lsb_per_decade": found.slope,
        "log_range_db": 20 * math.log10(light.max() / max(found.knee, light.min())),
        "fpn_contrast_percent": np.median(fpn[is_log]),
        "noise_contrast_percent": np.median(noise[is_log]),
        "log_error_percent": np.abs(errors[is_log]).max(),
    }
    unseen = ["dimmest"] * bool(found.knee < light.min()) + ["brightest"] * bool(usable[-1])
    notes = [
        f"The response is still logarithmic at the {' and the '.join(unseen)} level, so the range "
        "is a lower bound."
    ] * bool(unseen)
    curves = (
        Series(n, light[is_log], y[is_log], "points") for n, y in (("FPN", fpn), ("noise", noise))
    )
    return Result(
        metrics=estimated(LABELS, {key: Estimate(float(x)) for key, x in values.items()}),
        table=table,
        plots=(
            _response(points, Series("fit", light, found.values(light))),
            Plot("Contrast", LIGHT_AXIS, "Of the light (%)", tuple(curves), log_x=True),
        ),
        warnings=notes,
    )


def _response(*series: Series) -> Plot:
    return Plot("Logarithmic response", LIGHT_AXIS, "Mean (LSB)", series, log_x=True)
