"""EMVA 1288 metrics, against the reference implementation emva1288."""

import logging
import shutil
from pathlib import Path

import cameras
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from places import BASLER
from repeats import seeds

from sensorbench.core import Bench, CancelledError, InputError
from sensorbench.core.analysis.mosaic import NOTICED
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.descriptor import read_descriptor
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.procedures.emva.metrics import METRICS, EmvaMetrics
from sensorbench.core.procedures.emva.spatial import RELEASE_4, high_pass
from sensorbench.core.recording.export import capture
from sensorbench.core.report.survey import of_emva
from sensorbench.core.sensors.catalog import write_template
from sensorbench.hw.families.described.die import FULL_WELL_ELECTRONS

pytestmark = pytest.mark.filterwarnings(
    "ignore:::emva1288",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)

THEIR_NAMES = {
    "gain_dn_per_e": "K",
    "qe_percent": "QE",
    "dark_noise_e": "sigma_d",
    "saturation_e": "u_e_sat",
    "snr_max": "SNR_max",
    "dynamic_range_db": "DR_dB",
    "threshold_photons": "u_p_min",
    "threshold_e": "u_e_min",
    "le_min_percent": "LE_min",
    "le_max_percent": "LE_max",
    "dark_current_e_per_s": "u_I_mean",
    "dsnu_e": "DSNU1288",
    "dsnu_row_e": "DSNU1288_row",
    "dsnu_column_e": "DSNU1288_col",
    "dsnu_pixel_e": "DSNU1288_pixel",
    "prnu_percent": "PRNU1288",
    "prnu_row_percent": "PRNU1288_row",
    "prnu_column_percent": "PRNU1288_col",
    "prnu_pixel_percent": "PRNU1288_pixel",
}


@pytest.fixture(autouse=True)
def older_numpy(monkeypatch):
    monkeypatch.setattr(np, "asfarray", lambda a: np.asarray(a, dtype=float), raising=False)


def assert_agrees(path):
    from emva1288 import process

    quiet = {"loglevel": logging.ERROR}
    images = process.ParseEmvaDescriptorFile(str(path), **quiet).images
    theirs = process.Results1288(
        process.Data1288(process.LoadImageData(images, **quiet).data, **quiet).data, **quiet
    )
    ours = analyse(path, Operator())
    for key, name in THEIR_NAMES.items():
        value = getattr(theirs, name)
        value = value() if callable(value) else value
        if np.isfinite(value) and (value > 0 or "current" not in key):
            assert ours.figures[key] == pytest.approx(value, rel=1e-3), key
        elif "current" not in key or not read_descriptor(path).dark_levels:
            assert (ours.figures[key], bool(ours.reasons[key])) == (None, True), key
    return ours


def simulated(folder, bits=10, shading=0.0, **options):
    """A series from the reference's own camera."""
    from emva1288.camera.dataset_generator import DatasetGenerator

    class Generator(DatasetGenerator):
        def save_image(self, image, name):
            Image.fromarray(image).save(folder / "images" / name)

    rng, shape = np.random.default_rng(bits), (48, 64)
    prnu = rng.normal(1, 0.01, shape) + rng.normal(0, 0.004, 64) + shading * np.linspace(-1, 1, 64)
    dsnu = rng.normal(0, 3, shape) + rng.normal(0, 1, (48, 1))
    options = {
        "K": 2**bits / 14_000,
        "K_min": 0.01,
        "K_steps": 20_000,
        "blackoffset": 2**bits // 40,
    } | options
    made = Generator(
        30,
        12,
        outdir=str(folder),
        bit_depth=bits,
        width=64,
        height=48,
        prnu=prnu,
        dsnu=dsnu,
        seed=bits,
        **options,
    )
    return Path(made.descriptor_path)


@pytest.mark.skipif(
    not BASLER.exists(), reason="The real camera's series is not beside the checkout."
)
def test_a_real_camera():
    found = assert_agrees(BASLER)
    assert found.figures["gain_dn_per_e"] == pytest.approx(0.281122, rel=1e-5)
    assert "negative" in found.reasons["dsnu_e"]


@pytest.mark.parametrize(
    "options",
    [
        {"bits": 8},
        {"bits": 12, "sigma2_dark_0": 400},
        {"bits": 16, "sigma2_dark_0": 2},
        {"bits": 10, "exposure_fixed": 1e6},
    ],
)
def test_simulated_cameras(tmp_path, options):
    assert assert_agrees(simulated(tmp_path, **options)).figures["qe_percent"] > 1


def test_shading_is_told_from_the_sensors_own_prnu(tmp_path):
    found = analyse(simulated(tmp_path, shading=0.08), Operator())
    assert found.figures["prnu_percent"] > 4
    assert found.figures["prnu_highpass_percent"] == pytest.approx(1.07, abs=0.08)
    assert found.figures["prnu_highpass4_percent"] == pytest.approx(1.07, abs=0.08)
    assert any("shading" in warning for warning in found.warnings)


def rewritten(path, change):
    lines = [change(line.split()) for line in path.read_text().splitlines()]
    path.write_text("\n".join(" ".join(map(str, words)) for words in lines))
    return analyse(path, Operator())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda w: [w[0], float(w[1]) / 1e6, *w[2:]] if w[0] in "bd" else w, "in nanoseconds"),
        (lambda w: [*w[:2], float(w[2]) / 50] if w[0] == "b" else w, "photon counts disagree"),
        (
            lambda w: [*w[:2], float(w[2]) ** 2 / 3e4] if w[0] == "b" else w,
            "photon counts disagree",
        ),
    ],
)
def test_an_absurd_figure_comes_with_its_likely_cause(tmp_path, change, cause):
    path = simulated(tmp_path)
    assert not any(cause in warning for warning in analyse(path, Operator()).warnings)
    assert any(cause in warning for warning in rewritten(path, change).warnings)


def test_a_descriptor_as_people_save_it(tmp_path):
    path = simulated(tmp_path)
    clean, text = analyse(path, Operator()).figures, path.read_text()
    shutil.move(tmp_path / "images", tmp_path / "My Images")
    text = (
        text.replace("images\\image", "my images\\IMAGE")
        .replace(".png", "|png")
        .replace(".", ",")
        .replace("|", ".")
    )
    text = (
        text.replace("\nb ", "\n\nB;00").replace("\nd ", "\nd\t").replace("v 4,0", "Camera 7, März")
    )
    path.write_text(
        text + "d 123  # Not used.\ni My Images/image0.png\ni My Images/image1.png\n",
        "utf-16",
        newline="\r\n",
    )
    found = analyse(tmp_path, Operator()).figures
    assert [found[key] for key in ("gain_dn_per_e", "qe_percent", "prnu_percent")] == [
        clean[key] for key in ("gain_dn_per_e", "qe_percent", "prnu_percent")
    ]


@given(st.lists(st.text("vnbdil 0123456789,.;#e\\", max_size=14), max_size=8))
def test_any_lines_are_a_descriptor_or_are_refused(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "lines.txt"
    path.write_text("\n".join(["d 1", "i a", "i b", *lines]))
    try:
        answer = all(len(point.images) >= 2 for point in read_descriptor(path).points)
    except InputError as error:
        answer = "lines.txt, line" in str(error)
    assert answer


@given(seed=st.integers(0, 1000), top=st.sampled_from([1, 2, 200]), side=st.sampled_from([1, 2, 6]))
def test_any_images_give_a_number_or_a_reason(tmp_path_factory, seed, top, side):
    folder, rng, lines = tmp_path_factory.getbasetemp(), np.random.default_rng(seed), []
    for head, count in [
        ("d 0", 2),
        ("d 5", 2),
        ("d 9", 2),
        ("b 0 0", 2),
        ("b 5 7", 2),
        ("b 9 8", 2),
        ("b 9 9", 2),
        ("d 5", 3),
        ("b 5 7", 3),
    ]:
        lines.append(head)
        for _ in range(count):
            lines.append(f"i any{len(lines)}.png")
            Image.fromarray(rng.integers(top, size=(side, 3), dtype=np.uint8)).save(
                folder / lines[-1][2:]
            )
    (folder / "any.txt").write_text("\n".join(lines))
    found = analyse(folder / "any.txt", Operator())
    assert all(
        key in found.reasons if value is None else np.isfinite(value)
        for key, value in found.figures.items()
    )


@pytest.mark.parametrize("chip", ["timemode-128x128", "twostep-tdi", "hdr-pixel"])
def test_the_reference_reads_what_the_bench_writes(open_bench, tmp_path, chip):
    path = Acquisition(tmp_path / "series", 2e5).run(Run(open_bench(chip=chip), Operator()))
    found = assert_agrees(path)
    assert found.emulated
    assert ("linear model" in found.warnings[0]) == (chip != "twostep-tdi")
    if chip == "twostep-tdi":
        assert found.figures["gain_dn_per_e"] == pytest.approx(4096 / 100_000, rel=0.03)


@pytest.mark.parametrize("light", [0, 0.02])
def test_our_series_has_the_dark_current(open_bench, tmp_path, light):
    """Light 1 fills 100000 electrons, less the pedestal, in the time of all stages."""
    bench = open_bench(f"dark_current={light}", "twostep-tdi")
    found = analyse(Acquisition(tmp_path / "series").run(Run(bench, Operator())), Operator())
    if light:
        e_per_s = light * 100_000 / (32 / 15_500)
        assert found.figures["dark_current_e_per_s"] == pytest.approx(e_per_s, rel=0.08)
    else:
        assert "too short" in found.reasons["dark_current_e_per_s"]


@pytest.mark.parametrize("seed", seeds(range(6), 2))
def test_dead_pixels_do_not_hide_the_saturation(open_bench, tmp_path, seed):
    write_template(chip := tmp_path / "own.toml")
    bench = open_bench(f"seed={seed}&dead=2", chip)
    found = analyse(Acquisition(tmp_path / "series").run(Run(bench, Operator())), Operator())
    # The variance peaks where the most responsive pixels begin to fill.
    assert found.figures["saturation_e"] == pytest.approx(0.93 * FULL_WELL_ELECTRONS, rel=0.08)
    assert not any("No saturation" in warning for warning in found.warnings)


def test_a_cancelled_series_keeps_what_it_has_under_another_name(open_bench, tmp_path):
    class Leaver(Operator):
        def report(self, progress):
            self.cancelled = progress.stage == "Stack"

    with pytest.raises(CancelledError):
        Acquisition(tmp_path / "series").run(Run(open_bench(), Leaver()))
    (folder,) = tmp_path.iterdir()
    assert folder.name == "series.unfinished"
    assert "i dark_00.png" in next(folder.glob("*.txt")).read_text()


@pytest.mark.parametrize("top", [0.7, 1.2])
def test_a_recorded_sweep(open_bench, tmp_path, top):
    capture(
        Run(open_bench(chip="twostep-tdi"), Operator()),
        tmp_path / "a.h5",
        np.linspace(0, top, 25),
        4,
    )
    found = analyse(tmp_path / "a.h5", Operator())
    assert found.figures["gain_dn_per_e"] == pytest.approx(4096 / 100_000, rel=0.03)
    assert found.figures["prnu_column_percent"] == pytest.approx(0.18, abs=0.04)
    assert "fraction of full scale" in found.reasons["qe_percent"]
    assert any("No saturation" in warning for warning in found.warnings) == (top < 1)


def from_camera(folder, options="", **own):
    with Bench.open(device=cameras.url(options)) as bench:
        path = Acquisition(folder / "series", 31_200).run(Run(bench, Operator()))
    return analyse(path, Operator(), **own)


def test_darks_that_are_written_as_no_photons(tmp_path):
    clean = analyse(path := simulated(tmp_path), Operator()).figures
    assert rewritten(path, lambda w: ["b", w[1], 0] if w[0] == "d" else w).figures == clean


@pytest.mark.parametrize("shape", [(40, 50), (1, 50)])
def test_the_high_pass_of_release_4(shape):
    from scipy import ndimage

    frame = np.random.default_rng(0).normal(size=shape)
    slow = ndimage.uniform_filter(ndimage.uniform_filter(frame, 7), 11)
    slow = ndimage.convolve(slow, np.outer([1, 2, 1], [1, 2, 1]) / 16)
    inside = tuple(slice(9, -9) if size > 1 else slice(None) for size in shape)
    assert high_pass(frame, RELEASE_4)[0] == pytest.approx((frame - slow)[inside])
    (spike := np.zeros(shape))[shape[0] // 2, 25] = 1
    filtered, passed = high_pass(spike, RELEASE_4)
    assert passed == pytest.approx(np.square(filtered).sum())


@pytest.mark.parametrize(
    ("options", "own", "names"),
    [
        ("mosaic=RGGB", {}, ["R", "G1", "G2", "B"]),
        ("", {"mosaic": "bggr"}, ["B", "G1", "G2", "R"]),
        ("", {}, [*"ABCD"]),
    ],
)
def test_a_mosaic_is_analysed_colour_by_colour(tmp_path, options, own, names):
    found = from_camera(tmp_path, f"bayer=1&prnu=0.01&rows=96&{options}", **own)
    assert found.warnings == [NOTICED] * (names[0] == "A")
    record = found.record()
    assert ([*record["colours"]], record["colour"] in names[1:3]) == (names, True)
    assert {key: record["colours"][record["colour"]][key] for key in METRICS} == found.figures
    for colour, share in zip(record["colours"].values(), cameras.BAYER.ravel(), strict=True):
        assert colour["qe_percent"] == pytest.approx(50 * share, rel=0.04)
        assert colour["prnu_percent"] == pytest.approx(1, rel=0.08)
    assert found.remarks[-1].startswith(f"{names[0]}, {names[3]}: No saturation")
    reported = {figure.key: figure.value for figure in of_emva(found).figures}
    assert reported[f"qe_percent_{names[3]}"] == record["colours"][names[3]]["qe_percent"]
    assert reported["qe_percent"] == record["qe_percent"]


def test_a_recording_names_its_mosaic(tmp_path):
    with Bench.open(device=cameras.url("bayer=1")) as bench:
        capture(Run(bench, Operator()), tmp_path / "a.h5", np.linspace(0, 1.2, 13), 4)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["mosaic"] = "GRBG"
    assert [*analyse(tmp_path / "a.h5", Operator()).colours] == ["G1", "R", "B", "G2"]


@pytest.mark.parametrize(("well", "full"), [(1200, 3900), (2500, 3900), (1500, 60_000)])
def test_a_camera_that_saturates_below_its_top_code(tmp_path, well, full):
    found = from_camera(tmp_path, f"full_well={well}&full={full}")
    assert found.figures["saturation_e"] == pytest.approx(4 * well, rel=0.1)
    assert found.figures["prnu_percent"] == pytest.approx(2, rel=0.05)
    assert not any("saturation" in warning for warning in found.warnings)


def test_a_drivers_fractions_are_kept(tmp_path, monkeypatch):
    grab = cameras.Camera.grab
    monkeypatch.setattr(cameras.Camera, "grab", lambda self: grab(self) / np.float32(16))
    monkeypatch.setattr(cameras.Camera, "bits", 9)
    found = from_camera(tmp_path)
    assert found.figures["gain_dn_per_e"] == pytest.approx(0.25 / 16, rel=0.02)
    assert found.figures["dsnu_e"] == pytest.approx(12, rel=0.05)


def test_the_keys_come_in_one_order(tmp_path):
    record = analyse(simulated(tmp_path), Operator()).record()
    assert [*record][: len(METRICS)] == [*METRICS]
    found = EmvaMetrics("")
    for key in reversed(METRICS):
        found.withhold("None.", key)
    assert [*found.record()["reasons"]] == [*METRICS]
