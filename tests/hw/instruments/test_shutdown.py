"""Shared instruments, dead links and signals: what is refused, and how all goes off."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest
from mock_instruments import Channel, Supply

from sensorbench.core import Bench, BoardError, CheckError, InputError, PowerError
from sensorbench.core.model.rails import Rail
from sensorbench.hw.links import link

RAIL = '[[rails]]\nname = "vdda"\nvolts = 1.8\nlimit_amps = 0.02\nsettle_s = 0\n'
SECOND_RAIL = RAIL.replace("vdda", "vio").replace("1.8", "3.3")
posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such signals.")


@pytest.fixture
def supply():
    with closing(Supply()) as mock:
        mock.channels[2].ohms = 600
        yield mock


@pytest.fixture
def files(supply, describe, tmp_path):
    def writer(on_open=("INST:NSEL 3", "VOLT 5", "OUTP ON"), lamp_at=None, rails=RAIL, more=""):
        common = 'kind = "scpi"\nvisa_library = "@py"\ntimeout_s = 0.3\n'
        (path := tmp_path / "bench.toml").write_text(
            f'format_version = 1\n[lamp]\n{common}resource = "{lamp_at or supply.resource}"\n'
            f'on_open = {json.dumps(on_open)}\non_close = ["OUTP OFF"]\nsettle_s = 0\n'
            'set_current = "CURR {amps}"\nfull_scale_amps = 0.1\nlimit_amps = 0.15\n'
            f'[[supplies]]\n{common}resource = "{supply.resource}"\n'
            + (more or "channels = { vdda = 2 }\n")
        )
        return {"chip": str(describe(rails)), "bench_file": str(path)}

    return writer


def soon(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def script(text, files, **keys):
    opening = f"import time\nfrom sensorbench.core import Bench\nb = Bench.open(**{files!r})\n"
    return subprocess.Popen(
        [sys.executable, "-c", opening + text], stderr=subprocess.PIPE, text=True, **keys
    )


@pytest.mark.parametrize(
    "on_open",
    [["INST P25V"], ["INST:NSEL 02"], ["INST OUT2"], ["INST:NSEL 2", "VOLT 5", "INST:NSEL 3"]],
)
def test_a_lamp_on_a_rails_channel_is_refused_by_the_file(supply, files, on_open):
    with pytest.raises(InputError, match="another channel"):
        Bench.open(**files(on_open, supply.resource.replace("TCPIP", "tcpip0")))
    assert not supply.heard


@pytest.mark.parametrize("first", ["lamp", "rails"])
@pytest.mark.parametrize("alias", ["channel", "address"])
def test_what_no_file_shows_is_found_with_the_outputs_off(supply, files, alias, first):
    keys = {"on_open": ["INST SECOND", "VOLT 5", "OUTP ON"]}
    if alias == "address":
        keys = {"on_open": ["INST:NSEL 2", "VOLT 5", "OUTP ON"], "lamp_at": supply.listen()}
    with Bench.open(**files(**keys)) as bench, pytest.raises(CheckError, match="rail vdda"):
        bench.light.set(0.5) if first == "lamp" else bench.power_up()
    assert supply.changes == []


def test_two_rails_on_one_channel_are_refused_before_either_is_on(supply, files):
    more = 'select = "INST {channel}"\nchannels = { vio = "P25V", vdda = "SECOND" }'
    bench = Bench.open(**files(rails=SECOND_RAIL + RAIL, more=more))
    with bench, pytest.raises(CheckError, match="follows another"):
        bench.power_up()
    assert supply.changes == []


@pytest.mark.parametrize("switches_all", [False, True])
def test_an_unnamed_channel_never_comes_on(supply, files, switches_all, caplog):
    supply.switches_all = switches_all
    with Bench.open(**files()) as bench:
        bench.power_up()
        bench.light.set(0.5)
        bench.light.close()
        assert supply.live().get(2) == 1.8
        assert not supply.channels[3].drawn_amps
    assert [supply.channels[n].most_amps for n in (1, 2, 3)] == [0, 0.02, 0.05]
    assert supply.channels[1] == Channel(3, 0 if switches_all else 5)
    assert ("Channel 1" in caplog.text) == switches_all
    assert not supply.live()


def test_the_lamp_may_be_lit_first_on_a_shared_switch(supply, files):
    supply.switches_all = True
    with Bench.open(**files()) as bench:
        bench.light.set(0.5)
        assert supply.live() == {3: 5}
        bench.power_up()
        assert (supply.live(), supply.channels[3].amps) == ({2: 1.8, 3: 5}, 0.05)
    assert not supply.live()


def test_a_lamp_that_names_no_channel_keeps_the_selected_one(supply, files, tmp_path):
    supply.switches_all, supply.selected = True, 3
    path = tmp_path / "lamp.toml"
    with open(files(["VOLT 5", "OUTP ON"])["bench_file"]) as file:  # noqa: PTH123
        path.write_text(file.read().partition("[[supplies]]")[0])
    with Bench.open(bench_file=path) as bench:
        bench.light.set(1.5)
        with pytest.raises(InputError, match="over the lamp's limit"):
            bench.light.set(1.501)
    assert [supply.channels[n].most_amps for n in (1, 2, 3)] == [0, 0, 0.15]


def test_a_channel_that_cannot_be_made_safe_is_refused(supply, files):
    supply.switches_all = True
    supply.after_command = lambda _: setattr(supply.channels[1], "volts", 5)
    with (
        Bench.open(**files()) as bench,
        pytest.raises(CheckError, match=r"Channel 1 .* stays at 5"),
    ):
        bench.power_up()
    assert supply.changes == []


@pytest.mark.parametrize(
    ("volts", "amps", "trouble"),
    [
        (1.99, 0.0193, ""),
        (1.61, -0.0193, ""),
        (2.01, 0.001, "is at 2.01 V"),
        (1.59, 0.001, "is at 1.59 V"),
        (1.8, 0.0195, "draws 19.5 mA"),
        (1.8, -0.0195, "draws 19.5 mA"),
    ],
)
def test_a_rail_trips_either_way(volts, amps, trouble):
    found = Rail("vdda", 1.8, 0.02).trouble(1.8, volts, amps)
    assert found.startswith(trouble)
    assert bool(found) == bool(trouble)


def test_supplies_for_a_chip_with_no_rails(files, serve, caplog):
    bare = files(rails="rails = []")
    with pytest.raises(InputError, match="no rails"):
        Bench.open(**bare, device=serve("udp").url)
    Bench.open(**bare).close()
    assert "supplies are not used" in caplog.text


@pytest.mark.parametrize(("watchdog", "trips"), [(1, False), (0, False), (600, True)])
def test_on_a_dead_link_the_rails_wait_for_the_watchdog(
    supply, files, serve, watchdog, trips, caplog, monkeypatch
):
    board, seen = serve("udp"), []
    with Bench.open(**files(), device=f"{board.url}?watchdog={watchdog}") as bench:
        bench.power_up()
        bench.light.set(0.5)
        monkeypatch.setattr(link, "PATIENCE_S", 0.05)
        board.inward.carry = lambda _: []
        supply.after_command = lambda _: seen.append(
            (bool(supply.channels[3].drawn_amps), 2 in supply.live(), board.controller.driving)
        )
        if trips:
            supply.channels[2].ohms = 1
            with pytest.raises(PowerError, match="may still drive"):
                bench.power.read()
    assert not supply.live()
    waits = watchdog and not trips
    assert ("may still drive" in caplog.text) == (not waits)
    if waits:
        assert (False, True, True) in seen  # The lamp went first.
        assert not any(driving and not is_up for _, is_up, driving in seen)


def test_a_supply_that_has_gone_silent_is_still_told_and_named(supply, files, caplog):
    with Bench.open(**files()) as bench:
        bench.power_up()
        bench.light.set(0.5)
        supply.is_mute = True
    soon(lambda: not supply.live())
    assert "by hand now: vdda" in caplog.text
    assert "lamp may still be on" in caplog.text


def test_a_bench_that_was_left_open_gives_way(supply, files):
    with Bench.open(**files()) as old, Bench.open(**files()) as new:
        old.power_up()
        new.power_up()
        assert not old.power.is_on
        assert not old.emulator.bus.driving


@posix
def test_a_second_program_is_refused_and_no_signal_stops_the_shutdown(supply, files, serve):
    url = serve("udp").url
    with script(
        "b.power_up(); b.light.set(0.5); time.sleep(60)",
        files() | {"device": url},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            soon(lambda: supply.channels[3].drawn_amps)
            with pytest.raises(BoardError, match="in use by another"):
                Bench.open(**files(), device=url.replace("127.0.0.1", "localhost"))
            with Bench.open(**files()) as bench, pytest.raises(BoardError, match="in use by"):
                bench.power_up()
            assert supply.live() == {2: 1.8, 3: 5}
            while child.poll() is None:
                child.send_signal(signal.SIGINT)
                time.sleep(0.001)
        finally:
            child.kill()
    assert not supply.live()


def test_a_closing_console_switches_off_though_the_program_is_stuck(supply, files):
    text = (
        "import os, threading\nfrom sensorbench.hw import guard\nb.power_up(); b.light.set(0.5)\n"
        "threading.Thread(target=lambda: guard.console_closes(2) and os._exit(7)).start()\n"
        "with guard.on_ending_signal(lambda _: None): time.sleep(60)"
    )
    with script(text, files()) as child:
        assert child.wait(60) == 7
    assert supply.changes[0] == (2, 1.8)
    assert not supply.live()
