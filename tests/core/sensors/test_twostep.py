"""The two-step TDI sensor."""

import numpy as np
import pytest
from repeats import seeds

from sensorbench.core import Bench
from sensorbench.core.analysis.adc import CodeDensity, SineFit
from sensorbench.core.bench.run import Run
from sensorbench.core.papers.twostep import dac_yield, decoder
from sensorbench.core.papers.twostep.knobs import CORRECTION
from sensorbench.hw.families.twostep.split_dac import SplitDac

CHIP = "twostep-tdi"


def lines_at(bench, level, frames=8, **options):
    bench.light.set(level)
    return bench.capture(frames, **options).reshape(-1, 1024).astype(float)


def test_conversions_equal_a_plain_count(open_bench):
    die = open_bench("seed=3", CHIP).emulator.bus._die._die
    inputs = np.random.default_rng(0).uniform(-50, 4200, 400)
    for signal, word in zip(inputs, die.words(inputs, 8, 384, 640), strict=True):
        coarse = next(
            (c for c in range(7, 0, -1) if die.ramp_lsb[4095] - die.references_lsb[c] > signal), 0
        )
        fine = next(
            (f for f in range(3456, 4095) if die.ramp_lsb[f] - die.references_lsb[coarse] > signal),
            4095,
        )
        assert (word >> 10, word % 1024) == (coarse, fine % 1024)
        table = np.arange(8.0)
        published = fine - (3840 + table[coarse]) + (8 - coarse) * 512 - 256
        assert decoder.decode(np.array([word]), table)[0] == np.clip(published, 0, 4095)


@pytest.mark.parametrize("seed", seeds(range(5), 2))
def test_the_calibration_column_meets_the_targets(open_bench, seed):
    bench = open_bench(f"seed={seed}", CHIP)
    corrected = bench.measure("adc").figures
    assert corrected["inl_lsb"] <= 1.5
    assert corrected["enob"] >= 11.2
    bench.set(column_correction=False)
    uncorrected = bench.measure("adc").figures
    assert uncorrected["inl_lsb"] > 4
    assert uncorrected["enob"] < 10


def test_the_wizard_beats_the_calibration_column(open_bench):
    bench, enob = open_bench("seed=1", CHIP), {}
    for method in ("paper", "default"):
        bench.calibrate("linearity", method=method)
        enob[method] = bench.measure("adc").figures["enob"]
    assert enob["default"] > max(enob["paper"], 11.6)


def test_without_the_extension_there_are_dead_bands(open_bench):
    bench = open_bench("seed=1", CHIP)
    assert bench.measure("adc").figures["dnl_lsb"] <= 1.2
    bench.set(extension_lsb=0)
    found = bench.measure("adc").figures
    assert found["dnl_lsb"] > 4
    assert found["missing_codes"] > 4


def test_the_figures_of_converters_that_are_known():
    angles = 2 * np.pi * 127 * np.arange(8192) / 8192
    ideal = SineFit.of(np.rint(2047.5 + 2047.4 * np.sin(angles)), 127, 12)
    assert (ideal.sndr_db, ideal.enob) == pytest.approx((6.02 * 12 + 1.76, 12), abs=0.15)
    ramp = np.arange(0, 256, 1 / 32)
    stepped = CodeDensity.of(np.floor(ramp) + 3 * (ramp >= 128))
    assert stepped.missing_codes == 3
    assert np.abs(stepped.inl_lsb).max() == pytest.approx(1.5, abs=0.1)


def test_the_dac_equals_a_nodal_analysis():
    rng = np.random.default_rng(0)
    low, bridge, high = rng.normal(1, 0.02, 7), rng.normal(1, 0.02, 1), rng.normal(1, 0.02, 7)
    nodes = [[low.sum() + bridge[0] + 0.08, -bridge[0]], [-bridge[0], high.sum() + bridge[0]]]
    volts = np.array(
        [np.linalg.solve(nodes, [low[: c % 8].sum(), high[: c // 8].sum()])[1] for c in range(64)]
    )
    dac = SplitDac.of_units(low, bridge, high, 0.01)
    assert dac.outputs_lsb == pytest.approx(63 * volts / volts[-1])
    assert dac.worst_inl_lsb == pytest.approx(np.abs(dac.outputs_lsb - np.arange(64)).max())
    assert dac.worst_dnl_lsb == pytest.approx(np.abs(np.diff(dac.outputs_lsb) - 1).max())


def test_monte_carlo_against_the_papers_equations(open_bench):
    parasitic = dac_yield.with_parasitic(6, 0.01)
    assert (parasitic.worst_inl_lsb, parasitic.worst_dnl_lsb) == pytest.approx(
        (0.61, 0.62), abs=0.01
    )
    result = open_bench(chip=CHIP).measure("dac")
    table = result.table
    assert table["dnl_sigma_lsb"] == pytest.approx(table["equation_dnl_sigma_lsb"], rel=0.13)
    assert table["inl_sigma_lsb"] == pytest.approx(table["equation_inl_sigma_lsb"] / 2, rel=0.13)
    assert result.figures["yield_percent"] > 99 > result.figures["binary_yield_percent"]


def test_column_fpn_and_its_correction_on_the_host(open_bench, tmp_path):
    good = open_bench("seed=2", CHIP)
    assert lines_at(good, 0.5).mean(axis=0).std() / 4096 == pytest.approx(0.0015, rel=0.12)
    bench = open_bench("seed=2&dead=2&hot=2", CHIP)
    assert len(bench.calibrate("flat").results["flat"]["defects"]) == 4
    bench.calibration.save(tmp_path / "c.json")
    with Bench.open(CHIP, "emu://?seed=2&dead=2&hot=2", tmp_path / "c.json") as again:
        assert lines_at(again, 0.5, 32, corrected=True).mean(axis=0).std() < 1
        assert lines_at(again, 0.5).mean(axis=0).std() > 50
        assert np.unique(lines_at(again, 2, corrected=True)).size == 1


def test_the_flat_field_is_measured_with_the_adc_corrected(open_bench, monkeypatch):
    bench, take, was_on = open_bench("seed=2", CHIP), Run.take, []

    def watched(run, *arguments, **options):
        was_on.append(CORRECTION.get(run.setup))
        return take(run, *arguments, **options)

    monkeypatch.setattr(Run, "take", watched)
    bench.calibrate("flat")
    assert set(was_on) == {True}


def test_a_speed_mismatch_blurs_along_the_scan(open_bench):
    def contrast(options="", **settings):
        bench = open_bench(f"noise=0&{options}", CHIP)
        bench.set(**settings)
        bench.emulator.show(np.broadcast_to(np.arange(512)[:, None] // 4 % 2, (512, 1024)))
        lines = lines_at(bench, 0.5).mean(axis=1)
        return lines.std() / lines.mean()

    sharp = contrast()
    assert sharp > 0.9
    assert contrast("speed=1.2") < 0.4 * sharp
    assert contrast(lines_per_s=13_000) < 0.4 * sharp
    assert contrast("speed=0.8", lines_per_s=12_400) > 0.9


def test_the_sensors_inl_from_20_to_90_percent(open_bench):
    bench = open_bench("seed=2&compress=0.03", CHIP)
    found = bench.measure("sensor_inl").figures
    light = np.linspace(0.19, 0.905, 12)
    values = np.array([lines_at(bench, level, 1).mean() for level in light])
    inl_lsb = np.abs(values - np.polyval(np.polyfit(light, values, 1), light)).max()
    assert found["inl_lsb"] == pytest.approx(inl_lsb, rel=0.12)
    assert found["inl_percent"] == pytest.approx(100 * inl_lsb / 4095, rel=0.12)


def test_the_stored_table_follows_a_drift_of_the_references(open_bench):
    bench = open_bench("seed=1", CHIP)
    results = bench.calibrate("all").results
    assert results["flat"]["calibration_column_lsb"] == results["linearity"]["table_lsb"]
    die = bench.emulator.bus._die._die
    die.references_lsb += 0.0005 / 1.6 * 4096 * (-1) ** np.arange(len(die.references_lsb))
    assert bench.measure("adc").figures["enob"] > 11.4  # A fixed table gives 10.3.
