"""The fast emulated die against a plain one that steps through the program pulse by pulse."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from yardstick import fpn_lsb, frames_at, inl_lsb

from sensorbench.core import InputError
from sensorbench.core.sensors.catalog import load_chip
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.program.codes import lfsr_states


def make_die(chip, **options):
    return chip.make_rig(EmulatorOptions(**options)).bus._die._die


def lfsr_forward(state, bits, taps):
    feedback = sum(state >> (tap - 1) & 1 for tap in taps) % 2
    return (state << 1 | feedback) % 2**bits


def plain_frame(chip, pixels, program, chain, irradiance):
    """Every pixel's latch and counter, one step of the program at a time."""
    bits, steps = chip.bits, program.steps
    register = [False] * len(chain)
    for bit in chain:
        register = [bit, *register[:-1]]
    stops = np.array(register).reshape(-1, bits)
    forward = np.array([lfsr_forward(s, bits, chip.description.taps) for s in range(2**bits)])
    backward = np.argsort(forward)
    current = pixels.current_amps(irradiance)
    state, tripped = np.ones(len(stops), dtype=int), np.zeros(len(stops), dtype=bool)
    now_s, ramp, clock = 0.0, [], 0
    for clocks, lines, code in zip(steps.clocks, steps.lines, steps.dac_codes, strict=True):
        if not ramp or code != ramp[-1][1]:
            ramp.append((now_s, code))
        if lines >> timemode.CLOCK_PIN & 1 and not clock:
            seen_s = now_s - pixels.model.step_delay_s
            since_s, seen = [change for change in ramp if change[0] <= seen_s][-1]
            lost = current * np.maximum(since_s, now_s - pixels.delay_s(current))
            tripped |= lost >= pixels.trip_coulombs(program.dac.volts(np.array(seen)))
            bus = [line for line in range(bits) if lines >> (timemode.FIRST_BUS_PIN + line) & 1]
            table = backward if lines >> timemode.DOWN_PIN & 1 else forward
            state = np.where(tripped & ~stops[:, bus].any(axis=1), table[state], state)
        clock = lines >> timemode.CLOCK_PIN & 1
        if not lines >> timemode.RESET_PIN & 1:
            now_s += clocks / program.clock_hz
    return state


@pytest.mark.parametrize(
    ("bits", "offset_bits", "global_offset", "settings"),
    [
        (9, 0, 0, {}),
        (9, 2, -5, {}),
        (9, 3, 4, {"ramp_steps": 25}),
        (9, 9, -300, {"time_mode_only": 1}),
        (9, 1, 0, {"last_time_pulse": 15, "ramp_steps": 10}),
        (6, 2, -2, {"ramp_steps": 4}),
        (12, 4, -9, {"ramp_steps": 60}),
    ],
)
def test_bit_for_bit_against_a_plain_count(bits, offset_bits, global_offset, settings):
    chip = load_chip("timemode-128", {"bits": bits})
    if bits > 9:
        timing = msgspec.to_builtins(chip.description.timing) | {"time_mode_clocks": 2_700_000_000}
        chip = load_chip("timemode-128", {"bits": bits, "timing": timing})
    rng = np.random.default_rng(bits + offset_bits)
    setup = chip.with_settings(chip.default_setup, settings).with_correction(
        offset_bits=offset_bits,
        gain_codes=rng.integers(2**bits - 2 ** (bits - offset_bits), 2**bits, 128),
        offset_codes=rng.integers(0, min(2**offset_bits, 400), 128),
        global_offset=global_offset,
    )
    configuration = chip.configure(setup)
    die = make_die(chip, seed=bits, noise=False, dead=2, hot=2)
    die.shift(configuration.chain)
    die.drive(configuration.program.steps)
    for light in (np.zeros(128), np.geomspace(1e-3, 2, 128), rng.uniform(0, 1, 128)):
        expected = plain_frame(chip, die.pixels, configuration.program, configuration.chain, light)
        assert die.convert(light).tolist() == expected.tolist()


@pytest.mark.parametrize("bits", range(6, 13))
def test_the_counter_runs_through_every_state_but_zero(bits):
    states = lfsr_states(bits, timemode.DEFAULT_TAPS[bits])
    assert sorted(states) == list(range(1, 2**bits))


def test_a_program_without_reset_gives_wrong_pixels():
    chip = load_chip("timemode-128")
    steps = chip.configure(chip.default_setup).program.steps
    die = make_die(chip)
    die.drive(replace(steps, lines=steps.lines & ~(1 << timemode.RESET_PIN)))
    assert not die.convert(np.full(128, 0.5)).any()


def test_the_counter_wraps_below_one_and_the_decoder_reads_it_as_dark(open_bench):
    bench = open_bench("noise=0")
    before = frames_at(bench, 0, 1)[0]
    bench.edit(bench.calibration.setup.with_correction(global_offset=-2))
    after = frames_at(bench, 0, 1)[0]
    assert (before <= 2).any()
    chip = bench.chip.description
    (frame,) = bench.stream(1)
    assert np.isin(frame.raw.ravel()[before <= 2], lfsr_states(chip.bits, chip.taps)[-2:]).all()
    assert (after[before <= 2] == 1).all()
    assert (after[before > 2] == before[before > 2] - 2).all()


@pytest.mark.parametrize("seed", range(4))
def test_dies_are_as_bad_as_the_papers(open_bench, seed):
    bench = open_bench(f"seed={seed}")
    dark, half = frames_at(bench, 0), frames_at(bench, 0.5)
    signal = half.mean(axis=0) - dark.mean(axis=0)
    assert 0.024 < signal.std() / signal.mean() < 0.037
    assert 5 <= dark.mean(axis=0).max() <= 10
    assert 0.3 < np.sqrt(half.var(axis=0).mean()) < 0.8
    assert 3 < inl_lsb(bench) < 5
    assert fpn_lsb(bench) > 6


def test_temporal_noise_is_shot_reset_and_comparator_noise(open_bench):
    bench = open_bench()
    model = bench.chip.description.emulator
    volts = np.linspace(0.4, 1.2, 1001)
    farads = np.mean(model.fixed_farads + model.junction_farads / np.sqrt(1 + volts / 0.7))
    coulombs = 0.8 * farads
    variance = 1.602e-19 * coulombs + 1.381e-23 * 300 * farads + (0.0005 * farads) ** 2
    frames = frames_at(bench, 0.6, 400)
    expected = np.sqrt(variance / coulombs**2 * frames.mean() ** 2 + 1 / 12)
    assert np.sqrt(frames.var(axis=0).mean()) == pytest.approx(expected, rel=0.08)


def test_the_seed_fixes_the_die_and_the_noise(open_bench):
    first, again, other = (frames_at(open_bench(f"seed={n}"), 0.5, 4) for n in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.ptp(first, axis=0).any()
    assert not np.ptp(frames_at(open_bench("noise=0"), 0.5, 4), axis=0).any()


def test_a_drooping_lamp_fools_the_setting_and_not_the_meter(open_bench):
    bench = open_bench("droop=0.06")
    bench.light.set(0.5)
    assert (bench.light.level, bench.meter.read()) == (0.5, pytest.approx(0.5 * 0.97))


def test_scenes(open_bench):
    bench = open_bench("noise=0", "timemode-128x128")
    bench.light.set(0.8)
    bench.emulator.show("gradient")
    assert (np.diff(bench.capture()[0].mean(axis=0)[::8]) > 0).all()
    bench.emulator.show("chart")
    frames = bench.capture(10)
    assert not np.array_equal(frames[0], frames[-1])
    with pytest.raises(InputError, match="128 rows and 128 columns"):
        bench.emulator.show(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [("sed=1", "no option 'sed'"), ("seed=x", "bad value"), ("dead=200", "only 128 pixels")],
)
def test_bad_options_are_refused(open_bench, options, cause):
    with pytest.raises(InputError, match=cause):
        open_bench(options)
