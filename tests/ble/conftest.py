import numpy as np
import pytest

from sparsebeat.virtual.radio.clock import VirtualLoop
from tests.files.hearts import draw


@pytest.fixture
def loop():
    loop = VirtualLoop()
    yield loop
    loop.shut_down()


@pytest.fixture(scope="session")
def ecg():
    """Millivolts at 360 Hz. The rhythm is irregular, so that a few beats show their place in time."""
    return draw(np.cumsum(np.random.default_rng(0).uniform(0.6, 1.2, 33)), 30, noise_mv=0.004)
