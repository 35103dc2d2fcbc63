"""The Digilent Arty A7-100T, which has the 35T's pins. No physical board has been tried."""

from dataclasses import replace
from functools import partial

from sensorbench.hw.gateware.boards.arty_a7 import TARGET as SMALLER

TARGET = replace(
    SMALLER,
    title="Digilent Arty A7-100T",
    loader_name="arty_a7_100t",
    block_rams=135,
    platform=partial(SMALLER.platform, variant="a7-100"),
)
