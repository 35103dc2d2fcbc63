"""Words for what was changed: a few to mark the strip chart with, and more for the log."""

from collections.abc import Iterator

import numpy as np

from sensorbench.core.analysis.wording import counted
from sensorbench.core.model.calibration import Calibration

MOST_NAMED = 4


def describe_change(before: Calibration, after: Calibration) -> str:
    knobs = (
        f"{label.removesuffix(' correction')} {new}" for label, _, new in _knobs(before, after)
    )
    return _whole(before, after) or next(knobs, "edited")


def describe_edit(before: Calibration, after: Calibration) -> str:
    knobs = (f"{label} from {old} to {new}" for label, old, new in _knobs(before, after))
    parts = [*knobs] or [*_tables(before, after)]
    return _whole(before, after) or "; ".join(parts[:MOST_NAMED]) or "a setting"


def _whole(before: Calibration, after: Calibration) -> str:
    if after.is_blank and before.results:
        return "cleared"
    is_new = after.results != before.results or after.date != before.date
    return after.summary.partition(",")[0] if is_new else ""


def _knobs(before: Calibration, after: Calibration) -> Iterator[tuple[str, str, str]]:
    for parameter in after.chip.parameters.values():
        old, new = parameter.text(before.setup), parameter.text(after.setup)
        if old != new:
            yield parameter.label, old, new


def _tables(before: Calibration, after: Calibration) -> Iterator[str]:
    chip = after.chip
    for codes in chip.tuner.maps:
        old, new = codes.get(before.setup), codes.get(after.setup)
        if len(sites := np.flatnonzero(old != new)) == 1:
            was, now = (f"{values[sites[0]] / codes.steps:g}" for values in (old, new))
            yield f"{codes.label} of {chip.place_of(sites[0])} from {was} to {now}"
        elif len(sites):
            yield f"{codes.label} of {counted(len(sites), chip.site_name)}"
    for curve in chip.tuner.curves:
        if not np.array_equal(curve.line(before.setup)[1], curve.line(after.setup)[1]):
            yield f"the curve {curve.label}"
    was_marked, is_marked = (chip.tuner.defects(side.setup) for side in (before, after))
    for site in sorted(was_marked.keys() ^ is_marked.keys())[:MOST_NAMED]:
        yield f"{chip.place_of(site)} marked {'defective' if site in is_marked else 'good'}"
