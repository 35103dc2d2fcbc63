"""A load over a slow serial line can be given up."""

from dataclasses import replace

import numpy as np
import pytest

from sensorbench.core import Bench
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.hw.errors import CancelledError


class Impatient(Operator):
    def __init__(self, statistics):
        self._statistics, self._limit = statistics, statistics.bytes_sent + 1000

    @property
    def cancelled(self):
        return self._statistics.bytes_sent > self._limit


def test_a_cancel_ends_a_load_midway_and_the_chip_is_as_it_was(serve):
    chip, die = "timemode-128x128", "seed=1&noise=0"
    url = serve("pty", die, chip=chip).url
    with Bench.open(chip, url) as bench:
        bench.light.set(0.5)
        setup = bench.calibration.setup
        codes = replace(setup.correction, gain_codes=np.full(128 * 128, 300))
        statistics = bench.controller.board.access.link.statistics
        before = bench.capture()
        sent, run = statistics.bytes_sent, Run(bench, Impatient(statistics))
        with pytest.raises(CancelledError), run.session(Budget(0, 0)):
            run.load(replace(setup, correction=codes))
        assert statistics.bytes_sent - sent < 128 * 128 * 9 / 8 / 4  # Of the coefficients.
        assert np.array_equal(bench.capture(), before)
