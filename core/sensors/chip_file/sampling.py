"""When the data lines are sampled: the latency and the phase, which are settings of their own."""

from collections.abc import Mapping

import numpy as np

from sensorbench.core.model.parameters import SAMPLE_LATENCY, SAMPLE_PHASE
from sensorbench.core.sensors.chip_file.expressions import NameScope
from sensorbench.core.sensors.chip_file.keys import Description
from sensorbench.core.sensors.chip_file.quantities import plain_quantity
from sensorbench.core.sensors.host.knobs import Knob
from sensorbench.hw.errors import InputError
from sensorbench.hw.families.described.scan import sample_spacing
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS

LATENCY, PHASE = SAMPLE_LATENCY, SAMPLE_PHASE
USUAL_MOST_LATENCY = 32


class Sampling:
    """The settings of sampling. A value that the file computes gets no setting."""

    def __init__(self, chip: Description, fixed: NameScope) -> None:
        self._readout = readout = chip.readout
        if chip.pixel_port and (readout.latency, readout.phase) != (None, None):
            raise InputError(
                "readout.latency and phase do not act on [pixel_port]. Use its edge instead."
            )
        free = {
            name
            for name, given in ((LATENCY, readout.latency), (PHASE, readout.phase))
            if not chip.pixel_port and name not in chip.parameters
            if given is None or plain_quantity(given, name, fixed.clock_hz)
        }
        self.knobs: list[Knob] = []
        if LATENCY in free:
            late, tip = self._latency(fixed), "By how many samples the data comes late."
            most = max(USUAL_MOST_LATENCY, 2 * late)
            self.knobs.append(Knob(LATENCY, "Sample latency", tip, late, 0, most, "samples"))
        if PHASE in free:
            tip = "When the data lines are taken, within the time of a read."
            percent = round(100 * self._phase(fixed), 9)
            self.knobs.append(Knob(PHASE, "Sample phase", tip, percent, 0, 100, "%", 1))

    def delay_clocks(
        self, frame: LoopedSequence, scope: NameScope, settings: Mapping[str, float]
    ) -> int:
        """Give the clocks from the start of a read to its sample, or 0 for its end."""
        own = {knob.key: settings.get(knob.key, knob.default) for knob in self.knobs}
        late = int(own[LATENCY]) if LATENCY in own else self._latency(scope)
        share = own[PHASE] / 100 if PHASE in own else self._phase(scope)
        if (late, share) == (0, 1):
            return 0
        reading = frame.table.reads > 0
        periods = np.unique(frame.table.clocks[reading] // frame.table.reads[reading]).tolist()
        if len(periods) != 1:
            raise InputError(
                "readout.latency and phase need reads that all take the same time. Make them so."
            )
        delay: int = late * sample_spacing(frame) + max(round(share * periods[0]), 1)
        if delay > MAX_STEP_CLOCKS:
            raise InputError(f"readout.latency is {late} samples, which is too long. Give fewer.")
        return 0 if delay == periods[0] else delay

    def _latency(self, scope: NameScope) -> int:
        return scope.whole(self._readout.latency or 0, "readout.latency")

    def _phase(self, scope: NameScope) -> float:
        given = self._readout.phase
        share = 1.0 if given is None else scope.number(given, "readout.phase", "share")
        if not 0 <= share <= 1:
            raise InputError(
                f'readout.phase is {share:g}. Give "0 %" to "100 %" of a read\'s time.'
            )
        return share
