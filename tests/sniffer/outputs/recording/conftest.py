import errno
from io import FileIO

import pytest

from sniffer.outputs.recording import block_file


@pytest.fixture
def small_disk(tmp_path, monkeypatch):
    """The folder's files may grow to `room[0]` bytes in all. Writing over what is there needs no room."""
    room = [10**9]

    class Limited(FileIO):
        def write(self, data):
            free = max(0, room[0] - sum(file.stat().st_size for file in tmp_path.iterdir()))
            free += (tmp_path / self.name).stat().st_size - self.tell()
            if free <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:free])

    monkeypatch.setattr(block_file, "FileIO", Limited)
    return room
