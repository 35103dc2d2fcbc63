"""The public bench, which is opened by the names of its chip, device and files."""

from pathlib import Path
from typing import Self

from sensorbench.core.bench.bench_file import BenchFile
from sensorbench.core.bench.controller import Controller
from sensorbench.core.families.catalog import DEFAULT_CHIP, load_chip
from sensorbench.core.families.emulated import rig_maker
from sensorbench.core.files.settings import Origin
from sensorbench.core.files.toml_files import refusing
from sensorbench.core.files.writing import PathLike
from sensorbench.core.model.calibration import Calibration, carried_over
from sensorbench.core.procedures.unattended import UnattendedBench
from sensorbench.hw.connection import connect

DEFAULT_DEVICE = "emu://"


class Bench(UnattendedBench):
    """Use it from one thread at a time. docs/scripting.md lists the public members."""

    @classmethod
    def open(
        cls,
        chip: PathLike = DEFAULT_CHIP,
        device: str = DEFAULT_DEVICE,
        calibration: PathLike | None = None,
        bench_file: PathLike | None = None,
    ) -> Self:
        """Connect to a built-in chip or a description file, and load a calibration if given."""
        described = load_chip(chip)
        equipment = BenchFile.read(Path(bench_file)) if bench_file else BenchFile()
        connection = connect(device, rig_maker(described), described.shape)
        try:
            bench = cls(
                Calibration(described, described.default_setup),
                Controller(connection.board),
                equipment.instruments(connection.emulator),
                Origin(str(chip), device, str(bench_file or "")),
                connection.emulator,
            )
            if calibration is not None:
                bench.load_calibration(calibration)
        except BaseException:
            connection.board.close()
            raise
        return bench

    def reloaded(self) -> Self:
        """This bench under its description file as that is now. On a mistake, this one goes on."""
        chip, board = load_chip(self.origin.chip), self.need_controller().board
        calibration = carried_over(self.calibration, chip, self.origin.chip)
        with refusing(self.origin.chip):
            for configuration in map(chip.configure, (chip.default_setup, calibration.setup)):
                board.loader.check_fit(configuration.program, configuration.chain)
            if self.emulator:
                self.emulator.change_die(rig_maker(chip), chip.shape)
        board.loader.forget()
        instruments = self.light, self.meter
        bench = type(self)(calibration, self.source, instruments, self.origin, self.emulator)
        self._closed = True
        return bench
