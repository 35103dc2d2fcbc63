"""The names from `hw` that the window and the command line may use."""

from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.emulator.stage import PACE_NAMES, SCENE_NAMES
from sensorbench.hw.guard import on_ending_signal
from sensorbench.hw.instruments.light import MAX_LIGHT, check_light
from sensorbench.hw.links.uartbone import serial_ports
from sensorbench.hw.ports.fields import Place, hex_text
from sensorbench.hw.program.score import Loop, Score
from sensorbench.hw.program.steps import TimingProgram

__all__ = [
    "MAX_LIGHT",
    "PACE_NAMES",
    "SCENE_NAMES",
    "Bools",
    "Floats",
    "Ints",
    "Loop",
    "Numbers",
    "Place",
    "Score",
    "TimingProgram",
    "check_light",
    "hex_text",
    "on_ending_signal",
    "serial_ports",
]
