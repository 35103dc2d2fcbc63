"""The emulator's quick normal noise, against scipy's distribution."""

import numpy as np
import pytest
from scipy import stats

from sensorbench.hw.emulator.noise import normals


def test_the_noise_is_normal_far_into_both_tails():
    values = normals(np.random.default_rng(0), count := 20_000_001)
    assert len(values) == count
    assert stats.kstest(values[:200_000], "norm").pvalue > 0.01
    assert values.std(dtype=float) == pytest.approx(1, abs=1e-3)
    assert abs(np.mean(values[1:] * values[:-1], dtype=float)) < 1e-3
    for sigmas in (3, 3.5, 4, 4.4, 4.7):
        expected = count * stats.norm.sf(sigmas)
        for found in ((values > sigmas).sum(), (values < -sigmas).sum()):
            assert found == pytest.approx(expected, abs=4 * expected**0.5)
