"""Settings for all tests."""

import os

import numpy as np
import pytest
from hypothesis import settings

# Parallel test processes would otherwise fight over the cores in Aer's and PySCF's threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2020)
