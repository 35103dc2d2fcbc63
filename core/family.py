"""What another package needs to add a chip family. Public; see docs/own-chip.md."""

from sensorbench.core.chip import Configuration
from sensorbench.core.host_chip import HostCorrectedChip, Knob
from sensorbench.hw.program import Dac, ProgramBuilder

__all__ = ["Configuration", "Dac", "HostCorrectedChip", "Knob", "ProgramBuilder"]
