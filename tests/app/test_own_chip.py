"""The tutorial as the manual has it, and a description that changes under the window."""

import json
import re
from pathlib import Path

import numpy as np
from places import ROOT

from sensorbench.core import Bench

PAGE = (ROOT / "docs/tutorials/own-chip.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_tutorial_ends_with_a_flat_picture(cli):
    Path("tiny.toml").write_text("\n".join(blocks("toml")))
    for line in blocks("console")[0].splitlines():
        ran = cli(line.removeprefix("$ sensorbench "))
        assert ran.status == 0, ran.err
    raw, flat = (np.load(name).mean(axis=0) for name in ("raw.npy", "flat.npy"))
    assert raw.shape == (32, 48)
    assert raw.std() > 5
    assert flat.std() < 0.5


def test_a_family_from_another_package(cli, tmp_path, monkeypatch, serve):
    Path("counter_family.py").write_text(blocks("python")[0])
    Path("counter-1.dist-info").mkdir()
    Path("counter-1.dist-info/METADATA").write_text("Name: counter\nVersion: 1\n")
    Path("counter-1.dist-info/entry_points.txt").write_text(
        "[sensorbench.families]\ncounter = counter_family:make_chip\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    Path("c.toml").write_text(
        'format_version = 1\nname = "c"\nfamily = "counter"\nrows = 1\ncolumns = 128'
    )
    assert cli("timing --chip c.toml --set gate_ms=20 --json").json["frame_s"] == 0.0200128
    assert "no emulated die" in cli("capture --chip c.toml -o a.npy").err
    with Bench.open("c.toml", serve("udp").url) as bench:
        assert bench.capture(2).shape == (2, 1, 128)


def test_new_chip_works_as_written_and_replaces_nothing(cli):
    assert cli("new-chip", "die 7").status == 0
    assert cli("selftest --json --chip", "die 7.toml").json["passed"]
    assert cli("calibrate flat -o c.json --chip", "die 7.toml").status == 0
    assert json.loads(Path("c.json").read_text())["chip"] == "die 7"
    assert "exists already" in cli("new-chip -o", "die 7.toml").err


def test_the_file_reloads_and_a_mistake_leaves_the_program_running(cli, open_window, until):
    cli("new-chip")
    cli("calibrate flat --chip my-sensor.toml -o c.json")
    path = Path("my-sensor.toml")
    text, window = path.read_text(), open_window("emu://", path, "c.json")
    session = window.session
    window.bench.scene.textActivated.emit("flat")
    window.timing.form.fields["ramp_end"].setValue(0.41)
    until(
        lambda: (
            session.status.calibration.edited
            and session.picture.mean.std() < 1.5
            and session.picture.mean.mean() > 170
        )
    )

    for old, new, complaint in (
        ('dac = "ramp_start"', 'dac = "1.7 V"', "sequence[0].dac is 1.7 V, outside the limits"),
        ("rows = 64", "rows = 32", "no longer fits the calibration"),
    ):
        path.write_text(text.replace(old, new))
        until(lambda c=complaint: c in window.banner.text.text())
        frames = session.frames
        until(lambda f=frames: session.frames > f + 3)

    path.write_text(text.replace('value = "2 ms"', 'value = "1 ms"'))
    until(lambda: session.picture and session.picture.mean.mean() < 110)
    assert window.timing.form.fields["exposure"].value() == 1
    assert window.timing.form.fields["ramp_end"].value() == 0.41
    assert "measured with other timing" in window.banner.text.text()
