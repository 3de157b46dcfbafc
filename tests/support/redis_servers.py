"""Debian's Redis and Sentinel, on the loopback of the node's namespace."""

import itertools
import subprocess

from harness.node import start_until_ready

PASSWORD = "open sesame"


class Redis:
    def __init__(self, rig, port=6379, *lines, sentinel=False):
        self.rig, self.port, self.is_sentinel = rig, port, sentinel
        self.directory = rig.directory / f"redis{port}"
        self.directory.mkdir()
        (self.directory / "redis.conf").write_text("\n".join(itertools.chain([
            f"port {port}", "bind 127.0.0.1 127.0.0.2", f"dir {self.directory}",
            f'requirepass "{PASSWORD}"'],
            [] if sentinel else ['save ""', f'masterauth "{PASSWORD}"',
                                 "repl-diskless-sync-delay 0"],
            lines, [""])))
        self.start()

    def start(self):
        self.process = start_until_ready(
            self.rig.edge, ["redis-server", self.directory / "redis.conf",
                            *["--sentinel"] * self.is_sentinel],
            self.directory / "log", "monitor master" if self.is_sentinel else "Ready to accept")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, *words):
        with self.rig.edge.entered():
            return subprocess.check_output(
                ["redis-cli", "-p", str(self.port), "-a", PASSWORD, "--no-auth-warning", "--raw",
                 *words], timeout=60)


def secret(path, content):
    path.write_text(content + "\n")
    path.chmod(0o600)
    return str(path)
