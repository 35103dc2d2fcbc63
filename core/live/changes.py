"""A few words for what was changed, to mark the strip chart with."""

from sensorbench.core.model.calibration import Calibration


def describe_change(before: Calibration, after: Calibration) -> str:
    if after.is_blank and not before.is_blank:
        return "cleared"
    if after.results != before.results or after.date != before.date:
        return after.summary.partition(",")[0]
    texts = (
        (parameter.label, parameter.text(before.setup), parameter.text(after.setup))
        for parameter in after.chip.parameters.values()
    )
    return next(
        (f"{label.removesuffix(' correction')} {new}" for label, old, new in texts if old != new),
        "edited",
    )
