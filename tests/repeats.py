"""Seeds that only repeat a case. `python run.py test --long` runs them all."""

import pytest


def seeds(every, usual):
    """For `parametrize`: the first `usual` are always run."""
    return [
        pytest.param(seed, marks=[pytest.mark.long] * (at >= usual))
        for at, seed in enumerate(every)
    ]
