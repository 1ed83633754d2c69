import numpy as np
import pytest


@pytest.fixture(scope="session")
def toy_ecg():
    """Five real minutes of MIT-BIH 208 in mV, at 360 Hz and in steps of 5 µV."""
    from sleepecg import get_toy_ecg

    values = np.round(get_toy_ecg()[0], 3)
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def ecg(toy_ecg):
    return toy_ecg[:1440]


@pytest.fixture
def save(tmp_path):
    def save(content, name="ecg.csv", encoding="utf-8"):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
