"""The node's HTTP port, and Prometheus's own checker."""

import http.client
import socket
import subprocess

from harness.node import ROOT

ALERTS = ROOT / "config/prometheus-alerts.yaml"


def connect(rig, port=9494):
    with rig.edge.entered():
        return rig.keep(socket.create_connection(("127.0.0.1", port), 30))


def fetch(rig, path, method="GET", port=9494):
    connection = http.client.HTTPConnection("localhost")
    connection.sock = connect(rig, port)
    connection.request(method, path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
