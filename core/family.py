"""What another package needs to add a chip family. Public; see docs/own-chip.md."""

from sensorbench.core.families.host.chip import HostCorrectedChip
from sensorbench.core.families.host.knobs import Knob
from sensorbench.core.model.sequenced import Configuration
from sensorbench.hw.program.steps import Dac, ProgramBuilder

__all__ = ["Configuration", "Dac", "HostCorrectedChip", "Knob", "ProgramBuilder"]
