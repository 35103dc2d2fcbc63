"""Quantum efficiency against a camera whose photons are counted from first principles."""

from contextlib import ExitStack, closing

import lab_cameras as lab
import numpy as np
import physical
import pytest

from sensorbench.core import Bench, InputError, Result
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.model.results import Metric
from sensorbench.core.procedures.responsivity import Responsivity
from sensorbench.core.sensors.catalog import write_template
from sensorbench.hw.instruments.radiometry import w_per_m2

NAME, QE, SLOPE = "measure responsivity", "qe_percent", "responsivity_lsb_per_nj_cm2"
GIVEN = {"pixel_um": lab.PIXEL_UM, "detector_mm2": lab.DETECTOR_MM2}
# 0.25 DN/e-, 70%, 11.9 µm² and 3.311e-19 J for a photon of 600 nm.
TRUE_SLOPE = 0.25 * 0.7 * 11.9025e-8 * 1e-9 / 3.31074e-19
INSTRUMENTS = """[[settings]]
name = "wavelength_nm"
LINKset = "GOWAVE {value}"
min = 300
max = 1200
[[settings]]
name = "shutter"
LINKset = "SHUT {value}"
choices = { closed = "OFF", open = "ON" }
"""


@pytest.fixture
def open_lab(tmp_path):
    with ExitStack() as stack:

        def opener(name="SpectralLit", options="", more="", text=None):
            optics = stack.enter_context(closing(lab.Optics()))
            (path := tmp_path / "bench.toml").write_text(text or lab.bench_text(optics, more))
            bench = stack.enter_context(Bench.open(device=lab.url(name, options), bench_file=path))
            optics.camera = physical.opened.pop()
            return bench, optics

        yield opener


def said(result):
    return " ".join(result.warnings)


def test_a_spectrum(open_lab):
    flaws = "bend=0.06&dark=3000&extra_ms=0.2&delay=1&hot=5&stray=0.02"
    bench, optics = open_lab(options=flaws, more='on_open = ["SENS:CORR:WAV 635"]')
    assert "Run measure ptc" in bench.run(NAME, **GIVEN).reasons[QE]
    gain = bench.run("measure ptc").metrics["gain_dn_per_e"]
    wavelengths_nm = 1250, 400, 600, 700, 1000
    found, results = lab.over(bench, NAME, "wavelength_nm", wavelengths_nm, **GIVEN)
    true = 100 * lab.true_qe(np.array([400, 600, 700, 1000]))
    assert found.table[QE][:-1] == pytest.approx(true, rel=0.025)
    assert "At 1250 nm: No value" in said(found)
    assert found.figures["peak_wavelength_nm"] == 600
    assert found.metrics["peak_wavelength_nm"].sigma == pytest.approx(200 / 12**0.5, rel=0.01)
    peak, at_peak = found.metrics["peak_qe_percent"], results[2].figures
    assert peak.value == at_peak[QE]
    assert peak.sigma / peak.value == pytest.approx(np.hypot(0.03, gain.sigma / 0.25), rel=0.02)
    assert at_peak[SLOPE] == pytest.approx(TRUE_SLOPE, rel=0.01)
    assert at_peak["responsivity_a_per_w"] == pytest.approx(0.3387, rel=0.025)
    assert not results[2].warnings
    bench.meter.read()
    assert optics.told_nm == 635


def test_colours_behind_a_monochromator_and_a_shutter(open_lab):
    bench, _ = open_lab("Filtered", "bayer=1&dark=20000", INSTRUMENTS)
    bench.run("measure ptc")
    found, results = lab.over(bench, NAME, "wavelength_nm", (600, 700, 800), **GIVEN)
    colours = [results[0].figures[f"qe_{colour}percent"] for colour in ("r_", "g_", "b_", "")]
    assert colours == pytest.approx([38.5, 70, 28, 70], rel=0.03)
    assert results[0].figures[SLOPE] == pytest.approx(TRUE_SLOPE, rel=0.005)
    assert results[0].figures["irradiance_w_per_m2"] == pytest.approx(0.05, rel=1e-3)
    assert [series.name for series in found.plots[0].series] == ["R", "G", "B"]
    assert found.warnings == (
        "The highest point is at an end, so the peak may lie beyond. Go further.",
    )
    with pytest.raises(InputError, match="--set wavelength_nm=500"):
        bench.run(NAME, wavelength_nm=500, **GIVEN)


def test_the_uncertainty_under_a_noisy_meter(open_lab):
    bench, optics = open_lab("Filtered", "rows=8&columns=8&prnu=0&watts=1", INSTRUMENTS)
    bench.set(wavelength_nm=600)
    optics.noise, given = 0.01, GIVEN | {"meter_percent": 0, "frames": 2}
    runs = [bench.run(NAME, **given).metrics["responsivity_g_lsb_per_nj_cm2"] for _ in range(16)]
    assert 0.6 < np.sqrt(np.mean([((m.value - TRUE_SLOPE) / m.sigma) ** 2 for m in runs])) < 1.4


def test_by_a_lamp_that_is_not_linear(open_lab):
    bench, _ = open_lab(options="gamma=1.2&watts=0.1")
    assert bench.run(NAME, vary="light", **GIVEN).figures[SLOPE] == pytest.approx(
        TRUE_SLOPE, rel=0.005
    )


@pytest.mark.parametrize(
    ("name", "options", "more", "text"),
    [
        ("Spectral", "", "", "No dark was taken"),
        ("Spectral", "watts=15", "", "no small signals"),
        ("SpectralLit", "shading=0.3", "", "Make the light even"),
        ("SpectralLit", "bend=0.2", "", "bends by -9%"),
        ("SpectralLit", "bayer=1", "", "look like a 2 x 2"),
        ("SpectralLit", "", "dark_reading = -1e-5", "Zero it"),
    ],
)
def test_doubts(open_lab, name, options, more, text):
    assert text in said(open_lab(name, options, more)[0].run(NAME, **GIVEN))


def test_a_meter_that_is_not_told_the_wavelength(open_lab):
    with closing(lab.Optics()) as optics:
        own = 'kind = "scpi"\nread = "MEAS:POW?"\nunit = "W"'
        bench, other = open_lab(text=lab.bench_text(optics).replace('model = "PM100D"', own))
        optics.camera = other.camera
        assert "not told the wavelength" in said(bench.run(NAME, **GIVEN))
        with pytest.raises(InputError, match="Give detector_mm2"):
            bench.run(NAME)
        bench.close()


def test_manual_and_table_meters(open_lab, tmp_path):
    class Reader(Operator):
        can_answer = True

        def ask(self, request, read_level):
            asked.append(request.text)
            return False

        def ask_reading(self, request):
            return 100 * optics.camera.w_per_m2 * optics.camera.light + 0.01

    meter = 'format_version = 1\n[meter]\nunit = "uW/cm2"\nfull_scale_reading = 7\nkind = '
    (bench, optics), asked = open_lab(text=f'{meter}"manual"'), []
    by_hand = bench.procedures[NAME].execute(Run(bench, Reader()))
    assert asked == ["Set the light meter to 600 nm."]
    (tmp_path / "light.csv").write_text("lamp_level,reading\n0,0.1\n4,20.1\n")
    bench, _ = open_lab(text=f'{meter}"table"\nfile = "light.csv"')
    found, (by_table, _) = lab.over(bench, NAME, "wavelength_nm", (600, 700))
    assert [x.figures[SLOPE] for x in (by_hand, by_table)] == pytest.approx(
        [TRUE_SLOPE] * 2, rel=0.005
    )
    assert "one wavelength only" in found.reasons["peak_qe_percent"]
    bench, _ = open_lab(text=f'{meter.replace("uW/cm2", "lux")}"manual"')
    assert "as the eye does" in bench.procedures[NAME].unavailable(bench)


def test_units():
    units = {"W/m2": 1, "mW/cm²": 10, "µW/cm^2": 0.01, "nW / mm2": 1e-3, "W": 1e5, "uW": 0.1}
    assert {unit: w_per_m2(unit, 10) for unit in units} == pytest.approx(units)
    for unit in ("", "A", "of full scale", "W/sr", "klx"):
        with pytest.raises(InputError):
            w_per_m2(unit, 10)


def test_a_flat_top_leaves_the_peaks_place_open():
    def point(nm, own_percent):
        values = {
            "wavelength_nm": nm,
            QE: 60 - abs(nm - 600) / 1e3,
            "repeatability_percent": own_percent,
        }
        return nm / 10, Result(metrics={key: Metric(x) for key, x in values.items()})

    found = Responsivity().trend("grating", [point(nm, 2) for nm in range(500, 701, 10)])
    assert found.metrics["peak_wavelength_nm"].sigma == pytest.approx(58, abs=6)
    assert Responsivity().trend("bias_v", [point(500, 2)] * 3) is None


def test_the_emulator(open_bench, tmp_path):
    write_template(path := tmp_path / "own.toml")
    bench = open_bench("wavelength_nm=800", path)
    bench.set(wavelength_nm=550)
    bench.run("measure ptc", levels=8)
    found, _ = lab.over(bench, NAME, "wavelength_nm", (400, 550, 800), pixel_um=10)
    assert found.table[QE] == pytest.approx([35, 62, 26], rel=0.03)
    assert "no gain in DN/e-" in open_bench().run(NAME, pixel_um=10).reasons[QE]
