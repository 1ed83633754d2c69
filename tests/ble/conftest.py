import pytest

from sparsebeat.device import keys
from sparsebeat.virtual.radio.clock import VirtualLoop


@pytest.fixture
def loop():
    loop = VirtualLoop()
    yield loop
    loop.shut_down()


@pytest.fixture(scope="session")
def ecg():
    """Millivolts at 360 Hz, small enough for the front end's range."""
    from sleepecg import get_toy_ecg

    return get_toy_ecg()[0] / 3


@pytest.fixture(autouse=True)
def own_keys(tmp_path, monkeypatch):
    monkeypatch.setenv(keys.FOLDER_VARIABLE, str(tmp_path / "keys"))
