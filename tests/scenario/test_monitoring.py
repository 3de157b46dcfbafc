"""/metrics, /health and the log."""

import json
import re
import socket
import struct

import pytest

from harness.node import ROOT
from prometheus import ALERTS, connect, fetch, promtool
from rig import eventually
from streams import Authority

DASHBOARD = json.loads((ROOT / "config/grafana-dashboard.json").read_text())


def samples(rig):
    return {name: float(value) for name, value in re.findall(
        r"^imsedge_(\S+) (\S+)$", fetch(rig, "/metrics")[1], re.M)}


def test_metrics_pass_promtool_and_say_what_happened(rig, tmp_path):
    phone = rig.start(dataplane={"workers": 2}, pcscf={"route_mismatch": "reject"}, interfaces={
        "access": {"tls": Authority(tmp_path).edge_section()}}).phone().register()
    phone.call()
    phone.send(phone.request("MESSAGE", {"Route": "<sip:elsewhere;lr>"}))
    phone.expect(400)
    wanted = {
        'results_total{method="INVITE",status="200"}': 1, "registrations": 1,
        'results_total{method="REGISTER",status="401"}': 1, 'pool_used{pool="dialogs"}': 1,
        'results_total{method="MESSAGE",status="400"}': 1, 'pool_limit{pool="phones"}': 200000,
        'causes_total{cause="service_route_mismatch"}': 1, 'link_up{interface="core"}': 1,
        'response_seconds_bucket{method="REGISTER",le="+Inf"}': 2, "calls_answered_total": 1,
        'response_seconds_count{method="INVITE"}': 1}
    eventually(lambda: wanted.items() <= samples(rig).items(), lambda: samples(rig))
    found = samples(rig)
    assert found["packet_seconds_count{}"] >= 8
    assert 0 < sum(found[f'worker_busy_seconds_total{{worker="{n}"}}'] for n in (0, 1))
    assert found['certificate_expiry_timestamp_seconds{interface="access"}'] > 1.7e9
    text = fetch(rig, "/metrics")[1]
    promtool("check", "metrics", input=text)

    families = set(re.findall(r"# TYPE (\w+)", text))
    used = re.findall(r"imsedge_\w+", json.dumps(DASHBOARD) + ALERTS.read_text())
    assert {re.sub("_bucket$", "", name) for name in used} <= families
    manual = (ROOT / "docs/monitoring.md").read_text()
    counters = {f"imsedge_{name}_total" for name in rig.node.report("counters")["counters"]}
    assert not [name for name in families - counters if f"`{name[8:]}`" not in manual]


def test_alerts_and_the_dashboards_queries_parse(tmp_path):
    rules = [{"record": f"panel:{number}", "expr": target["expr"].replace("$__rate_interval", "5m")}
             for number, panel in enumerate(DASHBOARD["panels"]) for target in panel["targets"]]
    (tmp_path / "panels.yaml").write_text(json.dumps({"groups": [{"name": "a", "rules": rules}]}))
    promtool("check", "rules", "--lint=none", ALERTS, tmp_path / "panels.yaml")


def test_health_fails_while_draining_or_with_a_link_down(rig):
    rig.start()  # Linux may take a second to call a new link running
    eventually(lambda: json.loads(fetch(rig, "/health")[1]) == {"healthy": True, "problems": []})
    rig.node.ctl("drain")
    rig.edge.ip("link set core0 down")
    eventually(lambda: json.loads(fetch(rig, "/health")[1])["problems"] == [
        "the link of core is down", "the node is being drained"])
    assert fetch(rig, "/health")[0] == 503


def test_http_is_read_only_on_loopback_and_outlasts_idle_and_rude_clients(rig):
    listening = rig.start().edge.run(["ss", "-ltn"]).stdout
    assert re.findall(r"\S+:9494", listening) == ["127.0.0.1:9494"]
    idle = [connect(rig) for _ in range(70)]
    assert idle[0].recv(1) == b""
    idle[-1].sendall(b"GET /" + b"a" * 20000)
    assert [fetch(rig, *request)[0] for request in [
        ("/metrics", "POST"), ("/reload",), ("/metrics", "HEAD")]] == [501, 404, 200]


def read_to_the_end(client, request):
    client.sendall(request)
    return b"".join(iter(lambda: client.recv(9000), b""))


def open_connections(rig):
    """Those that the node still has a descriptor for."""
    return rig.edge.run(["ss", "-Htnp", "state", "connected", "sport", "9494"]).stdout.count("fd=")


GET = b"GET /health HTTP/1.1\r\nHost: edge\r\n"
NO_LINGER = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
ENDINGS = {
    "Connection: close": lambda client: read_to_the_end(client, GET + b"Connection: close\r\n\r\n"),
    "HTTP/1.0": lambda client: read_to_the_end(client, b"GET /metrics HTTP/1.0\r\n\r\n"),
    "unknown path": lambda client: read_to_the_end(client, b"GET /other HTTP/1.1\r\n\r\n"),
    "bad request": lambda client: read_to_the_end(client, b"nonsense\r\n\r\n"),
    "closed unused": lambda client: None,
    "closed halfway": lambda client: client.sendall(GET),
    "closed unread": lambda client: client.sendall(GET + b"\r\n"),
    "closed when served": lambda client: (client.sendall(GET + b"\r\n"), client.recv(9000)),
    "reset unused": lambda client: client.setsockopt(*NO_LINGER),
    "reset unread": lambda client: (client.setsockopt(*NO_LINGER), client.sendall(GET + b"\r\n")),
}


def test_no_ending_of_an_http_connection_deafens_the_next_socket(rig):
    """The admin connection that follows gets the same descriptor."""
    rig.start()
    for name, end in ENDINGS.items():
        with connect(rig) as client:
            eventually(lambda: open_connections(rig) == 1)
            end(client)
        eventually(lambda: not open_connections(rig), lambda: name)
        assert rig.node.ask("status"), name


def test_only_open_http_connections_count_towards_the_limit(rig):
    oldest = connect(rig.start())
    for _ in range(100):
        with connect(rig) as probe:
            assert b"healthy" in ENDINGS["Connection: close"](probe)
    oldest.sendall(GET + b"\r\n")
    assert b"healthy" in oldest.recv(9000)
    others = [connect(rig) for _ in range(64)]
    assert read_to_the_end(oldest, b"") == b""
    eventually(lambda: open_connections(rig) == 64)
    assert rig.node.ask("status")
    assert all(b" 200 " in ENDINGS["HTTP/1.0"](client) for client in others)


@pytest.mark.parametrize("setting, starts", [(None, True), ("off", True), ("9494", False)])
def test_port_that_is_taken_stops_only_a_node_that_has_named_it(rig, setting, starts):
    with rig.edge.entered():
        rig.keep(socket.create_server(("127.0.0.1", 9494)))
    if starts:
        log = rig.start(admin={"http": setting}).node.log.read_text()
        assert ("admin.http" in log) == (setting is None)
    else:
        with pytest.raises(RuntimeError, match="admin.http: 127.0.0.1:9494: Address already in"):
            rig.start(admin={"http": setting})


def test_log_is_json_at_its_level_and_keeps_to_its_rate(rig):
    phone = rig.start(log={"format": "JSON", "level": "warning"}).phone()
    phone.plain.send(phone.request("MESSAGE"))
    rig.logged("unprotected")
    ready, cause = map(json.loads, rig.node.log.read_text().splitlines())
    assert ready["message"].startswith("ready") and ready["level"] == "info"
    assert (cause["cause"], cause["times"], cause["address"]) == ("unprotected", 1, phone.address)

    rig.reload(log={"format": "text", "level": "info"})

    def flood():
        for verb in ["drain", "resume"] * 400:
            rig.node.ask(verb)
        rig.reload()
        return "lines were left out" in rig.node.log.read_text()

    eventually(flood)
