import os
from pathlib import Path

# Tests run in parallel, and threaded BLAS only gets in their way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from sparsebeat.device import keys

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_keys(tmp_path, monkeypatch):
    monkeypatch.setenv(keys.FOLDER_VARIABLE, str(tmp_path / "keys"))


@pytest.fixture(scope="session")
def data_dir():
    path = os.environ.get("SPARSEBEAT_DATA")
    if not path or not Path(path, "mitdb").is_dir():
        pytest.skip("set SPARSEBEAT_DATA to a folder that holds mitdb/ to run the tests on PhysioNet data")
    return Path(path)
