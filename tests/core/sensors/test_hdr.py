"""The pixel ADC with multiple charge transfer."""

from dataclasses import replace

import numpy as np
import pytest
from repeats import seeds
from scipy import stats
from yardstick import frames_at

from sensorbench.core.papers.hdr import decoder
from sensorbench.hw.families.hdr.pins import PIN

CHIP = "hdr-pixel"
LIGHT = np.geomspace(0.002, 0.9, 60)


@pytest.fixture
def small(tmp_path):
    """A quarter of the array. It is quicker, and its noisier means are held to the same limits."""
    path = tmp_path / "small.toml"
    path.write_text(f'format_version = 1\nname = "small"\nbased_on = "{CHIP}"\nrows = 16\n')
    return path


def gains(bench, **options):
    found = []
    for level in LIGHT:
        bench.light.set(level)
        found.append(bench.capture(4, **options).mean() / level / 32768)
    return np.array(found)


def test_control_signals_are_the_appendixs(open_bench):
    steps = open_bench(chip=CHIP).configuration.program.steps

    def spans(name):
        return (steps.edges_clocks[steps.pulses(PIN[name])] / 5 - 40).tolist()

    ends = [105, 230, 480, 980, 1980, 3980, 7980, 15980]
    assert spans("TX_IN")[1:] == [[end - 60, end] for end in ends]
    assert spans("GUARD") == [[2, 39], *([end + 4, end + 6] for end in ends[:-1]), [15984, 16499]]
    assert spans("S2") == [[44, 1684], [16502, 18142]]
    assert spans("S3") == [[8180, 9820]]
    assert len(spans("PH_PRE")) == 3 * 128


def test_frames_equal_the_thesiss_algorithm_pixel_by_pixel(open_bench):
    bench = open_bench("noise=0", CHIP)
    light = np.geomspace(1e-4, 0.85, 4096)
    bench.emulator.show(light.reshape(64, 64))
    bench.light.set(1)
    (frame,), die = bench.stream(1), bench.emulator.bus._die._die
    expected = []
    for pixel in range(4096):
        reset = 1.45 + die.offset_volts[pixel]
        slope = light[pixel] * die.gains[pixel] * 2.56e-9 / 16e-15 + die.dark_volts_per_s[pixel]
        for m in range(8):
            node = reset - slope * (6.25e-6 * 2**m - 6e-8) - die.feedthrough_volts[pixel]
            if node < 1.0:
                break
        expected.append((m, int((reset - 0.5) * 256), int((node - 0.5) * 256)))
    parts = decoder.last_transfers, decoder.reset_codes, decoder.signal_codes
    found = np.column_stack([part(frame.raw) for part in parts])
    # The board's DAC is within 0.06 mV of the ideal ramp, which moves a few pixels by one code.
    assert (found == expected).all(axis=1).mean() > 0.97
    assert (
        frame.pixels.ravel().tolist() == ((found[:, 1] - found[:, 2]) << 7 - found[:, 0]).tolist()
    )


@pytest.mark.parametrize("seed", seeds(range(3), 1))
def test_linear_within_three_percent(open_bench, seed):
    bench = open_bench(f"seed={seed}", CHIP)
    assert gains(bench) == pytest.approx(1, abs=0.03)
    assert np.unique(frames_at(bench, 3, 2)).tolist() == [bench.configuration.saturation]


def test_a_wrong_coarse_decision_does_no_harm(open_bench):
    bench = open_bench(chip=CHIP)
    bench.light.set(0.45 / 8)
    frames = list(bench.stream(64))
    last = np.array([decoder.last_transfers(frame.raw) for frame in frames])
    values = np.array([frame.pixels.ravel() for frame in frames])
    wavering = np.abs(last.mean(axis=0) - 3.5) < 0.3
    assert wavering.sum() > 300
    shorter, longer = (
        np.mean(values, axis=0, where=(last == m) | ~wavering)[wavering] for m in (3, 4)
    )
    assert longer == pytest.approx(shorter, rel=0.025)


@pytest.mark.parametrize("swing_volts", [0.45, 0.002])
def test_decisions_waver_as_the_noise_sources_predict(open_bench, swing_volts):
    bench, frames = open_bench("seed=2", CHIP), 400
    bench.set(threshold_volts=1.45 - swing_volts)
    bench.light.set(light := swing_volts / 8)
    last = np.array([decoder.last_transfers(frame.raw) for frame in bench.stream(frames)])
    die, dac = bench.emulator.bus._die._die, bench.chip.description.dac
    threshold = dac.volts(dac.code(1.45 - swing_volts))
    swing = (light * die.gains * 2.56e-9 / 16e-15 + die.dark_volts_per_s) * (50e-6 - 6e-8)
    margin = 1.45 + die.offset_volts - die.feedthrough_volts - swing - threshold
    variance = (1.380649e-23 * 300 + 1.602177e-19 * swing) / 16e-15 + 0.000896**2 + 0.00014**2
    chance = stats.norm.cdf(margin / np.sqrt(variance))
    close = (chance > 0.1) & (chance < 0.9)
    errors = ((last > 3).mean(axis=0) - chance)[close] / np.sqrt(chance * (1 - chance))[close]
    assert close.sum() > 500
    assert errors.mean() * frames**0.5 == pytest.approx(0, abs=0.12)
    assert errors.std() * frames**0.5 == pytest.approx(1, abs=0.1)


def test_snr_dips_and_the_dynamic_range(open_bench):
    result = open_bench("seed=1", CHIP).measure("snr")
    assert result.figures["dynamic_range_db"] == pytest.approx(85.29, abs=1.5)
    assert result.figures["single_transfer_range_db"] == pytest.approx(85.29 - 42.24, abs=1.5)
    snr_db = result.table["snr_db"][1:]
    peaks = np.flatnonzero(
        (snr_db[1:-2] > snr_db[:-3])
        & (snr_db[1:-2] > snr_db[2:-1])
        & (snr_db[1:-2] > snr_db[3:] + 3)
    )
    assert len(peaks) == 7


def test_the_wizard_corrects_dark_gain_and_ratios_without_trusting_the_lamp(open_bench, small):
    bench = open_bench("seed=1&droop=0.06&meter=0", small)
    bench.calibrate("flat")
    fair = open_bench("seed=1", small)
    fair.apply(bench.calibration)
    assert np.ptp(gains(fair)) > 0.008
    assert np.ptp(gains(fair, corrected=True)) < 0.002
    fair.light.set(0.3)
    assert (
        fair.capture(64, corrected=True).mean(axis=0).std()
        < 0.25 * fair.capture(64).mean(axis=0).std()
    )


def test_the_self_test_finds_the_comparators_offsets(open_bench):
    bench = open_bench("seed=4", CHIP)
    (check,) = (check for check in bench.self_test().checks if check.plot)
    truth_mv = 1000 * bench.emulator.bus._die._die.offset_volts[::64]
    assert np.std(check.plot.series[0].y - truth_mv) < 0.25 * truth_mv.std()


def test_the_coarse_bits_are_tested_against_the_reset_voltage(open_bench, monkeypatch):
    def coarse():
        (check,) = (check for check in bench.self_test().checks if check.name == "Coarse bits")
        return " ".join(check.findings) or check.verdict

    bench = open_bench("seed=4", CHIP)
    assert coarse() == "passed"
    bench.emulator.bus._die._die._reset_volts[[70, 900]] -= 0.08
    assert "2 pixels" in coarse()
    assert "row 1, column 6; row 14, column 4" in coarse()


@pytest.mark.parametrize("compress", [0, 0.03])
def test_the_converters_inl_by_code_density(open_bench, compress):
    found = open_bench(f"seed=2&compress={compress}", CHIP).measure("adc").figures
    swing = np.linspace(-0.05, 0.95, 1000)  # Of the ramp, from the reset level.
    codes = 256 * (swing - compress * swing * np.abs(swing))
    inl_lsb = np.abs(codes - np.polyval(np.polyfit(swing, codes, 1), swing)).max()
    assert found["inl_lsb"] == pytest.approx(inl_lsb, rel=0.1, abs=0.04)
    assert found["dnl_lsb"] == pytest.approx(0.03 + 0.7 * compress, abs=0.025)
    assert found["missing_codes"] == 0


def test_the_wizard_halves_a_compression_and_says_what_is_left(open_bench, small):
    bench = open_bench("seed=3&compress=0.03", small)
    said = bench.calibrate("flat").results["flat"]
    before, after = (gains(bench, corrected=on)[:-1] for on in (False, True))
    before, after = (100 * np.abs(x / x.mean() - 1).max() for x in (before, after))
    assert after < before / 2
    assert said["before_nonlinearity_percent"] == pytest.approx(before, rel=0.25)
    assert said["nonlinearity_percent"] == pytest.approx(after, abs=0.1)


@pytest.mark.parametrize("compress", [0, 0.0013])
def test_a_slight_compression_is_corrected_and_noise_makes_none(open_bench, compress):
    bench = open_bench(f"seed=18&compress={compress}", CHIP)
    bench.calibrate("flat")
    assert bench.calibration.setup.tables[decoder.BEND][0] == pytest.approx(compress, abs=5e-4)
    assert np.abs(gains(bench, corrected=True) - 1).max() < 0.0015


def test_dark_current_is_not_scaled_with_the_exposure(open_bench, small):
    bench = open_bench("seed=1&dark_current=0.0002&leakage=30", small)
    said = bench.calibrate("flat").results["flat"]
    assert said["kept"]
    assert said["nonlinearity_percent"] < 0.15
    assert said["fpn_lsb"] < 16  # As with no dark current. Each pixel has its own.
    assert np.abs(gains(bench, corrected=True) - 1).max() < 0.002
    setup = bench.calibration.setup
    assert bench.chip.decode_setup(bench.chip.encode_setup(setup)).tables == setup.tables
    assert bench.chip.warnings(setup) == []
    assert bench.run("measure dark", frames=8).figures["dark_current_lsb_per_s"] > 1000

    # A calibration without the split scales the whole dark value, and says so.
    whole = replace(setup, tables={})
    assert "dark current" in bench.chip.warnings(whole)[0]
    bench.light.set(0.1)
    (frame,) = bench.stream(1)
    scales = decoder.SCALES[decoder.last_transfers(frame.raw)]
    signal = frame.pixels.ravel() - np.float32(whole.dark_codes / 100) * scales
    corrected = bench.chip.configure(replace(whole, defects={})).correct(frame.pixels, frame.raw)
    assert np.array_equal(corrected.ravel(), signal * np.float32(whole.gain_codes / 10_000))
