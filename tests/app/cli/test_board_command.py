"""`board build` as far as the tools, which benchmarks/synthesis.py runs for real."""

import csv
import json
import os
import re
from pathlib import Path

import pytest

from sensorbench.core.families.building import needs_of
from sensorbench.core.families.catalog import chip_names, examples, load_chip, write_template
from sensorbench.hw.gateware import arty
from sensorbench.hw.gateware.bitstream import build, sizes, tools
from sensorbench.hw.gateware.target import XILINX_7

BUILD = "board build --chip timemode-128 -o out"


@pytest.fixture
def routed_at(monkeypatch):
    """In the tools' place, a report that the die's clock reaches so many MHz."""

    def pretend(mhz):
        def run(folder, name, _command):
            fmax = {"$glbnet$die_clk": {"constraint": 50, "achieved": mhz}}
            used = {cell: {"used": 1, "available": 2} for cell in tools.CELLS}
            (folder / "report.json").write_text(json.dumps({"fmax": fmax, "utilization": used}))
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


@pytest.mark.skipif(os.name == "nt", reason="The stand-in is a shell script.")
def test_load_hands_the_bitstream_to_openfpgaloader(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "board build" in cli("board load -o .").err
    (bitstream := tmp_path / "colorlight-i9.bit").touch()
    assert "apt install" in cli("board load -o .").err
    (loader := tmp_path / "openFPGALoader").write_text('#!/bin/sh\necho "$@" > told')
    loader.chmod(0o755)
    assert cli("board load -o . --flash").status == 0
    assert Path("told").read_text() == f"-b colorlight-i9 -f {bitstream}\n"
    loader.write_text("#!/bin/sh\necho no cable found; exit 1")
    assert "no cable found" in cli("board load -o .").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--board i10", "arty-a7, colorlight-i9"),
        ("--ip 127.0.0", "cannot be at"),
        ("--clock-hz 50", "cannot be 50 Hz"),
        ("--clock-hz 47123457", "cannot make a clock"),
    ],
)
def test_what_cannot_be_built_is_refused(cli, options, cause):
    ran = cli(f"{BUILD} --sources-only {options}")
    assert ran.status == 2
    assert cause in ran.err


@pytest.mark.parametrize("name", [*chip_names(), *examples()])
def test_every_chip_of_ours_fits_the_colorlight(name, tmp_path):
    if name in examples():
        write_template(path := tmp_path / "chip.toml", name)
    chip = load_chip(path if name in examples() else name).at_clock(50_000_000)
    program, target = chip.configure(chip.default_setup).program, build.find_target("colorlight-i9")
    design = build.design_for(target, program, needs_of(chip), "127.0.0.2")
    assert {wire.signal.partition("[")[0] for wire in design.wires} >= set(program.pins)


def test_the_arty_fits_by_xilinxs_rule():
    """Each bank's depth goes up to a power of two, and a RAMB36 holds 1024 words."""
    program, chains, ring, delay, record, bridges = 4 * 2, 2 * (4 + 1), 16 + 1, 1, 5, 5
    by_hand = program + chains + ring + delay + record + bridges
    assert sizes.block_rams(arty.SIZES, XILINX_7) == by_hand <= 50
