"""Random commands, faults and signals, on supplies that were left at 5 V and 3 A.

The limits are checked on the mock after every command that it hears.
"""

import json
import random
import signal
import threading
from contextlib import ExitStack, closing, suppress

import pytest
from mock_instruments import Supply

from sensorbench.core import Bench, BenchError

RAILS = {"core": (1.2, 0.02), "analog": (1.8, 0.05)}  # In the order that they come up.
LAMP_AMPS = 0.15
NAMES = {1: "P6V", 2: "P25V", 3: "N25V"}
STEPS = 14


class Lab:
    def __init__(self, rng, describe, folder, stack):
        self.rng, self.breaches, self.fault = rng, [], None
        self.supply = stack.enter_context(closing(Supply()))
        is_shared = rng.random() < 0.6
        self.source = self.supply if is_shared else stack.enter_context(closing(Supply()))
        self.mocks = list(dict.fromkeys((self.supply, self.source)))
        *numbers, self.lamp = rng.sample([1, 2, 3], 3)
        self.rails = dict(zip(RAILS, numbers, strict=True))
        self.supply.channels[numbers[0]].ohms = self.supply.channels[numbers[1]].ohms = 600
        for mock in self.mocks:
            mock.switches_all, left_on = rng.random() < 0.5, rng.random() < 0.3
            for number, channel in mock.channels.items():
                channel.on = left_on and (mock.switches_all or self.limits(mock, number) != (0, 0))
            mock.after_command = self.heard
        self.found = self.states()
        self.was_up = False
        chip = describe("".join(self.rail_table(name) for name in RAILS))
        (path := folder / "bench.toml").write_text(self.bench_file())
        self.bench = stack.enter_context(Bench.open(chip, bench_file=path))

    def rail_table(self, name):
        volts, amps = RAILS[name]
        return f'[[rails]]\nname = "{name}"\nvolts = {volts}\nlimit_amps = {amps}\nsettle_s = 0\n'

    def bench_file(self):
        rng, common = self.rng, 'kind = "scpi"\nvisa_library = "@py"\ntimeout_s = 0.25\n'
        spelled = rng.choice([("TCPIP::", "TCPIP0::"), ("127.0.0.1", "localhost"), ("", "")])
        select = rng.choice([f"INST:NSEL {self.lamp}", f"INST {NAMES[self.lamp]}"])
        on_open = rng.sample([select, "VOLT 5", "CURR 3", "OUTP ON"], 4)
        channels = ", ".join(f"{name} = {number}" for name, number in self.rails.items())
        lamp_at = self.source.resource.replace(*spelled)
        return (
            f'format_version = 1\n[lamp]\n{common}resource = "{lamp_at}"\n'
            f'on_open = {json.dumps(on_open)}\non_close = ["OUTP OFF"]\nsettle_s = 0\n'
            f'set_current = "CURR {{amps}}"\nfull_scale_amps = 0.1\nlimit_amps = {LAMP_AMPS}\n'
            f'[[supplies]]\n{common}resource = "{self.supply.resource}"\n'
            f"channels = {{ {channels} }}\n"
        )

    def limits(self, mock, number):
        if mock is self.source and number == self.lamp:
            return 5, LAMP_AMPS
        named = (RAILS[name] for name, own in self.rails.items() if own == number)
        return next(named, (0, 0)) if mock is self.supply else (0, 0)

    def states(self):
        """The volts and amps of each channel that can drive its load."""
        return {
            (mock, number): (channel.volts, channel.amps)
            for mock in self.mocks
            for number, channel in mock.channels.items()
            if channel.on and channel.volts and channel.amps
        }

    def heard(self, text):
        live = self.states()
        self.found = {key: state for key, state in self.found.items() if live.get(key) == state}
        ours = {key: state for key, state in live.items() if key not in self.found}
        for key, state in ours.items():
            if any(value > most for value, most in zip(state, self.limits(*key), strict=True)):
                self.breaches.append(f"'{text}' left channel {key[1]} at {state}")
        core, analog = ((self.supply, number) in ours for number in self.rails.values())
        if analog and not core and not self.supply.rejects:
            self.breaches.append(f"'{text}' left analog up without core")
        if self.was_up and not (core and analog) and self.bench.emulator.bus.driving:
            self.breaches.append(f"'{text}' took a rail away under the pins")
        self.was_up = core and analog
        if self.fault and not (self.fault.pop() if len(self.fault) > 1 else None):
            action, self.fault = self.fault[0], None
            action()

    def arm_fault(self):
        """It strikes after some more commands."""
        mock, main = self.rng.choice(self.mocks), threading.main_thread().ident
        faults = [
            lambda: signal.pthread_kill(main, signal.SIGINT),
            lambda: signal.pthread_kill(main, signal.SIGTERM),
            lambda: mock.queue.append('-222,"Data out of range"'),
            lambda: setattr(mock, "hangs_up", True),
            lambda: setattr(self.supply.channels[self.rails["analog"]], "ohms", 1),
        ]
        self.fault = [self.rng.choice(faults), *[True] * self.rng.randrange(60)]

    def restart(self):
        mock, self.was_up = self.rng.choice(self.mocks), False
        with mock.lock:
            mock.selected, mock.hangs_up = 1, True
            for channel in mock.channels.values():
                channel.volts, channel.amps, channel.on = 5, 3, False

    def step(self):
        bench, rng = self.bench, self.rng
        self.supply.channels[self.rails["analog"]].ohms = 600
        if rng.random() < 0.3:
            self.arm_fault()
        actions = [
            *[bench.power_up, lambda: bench.light.set(rng.choice([0, 0.4, 1.5, 1.56, 30]))] * 3,
            bench.power_down,
            bench.power.read,
            bench.capture,
            bench.light.close,
            bench.release,
            self.restart,
            lambda: setattr(rng.choice(self.mocks), "selected", rng.randint(1, 3)),
        ]
        with suppress(BenchError, KeyboardInterrupt, SystemExit):
            try:
                rng.choice(actions)()
            finally:
                self.settle()

    def settle(self):
        self.fault = None
        for mock in self.mocks:
            with mock.lock:
                pass


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="It needs POSIX signals.")
@pytest.mark.parametrize("seed", range(25))
def test_no_sequence_passes_a_limit_or_leaves_an_output_on(seed, describe, tmp_path, caplog):
    with ExitStack() as stack:
        lab = Lab(random.Random(seed), describe, tmp_path, stack)
        for _ in range(STEPS):
            lab.step()
        lab.bench.close()
        assert lab.breaches == []
        assert lab.states().keys() <= lab.found.keys(), caplog.text
