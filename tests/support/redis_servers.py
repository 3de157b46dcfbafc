"""Debian's Redis and Sentinel, on the loopback of the node's namespace."""

import itertools
import subprocess

from harness.node import start_until_ready

PASSWORD = "open sesame"


class Redis:
    def __init__(self, rig, port=6379, *lines, sentinel=False, authority=None):
        """With an authority it takes only TLS, and asks for a certificate."""
        self.options = []
        if authority:
            certificate, key = authority.issue(f"redis{port}", "IP:127.0.0.1,IP:127.0.0.2")
            lines += ("port 0", f"tls-port {port}", f"tls-cert-file {certificate}",
                      f"tls-key-file {key}", f"tls-ca-cert-file {authority.certificate}",
                      "tls-replication yes", "tls-cluster yes")
            self.options = ["--tls", "--cacert", authority.certificate, "--cert", certificate,
                            "--key", key]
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
                 *self.options, *words], timeout=60)


def secret(path, content):
    path.write_text(content + "\n")
    path.chmod(0o600)
    return str(path)
