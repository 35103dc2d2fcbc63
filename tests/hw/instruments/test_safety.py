"""No output is ever on above its limit, on mock instruments that keep a state."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest
from mock_instruments import Channel, Meter, Supply
from places import ROOT

from sensorbench.core import Bench, CheckError, InputError
from sensorbench.core.bench.bench_file import BenchFile

LAMP = {
    "set_current": "CURR {amps}",
    "on_open": ["OUTP ON"],
    "on_close": ["OUTP OFF"],
    "full_scale_amps": 0.1,
    "limit_amps": 0.15,
    "settle_s": 0,
}
SOURCE_METER = "+1.0E-01,+2.0E-06,+9.91E+37,+1.2E+03,+2.1E+04"
posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such thing.")


@pytest.fixture
def supply():
    with closing(Supply()) as mock:
        yield mock


@pytest.fixture
def meter():
    with closing(Meter()) as mock:
        yield mock


@pytest.fixture
def write(tmp_path):
    def writer(table, resource, **keys):
        keys = {"resource": resource, "visa_library": "@py", "timeout_s": 0.5} | keys
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        path = tmp_path / "bench.toml"
        path.write_text("\n".join([f'format_version = 1\n[{table}]\nkind = "scpi"', *lines]))
        return path

    return writer


@pytest.fixture
def lamp(write, supply):
    def maker(**keys):
        path = write("lamp", supply.resource, **LAMP | keys)
        return closing(BenchFile.read(path).instruments(None)[0])

    return maker


def soon(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def test_any_order_of_commands_is_safe(lamp, supply):
    for commands in itertools.permutations(["*RST", "INST:NSEL 2", "VOLT 5", "CURR 3", "OUTP ON"]):
        supply.channels, supply.selected = {n: Channel() for n in (1, 2, 3)}, 1
        with lamp(on_open=commands) as light:
            light.set(0.5)
            assert supply.channels[2] == Channel(0.05, 5, True, 0.05), commands
        assert supply.channels[2] == Channel(0, 5, False, 0.05)
        assert supply.channels[1] == supply.channels[3] == Channel(7, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"on_open": ["INST:NSEL 2", "OUTP ON"]},
        {"on_open": ["output:state 1", "*IDN?", "volt 5", "inst:nsel 2"]},
        {"on_open": ["INST:NSEL 2;:OUTP ON;:SOUR:VOLT 5;CURR 2"]},
        {"on_open": ["INST:NSEL 2", "APPL 5,3", "OUTP ON"], "on_close": ["CURR 3", "OUTP OFF"]},
        {"on_open": ["OUTP ON", "APPL CH2,5,3"]},
        {"on_open": ["OUTP CH2,ON"]},
        {"on_open": ["OUTP ON,(@2)"]},
        {"on_open": ["INST:NSEL 2", "LIGHT ON", "VOLT 5"]},
        {"set_current": "INST:NSEL 2;:CURR {amps}"},
        {"set_current": "APPL CH2,5,{amps}", "on_open": ["OUTP CH2,ON"]},
        {
            "set_current": "SOUR2:CURR {amps}",
            "on_open": ["OUTP CH2,ON", "SOUR2:CURR 1"],
            "on_close": ["OUTP CH2,OFF"],
        },
    ],
    ids=str,
)
@pytest.mark.parametrize("left_on", [False, True])
def test_no_other_channel_is_touched(lamp, supply, keys, left_on):
    supply.channels[1], supply.channels[2] = Channel(0.5, 3.3, True, 0.5), Channel(3, 0, left_on)
    supply.channels[2].volts = 0 if left_on else 5
    with lamp(**keys) as light:
        light.set(0.5)
        assert (supply.channels[2].amps, supply.channels[2].on) == (0.05, True)
    assert supply.channels[2].most_amps <= 0.05
    assert not supply.channels[2].on
    assert supply.channels[1] == Channel(0.5, 3.3, True, 0.5)


def test_a_file_may_feed_the_die_from_another_channel(lamp, supply):
    die = ["INST:NSEL 1", "VOLT 3.3", "CURR 0.5", "OUTP ON"]
    with lamp(on_open=[*die, "INST:NSEL 2", "OUTP ON"]) as light:
        light.set(0.2)
        supply.selected = 1  # At the front panel.
        light.set(0.5)
        supply.selected = 1
    assert supply.channels[1] == Channel(0.5, 3.3, True, 0.5)
    assert supply.channels[2] == Channel(0, 5, False, 0.05)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [(["INST:NSEL 2", "OUTP ON", "INST:NSEL 1"], "channel 2 on at"), (["*RCL 1"], "RCL")],
)
def test_what_cannot_be_made_safe_is_refused(lamp, supply, commands, cause):
    with pytest.raises(InputError, match=cause):
        lamp(on_open=commands)
    assert supply.heard == []


@pytest.mark.parametrize(
    ("rejects", "ignores", "keys", "cause"),
    [
        (["CURR"], [], {}, "rejects 'CURR 0.*-113"),
        (["OUTP"], [], {}, "rejects 'OUTP ON'"),
        ([], ["CURR"], {}, "reports 3 A"),
        ([], ["CURR", "SYST:ERR?"], {"read_current": "MEAS:CURR?"}, "reports 3 A"),
        ([], [], {"on_open": ["INST:NSEL 7", "OUTP ON"]}, "rejects 'INST:NSEL 7'"),
    ],
)
def test_a_source_that_does_not_take_it_stays_off(lamp, supply, rejects, ignores, keys, cause):
    supply.rejects, supply.ignores = rejects, ignores
    with lamp(**keys) as light:
        with pytest.raises(CheckError, match=cause):
            light.set(0.5)
        light.make_safe(0)
    assert not any(channel.on or channel.most_amps for channel in supply.channels.values())
    assert supply.channels[1].amps == (0 if rejects == ["OUTP"] else 3)


def test_a_source_that_stops_obeying_is_switched_off_with_no_on_close(lamp, supply, caplog):
    supply.queue.append('-410,"An old error"')
    with lamp(on_close=[]) as light:
        light.set(1)
        supply.rejects = ["CURR"]
        with pytest.raises(CheckError, match="rejects"):
            light.set(0.5)
        assert not supply.channels[1].on
    assert "switch it off by hand" in caplog.text


def test_a_source_that_answers_nothing_works_with_a_warning(lamp, supply, caplog):
    supply.ignores = ["SYST:ERR?", "CURR?"]
    with lamp(timeout_s=0.05) as light:
        light.set(0.5)
        soon(lambda: supply.channels[1] == Channel(0.05, 5, True, 0.05))
    assert "nothing checks" in caplog.text


@pytest.mark.parametrize(
    ("keys", "elements", "expected"),
    [
        ({}, "VOLT,CURR,RES,TIME,STAT", 0.5),
        ({"field": 2}, None, 0.5),
        ({"on_open": ["SOUR:FUNC CURR"], "full_scale_reading": 1}, "VOLT,CURR,RES,TIME,STAT", 0.1),
        ({}, None, "5 values.*field = 2"),
        ({"field": 3}, None, "no reading"),
        ({"field": 6}, None, "gives 5"),
        ({"on_open": ["NPLC 1"]}, None, "rejects 'NPLC 1'"),
    ],
)
def test_the_light_is_found_among_a_source_meters_values(write, meter, keys, elements, expected):
    meter.answers = {"READ?": SOURCE_METER} | ({"FORM:ELEM?": elements} if elements else {})
    meter.rejects = ["NPLC"]
    path = write("meter", meter.resource, **{"read": "READ?", "full_scale_reading": 4e-6} | keys)
    with Bench.open(bench_file=path) as bench:
        if isinstance(expected, str):
            with pytest.raises(CheckError, match=expected):
                bench.meter.read()
        else:
            assert bench.meter.read() == pytest.approx(expected)


@posix
def test_the_serial_line_is_set(write):
    import termios

    ours, theirs = os.openpty()
    keys = LAMP | {"baud_rate": 19200, "stop_bits": 2, "read_errors": "", "timeout_s": 0.05}
    path = write("lamp", f"ASRL{os.ttyname(theirs)}::INSTR", **keys)
    with Bench.open(bench_file=path) as bench:
        bench.light.set(0.5)
        _, _, control, _, speed, *_ = termios.tcgetattr(theirs)
    os.close(ours), os.close(theirs)
    assert (speed, bool(control & termios.CSTOPB)) == (termios.B19200, True)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("resources/benches/*.toml")), ids=lambda p: p.stem
)
def test_the_example_files_run_on_the_mocks(path, tmp_path, supply, meter):
    text = path.read_text()
    assert "UNTRIED" in text
    found = BenchFile.read(path)
    text = re.sub(r"(baud_rate|stop_bits) =.*", "", text)
    for settings, mock in ((found.lamp, supply), (found.meter, meter)):
        if settings:
            mocked = f'{mock.resource}"\nvisa_library = "@py"'
            text = text.replace(f'{settings.resource}"', mocked, 1)  # A comment may repeat it.
    (tmp_path / "bench.toml").write_text(text)
    if found.meter:
        values = [0] * ((found.meter.field or 1) - 1) + [found.meter.full_scale_reading / 2]
        meter.answers[found.meter.read] = ",".join(map(str, values))
    with Bench.open(bench_file=tmp_path / "bench.toml") as bench:
        bench.light.settle_s = 0
        bench.light.set(0.5)
        assert bench.meter.read() == pytest.approx(0.5 if found.meter else 0)
    most_amps = max(channel.most_amps for channel in supply.channels.values())
    assert most_amps == (found.lamp.full_scale_amps / 2 if found.lamp else 0)


SCRIPT = """
import sys, time
from sensorbench.core import Bench
Bench.open(bench_file=sys.argv[1]).light.set(0.5)
time.sleep(60)
"""
WINDOW = """
import sys
from sensorbench.app.gui.start import run_window
from sensorbench.core import Bench
from sensorbench.core.live.lighting import LampControl
look = LampControl.look
LampControl.look = lambda self: look(self) if self.level else self.set(0.5)
run_window(Bench.open(bench_file=sys.argv[1]), None)
"""
COMMAND = "-m", "sensorbench.app", "measure", "inl", "--bench"


@posix
@pytest.mark.parametrize(
    ("program", "name"),
    [
        (("-c", SCRIPT), "SIGTERM"),
        (("-c", SCRIPT), "SIGUSR1"),
        (COMMAND, "SIGQUIT"),
        (("-c", WINDOW), "SIGHUP"),
    ],
    ids=["script", "script too", "command", "window"],
)
def test_a_signal_that_ends_the_program_makes_the_lamp_safe(write, supply, program, name):
    path, channel = write("lamp", supply.resource, **LAMP | {"settle_s": 0.2}), supply.channels[1]
    number = getattr(signal, name)
    with subprocess.Popen(
        [sys.executable, *program, str(path)],
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as child:
        try:
            soon(lambda: channel.on and channel.amps)
            child.send_signal(number)
            child.wait(60)
        finally:
            child.kill()
    assert (channel.amps, channel.on) == (0, False)
