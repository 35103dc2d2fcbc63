import numpy as np
import pytest

from sensorbench.hw.arrays import listed


@pytest.mark.parametrize("count", [0, 1, 1 << 14, 40_001])
def test_a_list_made_in_pieces_is_the_plain_one(count):
    codes = np.random.default_rng(0).integers(-300, 20_000, count)
    assert listed(codes) == codes.tolist()
    assert {type(code) for code in listed(codes)} <= {int}
