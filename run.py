#!/usr/bin/env python3
"""Set sensorbench up in a private environment beside this file, and run it.

python run.py              open the window
python run.py test [...]   run the tests; further arguments go to pytest
python run.py bench [...]  measure speed and memory
python run.py endure [S]   run the window hard for so many seconds
python run.py ARGUMENTS    the same as `sensorbench ARGUMENTS`
"""

from __future__ import annotations

import hashlib
import os
import runpy
import signal
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TESTED_VERSIONS = ROOT / "constraints.txt"
OLDEST_PYTHON = (3, 11)
COMPILED = ("astropy", "h5py", "imagecodecs", "matplotlib", "msgspec", "numpy", "pillow", "scipy")
BENCHMARKS = {"bench": "speed.py", "endure": "endurance.py"}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def install(with_tools: bool) -> None:
    """Nothing to do if the project, its place and this Python are as they were last time."""
    identity = b"".join(path.read_bytes() for path in (ROOT / "pyproject.toml", TESTED_VERSIONS))
    identity += os.fsencode(f"{ROOT}{sys.version_info[:2]}")
    digest = hashlib.sha256(identity).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    done = stamp.read_text() if stamp.exists() and PYTHON.exists() else ""
    if done in (f"{digest} with tools", "-" if with_tools else digest):
        return
    say(f"Installing sensorbench into {ENVIRONMENT}. This takes a minute or two, once.")
    try:
        if not done.startswith(digest):
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(
            f"The environment could not be made: {error}\n"
            "Check that the folder is writable. On Debian and Ubuntu, install python3-venv."
        )
    install_packages(".[dev]" if with_tools else ".")
    stamp.write_text(f"{digest} with tools" if with_tools else digest)


def install_packages(project: str) -> None:
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--editable", project]
    # A version with no wheel for this Python would start a long build that seldom succeeds.
    tested = ["--constraint", TESTED_VERSIONS.name, "--only-binary", ",".join(COMPILED)]
    if not subprocess.run([*pip, *tested], cwd=ROOT, capture_output=True).returncode:
        return
    say("The tested versions do not install here. Taking the newest that pyproject.toml allows.")
    if subprocess.call([*pip, "--prefer-binary"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip says why above. Check the network and try again.")


def provide_qt_libraries(display: dict[str, Any], on_screen: bool) -> None:
    missing = display["missing_libraries"](on_screen)
    command = display["install_command"](missing) if missing else []
    if command and os.geteuid() == 0:
        say(f"Qt needs system libraries. Running: {' '.join(command)}")
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        if command[0] == "apt-get":
            subprocess.call(["apt-get", "update", "-qq"], env=quiet, stdout=sys.stderr)
        subprocess.call(command, env=quiet, stdout=subprocess.DEVNULL)
        missing = display["missing_libraries"](on_screen)
    if missing:
        sys.exit(display["install_advice"](missing))


def call(arguments: list[str], folder: Path | None = None) -> int:
    if os.name != "nt":
        os.chdir(folder or ".")
        os.execv(PYTHON, [str(PYTHON), *arguments])
    # Ctrl+C reaches the child too, and it is for the child to end in good order.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call([str(PYTHON), *arguments], cwd=folder)


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("sensorbench needs Python 3.11 or newer. Run this file with one.")
    display = runpy.run_path(str(ROOT / "app" / "display.py"))
    first = arguments[0] if arguments else "gui"
    install(with_tools=first == "test" or first in BENCHMARKS)
    if first in BENCHMARKS:
        if display["why_no_display"]():
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
        provide_qt_libraries(display, not display["without_screen"]())
        return call([str(ROOT / "benchmarks" / BENCHMARKS[first]), *arguments[1:]])
    if first == "test":
        provide_qt_libraries(display, on_screen=False)
        # The tests start many programs, and each would compile the sources anew.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        # They run in two processes, which leaves no core for threads of the linear algebra.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return call(["-m", "pytest", *arguments[1:]], ROOT)
    if first == "gui" or (first.startswith("--") and first not in ("--help", "--version")):
        reason = display["why_no_display"]()
        if reason and not arguments:
            say(f"No window can open: {reason}. Calibrating the emulated chip here instead.")
            arguments = ["calibrate", "flat"]
        else:
            provide_qt_libraries(display, not (reason or display["without_screen"]()))
    # -P keeps the working folder off the path, so that a user's files shadow nothing.
    return call(["-P", "-m", "sensorbench.app", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Cancelled.")
