"""A new configuration in a running node."""

import json
import os
import re
import signal
import socket
import subprocess

import pytest

from agents import DOMAIN, transact
from border import EVERYTHING, Crossing
from config_files import imsedge, schema
from harness.node import LAB, Node, memif_arguments, memif_config
from rig import eventually
from streams import Authority


def test_policy_users_and_hops_change_under_a_live_call(rig):
    phone = rig.start(dataplane={"workers": 2}, pcscf={
        "next_hops": ["sip:198.18.2.2", "sip:198.18.2.3"]}).phone().register()
    near, _ = phone.call()
    spare, new, waiting = rig.hop(3), rig.hop(4), rig.phone()
    waiting.plain.send(waiting.register_request())
    pending = phone.core.expect("REGISTER")
    priority = {"Resource-Priority": "wps.2"}
    assert "Resource-Priority" not in phone.asserted(priority)

    assert "is in force" in rig.reload(pcscf={
        "next_hops": ["sip:198.18.2.4"], "session_timer": {"interval": "10m"},
        "users": {f"{phone.imsi}@{DOMAIN}": {"priorities": ["wps.2"]}}})
    phone.core.send(pending.response(503))
    spare.challenge(spare.expect("REGISTER"))
    waiting.plain.expect(401)
    eventually(lambda: "Resource-Priority" in phone.asserted(priority))
    assert phone.invite()[1]["Session-Expires"] == "600"
    transact(phone, phone.core, near.request("BYE"))
    later = rig.phone()
    later.plain.send(later.register_request())
    new.expect("REGISTER")


def test_bad_file_leaves_the_old_one_in_force_and_ctl_still_works(rig, phone):
    good = rig.node.config.read_text()
    for text, problem in [
            (good.replace("next_hops", "next_hps"), "Did you mean 'next_hops'?"),
            (good + "\n}", "not valid YAML"),
            (good.replace("1024", "2048").replace("af_packet:core0", "tap:core0"),
             "only a restart can change dataplane.buffers, interfaces.core.device")]:
        rig.node.config.write_text(text)
        assert problem in rig.refusal("reload")
        rig.reaches(registrations=1)
        phone.exchange()
    rig.logged("the old configuration stays in force")
    rig.node.config.write_text(good.replace('"next_hops"', '"reveal": "Reason", "next_hops"'))
    rig.node.process.send_signal(signal.SIGHUP)
    rig.logged("reloaded")
    _, invite = phone.invite()
    phone.core.answer(invite, 180, {"Reason": "Q.850;cause=1"})
    assert "Reason" in phone.expect(180)


def test_peers_come_go_and_change_their_hiding_and_their_calls_stay(border):
    core, first, second = border.start({"hide_topology": True, "hide_also": EVERYTHING},
                                       top={"dataplane": {"workers": 2}})
    rig, (one, two) = border.rig, border.rig.config["ibcf"]["peers"]
    calls = [Crossing(core, first).connect(), Crossing(second, core).connect()]
    third = border.network(4)
    three = {"name": "new", "sources": third.address, "next_hops": f"sip:{third.address}",
             "numbers": ["+49"]}
    rig.reload(ibcf={"peers": [three, two | {"hide_topology": False, "hide_also": []}, one | {
        "hide_topology": True, "hide_also": EVERYTHING, "limits": {"calls": 1}}]})
    core.refused(core.request(f"sip:a@{first.domain}"), 503, "peer_calls_exceeded")
    for call, peer in zip(calls, (first, second)):
        call.exchange(core, "INFO"), call.exchange(peer, "BYE")
    last = Crossing(core, third, uri="tel:+491").connect()

    assert "the peer 'new' has gone" in rig.reload(ibcf={"peers": [one]})
    third.send(third.request(f"sip:a@{DOMAIN}"))
    rig.counted("unknown_peer")
    assert [peer["name"] for peer in rig.node.report("peers")["peers"]] == ["peer2", "new"]
    last.exchange(core, "BYE")
    assert sorted(record["from_peer"] or record["to_peer"] for record in border.records(4)) == [
        "new", "peer2", "peer2", "peer3"]


def test_shared_interface_does_not_lose_its_old_core_unasked(rig):
    rig.start(pcscf={"access": "core"})
    with pytest.raises(subprocess.CalledProcessError) as failure:
        rig.reload(pcscf={"next_hops": ["sip:198.18.2.3"]})
    assert "198.18.2.2 would no longer count as the core" in failure.value.stderr
    rig.reload(pcscf={"core_prefixes": ["198.18.2.2/31"]})


def test_new_certificate_serves_new_connections_and_old_ones_go_on(rig, tmp_path):
    old, new = Authority(tmp_path, "old"), Authority(tmp_path, "new")
    phone = rig.start_fixed({"authentication": ["digest-tls"], "tls": old.edge_section()}
                            ).fixed_phone("TLS", context=old.client()).register()
    rig.reload(interfaces={"access": {"tls": new.edge_section()}})
    rig.fixed_phone("TLS", context=new.client()).register()
    phone.exchange()
    open(rig.config["interfaces"]["access"]["tls"]["key"], "w").close()
    assert "interfaces.access.tls" in rig.refusal("reload")
    rig.fixed_phone("TLS", context=new.client()).register()


def test_reloads_under_load_lose_no_call(rig):
    rig.config = memif_config(rig.directory)
    rig.node = Node(rig.edge, rig.directory, rig.config)
    load = rig.outside.start([LAB, "load", *memif_arguments(rig.directory), "--phones", "200",
                              "--warmup", "0", "--seconds", "3", "--json"], subprocess.PIPE)
    reloads = 0
    while load.poll() is None:
        reloads += 1
        rig.reload(pcscf={"next_hops": [f"sip:{reloads}@198.18.2.2"],
                          "exit_points": [f"sip:198.18.2.2;n={reloads % 2}"]})
    result = json.loads(load.stdout.read())
    assert result["calls"] and not result["faults"]


def test_reload_refuses_just_the_keys_that_the_schema_says_need_a_restart(rig):
    path = rig.start().node.config
    good, tried = path.read_text(), set()
    for name, key in schema().items():
        if not key["default"] or key["type"] not in ("number", "duration", "flag"):
            continue
        name = name.replace("NAME", "access")
        config = section = json.loads(good)
        *parents, leaf = name.split(".")
        for parent in parents:
            section = section.setdefault(parent, {})
        value = str(section.get(leaf, key["default"])).lower()
        section[leaf] = {"true": "false", "false": "true"}.get(value) or re.sub(
            r"\d+", lambda number: str(int(number[0]) + 1), value)
        path.write_text(json.dumps(config))
        if imsedge("check", "--config", path).returncode:
            continue  # it is out of range, or its section needs other keys
        result = imsedge("ctl", "--config", path, "reload")
        assert result.returncode == (not key["reloads"]), name
        followers = r"(, limits\.\w+)*" if name == "limits.phones" else ""
        assert key["reloads"] or re.search(f"only a restart can change {name}{followers}\n$",
                                           result.stderr)
        tried.add(name)
    assert len(tried) > 50


def test_service_manager_hears_of_start_reload_and_stop(rig, monkeypatch):
    manager = rig.keep(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    monkeypatch.chdir(rig.directory)
    manager.bind("notify")
    monkeypatch.setenv("NOTIFY_SOCKET", f"/proc/{os.getpid()}/cwd/notify")  # absolute, and short
    rig.start().reload()
    rig.check_exit()
    heard = iter(lambda: manager.recv(999, socket.MSG_DONTWAIT), b"STOPPING=1")
    assert [one for one in heard if not one.startswith(b"STATUS=")] == [
        b"READY=1", b"RELOADING=1", b"READY=1"]
