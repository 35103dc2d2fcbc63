"""Compare the `--json` output of every command with that of an earlier commit, on fixed seeds.

Run `python benchmarks/releases.py [COMMIT]`. Each key of the earlier output must still be there,
with the same value. Text for people may change, so only its presence is compared.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
LAST_RELEASE = "99b83ef"
TEXT_KEYS = {"notes", "warnings", "findings", "reasons", "doubt", "date", "header"}
ROW = "--chip timemode-128 --device emu://?seed=3"
COMMANDS = [
    *(
        f"{command} --chip {chip} --device emu://?seed=3"
        for chip in ("timemode-128", "hdr-pixel", "twostep-tdi", "own.toml")
        for command in (
            "selftest",
            "timing -o t.vcd",
            "capture --light 0.5 --frames 2 -o f.npy",
            f"calibrate all -o {chip}.json",
            *(f"measure {kind}" for kind in ("fpn", "inl", "snr", "noise", "lag", "dark", "adc")),
            f"report --calibration {chip}.json -o record.json",
        )
    ),
    *(f"measure {kind} --chip twostep-tdi" for kind in ("dac", "sensor_inl")),
    *(
        f"{command} {ROW}"
        for command in (
            "measure noise-detail --frames 64 --light 0.2",
            "measure power",
            "measure fpn --levels 5 --frames 4 --pixel 7 --uncorrected",
            "measure lag --frames 4 --levels 5",
            "calibrate flat linearity --method paper --die A",
            "calibrate flat --offset-bits 2 --shading ignore --overrule",
            "sweep ramp_steps=10:20:3 --dark",
            "optimize pixel_bias_v=0.5:0.9 --points 8",
            "power",
            "pins",
            "emva -o series --photons 5000",
            "capture --light 0,0.5 --frames 16 -o f.h5",
            "table coefficients -o c.csv",
        )
    ),
    "eye --chip own.toml",
    "registers --chip i2c.toml",
    "analyze series/EMVA1288_Data.txt",
    "solve f.h5 -o solved.json",
    "export f.h5 -o e.npy",
    "repair f.h5",
    "board build --chip own.toml --sources-only -o board",
    "new-chip --list",
    "reproduce",
]
# In one process, with the packages of the given folder in place of the installed ones.
RUNNER = """
import contextlib, io, json, pathlib, sys, types
sys.modules["sensorbench"] = package = types.ModuleType("sensorbench")
package.__path__ = [sys.argv[1]]
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in f.__module__.lower()]
from sensorbench.app.cli import main
found = {}
for line in json.load(sys.stdin):
    with contextlib.redirect_stdout(out := io.StringIO()):
        status = main([*line.split(), "--json"])
    found[line] = {"status": status, "output": json.loads(out.getvalue() or "null")}
    if line.startswith("report") and not status:
        figures = json.loads(pathlib.Path("record.json").read_text())["figures"]
        found[line]["record"] = {row["key"]: [row["before"], row["value"]] for row in figures}
print(json.dumps(found))
"""


def outputs(source: Path) -> dict[str, Any]:
    setup = ["new-chip own.toml", "new-chip i2c.toml --example mt9v034"]
    with tempfile.TemporaryDirectory() as folder:
        ran = subprocess.run(
            [sys.executable, "-c", RUNNER, str(source)],
            input=json.dumps(setup + COMMANDS),
            cwd=folder,
            env=os.environ | {"SENSORBENCH_CONFIG_DIR": folder},
            capture_output=True,
            text=True,
        )
    if ran.returncode:
        sys.exit(ran.stderr[-2000:])
    return json.loads(ran.stdout)


def differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}: {key} is gone"
            elif key not in TEXT_KEYS:
                yield from differences(value, new[key], f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif old != new:
        yield f"{place}: {old!r:.60} became {new!r:.60}"


def main(commit: str = LAST_RELEASE) -> int:
    command = ["git", "-C", str(ROOT), "archive", commit, "app", "core", "hw", "resources"]
    archive = io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=archive) as tar:
        tar.extractall(folder, filter="data")
        old = outputs(Path(folder))
    found = list(differences(old, outputs(ROOT), ""))
    print(*found, f"{len(old)} commands, {len(found)} differences from {commit}.", sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
