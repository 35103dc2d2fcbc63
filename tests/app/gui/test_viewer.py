"""The live image's controls, as a user works them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cameras import Camera, url
from PySide6.QtCore import QPointF
from PySide6.QtWidgets import QFileDialog, QMenu

from sensorbench.app.gui.plots.export import Exporter
from sensorbench.core.io.settings import Settings, ViewChoice
from sensorbench.core.live import drawn, viewing
from sensorbench.core.live.regions import read_regions
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.regions import Region


def choose(box, text):
    box.setCurrentText(text)
    box.textActivated.emit(text)


def test_views_leave_the_metrics_alone_and_the_last_returns(open_window, until):
    window = open_window(url("mosaic=RGGB&bayer=1&rows=31&columns=45"), "")
    session, live, controls = window.session, window.live, window.live.controls
    session.do(lambda live_session: live_session.light.set(0.5))
    until(lambda: session.idle and not session.reading.is_old and session.reading.stack)
    session.set_options(running=False)
    until(lambda: session.idle and session.picture is session.feed.picture())
    live.controls.keep.click()
    reading, width = session.reading, window.minimumSizeHint().width()
    choose(controls.colour, "Balanced")
    red, green, blue = live.plots.canvas.image.image.mean(axis=(0, 1))
    assert (abs(red - green) < 1, abs(blue - green) < 1, green > 200) == (True, True, True)
    assert set(live.plots.histograms) == set("RGB")
    choose(controls.scale, "log")
    choose(controls.colour, "G2")
    for name in viewing.VIEWS:
        choose(controls.view, name)
        assert live.sides[-1].plane == "G2"
        assert window.minimumSizeHint().width() <= max(width, 1366)
    until(lambda: live.statistics.text() == "Spectrum of rows 1 to 29, columns 0 to 44")
    assert session.idle
    assert session.reading is reading
    choose(controls.view, viewing.BIT_PLANE)
    controls.bit.setValue(5)
    session.settings.save()
    again = open_window(url("mosaic=RGGB&bayer=1"), "")
    assert again.live.controls.choice == controls.choice
    assert again.live.sides[-1].view.name == "bit 5"


def test_a_stored_view_that_suits_no_source_still_opens(open_window):
    Settings(view=ViewChoice("gone", "X9", "odd", 0, 99, (-4, 99), -1, 0)).save()
    live = open_window().live
    assert (live.controls.choice.name, live.plots.canvas.values.shape[1]) == ("Values", 128)


def test_a_large_file_is_drawn_in_part_and_zooms_to_its_own_pixels(open_window, until, tmp_path):
    frames = np.random.default_rng(0).integers(500, 560, (2, 1501, 2103), np.uint16)
    np.save(tmp_path / "a.npy", frames)
    window = open_window()
    window.open_file(tmp_path / "a.npy")
    until(lambda: window.replay and window.live.sides)
    live, canvas = window.live, window.live.plots.canvas
    until(lambda: "From 1 row and 1 column in 7" in live.figures.remark.text())
    assert canvas.values.size < frames[0].size / 4
    assert np.array_equal(canvas.values, canvas.grid.of(frames[0]))
    canvas.look_at(1500 * 2103 + 2101)
    until(lambda: canvas.labels.printed.get((1500, 2102)) == str(frames[0, 1500, 2102]))
    live.controls.average.setValue(2)
    until(
        lambda: np.array_equal(
            canvas.values, canvas.grid.of(frames[0]) / 2 + canvas.grid.of(frames[1]) / 2
        )
    )
    choose(live.controls.view, viewing.LESS_LAST)
    until(lambda: "less frame 2" in live.pixel.text())


def test_the_spectrum_names_the_frequency_of_a_ripple(open_window, until, tmp_path):
    ripple = 30 * np.sin(2 * np.pi * (np.arange(64) / 8 + np.arange(48)[:, None] / 4))
    np.save(tmp_path / "a.npy", (Camera().frames(0.2, each=2) + ripple).astype(np.uint16))
    window = open_window()
    choose(window.live.controls.view, viewing.SPECTRUM)
    window.open_file(tmp_path / "a.npy")
    until(lambda: window.replay and window.live.pixel.text())
    assert float(re.search("±(.*) LSB", window.live.pixel.text())[1]) == pytest.approx(30, abs=1)
    assert "0.1250 cycles/pixel across" in window.live.pixel.text()
    assert "0.2500 cycles/pixel down" in window.live.pixel.text()


def test_a_large_view_is_saved_with_every_pixel(open_window, until, answers, tmp_path):
    frames = np.random.default_rng(0).integers(500, 560, (2, 1501, 2103), np.uint16)
    np.save(tmp_path / "a.npy", frames)
    window = open_window()
    window.open_file(tmp_path / "a.npy")
    until(lambda: window.replay and window.live.sides)
    live, failures = window.live, []
    window.session.failed.connect(failures.append)

    def saved(view, name, part=None):
        answers.path = tmp_path / name
        place = view.mapFromScene(part.getViewBox().sceneBoundingRect().center()) if part else None
        view.customContextMenuRequested.emit(place or view.rect().topLeft())
        (menu := view.findChildren(QMenu)[-1]).actions()[2].trigger()
        menu.close()
        until(lambda: window.session.idle)
        if name.endswith(".csv"):
            return np.loadtxt(answers.path, delimiter=",", skiprows=1, usecols=(3, 5)).T
        return np.load(answers.path) if answers.path.exists() else None

    view = live.plots.view
    assert np.array_equal(saved(view, "i.npy"), frames[0])
    assert np.array_equal(saved(view, "p.csv", live.plots.row_profile)[1], frames[0, 750])
    histogram = saved(view, "h.csv", live.plots.colour_bar)
    assert np.array_equal(histogram, np.unique(frames[0], return_counts=True))
    choose(live.controls.view, viewing.NOISE_MAP)
    until(lambda: live.sides)
    assert np.isfinite(noise := saved(view, "n.npy")).sum() == frames[0, ::7, ::7].size
    assert np.allclose(noise[::7, ::7], frames[:, ::7, ::7].std(axis=0, ddof=1))
    choose(live.controls.view, viewing.SPECTRUM)
    amplitudes = saved(live.spectrum.view, "s.npy")
    assert amplitudes.shape == (512, 512)
    assert np.sqrt(np.mean(amplitudes**2)) == pytest.approx(frames.std(), rel=0.01)
    choose(live.controls.view, "Values")
    live.controls.average.setValue(2)
    assert (saved(view, "m.npy"), failures) == (None, [drawn.PARTLY_AVERAGED])


def test_the_map_of_gains_is_copied_as_gains(open_window, until):
    window = open_window(url("rows=8&columns=8"), "")
    window.show_dock("Tuning")
    window.tuning.setCurrentIndex(1)
    page = window.tuning.pixels
    page.fields[page.shown.currentText()].setValue(1.25)
    until(lambda: window.session.idle and page.canvas.values[4, 4] == 1.25)
    assert page.findChild(Exporter).data().table()[4][3:6] == [1, 1.25, 1]


@pytest.mark.parametrize(("device", "chip"), [(url(""), ""), ("emu://?seed=1", "timemode-128")])
def test_the_live_metrics_follow_a_named_box(open_window, until, device, chip):
    window = open_window(device, chip)
    live, panel = window.live, window.regions
    live.region.activated.emit(1)
    panel.shapes[0].setPos(8, 0)
    panel.shapes[0].setSize((10, 20))
    panel.table.topLevelItem(0).setText(0, "4T")
    pixels = 10 if chip else 200
    until(lambda: re.fullmatch(f"4T: .* {pixels} pixels", live.statistics.text()))
    assert (live.region.currentText(), panel.shapes[0].isVisible()) == ("4T", True)
    window.session.do(lambda station: station.scenery and station.scenery.show("flat"))
    until(lambda: (good := window.session.reading.good) is not None and good.sum() == pixels)
    panel.remove.click()
    until(lambda: live.statistics.text().startswith("Array"))
    assert live.region.currentText() == "Whole array"


def test_single_clipped_pixels_show_and_profiles_have_one_colour(open_window, until, tmp_path):
    frame = np.tile(np.uint8([[40, 90], [90, 60]]), (350, 350))
    frame[101, 303], frame[502, 77] = 255, 0
    np.save(tmp_path / "a.npy", [frame])
    window = open_window()
    window.open_file(tmp_path / "a.npy")
    until(lambda: window.replay and window.live.sides)
    plots = window.live.plots

    def colour_near(row, column):
        at = plots.view.mapFromScene(plots.canvas.plot.vb.mapViewToScene(QPointF(column, row)))
        image = plots.view.grab().toImage()
        near = [image.pixelColor(at.x() + x - 2, at.y() + y - 2) for x, y in np.ndindex(5, 5)]
        return max((colour.red() - colour.blue() for colour in near), key=abs)

    until(lambda: colour_near(101, 303) > 100 and colour_near(502, 77) < -100)
    choose(window.live.controls.pattern, "RGGB")
    assert set(plots.row_profile.getData()[1]) == {40}
    regions = [Region("b", (3, 3), (6, 8)), Region("l", (0, 0), (5, 5), "line")]
    read = replace(window.session.picture.frame, configuration=Readout(255, mosaic="RGGB"))
    assert [
        (s.name, s.x[0], *set(s.y)) for s in read_regions(regions, 0, read).plots[0].series
    ] == [
        *[("b, R", 1, 40), ("b, G1", 0, 90), ("b, G2", 1, 90), ("b, B", 0, 60)],
        *[("l, R", 0, 40), ("l, B", pytest.approx(2**0.5), 60)],
    ]


def test_a_file_keeps_its_folder_and_a_frame_seen_twice_gives_no_noise(
    open_window, until, monkeypatch, tmp_path
):
    np.save(path := tmp_path / "a.npy", Camera().frames(0.2, each=3))
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
    window = open_window()
    window.ask_for_frames()
    session = window.session
    until(lambda: window.replay and session.picture and session.reading.stack)
    assert (session.settings.folder, len(session.trace.values_lsb)) == (str(tmp_path), 3)
    window.show_dock("Regions")
    window.regions.add_box.click()
    box, first = window.regions.table.topLevelItem(0), session.picture.frame
    until(lambda: box.text(6))
    session.select(0)
    until(lambda: session.picture.frame is not first)
    window.regions.shapes[0].setSize((5, 5))
    until(lambda: box.text(6) == "25")
    assert box.text(3) == "–"
