"""Today's client against the `serve` of each release, which is taken from the history."""

import io
import os
import shutil
import subprocess
import sys
import tarfile

import pytest
from places import ROOT

from sensorbench.core import Bench, InputError

# The released packages come before the installed ones.
SERVE = (
    "import sys, types; package = sys.modules['sensorbench'] = types.ModuleType('sensorbench')\n"
    "package.__path__ = [sys.argv.pop(1)]\n"
    "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in f.__module__.lower()]\n"
    "from sensorbench.app import cli; assert cli.__file__.startswith(package.__path__[0])\n"
    "sys.exit(cli.main())"
)


@pytest.mark.parametrize("release", ["ad015d1", "99b83ef"])
def test_a_released_virtual_board_still_serves(release, tmp_path):
    command = ["git", "-C", ROOT, "archive", release, "app", "core", "hw", "resources"]
    if not shutil.which("git") or (tar := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip("This copy has no history.")
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as archive:
        archive.extractall(tmp_path, filter="data")
    arguments = [sys.executable, "-c", SERVE, os.fspath(tmp_path), "serve", "--udp", "127.0.0.1:0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(word for word in server.stdout.readline().split() if "udp://" in word)
            with Bench.open(device=url.rstrip(".")) as bench:
                dark = bench.capture().mean()
                bench.light.set(0.5)
                assert bench.capture().mean() > dark + 50
                assert bench.self_test().passed
                if release == "ad015d1":
                    with pytest.raises(InputError, match="too old"):
                        bench.set(pixel_bias_v=0.8)
                    assert bench.capture().mean() > dark + 50
        finally:
            server.terminate()
