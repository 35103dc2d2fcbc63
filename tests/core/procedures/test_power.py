"""First power, on a mock supply that remembers what reached the die, and on the emulator."""

import csv
import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest
from mock_instruments import Supply

from sensorbench.app.cli import main
from sensorbench.core import Bench, CheckError, InputError, PowerError
from sensorbench.core.bench import power
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.calibration import calibrate
from sensorbench.core.report.survey import survey

RAILS = """
[[rails]]
name = "analog"
volts = 3.3
limit_amps = 0.05
expected_amps = 0.01
order = 2
settle_s = 0

[[rails]]
name = "core"
volts = 1.2
limit_amps = 0.02
expected_amps = [0.001, 0.003]
order = 1
settle_s = 0
"""
UP, DOWN = [(3, 1.2), (1, 3.3)], [(1, 0), (3, 0)]


@pytest.fixture
def supply():
    with closing(Supply()) as mock:
        mock.channels[1].ohms, mock.channels[3].ohms = 330, 600
        yield mock


@pytest.fixture
def files(supply, describe, tmp_path):
    def writer(channels="analog = 1, core = 3", more="", rails=RAILS):
        (path := tmp_path / "bench.toml").write_text(
            f'format_version = 1\n[[supplies]]\nkind = "scpi"\nresource = "{supply.resource}"\n'
            f'visa_library = "@py"\ntimeout_s = 0.5\nchannels = {{ {channels} }}\n{more}'
        )
        return {"chip": str(describe(rails)), "bench_file": str(path)}

    return writer


def lamp_on(supply, on_open):
    return (
        f'[lamp]\nkind = "scpi"\nresource = "{supply.resource}"\non_open = {json.dumps(on_open)}\n'
        'set_current = "CURR {amps}"\nfull_scale_amps = 0.1\nlimit_amps = 0.15\nsettle_s = 0\n'
    )


@pytest.mark.parametrize("switches_all", [False, True])
def test_rails_come_up_in_order_and_go_down_in_reverse(supply, files, switches_all):
    supply.switches_all, supply.channels[2].volts = switches_all, 0
    with Bench.open(**files()) as bench:
        with pytest.raises(PowerError, match="Power it up"):
            bench.capture()
        assert not supply.heard
        found = bench.power_up().results
        assert supply.changes == UP
        assert bench.capture().shape == (1, 1, 128)
    assert supply.changes == UP + DOWN
    assert not any(channel.on for channel in supply.channels.values())
    assert [supply.channels[n].most_amps for n in (1, 2, 3)] == [0.05, 0, 0.02]
    assert found["analog"]["running_amps"] == pytest.approx(0.01)
    assert found["core"]["verdict"] == found["analog"]["verdict"] == "as expected"


def test_no_pin_moves_until_every_rail_is_up_and_all_is_loaded_again(supply, files, monkeypatch):
    with Bench.open(**files()) as bench:
        die, live = bench.emulator.bus._die, []
        for name in ("shift", "convert"):
            real = getattr(die, name)
            spy = lambda x, real=real, name=name: live.append((name, len(supply.live()))) or real(x)  # noqa: E731
            monkeypatch.setattr(die, name, spy)
        for _ in range(2):
            bench.set(ramp_steps=20)
            bench.power_up()
            bench.power_down()
            assert set(live) == {("shift", 2), ("convert", 2)}
            live.clear()


def test_a_short_is_named_and_found_at_the_first_step_of_a_slow_rise(supply, files):
    supply.channels[1].ohms = 1
    with Bench.open(**files(rails=RAILS.replace("order = 2", "order = 2\nsteps = 3"))) as bench:
        with pytest.raises(PowerError, match=r"analog draws 50 mA.*solder bridge"):
            bench.power_up()
        assert supply.changes == [(3, 1.2), (1, 1.1), *DOWN]


def test_odd_currents_are_said(supply, files):
    supply.channels[1].ohms, supply.channels[3].ohms = 1e6, 120
    with Bench.open(**files()) as bench:
        high, low = bench.power_up().notes
    assert "core is high" in high
    assert "analog is low" in low


@pytest.mark.parametrize("fault", ["rejects", "ignores"])
@pytest.mark.parametrize("command", ["CURR", "VOLT"])
def test_nothing_is_switched_on_unless_the_supply_took_its_settings(supply, files, fault, command):
    setattr(supply, fault, (command,))
    with Bench.open(**files()) as bench, pytest.raises(CheckError, match="not brought up"):
        bench.power_up()
    assert supply.changes == []


class Meddler(Operator):
    def __init__(self, action):
        self.action = action

    def report(self, progress):
        if progress.frames == 40:
            self.action()


@pytest.mark.parametrize("event", ["latch-up", "button"])
def test_a_wizard_ends_with_the_die_off(supply, files, monkeypatch, event):
    def act():
        if event == "button":
            bench.power.ask_off()
        else:
            supply.channels[3].ohms = 2
            monkeypatch.setattr(power, "ROUND_S", 0)

    with Bench.open(**files()) as bench:
        bench.power_up()
        before, run = bench.calibration, Run(bench, Meddler(act))
        with pytest.raises(PowerError, match="switched off" if event == "button" else "core draws"):
            calibrate(run, bench.chip.procedures(["flat"], {}))
        assert (supply.changes, bench.calibration) == (UP + DOWN, before)
        assert run.frames_used <= 42


def test_the_operator_switches_the_other_rails_in_their_turn(supply, files):
    def ask(text):
        asked.append((text.split(".")[0], len(supply.live())))
        return "2,0"

    asked = []
    more = '[[supplies]]\nkind = "manual"\nrails = ["core"]'
    with Bench.open(**files("analog = 1", more)) as bench:
        with pytest.raises(CheckError, match="no terminal"):
            bench.power_up()
        assert bench.power_up(ask).results["core"]["idle_amps"] == 0.002
        assert [live for _, live in asked] == [0, 0, 0]
        assert supply.live() == {1: 3.3}
        bench.power_down(ask)
        assert asked[-1] == ("Switch the rail core off", 0)
        with pytest.raises(PowerError, match=r"by hand now: core.*core draws 20 mA"):
            bench.power_up(lambda _: "20")


def test_the_lamp_may_share_the_supply(supply, files):
    more = lamp_on(supply, ["INST:NSEL 2", "OUTP ON"])
    with Bench.open(**files(more=more)) as bench:
        bench.power_up()
        bench.light.set(0.5)
        bench.power.read()
        bench.light.set(1)
        assert [supply.channels[n].amps for n in (1, 2, 3)] == [0.05, 0.1, 0.02]
    assert not supply.live().keys() & {1, 3}


def test_files_that_could_harm_a_die_are_refused(supply, files):
    for cause, *parts in (
        ("reset would switch", "analog = 1, core = 3", lamp_on(supply, ["*RST", "INST:NSEL 2"])),
        ("another channel", "analog = 1, core = 3", lamp_on(supply, ["OUTP ON"])),
        ("another channel", "analog = 1, core = 3", lamp_on(supply, ["OUTP CH3,ON"])),
        ("could switch an output", "analog = 1, core = 3", 'on_open = ["SYST:REM;OUTP ON"]'),
        ("channel of its own", "analog = 1, core = 1"),
        ("rail 'Core'", "analog = 1, Core = 3"),
        ("clear above", "core = 1", "", RAILS.replace("0.05", "0.01")),
        ("two rails", "core = 1", "", RAILS.replace("analog", "core")),
        (r"\[\[rails\]\]", "core = 1", "", "[rails.core]\nvolts = 1"),
    ):
        with pytest.raises(InputError, match=cause):
            Bench.open(**files(*parts))
    assert not supply.heard


def test_a_reload_cannot_change_a_live_rail(files):
    with Bench.open(**files()) as bench:
        bench.power_up()
        files(rails=RAILS.replace("3.3", "33"))
        with pytest.raises(InputError, match="rails have changed"):
            bench.reloaded()


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGHUP.")
def test_a_script_that_is_hung_up_on_takes_the_rails_down(supply, files):
    script = (
        "import signal; from sensorbench.core import Bench\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"  # The tests may run under nohup.
        f"Bench.open(**{files()!r}).power_up(); signal.raise_signal(signal.SIGHUP)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 128 + signal.SIGHUP
    )
    assert supply.changes == UP + DOWN


def test_a_command_powers_the_die_and_reports_what_it_takes(supply, files, capsys):
    chip, bench_file = files().values()
    assert main(["measure", "power", "--chip", chip, "--bench", bench_file, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    watts = 3.3**2 / 330 + 1.2**2 / 600
    assert found["power_mw"] == pytest.approx(1e3 * watts, rel=1e-3)
    assert found["core_power_mw"] == pytest.approx(2.4)
    assert found["conversion_energy_nj"] == pytest.approx(1e9 * watts * 0.225 / 128, rel=0.01)
    assert supply.changes == UP + DOWN


@pytest.mark.parametrize(
    ("options", "tripped"), [("", None), ("short=vdda", "vdda"), ("latch_up=vddd", "vddd")]
)
def test_the_emulated_die_rehearses_first_power(options, tripped, capsys, tmp_path):
    line = ["power", "--chip", "hdr-pixel", "--device", f"emu://?{options}", "--json"]
    assert main([*line, "-o", str(tmp_path / "log.csv")]) == bool(tripped)
    found = json.loads(capsys.readouterr().out)
    assert (found["tripped"], found["notes"]) == (tripped, [])
    rows = list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))
    assert float(rows[0]["amps"]) == pytest.approx(0.002, rel=0.5)
    assert (float(rows[-1]["amps"]) == 0.02) == bool(tripped)


def test_a_latch_up_in_a_runs_last_frames_leaves_no_result(open_bench):
    bench = open_bench("latch_up=vdda&latch_after_s=54")
    bench.power_up()
    with pytest.raises(PowerError, match="vdda draws 10 mA"):
        bench.calibrate("flat")
    assert not bench.calibration.results


def test_the_report_gives_power_and_energy_as_the_paper_does(open_bench):
    figures = {f.key: f.value for f in survey(Run(open_bench(), Operator())).figures}
    assert figures["dark_conversion_energy_nj"] == pytest.approx(28.58 + 0.077, rel=0.1)
    assert figures["power_mw"] > 4 * figures["dark_power_mw"]
