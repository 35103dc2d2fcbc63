"""What another package needs to add a chip family. Public; see docs/tutorials/own-chip.md."""

from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.sensors.host.chip import HostCorrectedChip
from sensorbench.core.sensors.host.knobs import Knob
from sensorbench.hw.program.steps import Dac, ProgramBuilder

__all__ = ["Configuration", "Dac", "HostCorrectedChip", "Knob", "ProgramBuilder"]
