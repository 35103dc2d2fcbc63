"""Recording what really happens on the pins, in the chip's own program."""

from dataclasses import replace

from sensorbench.core.bench.run import Run
from sensorbench.core.model.observation import PinObservation
from sensorbench.core.model.sequenced import MOST_REGISTERS, SequencedChip
from sensorbench.core.model.triggers import TriggerRequest, trigger_for
from sensorbench.hw.errors import BoardError, CheckError, InputError
from sensorbench.hw.pin_record import PinRecord


def record_pins(run: Run, wish: TriggerRequest) -> PinObservation:
    """Record the pins in the first frame that has the trigger. The light is not changed."""
    controller, chip = run.bench.need_controller(), run.bench.chip
    assert isinstance(chip, SequencedChip)
    recorder, parts = controller.recorder, controller.configuration.parts
    recorder.require()
    if wish.part and wish.part not in parts:
        raise InputError(f"{chip.name} has no {wish.part.lower()}. Record its frame.")
    shown = played = controller.configuration.program
    if wish.part:
        shown = parts[wish.part](MOST_REGISTERS)
        played = replace(shown, schedule=replace(shown.schedule, port=None))
    trigger = trigger_for(chip, shown, wish, recorder.capacity)

    def record() -> PinRecord | None:
        with controller.interruptible(run.check_cancel):
            controller.load()
        try:
            return controller.record(played, trigger, run.check_cancel, whole=bool(wish.part))
        finally:
            if wish.part:  # It may have reset the die.
                controller.board.loader.forget()

    run.stage("Recording the pins")
    if found := run.with_reconnect(record):
        return PinObservation(shown, found, trigger.left_out, recorder.reads_back)
    if wish.edge:
        raise CheckError(
            f"{wish.edge} does not {'rise' if wish.rising else 'fall'} between that moment and the "
            "frame's end. Record without an edge, to see what it does."
        )
    if trigger.edge:
        raise CheckError(
            f"The sensor sends no row {wish.row}. Record without a row, to see what its port does."
        )
    raise BoardError("The board does not play its program. Check its clock, and reload it.")
