"""`run.py` installs the versions that were tested."""

import runpy
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from places import ROOT


def test_each_requirement_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = (line.split("==") for line in lines if not line.startswith("#"))
    pinned = {canonicalize_name(name): version for name, version in pins}
    extras = project["optional-dependencies"].values()
    for text in (*project["dependencies"], *(text for extra in extras for text in extra)):
        if (wanted := Requirement(text)).name != project["name"]:
            assert pinned[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.mark.parametrize("resolves", [True, False])
def test_the_ranges_serve_where_the_pins_do_not_resolve(monkeypatch, capsys, resolves):
    commands = []

    def pip(command, **_):
        commands.append(command)
        return int("constraints.txt" in command and not resolves)

    monkeypatch.setattr(subprocess, "call", pip)
    monkeypatch.setattr(subprocess, "run", lambda c, **_: subprocess.CompletedProcess(c, pip(c)))
    runpy.run_path(ROOT / "run.py")["install_packages"](".")
    assert ["--constraint" in command for command in commands] == [True, False][: 2 - resolves]
    assert ("tested versions do not install" in capsys.readouterr().err) != resolves
