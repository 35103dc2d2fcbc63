"""What can be set on the two-step sensor."""

from sensorbench.core.papers.twostep.description import MAX_EXTENSION_LSB, TwoStepDescription
from sensorbench.core.sensors.host.knobs import Knob

TABLE = "calibration_column_lsb"  # It takes the place of the running table. Older files have it.
TRIM = "calibration_column_trim_lsb"  # It is added to the running table, which follows drift.

CORRECTION = Knob(
    "column_correction",
    "Calibration column",
    "Remove the references' offsets with the calibration column's table. Off, the response has "
    "a step between each two sections.",
    True,
)

WHOLE_CODES = Knob(
    "whole_codes",
    "Round the table",
    "Values become whole codes, as a block of digital logic would give them. It costs a step of "
    "up to 1 LSB between sections.",
    False,
)


def line_rate_knob(chip: TwoStepDescription) -> Knob:
    text = "It sets the exposure, and must match the scene's speed, or the stages blur the image."
    return Knob("lines_per_s", "Line rate", text, chip.lines_per_s, 1, 1_000_000, "lines/s")


def extension_knob(chip: TwoStepDescription) -> Knob:
    text = (
        "How far below a section the ramp starts, in whole steps of 16. Without it, offsets "
        "between the references leave dead bands."
    )
    return Knob(
        "extension_lsb", "Ramp extension", text, chip.extension_lsb, 0, MAX_EXTENSION_LSB, "LSB"
    )
