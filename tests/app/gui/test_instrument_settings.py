"""An instrument's setting in the window."""

from contextlib import closing

import cameras
from mock_instruments import Oven

from sensorbench.core.bench import instrument_settings

OVEN = """format_version = 1
[[settings]]
name = "temperature_c"
resource = "{}"
visa_library = "@py"
set = "SOUR:TEMP {{value}}"
ask = "SOUR:TEMP?"
read = "MEAS:TEMP?"
min = 10
max = 60
tolerance = 1
"""


def test_an_oven_is_set_without_waiting_and_then_swept(open_window, until, tmp_path, monkeypatch):
    monkeypatch.setattr(instrument_settings, "FIRST_LOOK_S", 0)
    with closing(Oven()) as oven:
        (path := tmp_path / "bench.toml").write_text(OVEN.format(oven.resource))
        window = open_window(cameras.url("rows=24&columns=32"), "", bench_file=path)
        session, form, panel = window.session, window.bench.instruments, window.sweep
        form.fields["temperature_c"].setValue(40)
        form.buttons["temperature_c"].click()
        until(lambda: form.states["temperature_c"].text() == "Set to 40, reads 22, settling.")
        frames = session.frames
        until(lambda: session.frames > frames)
        oven.is_on = True
        line = panel.form.spans.rows[0]
        line.knob.setCurrentIndex(line.knob.findData("temperature_c"))
        line.knob.textActivated.emit("")
        line.points.setValue(2)
        panel.start.click()
        until(lambda: panel.runs.count() and session.idle)
        assert oven.setpoint == 40
        panel.plot.picked.emit(1)
        until(lambda: form.fields["temperature_c"].value() == oven.setpoint == 60)
        window.close()
