"""The public bench, which is opened by the names of its chip, device and files."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, cast

from sensorbench.core.bench.bench_file import BenchFile
from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.operators import CallbackOperator, Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.sensor_registers import read_fields
from sensorbench.core.bench.supplies import joined
from sensorbench.core.io.settings import Origin
from sensorbench.core.io.toml_files import error_context
from sensorbench.core.io.writing import PathLike
from sensorbench.core.model.calibration import Calibration, carried_over, read_header
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.model.fields import check_limits_kept
from sensorbench.core.model.results import Result
from sensorbench.core.model.slewing import slew_start
from sensorbench.core.procedure import Procedure
from sensorbench.core.procedures.measuring import MeasuringBench
from sensorbench.core.procedures.power import PowerResult, change_die, power_down, power_up
from sensorbench.core.procedures.sweeps.optimize import SearchResult
from sensorbench.core.procedures.sweeps.points import SweepResult
from sensorbench.core.procedures.sweeps.spans import Wanted
from sensorbench.core.project.folder import Project, check_die_name
from sensorbench.core.project.journal import Journal
from sensorbench.core.registry import find_procedure, procedures_of
from sensorbench.core.sensors.catalog import DEFAULT_CHIP, chip_names, load_chip
from sensorbench.core.sensors.driven import DrivenChip, rig_maker
from sensorbench.core.sources.playback_chip import ANY
from sensorbench.core.sources.registry import needs_no_chip, source_kind
from sensorbench.hw.board.driver import Board
from sensorbench.hw.connection import connect
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import Lamp, Meter
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.supply import ScpiSupplySettings
from sensorbench.hw.registers import Ability, Register

DEFAULT_DEVICE = "emu://"

log = logging.getLogger(__name__)


class Bench(MeasuringBench):
    """Use it from one thread at a time. docs/reference/scripting.md lists the public members."""

    _modes: Mapping[str, float | str] = {}

    @classmethod
    def open(
        cls,
        chip: PathLike = DEFAULT_CHIP,
        device: str = DEFAULT_DEVICE,
        calibration: PathLike | None = None,
        bench_file: PathLike | None = None,
        powered: bool = True,
        modes: Mapping[str, float | str] | None = None,
        project: PathLike | None = None,
        die: str = "",
        keep_frames: bool = False,
    ) -> Self:
        """Connect to a built-in chip or a description file, and load a calibration if given.

        A driver or a file of frames, as the device, takes no chip, and a stream takes a file with
        a `[stream]` table. Unless `powered`, or if the bench file feeds the die's rails, no pin is
        driven until `power_up`. Of `modes`, only the settings that decide the image's size are
        taken, since it cannot change later. With `project`, a folder, every result is stored there
        under the die's name, and with `keep_frames` its raw frames too.
        """
        die = check_die_name(die)
        if keep_frames and project is None:
            raise InputError("Raw frames are kept in a project. Name one, as with --project.")
        origin = Origin(str(chip), device, str(bench_file or ""))
        if source_kind(device).open_with_chip:
            bench = cls._open_with_chip(origin, *_own_instruments(origin))
        elif needs_no_chip(device):
            bench = cls._open_without_chip(origin, calibration)
        else:
            bench = cls._open_controller(origin, powered, modes or {})
            bench._modes = dict(modes or {})
        try:
            if die and bench.source.die not in ("", die):
                log.warning("The sensor calls itself '%s', and not '%s'.", bench.source.die, die)
            bench.die = die or bench.die
            if project is not None:
                bench.keeper = Journal(Project.open(project, create=True), bench, keep_frames)
            if calibration is not None:
                bench.load_calibration(calibration)
        except BaseException:
            bench.close()
            raise
        return bench

    @classmethod
    def _open_controller(
        cls, origin: Origin, powered: bool, modes: Mapping[str, float | str]
    ) -> Self:
        chip, equipment = load_chip(origin.chip).in_mode(modes), _equipment(origin)
        connection = connect(origin.device, rig_maker(chip), chip.shape)
        try:
            chip = _on_board(chip, connection.board, origin)
            stage = connection.emulator
            controller = Controller(connection.board, stage)
            rack, blank = equipment.rack(), Calibration(chip, chip.default_setup)
            instruments = equipment.instruments(stage, rack=rack)
            power = joined(chip.rails, equipment.fed, rack, controller, stage, not powered)
            return cls(blank, controller, instruments, origin, stage, power, rack)
        except BaseException:
            connection.board.close()
            raise

    @classmethod
    def _open_without_chip(cls, origin: Origin, calibration: PathLike | None) -> Self:
        if origin.chip not in (DEFAULT_CHIP, ANY, ""):
            raise InputError(f"{origin.device} says what its sensor is. Leave the chip out.")
        made_for = read_header(Path(calibration)) if calibration else None
        open_parts = source_kind(origin.device).open
        assert open_parts
        equipment = _equipment(origin)
        chip, source, instruments = open_parts(origin.device, equipment, made_for)
        try:
            origin = Origin("", origin.device, origin.bench_file)
            blank = Calibration(chip, chip.default_setup)
            return cls(blank, source, instruments, origin, rack=equipment.rack())
        except BaseException:
            source.close()
            raise

    @classmethod
    def _open_with_chip(
        cls,
        origin: Origin,
        instruments: tuple[Lamp, Meter | None],
        rack: Rack,
        earlier: Calibration | None = None,
    ) -> Self:
        open_source = source_kind(origin.device).open_with_chip
        assert open_source
        chip, source = open_source(origin.device, origin.chip, instruments[0])
        try:
            blank = Calibration(chip, chip.default_setup)
            calibration = carried_over(earlier, chip, origin.chip) if earlier else blank
            return cls(calibration, source, instruments, origin, rack=rack)
        except BaseException:
            source.close()
            raise

    @property
    def journal(self) -> Journal | None:
        """What stores its results, if it has a project."""
        return self.keeper if isinstance(self.keeper, Journal) else None

    @property
    def procedures(self) -> dict[str, Procedure]:
        """The procedures by name. `unavailable(bench)` says why one cannot run here."""
        return procedures_of(self.chip)

    def run(self, name: str, /, **parameters: Any) -> Result:
        """Run a procedure with no operator, as in `bench.run("measure noise", light=0.5)`."""
        return find_procedure(self.chip, name).execute(Run(self, Operator()), **parameters)

    def self_test(self) -> SelfTestResult:
        return cast(SelfTestResult, self.run("selftest"))

    def sweep(self, spans: Mapping[str, Wanted], **options: Any) -> SweepResult:
        """Measure at each value of one or two settings, as in `{"bias_v": (0.2, 1.5, 14)}`."""
        return cast(SweepResult, self.run("sweep", spans=spans, **options))

    def optimize(
        self, spans: Mapping[str, Wanted], *, keep: bool = True, **options: Any
    ) -> SearchResult:
        """Search settings, as in `{"bias_v": (0.2, 1.5)}`. With `keep`, the best stay applied."""
        return self._kept(self.run("optimize", spans=spans, **options), keep)

    def scan_eye(self, *, keep: bool = True, **options: Any) -> SearchResult:
        return self._kept(self.run("eye", **options), keep)

    def _kept(self, found: Result, keep: bool) -> SearchResult:
        assert isinstance(found, SearchResult)
        if keep:
            self.apply(found.optimized)
        return found

    def power_up(self, ask: Callable[[str], str] | None = None) -> PowerResult:
        """Bring the rails up in order. `ask`, such as `input`, is for those switched by hand."""
        return power_up(Run(self, CallbackOperator(ask) if ask else Operator()))

    def power_down(self, ask: Callable[[str], str] | None = None) -> None:
        """Release the pins, and take the rails down in reverse order."""
        if ask:
            power_down(Run(self, CallbackOperator(ask)))
        else:
            self.power.down()

    def change_die(self, name: str = "", ask: Callable[[str], str] | None = None) -> None:
        """Take pins and rails down, and start the next die's record. It is off until `power_up`."""
        self.need_controller()
        if ask:
            change_die(Run(self, CallbackOperator(ask)), name)
        else:
            self.power.down()
            self.begin_die(name)

    def read_fields(self) -> dict[str, float]:
        """Read the sensor's readable fields, each in its unit."""
        setup = self.calibration.setup
        found = ((state.field.at(setup), state.read) for state in read_fields(self))
        return {field.name: field.value_of(code) for field, code in found if code is not None}

    def reloaded(self) -> Self:
        """Read the chip file again, and return a new bench. On an error, this one goes on."""
        if source_kind(self.origin.device).open_with_chip:
            self.source.close()  # A port has one user at a time.
            instruments, rack = (self.light, self.meter), self.settings.rack
            bench = self._open_with_chip(self.origin, instruments, rack, self.calibration)
            return self._succeeded_by(bench)
        whole, board = (
            load_chip(self.origin.chip).in_mode(self._modes),
            self.need_controller().board,
        )
        chip = _on_board(whole, board, self.origin)
        equipment = _equipment(self.origin) if chip.rails != self.chip.rails else BenchFile()
        has_supply = any(isinstance(entry, ScpiSupplySettings) for entry in equipment.supplies)
        calibration = carried_over(self.calibration, chip, self.origin.chip)
        with error_context(self.origin.chip):
            if chip.rails != self.chip.rails and (self.power.is_real or has_supply):
                raise InputError("Its rails have changed. Connect again, and power up anew.")
            for configuration in map(chip.configure, (chip.default_setup, calibration.setup)):
                board.loader.check_fit(configuration.program, configuration.chain)
                if isinstance(self.chip, DrivenChip):
                    registers = configuration.contents.registers if configuration.contents else {}
                    check_limits_kept(self.chip.fields, chip.fields, registers)
            if self.emulator:
                self.emulator.change_die(rig_maker(chip), whole.shape)
        board.loader.forget()
        instruments, power = (self.light, self.meter), self.power
        if chip.rails != self.chip.rails:
            controller, is_off = self.need_controller(), not power.is_on
            power = joined(chip.rails, equipment.fed, Rack([]), controller, self.emulator, is_off)
        start = slew_start(self.chip.parameters, self._arrived, chip.parameters, calibration.setup)
        bench = type(self)(
            replace(calibration, setup=start),
            self.source,
            instruments,
            self.origin,
            self.emulator,
            power,
            self.settings.rack,
        )
        bench.restore(calibration)
        return self._succeeded_by(bench)

    def _succeeded_by(self, bench: Self) -> Self:
        bench.die, bench.identity = self.die, self.identity
        bench._modes = self._modes
        if journal := self.journal:
            bench.keeper = Journal(journal.project, bench, journal.keeps_frames, journal.goes_on)
        self.retire()
        return bench


def with_chip(origin: Origin, chip: str) -> Origin:
    """Another chip on the same board, or on the emulator where the device takes none."""
    takes_files_only = source_kind(origin.device).open_with_chip
    if needs_no_chip(origin.device) or (takes_files_only and chip in chip_names()):
        return Origin(chip, DEFAULT_DEVICE)
    return Origin(chip, origin.device, origin.bench_file)


def _on_board(chip: DrivenChip[Any], board: Board, origin: Origin) -> DrivenChip[Any]:
    rails = chip.rails
    with error_context(origin.chip):
        if clock_hz := board.loader.facts[Register.CLOCK_HZ]:
            chip = chip.at_clock(clock_hz)
        schedule = chip.configure(chip.default_setup).program.schedule
        share, why = board.loader.share_delivered(schedule)
        chip = chip.windowed(share, why) if why else chip
        if not board.loader.facts.get(Register.ABILITIES, 0) & Ability.COUNT_BIT:
            chip.unroll_writes()
    chip.rails = rails
    return chip


def _own_instruments(origin: Origin) -> tuple[tuple[Lamp, Meter | None], Rack]:
    if (equipment := _equipment(origin)).fed:
        log.warning("Your board powers its own sensor, so the bench file's supplies are not used.")
    return equipment.instruments(None), equipment.rack()


def _equipment(origin: Origin) -> BenchFile:
    return BenchFile.read(Path(origin.bench_file)) if origin.bench_file else BenchFile()
