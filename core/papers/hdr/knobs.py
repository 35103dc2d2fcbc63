"""What can be set on the array."""

from sensorbench.core.papers.hdr.description import HdrDescription
from sensorbench.core.sensors.host.knobs import Knob
from sensorbench.hw.families.hdr.pins import TRANSFERS

MULTIPLE = Knob(
    "transfers",
    "Multiple transfers",
    "Off: only the last transfer is made, as in an ordinary pixel.",
    True,
)
LAST = Knob(
    "last_transfer",
    "Last transfer",
    "Transfer m ends 6.25 µs × 2^m after the reset. Later ones are left out.",
    TRANSFERS - 1,
    high=TRANSFERS - 1,
)


def threshold_knob(chip: HdrDescription) -> Knob:
    text = "A pixel whose node is below this makes no further transfer."
    limits = chip.ramp_low_volts, chip.reset_volts
    return Knob("threshold_volts", "Threshold", text, chip.threshold_volts, *limits, "V", 3)
