import pytest

from sparsebeat.control.settings import Settings
from tools.bench.faults_files import make_recording


@pytest.fixture(scope="session")
def sound(tmp_path_factory):
    """A finished live recording, lossless so that a minute's frames take several pages. Not to be changed."""
    return make_recording(tmp_path_factory.mktemp("sound"), 60, Settings(target_prd=0))


@pytest.fixture
def path(sound, tmp_path):
    """A copy that may be changed."""
    (tmp_path / "walk.sbr").write_bytes(sound.read_bytes())
    return tmp_path / "walk.sbr"
