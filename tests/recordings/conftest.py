import pytest

from edged_drivers.files.recordings import RecordingOptions, read_recording


@pytest.fixture
def read(tmp_path):
    """Reads lines, text or bytes as a recording. Other keywords than the reader's own are its options."""

    def read(content, ignore=(), progress=None, **options):
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        path = tmp_path / "plant.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, ignore, progress, options=RecordingOptions(**options))

    return read
