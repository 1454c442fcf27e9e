from pathlib import Path

import pytest

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file and returns its path."""

    def save(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def samples():
    if not SAMPLES.is_dir():
        pytest.skip("the real data samples are not in ../shared/data")
    return SAMPLES
