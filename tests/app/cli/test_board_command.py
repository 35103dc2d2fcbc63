"""`board build` as far as the tools, which benchmarks/synthesis.py runs for real."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.sensors.building import needs_of
from sensorbench.core.sensors.catalog import chip_names, examples, load_chip, write_template
from sensorbench.hw.board import fit
from sensorbench.hw.gateware import arty
from sensorbench.hw.gateware.bitstream import build, sizes, tools
from sensorbench.hw.gateware.target import XILINX_7

BUILD = "board build --chip timemode-128 -o out"
CAPACITIES = "PROGRAM_STEPS", "EXTRA_STEPS", "CHAIN_WORDS", "DELAY_CLOCKS"


@pytest.fixture
def routed_at(monkeypatch):
    """In the tools' place, a report that the die's clock reaches so many MHz."""

    written = []

    def write_once(design, folder, real=build.write_sources):
        """Elaborating takes seconds, and gives the same each time."""
        written[:] = written or [real(design, folder)]
        return written[0]

    monkeypatch.setattr(build, "write_sources", write_once)

    def pretend(mhz, pad_ns=5):
        def run(folder, name, _command):
            fmax = {"$glbnet$die_clk": {"constraint": 50, "achieved": mhz}}
            used = {cell: {"used": 1, "available": 2} for cell in tools.CELLS}
            pad = {"from": "posedge $glbnet$die_clk", "to": "<async>", "path": [{"delay": pad_ns}]}
            report = {"fmax": fmax, "utilization": used, "critical_paths": [pad]}
            (folder / "report.json").write_text(json.dumps(report))
            if name == "ecppack":
                (folder / "board.bit").write_bytes(b"bits")

        monkeypatch.setattr(tools, "_run", run)
        monkeypatch.setattr(tools, "check_installed", lambda _: None)

    return pretend


def test_the_wiring_table_is_what_the_tools_are_told(cli):
    write_template(Path("vga.toml"), "rolling")
    built = cli("board build --chip vga.toml -o out --sources-only --json").json
    with Path("out/wiring.csv").open(newline="") as file:
        balls = {row["signal"]: row["FPGA ball"] for row in csv.DictReader(file)}
    sites = re.findall(r'COMP "(\w+)" SITE "(\w+)"', Path("out/gateware/board.lpf").read_text())
    assert len({site for _, site in sites}) == len(sites)
    told = dict(sites)
    assert [balls[name] for name in ("select", "gray[2]", "data[9]")] == [
        told[f"die_{pad}"] for pad in ("lines_2", "lines_28", "data_9")
    ]
    assert built["clock_hz"] == 50_000_000


def test_a_missed_clock_leaves_no_bitstream(cli, routed_at):
    routed_at(50.5)
    assert cli(f"{BUILD} --json").json["clocks"]["die"]["reached_mhz"] == 50.5
    assert Path("out/colorlight-i9.bit").exists()
    routed_at(49.9)
    ran = cli(BUILD)
    assert (ran.status, [*Path("out").rglob("*.bit")]) == (1, [])
    assert "reaches 49.9 MHz of the 50 needed" in ran.err
    routed_at(60, pad_ns=8.1)
    assert "8.1 ns of the 8.0 allowed" in cli(BUILD).err


@pytest.mark.skipif(os.name == "nt", reason="The stand-in is a shell script.")
def test_load_hands_the_bitstream_to_openfpgaloader(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "board build" in cli("board load -o .").err
    (bitstream := tmp_path / "colorlight-i9.bit").touch()
    assert "apt install" in cli("board load -o .").err
    (loader := tmp_path / "openFPGALoader").write_text('#!/bin/sh\necho "$@" > told')
    loader.chmod(0o755)
    assert cli("board load -o . --flash").status == 0
    assert Path("told").read_text() == f"-b colorlight-i9 -f --unprotect-flash {bitstream}\n"
    loader.write_text("#!/bin/sh\necho no cable found; exit 1")
    assert "no cable found" in cli("board load -o .").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--board i10", "arty-a7, arty-a7-100t, colorlight-i9"),
        ("--ip 127.0.0", "cannot be at"),
        ("--clock-hz 50", "cannot be 50 Hz"),
        ("--clock-hz 47123457", "cannot make a clock"),
    ],
)
def test_what_cannot_be_built_is_refused(cli, options, cause):
    ran = cli(f"{BUILD} --sources-only {options}")
    assert ran.status == 2
    assert cause in ran.err


@pytest.mark.parametrize("name", [*chip_names(), *examples(), "wide-i2c"])
def test_each_board_runs_all_that_its_chip_needs(name, tmp_path):
    path = name
    if name not in chip_names():
        write_template(path := tmp_path / "chip.toml", name.replace("wide-i2c", "mt9v034"))
        text = path.read_text().replace("columns = 640", "columns = 32")  # For speed.
        path.write_text(text.replace("a8 d16", "a16 d16") if name == "wide-i2c" else text)
    chip = load_chip(path)
    program, built = chip.configure(chip.default_setup).program, []
    for board in ("colorlight-i9", "arty-a7", "arty-a7-100t"):
        try:
            design = build.design_for(
                build.find_target(board), program, needs_of(chip), "127.0.0.2"
            )
        except InputError as error:
            assert board != "colorlight-i9"
            assert "free pins" in str(error)  # noqa: PT017
            continue
        assert {wire.signal.partition("[")[0] for wire in design.wires} >= set(program.pins)
        built.append(
            {key: design.sizes[size] for key, (_, size) in fit.SIZES.items() if size in CAPACITIES}
        )
    for facts in {tuple(each.values()): each for each in built}.values():
        with Bench.open(path, powered=False) as bench:
            bench.controller.board.loader.facts |= facts
            bench.power_up()
            assert bench.self_test().passed
            assert bench.controller.board.loader.facts.items() >= facts.items()


def test_i2c_is_tied_and_has_no_pull_down_whatever_the_locale(tmp_path):
    write_template(tmp_path / "i2c.toml", "mt9v034")
    command = "-m sensorbench.app board build --chip i2c.toml -o . --sources-only"
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run(
        [sys.executable, *command.split()], cwd=tmp_path, env=os.environ | ascii_only, check=True
    )
    with (tmp_path / "wiring.csv").open(newline="") as file:
        notes = {row["signal"]: row["note"] for row in csv.DictReader(file) if row["note"]}
    assert sorted(note[:10] for note in notes.values()) == [
        "open drain",
        "open drain",
        "tie it to ",
    ]
    assert (tmp_path / "gateware/board.lpf").read_text().count("PULLMODE=NONE") == 3


def test_the_colorlights_pins_are_those_of_its_headers():
    header = build.find_target("colorlight-i9").header
    known = {"P2 pin 3": "K18", "P2 pin 16": "J20", "P3 pin 28": "F20", "P4 pin 12": "A2"}
    assert header.items() >= (known | {"P5 pin 7": "E17", "P6 pin 15": "T1"}).items()
    assert not {"H16", "H17", "G18", "F18", "H18", "J17"} & set(header.values())
    assert not {1, 2, 8, 10, 11, 20, 21, 23, 29, 30} & {int(pin.split()[-1]) for pin in header}


def test_the_arty_fits_by_xilinxs_rule():
    """Each bank's depth goes up to a power of two, and a RAMB36 holds 1024 words."""
    program, chains, ring, delay, record, bridges = 4 * 2, 2 * (4 + 1), 16 + 1, 1, 5, 5
    by_hand = program + chains + ring + delay + record + bridges
    assert sizes.block_rams(arty.SIZES, XILINX_7) == by_hand <= 50
