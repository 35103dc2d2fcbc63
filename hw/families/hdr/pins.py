"""The digital side of the pixel ADC with multiple charge transfer. Names are the thesis's."""

from sensorbench.hw.program.steps import Pins

FINE_BITS, COARSE_BITS = 8, 3
FINE_CODES, TRANSFERS = 1 << FINE_BITS, 1 << COARSE_BITS
TEST_PORT_LINE = 8  # The data line after the memory's: the comparator of the row under test.

# S0 and S1 join the comparator to the fine and the coarse latch; S2 and S3 read those memories.
# With NS low, TEST drives the latches in the comparator's place.
# With NS high, it gives the node the ramp's voltage as its reset voltage: a switch on our board.
SIGNALS = (
    "RESET TX_IN PRESET_L PRESET_H GUARD S0 S1 S2 S3 NS TEST "
    "NWRITE_L NWRITE_H PH_SAL PH_SAH PH_PRE R0 R1"
)
PIN = {name: pin for pin, name in enumerate(SIGNALS.split())}
GRAY_PINS = range(len(PIN), len(PIN) + FINE_BITS)
ROW_PINS = range(GRAY_PINS.stop, GRAY_PINS.stop + 6)  # The row under test, which TS decodes.
PINS: Pins = {**PIN, "GRAY": GRAY_PINS, "TS": ROW_PINS}
