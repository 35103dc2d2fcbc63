"""A project's folder: what it stores, and what it survives."""

import csv
import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import cameras
import h5py
import numpy as np
import ovens
import pytest
from places import FORMATS, ROOT

from sensorbench.core import Bench, InputError
from sensorbench.core.project import stored
from sensorbench.core.project.folder import Project

NOISE = f"measure noise --frames 4 --project p --json --device {cameras.url()}"


def test_a_result_is_stored_in_plain_files_with_its_conditions(cli):
    dark = f"measure dark --frames 4 --project p --json --device {ovens.url()} --set bias_v=1.5"
    found = cli(dark, "--keep-frames", "--die", "=W3/07").json
    folder = Path(found["stored"])
    kept = json.loads((folder / "result.json").read_text("utf-8"))
    assert (kept["die"], kept["emulated"], kept["format_version"]) == ("=W3/07", True, 1)
    assert kept["metrics"] == found["metrics"]
    assert (kept["conditions"]["settings"]["bias_v"], kept["conditions"]["temperature_c"]) == (
        1.5,
        20,
    )
    assert kept["versions"]["numpy"] == np.__version__
    assert len(np.genfromtxt(folder / "table.csv", delimiter=",", names=True)["mean_lsb"]) == 6
    (name,) = kept["maps"].values()
    assert np.load(folder / name).mean() == pytest.approx(750, rel=0.05)
    with h5py.File(folder / "frames.h5") as file:
        assert len(file["frames"]) == found["frames_used"]
    cli("history p -o all.csv")
    with Path("all.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["die"], float(first["value"])) == ("'=W3/07", found["dark_current_lsb_per_s"])


def test_nothing_is_overwritten_and_dies_with_like_names_stay_apart(cli):
    for die in ("W3/07", "W3-07", "W3/07", "..", "试样"):
        cli(NOISE, "--die", die)
    counts = {die: len(results) for die, results in Project.open("p").dies().items()}
    assert counts == {"W3/07": 2, "W3-07": 1, "..": 1, "试样": 1}
    assert len(Project.open("p").results("W3-07")) == 1
    assert [path.name for path in Path().iterdir()] == ["p"]


def test_a_copied_project_has_its_chip_and_calibration(cli, tmp_path):
    cli("new-chip")
    cli("calibrate flat --project p --die A --chip my-sensor.toml --device emu://?seed=3")
    shutil.move("p", "elsewhere")
    Path("my-sensor.toml").unlink()
    line = "measure noise --frames 8 --project elsewhere --die A --json"
    raw, corrected = cli(line), cli(f"{line} --calibration latest")
    assert "Add --calibration latest" in raw.err
    assert corrected.json["prnu_percent"] < 0.3 < 1.8 < raw.json["prnu_percent"]
    assert "no calibration of this die" in cli(f"{line} --die B --calibration latest").err


def test_the_emulator_never_passes_for_a_real_die_and_keeps_its_seeds(cli):
    real = cli(NOISE, "--die", "A").json["prnu_percent"]
    line = "measure noise --frames 4 --project p --json --die"
    assert "'A' is real" in cli(f"{line} A --chip timemode-128 --device emu://").err
    sheet = cli("datasheet p --die A --json").json
    assert (sheet["prnu_percent"], "1 emulated result" in sheet["warnings"][0]) == (real, True)
    first, _ = (cli(f"{line} E{n} --device emu://?seed={n}").json["fpn_lsb"] for n in (1, 2))
    assert cli(f"{line} E1").json["fpn_lsb"] == first


def test_a_driver_in_the_project_moves_with_it_and_reading_never_runs_it(cli):
    Path("p").mkdir()
    Path("p/cam.py").write_text("from cameras import Camera\nopen('ran', 'w').close()\n")
    cli("measure noise --frames 4 --project p --device py://p/cam.py:Camera")
    Path("p").rename("q")
    Path("ran").unlink()
    assert [cli(line).status for line in ("history q", "datasheet q", "compare q")] == [0, 0, 0]
    assert not Path("ran").exists()
    assert cli("measure noise --frames 4 --project q").status == 0
    assert Path("ran").exists()


@pytest.mark.parametrize("damage", [b"", b"\0\xff" * 9, b"[1]", b'{"id": 1}', b"[" * 100_000])
def test_one_damaged_file_loses_nothing_else(cli, damage):
    first, _, last = (Path(cli(NOISE, "--die", die).json["stored"]) for die in "ABB")
    for path in (last / "result.json", first / "plots.json", first / "table.csv", "p/project.json"):
        Path(path).write_bytes(damage)
    found = cli("compare p -o c.csv --json").json
    assert [row["die"] for row in found["rows"]] == ["A", "B"]
    assert last.name in " ".join(found["warnings"])
    assert "plots.json cannot be read" in " ".join(
        cli("datasheet p --die A --json").json["warnings"]
    )
    assert cli(NOISE).status == 0


def test_a_file_that_an_editor_saved_still_reads_and_a_newer_one_is_named(cli):
    path = Path(cli(NOISE).json["stored"], "result.json")
    text = path.read_text("utf-8")
    path.write_text(text, "utf-16", newline="\r\n")
    assert len(cli("history p --json").json["runs"]) == 1
    path.write_text(text.replace('"format_version": 1', '"format_version": 2'))
    assert "a later release wrote it" in cli("history p --json").json["warnings"][0]
    Path("p/project.json").write_text('{"format_version": 2}')
    assert "Update sensorbench" in cli(NOISE).err


@pytest.mark.parametrize(("full_at", "kept"), [("result.json", 1), ("plots.json", 2)])
def test_a_full_disk_is_said_and_the_result_is_not_lost(cli, monkeypatch, full_at, kept):
    cli(NOISE)
    real = stored.new_file

    def new_file(path, *more, **keys):
        if path.name == full_at and Path("p").resolve() in path.resolve().parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *more, **keys)

    monkeypatch.setattr(stored, "new_file", new_file)
    ran = cli(NOISE)
    assert (ran.status, "Make room" in ran.err, json.loads(ran.out)["prnu_percent"] > 1) == (
        1,
        True,
        True,
    )
    project, spare = Project.open("p"), ran.err.rpartition("it is in ")[2].partition(": copy")[0]
    assert (len(project.results()), project.warnings) == (kept, [])
    assert Project.open(spare).results()[0].result().plots


def test_two_processes_store_side_by_side(tmp_path):
    script = (
        "from sensorbench.core import Bench\n"
        f"with Bench.open(device='{cameras.url('rows=8&columns=8')}', project='p', die='A') as b:\n"
        "    [b.run('measure noise', frames=2, light=0) for _ in range(15)]"
    )
    command = [
        sys.executable,
        "-c",
        f"import sys; sys.path.append({str(ROOT / 'tests')!r})\n{script}",
    ]
    both = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
    assert [process.wait() for process in both] == [0, 0]
    project = Project.open(tmp_path / "p")
    assert (len(project.results()), project.warnings) == (30, [])


def test_a_run_that_fails_is_listed_and_one_that_is_set_aside_does_not_count(cli):
    first, second = (cli(f"{NOISE}prnu={x}").json["prnu_percent"] for x in (0.02, 0.05))
    assert cli("calibrate flat --project p --device", cameras.url("full=0")).status == 1
    runs = cli("history p --json").json["runs"]
    assert [run["state"] for run in runs] == ["done", "done", "stopped"]
    assert cli("datasheet p --json").json["prnu_percent"] == second
    cli(f"history p {runs[1]['id']} --set-aside --note", "dust <b>on</b> the die")
    assert cli("datasheet p --json").json["prnu_percent"] == first
    assert cli("history p --json").json["runs"][1]["note"] == "dust <b>on</b> the die"
    assert "3 fit" in cli("history p --note x").err


def test_released_folders_are_imported_once(cli):
    Path("old/W1").mkdir(parents=True)
    for name in ("die-v1.json", "calibration-v1.json", "settings-v1.json"):
        shutil.copy(FORMATS / name, "old/W1")
    for _ in range(2):
        found = cli("import-dies old/W1 --project p --die W1 --json").json
        counts = {die: len(own) for die, own in Project.open("p").dies().items()}
        assert (found["dies"], "settings-v1.json" in found["warnings"][0]) == (["W1"], True)
    assert counts == {"W1": len(cli("history p --json").json["runs"])}
    assert len([*Path("p").glob("*/results/*/record.json")]) == 1
    sheet = cli("datasheet p -o d.html --json").json
    assert (sheet["prnu_percent"], sheet["corrected_prnu_percent"]) == (26.8658, 0.1119)
    assert (sheet["inl_lsb"], sheet["corrected_snr_max_db"]) == (4.0074, 53.2603)
    assert all(
        words in Path("d.html").read_text("utf-8") for words in ("Fixed pattern noise", "Bus lines")
    )
    kept = Project.open("p").latest_calibration("W1")
    assert json.loads(kept.read_bytes()) == json.loads(
        (FORMATS / "calibration-v1.json").read_bytes()
    )


def test_the_sample_project_opens_whole(cli):
    project = Project.open(FORMATS / "project-v1")
    results = project.results()
    assert ([r.procedure for r in results], project.warnings) == (
        ["calibrate flat", "measure noise", "run"],
        [],
    )
    assert (results[1].note, results[1].corrected, len(results[1].result().plots)) == (
        "A note.",
        True,
        2,
    )
    assert cli("datasheet --json", project.folder).json["verdict"].startswith("PASS")


def test_what_is_no_project_is_refused(cli):
    Path("file").touch()
    assert "is no project" in cli("datasheet nowhere").err
    assert "a project is a folder" in cli(NOISE.replace(" p ", " file ")).err
    assert "kept in a project" in cli("measure noise --keep-frames").err
    with pytest.raises(InputError, match="printable"):
        Bench.open(project="p", die="a\0b")


def test_a_gain_that_was_measured_alone_leaves_the_latest_flat_field(cli):
    def latest_after(line):
        assert not cli(f"{line} --project p --die A --device {cameras.url()}").status
        kept = json.loads(Project.open("p").latest_calibration("A").read_bytes())
        return "flat" in kept["results"], "conversion" in kept

    assert latest_after("measure ptc --levels 8") == (False, True)
    assert latest_after("calibrate flat") == (True, False)
    assert latest_after("measure ptc --levels 8") == (True, False)
    assert latest_after("measure ptc --levels 8 --calibration latest") == (True, True)
