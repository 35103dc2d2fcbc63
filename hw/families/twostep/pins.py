"""The digital side of the two-step TDI sensor. The paper gives no pin-out, so this one is assumed.

The counter and the ramp DAC are on the die. They step with the ADC's clock while `coarse` or
`fine` is high, and a column that has not tripped by then keeps the counter's last value.
"""

from sensorbench.hw.program.steps import Pins

COARSE_BITS, SECTION_BITS, FINE_BITS = 3, 9, 10
SECTIONS, SECTION_LSB = 1 << COARSE_BITS, 1 << SECTION_BITS
CODES = SECTIONS * SECTION_LSB
DATA_LINES = COARSE_BITS + FINE_BITS  # The coarse result lies above the fine one.
CLOCKS_PER_REFERENCE = 8
EXTENSION_UNIT_LSB = 16

SHIFT_PIN = 0  # Moves every accumulator on by one stage.
SAMPLE_PIN = 1
COARSE_PIN = 2
FINE_PIN = 3
READ_PIN = 4  # From its rising edge: the calibration column, then column 0 and up.
TEST_PIN = 5  # The columns sample the board's DAC in place of their accumulators.
SECTION_PINS = range(6, 9)  # The section whose middle the calibration column samples.
EXTENSION_PINS = range(9, 14)  # How far below a section the ramp starts.

PINS: Pins = {
    "shift": SHIFT_PIN,
    "sample": SAMPLE_PIN,
    "coarse": COARSE_PIN,
    "fine": FINE_PIN,
    "read": READ_PIN,
    "test": TEST_PIN,
    "section": SECTION_PINS,
    "extension": EXTENSION_PINS,
}
