"""What a description file gives."""

from sensorbench.core.model.knobs import S
from sensorbench.core.model.sequenced import SequencedChip
from sensorbench.core.procedures.calibration import CalibratedChip


class DrivenChip(SequencedChip[S], CalibratedChip[S]):
    """A chip that our controller drives, with its calibrations."""

    def at_clock(self, clock_hz: int) -> "DrivenChip[S]":
        """The same chip for a controller with this clock, if its timing can follow."""
        return self
