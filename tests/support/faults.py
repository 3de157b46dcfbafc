"""A node's own clock, boot, delays and moment of death, through faults.c. """

import contextlib
import os
import struct
import subprocess
from pathlib import Path
from unittest import mock

LAYOUT = struct.Struct("qqqqqqqq40s40s")


class Faults:
    def __init__(self, directory, name="faults"):
        self.library, self.path = directory / "faults.so", directory / name
        if not self.library.exists():
            subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", self.library,
                            Path(__file__).with_suffix(".c")], check=True)
        self.path.touch()
        self.values = {"calendar": 0, "uptime": 0, "writes": 0, "halves": 0, "sync_delay": 0,
                       "link_delay": 0, "open_delay": 0, "sync_error": 0, "boot": b"",
                       "victim": b""}
        self.set()

    def set(self, **changes):
        self.values |= changes
        with self.path.open("r+b") as file:
            file.write(LAYOUT.pack(*self.values.values()))

    def get(self, name):
        return dict(zip(self.values, LAYOUT.unpack(self.path.read_bytes())))[name]

    @contextlib.contextmanager
    def preloaded(self):
        """For what is started meanwhile."""
        options = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
        with mock.patch.dict(os.environ, LD_PRELOAD=str(self.library), ASAN_OPTIONS=options,
                             IMSEDGE_FAULTS=str(self.path)):
            yield
