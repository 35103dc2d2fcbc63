import numpy as np
import pytest

from sensorbench.hw.arrays import median, quantiles


@pytest.mark.parametrize("dtype", ["f4", "f8", "u2", "i8"])
@pytest.mark.parametrize("shape", [1, 2, 7, (6, 9), (33, 31)])
def test_the_median_and_quantiles_are_numpys_to_the_bit(dtype, shape):
    rng = np.random.default_rng(0)
    for _ in range(20):
        values, shares = rng.uniform(0, 4000, shape).astype(dtype), (0, 0.5, 1, *rng.random(5))
        assert median(values) == np.median(values)
        assert quantiles(values, shares).tobytes() == np.quantile(values, shares).tobytes()


def test_what_is_no_number_shows_in_them():
    values = np.array([1, np.nan, 2, 3, 4])
    assert np.isnan([median(values), *quantiles(values, [0.1])]).all()
