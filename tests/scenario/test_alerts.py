"""Prometheus's alert rules, evaluated by promtool over the series that a real node exports."""

import json
import re
import socket

from agents import open_socket
from prometheus import ALERTS, fetch, promtool
from rig import eventually
from streams import Authority

MINUTES = 40
ONSET = 20  # the minute at which something changes
DAY = 86400


def level(before, after=None, minutes=MINUTES):
    """A gauge, minute by minute. `after` holds from the onset, for so many minutes."""
    return [after if after is not None and ONSET <= minute < ONSET + minutes else before
            for minute in range(MINUTES + 1)]


def rising(before, after=None, minutes=MINUTES):
    """A counter that gains so much in each minute."""
    gains = level(before, after, minutes)
    return [sum(gains[:minute + 1]) for minute in range(MINUTES + 1)]


def cause(name):
    return f'imsedge_causes_total{{cause="{name}"}}'


def problem(reason, effect):
    return f'imsedge_problem{{reason="{reason}",effect="{effect}"}}'


def invites(status):
    return f'imsedge_results_total{{method="INVITE",status="{status}"}}'


# A busy day. A key is a series, or all of a name. The others stay as the node gave them.
HEALTHY = {
    "up": level(1), "imsedge_link_up": level(1), "imsedge_hop_up": level(1),
    "imsedge_qos_server_up": level(1), "imsedge_gateway_up": level(1), "imsedge_problem": level(0),
    invites(200): rising(600), invites(486): rising(300), invites(500): rising(20),
    "imsedge_registrations": level(1000, 850),
    'imsedge_pool_limit{pool="phones"}': level(1000),
    'imsedge_pool_used{pool="phones"}': level(800),
    "imsedge_worker_busy_seconds_total": rising(45),
    "imsedge_control_busy_seconds_total": rising(45),
    cause("emergency_redirected"): rising(1), cause("next_hop_overloaded"): rising(1),
    "imsedge_certificate_expiry_timestamp_seconds": level(15 * DAY)}

# Each of these must fire its alert, and no other.
FAULTS = {
    "ImsedgeDown": [{"up": level(1, 0)}],
    "ImsedgeNotReady": [{problem(reason, effect): level(0, 1)} for reason, effect in (
        ("table_full", "unready"), ("worker_stalled", "dead"))],
    "ImsedgeImpaired": [{problem("records_waiting", "warning"): level(0, 1)}],
    "ImsedgeLinkDown": [{'imsedge_link_up{interface="core"}': level(1, 0)}],
    "ImsedgeEmergencyCallsFail": [
        {cause(name): rising(0, 1, minutes=1)} for name in (
            "emergency_failed", "emergency_unserved", "emergency_callers_full",
            "no_emergency_peer")],
    "ImsedgeCallsFail": [{invites(status): rising(0, 100)} for status in (408, 500)],
    "ImsedgeRegistrationsFall": [{"imsedge_registrations": level(1000, 750)}],
    "ImsedgeHopDown": [{"imsedge_hop_up": level(1, 0)}],
    "ImsedgePolicyServerDown": [{"imsedge_qos_server_up": level(1, 0)}],
    "ImsedgeGatewayDown": [{"imsedge_gateway_up": level(1, 0)}],
    "ImsedgePoolNearlyFull": [{'imsedge_pool_used{pool="phones"}': level(800, 900)}],
    "ImsedgeWorkerBusy": [{'imsedge_worker_busy_seconds_total{worker="1"}': rising(45, 57)}],
    "ImsedgeControlThreadBusy": [{"imsedge_control_busy_seconds_total": rising(45, 57)}],
    "ImsedgePacketsMissed": [
        {'imsedge_link_missed_packets_total{interface="access"}': rising(0, 1)}],
    "ImsedgeSheds": [{cause(name): rising(0, 1)} for name in ("overloaded", "overload_dropped")],
    "ImsedgeStoreFailing": [{"imsedge_store_failing": level(0, 1)}],
    "ImsedgeReloadFailed": [{"imsedge_reload_failed": level(0, 1)}],
    "ImsedgeCertificateExpires": [
        {"imsedge_certificate_expiry_timestamp_seconds": level(15 * DAY, 13 * DAY)}]}

HARMLESS = {
    "nothing": {},
    "a drain": {"imsedge_registrations": level(1000, 0), "imsedge_draining": level(0, 1),
                problem("draining", "unready"): level(0, 1)},
    "a standby": {problem("standby", "unready"): level(1)},
    "a few phones leave": {"imsedge_registrations": level(50, 10)},
    "a rare call fails": {invites(200): rising(1), invites(486): rising(0),
                          invites(500): rising(1)},
    "one missed scrape": {"up": level(1, 0, minutes=1)},
    "a hop restarts": {"imsedge_hop_up": level(1, 0, minutes=2)},
    "a brief peak": {'imsedge_pool_used{pool="phones"}': level(800, 900, minutes=3)}}


def rules():
    """The text of each rule, by its alert's name."""
    parts = re.split(r"- alert: (\w+)", ALERTS.read_text())
    return dict(zip(parts[1::2], parts[2::2]))


def exported_series(rig, directory):
    """Those that the rules read, from a node that has one of all that they watch."""
    rig.keep(open_socket(rig.edge, "127.0.0.1", 2223, socket.SOCK_DGRAM))
    rig.keep(open_socket(rig.edge, "127.0.0.1", 3868, socket.SOCK_STREAM))
    phone = rig.start(
        dataplane={"workers": 2}, sip={"health_checks": {"interval": "100ms"}},
        interfaces={"access": {"tls": Authority(directory).edge_section()}},
        media={"gateways": ["127.0.0.1:2223"]},
        pcscf={"media": {"anchor": "never"},
               "qos": {"rx": {"peers": ["127.0.0.1:3868"], "origin_host": "pcscf.example.org"}}}
    ).phone().register()
    for status in 408, 486, 500:
        phone.send(phone.calling("tel:+15550009999"))
        rig.core.send(rig.core.expect("INVITE").response(status))
        rig.core.expect("ACK")
    for late in invites(500), "imsedge_hop_up{":
        eventually(lambda: late in fetch(rig, "/metrics")[1])
    samples = re.findall(r"^((\w+)\S*) (\S+)$", fetch(rig, "/metrics")[1], re.M)
    read = set(re.findall(r"imsedge_\w+", ALERTS.read_text()))
    return {"up": 1} | {series: float(value) for series, family, value in samples if family in read}


def scraped(exported, instance, *changes):
    """As Prometheus stores them, with the labels of their target."""
    history = {series: level(value) for series, value in exported.items()}
    for start, values in [item for change in changes for item in change.items()]:
        chosen = [series for series in history if start in (series, series.partition("{")[0])]
        assert chosen, f"the node exports no {start}"
        history |= dict.fromkeys(chosen, values)
    for series, values in history.items():
        name, _, labels = series.removesuffix("}").partition("{")
        yield {"series": f'{name}{{job="imsedge",instance="{instance}",{labels}}}',
               "values": " ".join(map(str, values))}


def promtool_test(exported, name, change, alert=None):
    """One of two nodes has the change. An alert must have each label that its summary shows."""
    ever = f'last_over_time(ALERTS{{{{alertstate="firing"{{}}}}}}[{MINUTES}m])'
    shown = re.findall(r"\$labels\.(\w+)", rules()[alert]) if alert else []
    fired = [{"labels": f'{{alertname="{alert}",instance="changed"}}', "value": 1}] if alert else []
    return {"name": name, "interval": "1m",
            "input_series": [*scraped(exported, "changed", HEALTHY, change),
                             *scraped(exported, "healthy", HEALTHY)],
            "promql_expr_test": [
                {"expr": f"group by (alertname, instance) ({ever.format(matchers)})",
                 "eval_time": f"{MINUTES}m", "exp_samples": fired}
                for matchers in ("", "".join(f',{label}!=""' for label in shown))]}


def test_every_alert_has_a_fault_to_fire_it():
    assert set(rules()) == {alert for alert, faults in FAULTS.items() if faults}
    assert len(rules()) == ALERTS.read_text().count("expr:")


def test_each_fault_fires_its_alert_alone_and_health_fires_none(rig, tmp_path):
    exported = exported_series(rig, tmp_path)
    tests = [promtool_test(exported, f"{alert} by {', '.join(fault)}", fault, alert)
             for alert, faults in FAULTS.items() for fault in faults]
    tests += [promtool_test(exported, name, change) for name, change in HARMLESS.items()]
    (tmp_path / "test.yaml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": tests}))
    promtool("test", "rules", tmp_path / "test.yaml")
