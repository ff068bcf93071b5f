import pytest


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves text as a file named 'input'."""

    def save(text, encoding="utf-8"):
        path = tmp_path / "input"
        path.write_bytes(text.encode(encoding))
        return path

    return save
