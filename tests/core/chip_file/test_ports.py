"""Register ports: against Verilog, against sigrok's decoders, and when things go wrong."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from sensorbench.core import Bench, BoardError, InputError
from sensorbench.core.model.waveform_files import export_waveforms
from sensorbench.core.sensors.catalog import load_chip
from sensorbench.hw.families.described.listeners import Listener
from sensorbench.hw.registers import Register

SMALL = "rows = 480", "rows = 8", "columns = 752", "columns = 16"
READ = {"part": 0xC3, "mode": 6, "vref": 0.5, "trim": -5, "ibias": 31.5}


@pytest.fixture
def vref_codes(monkeypatch):
    """Each that the emulated die has held, also between the writes of its two registers."""
    codes, store = [], Listener._store

    def spy(self, address, value):
        store(self, address, value)
        if self.port.name == "spi" and address in (4, 5) and {4, 5} <= self.registers.keys():
            codes.append(self.registers[4] << 8 | self.registers[5])

    monkeypatch.setattr(Listener, "_store", spy)
    return codes


def test_every_kind_of_port_on_the_verilog_controller(simulated, example):
    bench = simulated(example("ports"), "ports")
    assert bench.capture().ravel().tolist() == [0x8D, 250, 0xFFB, 43 << 2, 37, 0x5A]
    assert bench.read_fields() == READ
    bench.set(mode="slow", vref=0.62, trim=0x123, ibias=12, level=63)
    assert bench.capture().ravel().tolist() == [0x83, 310, 0x123, 56 << 2, 63, 0x5A]
    stuck = "[fields]", '[fields]\nflag = { port = "spi", address = 3, default = 0xFF }'
    findings = simulated(example("ports", *stuck), "ports").self_test().findings
    assert [text.partition(".")[0] for text in findings] == ["flag reads back 0x7F for 0xFF"]
    with pytest.raises(BoardError, match="identity part reads 0x61 for 0xC3"):
        simulated(example("ports", '"10 MHz"', '"50 MHz"'), "ports").capture()


def test_the_emulated_die_takes_its_registers_from_its_pins(open_bench, example):
    bench = open_bench("noise=0&mismatch=0", example("ports"))
    assert bench.read_fields() == READ

    def signal():
        bench.light.set(0)
        dark = bench.capture().mean()
        bench.light.set(0.2)
        return bench.capture().mean() - dark

    before = signal()
    bench.set(vref=0.6, level=50, ibias=15, trim=-7)
    assert signal() / before == pytest.approx(1.2 * 50 / 37 * 15 / 31.5 * 1.4, rel=0.003)
    after = signal()
    bench.power_down()
    bench.power_up()
    assert signal() == after
    bench.controller.board.access.set(Register.DRIVE, 0)  # As the watchdog does.
    assert signal() == after


def decoded(tmp_path, chip, decoder, *annotations, reading=False):
    if not shutil.which("sigrok-cli"):
        pytest.skip("sigrok-cli is not installed")
    contents = chip.configure(chip.default_setup).contents
    program = contents.shown()
    if reading:
        (program,) = contents.programs(contents.reading(contents.fields[0].places[0]), 2048)
    export_waveforms(path := tmp_path / "bus.vcd", program)
    path.write_text(re.sub("(?m)^z", "1", path.read_text()))  # The pull-ups.
    command = [
        "sigrok-cli",
        "-I",
        "vcd:downsample=10",
        "-i",
        path,
        "-P",
        decoder,
        "-A",
        *annotations,
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.partition(": ")[2] for line in lines]


@pytest.mark.parametrize("mode", range(4))
def test_sigrok_reads_spi_in_each_mode(tmp_path, example, mode):
    chip = load_chip(example("topmetal-se", "mode = 1", f"mode = {mode}"))
    decoder = f"spi:clk=sclk:mosi=din:cs=sync:wordsize=32:cpol={mode >> 1}:cpha={mode & 1}"
    volts = 0.3, 1.5, 1.14, 0.696, 1.143, 0.5, 0.3, 1.0
    commands = [3 << 24 | k << 20 | round(v / 2.5 * 65536) << 4 for k, v in enumerate(volts)]
    words = decoded(tmp_path, chip, decoder, "spi=mosi-data")
    assert [int(word, 16) for word in words] == [0x0800_0001, *commands]


def test_sigrok_reads_i2c(tmp_path, example):
    chip = load_chip(example("mt9v034", '"25 MHz"', '"1 MHz"'))
    kinds = "i2c=start:repeat-start:stop:address-read:address-write:data-read:data-write:warnings"
    seen = decoded(tmp_path, chip, "i2c:scl=scl:sda=sda", kinds)
    opening = ["Start", "Write", "Address write: 48"]
    assert seen[:7] == [*opening, "Data write: 03", "Data write: 01", "Data write: E0", "Stop"]
    assert (len(seen), seen.count("Stop")) == (9 * 7, 9)
    assert decoded(tmp_path, chip, "i2c:scl=scl:sda=sda", kinds, reading=True) == [
        *[*opening, "Data write: 00", "Start repeat", "Read", "Address read: 48"],
        *["Data read: FF", "Data read: FF", "Stop"],
    ]


@pytest.mark.parametrize(
    ("options", "finding"),
    [
        ("stuck_pin=2", "Nothing answers at the I2C address 0x48 of the port i2c"),
        ("stuck_bit=10", "sda is low while the I2C bus of the port i2c is at rest"),
        ("identity=4881", "The identity chip_version reads 0x1311 for 0x1324"),
    ],
)
def test_a_port_that_fails_is_named(open_bench, example, options, finding):
    bench = open_bench(options, example("mt9v034", *SMALL))
    assert [text[: len(finding)] for text in bench.self_test().findings] == [finding]
    with pytest.raises(BoardError, match=finding):
        bench.capture()


def test_nothing_takes_a_bias_past_its_limits(open_bench, example, tmp_path, vref_codes):
    wide = Bench.open(example("ports", '"0.9 V"', '"1.5 V"'))
    wide.set(vref=1.4)
    wide.calibration.save(tmp_path / "wide.json")
    vref_codes.clear()
    bench = open_bench("", example("ports"))
    for attempt in (
        lambda: bench.set(vref=0.901),
        lambda: bench.apply(wide.calibration),
        lambda: bench.load_calibration(tmp_path / "wide.json"),
        lambda: bench.sweep({"vref": (0.4, 1, 3)}),
        lambda: bench.edit(bench.calibration.setup.with_values(vref=float("nan"))),
    ):
        with pytest.raises(InputError, match=r"vref cannot be .* from 0.3 to 0.9"):
            attempt()
    for change in ('"0.9 V"', '"1.5 V"'), ('"2 mV"', '"1 mV"'), ('"9 to 0"', '"11 to 2"'):
        example("ports", *change)
        with pytest.raises(InputError, match="vref could now pass the limits that it had"):
            bench.reloaded()
    bench.sweep({"vref": (0.3, 0.9, 2)}, frames=2)
    assert (min(vref_codes), max(vref_codes)) == (150, 450)


def test_a_bias_is_slewed_also_by_a_reload(open_bench, example, vref_codes):
    one = '[4, 5], bits = "9 to 0"', '[4, 5], bits = "7 to 0"', '"2 mV"', '"4 mV"'
    bench = open_bench("", example("ports", *one))
    bench.set(vref=0.9)
    example("ports", *one, '"0.5 V"', '"0.4 V"')
    with bench.reloaded() as again:
        assert again.read_fields()["vref"] == 0.4
    assert max(vref_codes) == 225
    assert 0 < np.abs(np.diff(vref_codes)).max() <= 50 // 4


def test_a_field_says_what_the_die_gets_and_is_saved(open_bench, example, tmp_path):
    bench = open_bench("", example("ports"))
    digest = bench.configuration.digest
    bench.set(ibias=39.9, mode=1)
    assert bench.configuration.digest != digest
    assert bench.calibration.setup.settings == {"ibias": 39, "mode": 1}
    rows = bench.sweep({"ibias": (10, 14, 9)}, frames=2).rows
    assert [row["ibias"] for row in rows] == [10.5, 12, 13.5]
    with pytest.raises(InputError, match="Give Slow or fast"):
        bench.set(mode=2)
    bench.calibration.save(path := tmp_path / "die.json")
    assert '"spi 0x02":"0x83"' in path.read_text()
    with Bench.open(example("ports"), calibration=path) as other:
        assert other.read_fields() == READ | {"ibias": 39, "mode": 1}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (', max = "0.9 V"', "", "fields.vref is a bias"),
        ('"0.5 V"', '"1 V"', "fields.vref.default is 1 V, outside 0.3 to 0.9 V"),
        ('step = "2 mV", ', "", "fields.vref.default has a unit. Give step"),
        ("[4, 5]", "[4, 2]", "fields.vref and mode share bits of register 0x02"),
        ("[4, 5]", "[4, 128]", "fields.vref.address is 0x80"),
        ('"3:1"', '"8:1"', "fields.mode.bits is '8:1'. Give one bit from 0 to 7"),
        ("Slow", "2", "fields.mode.choices has '2'"),
        ('port = "counted"', 'port = "count"', "fields.level.port is count. Choose from spi"),
        ("default = 37", "identity = 37", "fields.level.identity needs a port that can be asked"),
        ('{ pin = 2, idle = "high" }', "2", "ports.spi.select is cs, whose level at rest"),
        ('"0 a7 d8"', '"w a7 d8"', "ports.spi.word is 'w a7 d8', which has the group 'w'"),
        ("reply = 13", "reply = 3", "reply of sdio is on data line 3, which carries pixels"),
        ('word = "d40"', 'word = "d40"\nmode = 2', "ports.chain.mode is 2, whose clock rests high"),
        ("[emulator]", '[[setup]]\nwrite = "spi"\nvalues = { 4 = 3 }\n[emulator]', "the bias vref"),
    ],
)
def test_a_mistake_is_named_by_its_key(example, old, new, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load_chip(example("ports", old, new))


def test_the_self_test_pulses_no_pin_that_loads_a_bias(open_bench, example):
    checks = open_bench("", example("m64282fp")).self_test().checks
    assert "; not load," in next(check.seen for check in checks if check.name == "Control pins")


def test_an_exposure_in_a_register_serves_the_dark_current(open_bench, example):
    bench = open_bench("dark_current=0.02", example("mt9v034", *SMALL))
    expected_lsb_s = 0.02 * 0.96 * 1023 / 16.24e-3
    assert bench.measure("dark").figures["dark_current_lsb_per_s"] == pytest.approx(
        expected_lsb_s, 0.05
    )
