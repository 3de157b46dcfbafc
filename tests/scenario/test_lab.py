"""The demo and imsedge-lab, checked by tshark."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import instructions
from agents import OPC, K, Peer
from cases import contender as set_ups
from cases import costs, recorded_counts
from cases.contender import Contender, be_patient
from cases.figures import Figures
from cases.plan import FULL
from esp import GMAC, PAIRS
from harness.node import (LAB, ROOT, Node, border_config, memif_arguments, memif_config,
                          start_until_ready)
from rig import eventually, merged
from sip import Message, request

DEMO = [sys.executable, ROOT / "bench/demo.py"]
CHECKSUMS = ["tcp.checksum.status", "udp.checksum.status", "ip.checksum.status"]


def small_and_patient(config):
    del config["limits"], config["dataplane"]["cores"]
    be_patient(config)


def dissect(directory, *fields):
    command = ["tshark", "-r", directory / "demo.pcapng", "-T", "fields", "-E", "occurrence=a"]
    for option in ("esp.enable_encryption_decode", "esp.enable_authentication_check",
                   "tcp.check_checksum", "udp.check_checksum", "ip.check_checksum",
                   "udp.try_heuristic_first"):
        command += ["-o", f"{option}:true"]
    for field in fields:
        command += ["-e", field]
    output = subprocess.run(command, env=os.environ | {"WIRESHARK_CONFIG_DIR": str(directory)},
                            check=True, capture_output=True, text=True).stdout
    return [dict(zip(fields, line.split("\t"))) for line in output.splitlines()]


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair != GMAC], ids="/".join)
@pytest.mark.matrix
def test_tshark_decrypts_and_dissects_the_demo(tmp_path, pair):
    demo = subprocess.run([*DEMO, "--seconds", "0", "--capture", tmp_path, "--algorithms",
                           "/".join(pair)], capture_output=True, text=True, timeout=120)
    assert demo.returncode == 0, demo
    assert re.search(r"\|<=+ INVITE =+\|", demo.stdout)
    packets = dissect(tmp_path, "esp.spi", "esp.icv_good", "sip.CSeq.method", "sdp.media",
                      "_ws.malformed", "tcp.port", "diameter.cmd.code", *CHECKSUMS)
    assert re.search(r"AAR \(media\) \.+>", demo.stdout)
    assert any("265" in packet["diameter.cmd.code"] for packet in packets)
    protected = [packet for packet in packets if packet["esp.spi"]]
    methods = {name for packet in protected
               for name in re.findall(r"\w+", packet["sip.CSeq.method"])}
    assert methods == {"REGISTER", "INVITE", "ACK", "BYE"}
    assert sum(bool(packet["sdp.media"]) for packet in protected) >= 4
    assert all(packet["esp.icv_good"] in ("1", "True") for packet in protected)  # by its version
    for packet in packets:
        assert not packet["_ws.malformed"]
        if "3868" not in packet["tcp.port"].split(","):  # Linux leaves its checksums to the link
            assert {packet[checksum] for checksum in CHECKSUMS} <= {"", "1"}


def test_interrupted_demo_leaves_nothing_behind(tmp_path):
    demo = subprocess.Popen([*DEMO, "--seconds", "10"], stdout=subprocess.PIPE, text=True,
                            env=os.environ | {"TMPDIR": str(tmp_path)},
                            # A shell that runs the tests in the background has it ignored.
                            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))

    def children():
        return Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()

    while "over memif" not in (line := demo.stdout.readline()):
        assert line
    started = eventually(lambda: (pids := children())[1:] and pids)
    demo.send_signal(signal.SIGINT)
    demo.communicate(timeout=120)
    assert demo.returncode == 130
    assert not any(Path(f"/proc/{pid}").exists() for pid in started)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("workers, options", [(1, []), (3, []), (3, ["--giba"])])
def test_load_over_memif_is_clean_and_every_phone_is_listed(rig, workers, options):
    config = memif_config(rig.directory, "giba" if options else "ims-aka")
    config["dataplane"]["workers"] = workers
    rig.node = Node(rig.edge, rig.directory, config)
    load = rig.edge.run([LAB, "load", *memif_arguments(rig.directory), "--phones", "500", "--json",
                         "--warmup", "0", "--seconds", "1", "--concurrency", "32", *options])
    result = json.loads(load.stdout)
    assert (load.returncode, result["faults"], result["registrations"]) == (0, 0, 500), load
    assert rig.counter("calls_answered") == result["calls"] > 0
    rig.reaches(dialogs=0)
    assert result["notifications"] >= 500
    assert {one["subscription"] for one in rig.registrations()} == {"active"}
    assert len({json.dumps(one["bindings"][0]["contact"]) for one in rig.registrations()}) == 500


@pytest.mark.parametrize("set_up, sdp_answers", [
    (set_ups.imsedge_volte_default_transport, 2), (set_ups.imsedge_volte_n5, 2),
    (set_ups.imsedge_volte_anchored, 2), (set_ups.imsedge_call_in, 0)])
def test_benchmark_makes_whole_calls_with_their_bearers(set_up, sdp_answers):
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, None, small_and_patient)
        set_up(contender)
        contender.start_load(phones=50, seconds=1, concurrency=8)
        result = contender.result()
        counters = contender.node.ask("counters")["counters"]
    calls, requests = result["calls"], result.get("bearer_requests", 0)
    assert counters["calls_answered"] == calls > 0
    assert min(sdp_answers, 1) * calls <= requests <= sdp_answers * calls


def test_lab_finds_a_call_that_is_not_anchored():
    def never_anchor(config):
        small_and_patient(config)
        config["pcscf"]["media"]["anchor"] = "nat"

    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, None, never_anchor)
        set_ups.imsedge_volte_anchored(contender)
        contender.start_load(phones=2, seconds=1, concurrency=1)
        with pytest.raises(RuntimeError, match="the media is not anchored"):
            contender.result()


def test_frames_of_a_call_are_those_of_its_messages():
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, 10_000, small_and_patient)
        set_ups.imsedge_memif_esp(contender)
        contender.start_load(phones=2, seconds=1, frames=True, t1=10_000)
        frames = contender.result()["frames_of_a_call"]
    # The INVITE takes two fragments, and the core's 100 goes no further.
    assert Counter((frame["link"], frame["to_proxy"]) for frame in frames) == {
        ("access", True): 4, ("core", False): 4, ("core", True): 4, ("access", False): 4}
    first, second, *others = [frame for frame in frames if frame["link"] == "access"]
    headers = 14 + 20
    assert (first["esp_bytes"], second["esp_bytes"]) == (
        0, first["bytes"] + second["bytes"] - 2 * headers)
    assert all(frame["esp_bytes"] == frame["bytes"] - headers for frame in others)


def test_proxy_that_fails_leaves_the_benchmark_the_results_of_the_others(monkeypatch):
    def serves_nobody(contender):
        contender.start_on_memif(memif_config(contender.directory, "digest"))

    monkeypatch.setattr(costs, "Contender",
                        lambda cleanup, t1: Contender(cleanup, t1, small_and_patient))
    figures = Figures()
    costs.measure(replace(FULL, phones=10, turns=1), figures, 0,
                  costs.Case({"ratio": (costs.entry(serves_nobody), costs.ESP)}))
    assert (list(figures.failures), figures.ratios) == (["serves_nobody"], {})
    assert figures.series["imsedge_memif_esp_us_per_call"][0] > 0


def test_each_count_of_instructions_is_recorded_in_the_docs_and_compared(tmp_path):
    page = tmp_path / "performance.md"
    page.write_text(recorded_counts.PAGE.read_text())
    rows = {name: dict(zip(recorded_counts.COLUMNS, (60_000, 39_000, 1_000, number)))
            for number, name in enumerate(instructions.CASES)}
    for name, row in rows.items():
        recorded_counts.write(name, row, page)
    assert recorded_counts.read(page) == rows
    slower = instructions.Count(completed=1)
    slower.threads["worker"]["sip_parse"] = 110_000
    assert instructions.describe(slower, rows["volte"])["change_percent"] == 10


def test_node_outlives_memif_peers_that_are_killed_and_keeps_its_sockets(rig):
    config = memif_config(rig.directory)
    config["dataplane"]["spin"] = True
    rig.node = Node(rig.edge, rig.directory, config)
    (rig.directory / "second").mkdir()
    with pytest.raises(RuntimeError, match="another imsedge serves it"):
        Node(rig.edge, rig.directory / "second", config)
    for _ in range(6):
        answered = rig.counter("calls_answered")
        load = rig.edge.start([LAB, "load", *memif_arguments(rig.directory), "--phones", "20",
                               "--seconds", "60"])
        eventually(lambda: rig.counter("calls_answered") > answered)
        load.kill()
        eventually(lambda: not any(link["up"] for link in rig.node.report("status")["interfaces"]))


def test_node_stops_cleanly_just_as_its_memif_peer_goes(rig):
    for _ in range(4):
        rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory))
        load = rig.edge.start([LAB, "load", *memif_arguments(rig.directory), "--phones", "20",
                               "--seconds", "60"])
        eventually(lambda: rig.counter("calls_answered"))
        rig.node.process.send_signal(signal.SIGSTOP)
        load.kill()
        load.wait()
        rig.node.process.terminate()
        rig.node.process.send_signal(signal.SIGCONT)
        assert rig.node.process.wait(30) == 0


def test_demo_runs_with_little_lockable_memory():
    without = ["setpriv", "--bounding-set", "-ipc_lock", "--inh-caps", "-ipc_lock"]
    demo = subprocess.run(["prlimit", "--memlock=1048576", *without, *DEMO, "--seconds", "0"],
                          capture_output=True, text=True, timeout=120)
    assert demo.returncode == 0, demo


def lab_call(rig, *options):
    for link in "access", "core":
        rig.edge.join(f"{link}0", rig.outside, f"{link}1")
    rig.node = Node(rig.edge, rig.directory, (ROOT / "config/lab.yaml").read_text())
    return rig.outside.run([LAB, "call", "--access", "af_packet:access1", "--core",
                            "af_packet:core1", *options])


def test_lab_phones_reauthenticate_over_ipv6(rig):
    call = lab_call(rig, "--reauthenticate", "--pcscf", "2001:db8:1::1", "--access-address",
                    "2001:db8:1::2/64", "--phone-prefix", "2001:db8:1::100/120")
    assert call.returncode == 0, call
    assert rig.counter("challenges") == 4


@pytest.mark.parametrize("flags, refusal", [(("barred", ""), "403"), (("", "Barred"), "404")])
def test_barred_subscriber_neither_calls_nor_is_called(rig, flags, refusal):
    path = rig.directory / "subscribers.csv"
    path.write_text("\ufeffIMSI;MSISDN;K;OPc\r\n" + "".join(
        f'00101000000000{n};"+4412{n}";{K};{OPC};{flag}\r\n' for n, flag in enumerate(flags)))
    call = lab_call(rig, "--subscribers", path)
    assert call.returncode == 1 and f"a call was refused: SIP/2.0 {refusal}" in call.stdout


def test_bad_subscriber_line_is_named_without_its_keys(tmp_path):
    path = tmp_path / "subscribers.csv"
    path.write_text(f"# one\n1010000000001,+1,{K},{OPC}\n")
    result = subprocess.run([LAB, "core", "--core", "af_packet:none", "--subscribers", path],
                            capture_output=True, text=True)
    assert result.returncode == 1
    assert "subscribers.csv:2: the IMSI" in result.stderr and K not in result.stderr


def test_lab_icscf_refuses_the_unknown_and_the_absent(lab_core):
    caller = lab_core.keep(Peer(lab_core.edge, "198.18.2.1", 5060, "198.18.2.2"))
    for uri, status in [("sip:+15550001@ims.example.org;user=phone", 480), ("tel:+15550001", 480),
                        ("tel:+15550002", 404), ("sip:001010000000001@ims.example.org", 404),
                        ("tel:+15550009999", 200)]:
        parties = {"From": "<sip:a>;tag=1", "To": f"<{uri}>"}
        caller.send(request("MESSAGE", uri, caller.name, parties))
        caller.expect(status)


def test_lab_invite_is_the_benchmarks_sample(rig):
    rig.edge.join("access0", rig.outside, "access1")
    rig.edge.ip("address add 198.18.1.1/24 dev access0")
    pcscf = rig.keep(Peer(rig.edge, "198.18.1.1", 5060, None))
    rig.outside.start([LAB, "call", "--giba", "--access", "af_packet:access1", "--core",
                       "af_packet:access1"], subprocess.DEVNULL)
    while True:
        data, source = pcscf.socket.recvfrom(9000)
        if (message := Message.parse(data)).method != "REGISTER":
            break
        pcscf.socket.sendto(bytes(message.response(200, {
            "Contact": "<sip:a>;expires=600", "Service-Route": "<sip:orig@198.18.2.2:5060;lr>"})),
            source)

    def shape(text):
        return re.sub(rb"[0-9a-f]*[0-9][0-9a-f]*", b"0", text)

    assert shape(data) == shape((ROOT / "bench/volte-invite.sip").read_bytes())


def test_lab_notifier_serves_phone_and_pcscf_and_deregisters_on_a_signal(rig):
    rig.start(pcscf={"next_hops": ["sip:198.18.2.3"]},
              interfaces={"access": {"authentication": ["giba"]}})
    lab = start_until_ready(rig.outside, [LAB, "core", "--giba", "--core", "af_packet:core1",
                                          "--core-address", "198.18.2.3/24"],
                            rig.directory / "core.log")
    phone, user = rig.plain_phone(), "sip:+15550100101@ims.example.org"
    phone.imsi = "001010000000101"
    phone.send(phone.bare_register())
    subscribe = {"Route": phone.expect(200)["Service-Route"], "Event": "reg"}
    phone.send(phone.calling("sip:+15550100102@ims.example.org", subscribe, method="SUBSCRIBE"))
    phone.expect(480)
    phone.send(phone.calling(user, subscribe | {"Event": "presence"}, method="SUBSCRIBE"))
    phone.expect(489)
    phone.send(phone.calling(user, subscribe, method="SUBSCRIBE"))
    phone.expect(200)
    eventually(lambda: rig.counter("notifies_accepted") == 1)
    for version, state, event in ("0", "active", "registered"), ("1", "terminated", "deactivated"):
        notify = phone.expect("NOTIFY")
        phone.send(notify.response(200))
        document = ElementTree.fromstring(notify.body)
        assert notify["Subscription-State"].startswith(state) and document.get("version") == version
        assert [(one.get("aor"), one[0].get("state"), one[0].get("event"), one[0][0].text)
                for one in document] == [(uri, state, event, phone.contact)
                                         for uri in (user, "tel:+15550100101")]
        lab.send_signal(signal.SIGUSR1)
    rig.reaches(registrations=0)
    assert rig.counter("registrations_revoked") == 1


@pytest.mark.parametrize("hides", [True, False])
def test_border_load_counts_only_if_the_network_stays_hidden(rig, hides):
    config = border_config(rig.directory)
    config["ibcf"]["peers"][0] |= {} if hides else {"hide_also": []}
    rig.node = Node(rig.edge, rig.directory, config)
    load = json.loads(rig.outside.run([LAB, "load", *memif_arguments(rig.directory), "--border",
                                       "--warmup", "0", "--seconds", "1", "--json"]).stdout)
    assert load["calls"] and ("inside host" in (load["first_fault"] or "")) != hides
    rig.check_exit()
    assert (rig.directory / "state/calls.jsonl").read_text().count("\n") == load["calls"]


def open_loop(rig, options, **changes):
    """Without shedding, which would make the outcome depend on the machine's speed."""
    if not rig.node:
        config = merged(memif_config(rig.directory), {"overload": {"enabled": False}})
        rig.node = Node(rig.edge, rig.directory, merged(config, changes))
    load = rig.edge.run([LAB, "load", *memif_arguments(rig.directory), "--json", "--warmup", "0",
                         "--seconds", "1", *options.split()])
    return load.returncode, json.loads(load.stdout)


def test_open_loop_prints_a_row_for_each_scenario(rig):
    config = merged(memif_config(rig.directory), {"overload": {"enabled": False}})
    rig.node = Node(rig.edge, rig.directory, config)
    load = rig.edge.run([LAB, "load", *memif_arguments(rig.directory), "--warmup=0", "--seconds=1",
                         "--phones=20", "--rate=40", "--scenario=call,emergency"])
    titles, *rows = [re.split(r"  +", line) for line in load.stdout.splitlines()[:3]]
    calls, emergencies = [dict(zip(titles, row, strict=True)) for row in rows]
    assert (calls["scenario"], emergencies["scenario"]) == ("call", "emergency")
    assert int(calls["offered"]) + int(emergencies["offered"]) == 40
    assert calls["completed"] == calls["offered"] and float(calls["p99, ms"]) > 0
    assert emergencies["rejected"] == emergencies["offered"] != "0"  # there is no E-CSCF
    assert "The first failure of emergency: a call was refused" in load.stdout


def test_open_loop_completes_every_scenario_through_loss_and_noise(rig):
    names = "call volte call-in emergency sms sms-in options-in register refresh deregister".split()
    timers = {"t1": "200ms"}
    status, load = open_loop(
        rig, f"--rate 200 --scenario {','.join(names)} --phones 400 --registered 200 --hold 50 "
        "--loss 2 --noise 50 --t1 200 --core-t1 200 --algorithms null/aes-gcm --sweep --leave",
        pcscf={"emergency": {"next_hops": ["sip:198.18.2.2"]}},
        sip={"timers": timers, "radio_timers": timers,
             "large_requests": "udp"})  # the lab's core repeats a response only over UDP
    tallies = load["scenarios"]
    assert (status, list(tallies)) == (0, names), load
    assert all(tally["completed"] == tally["offered"] > 0 for tally in tallies.values())
    assert sum(tally["offered"] for tally in tallies.values()) == 200
    present = 200 + tallies["register"]["offered"] - tallies["deregister"]["offered"]
    assert (load["sweep"]["reached"], load["sweep"]["unreached"]) == (present, 0)
    assert load["frames"]["lost"] and load["retransmissions"] and load["ivs_checked"]
    assert all(load["noise"].values())
    assert {"esp_unknown_spi", "esp_authentication_failed"} <= set(rig.node.causes())
    assert rig.counter("emergency_requests") == tallies["emergency"]["offered"]
    rig.reaches(registrations=0, dialogs=0)


def test_open_loop_counts_503_with_retry_after_apart_from_failures(rig):
    status, load = open_loop(rig, "--rate 40 --phones 2",
                             overload={"phone_rate": 1, "burst": "1s"})
    calls = load["scenarios"]["call"]
    assert status == 0 and calls["deferred"] == 40 - calls["completed"] > 0, load


def test_open_loop_counts_other_refusals_as_failures(rig):
    status, load = open_loop(rig, "--rate 20 --phones 50 --scenario emergency")
    calls = load["scenarios"]["emergency"]
    assert (status, load["faults"]) == (1, 0) and calls["rejected"] == 20
    assert "SIP/2.0 380" in calls["first_failure"]


@pytest.mark.parametrize("comes_back, t1, reached", [(True, 2000, 3), (False, 10, 0)])
def test_sweep_after_a_kill_reaches_only_phones_that_are_served(rig, comes_back, t1, reached):
    config = memif_config(rig.directory)
    rig.node = Node(rig.edge, rig.directory, config)
    load = rig.edge.start(
        [LAB, "load", *memif_arguments(rig.directory), "--core-t1", str(t1), "--progress",
         *"--phones 3 --rate 1 --seconds 600 --scenario sms".split()],
        subprocess.PIPE, subprocess.PIPE)

    def await_line(start):
        while not (line := load.stderr.readline()).startswith(start):
            assert line
        return line

    await_line("offering")
    rig.node.process.kill()
    rig.node.process.wait()
    rig.node = Node(rig.edge, rig.directory, config) if comes_back else None
    load.send_signal(signal.SIGUSR1)
    assert re.search(f"reached {reached} phones .* missed {3 - reached}$", await_line("The sweep"))
    load.terminate()
    assert load.wait(120) == 1


def test_search_finds_where_the_phones_run_out_and_reports_it(rig):
    page = rig.directory / "report.html"
    status, load = open_loop(rig, "--scenario register --registered 0 --phones 4 --t1 10000 "
                             f"--rate 3 --search 100 --rounds 2 --report {page}")
    search = load["search"]
    assert (status, search["rate"], search["limit"]) == (0, 4, "phones"), load
    assert [(trial["rate"], trial["completed"]) for trial in search["trials"]] == [
        (3, 3), (6, 4), (4, 4), (5, 4), (4, 4)]
    report = ElementTree.parse(page)
    assert len(report.findall(".//{*}circle")) == 3 * 5 and len(report.findall(".//tr")) == 6


def test_search_after_a_closed_loop_scouts_before_it_confirms(rig):
    status, load = open_loop(rig, "--phones 20 --t1 10000 --concurrency 4 --rate 2 --search 2 "
                             "--prime 1 --scout 1 --seconds 2 --rounds 2")
    assert status == 0 and load["rounds"][0]["calls"] > 0, load
    assert [(trial["seconds"], trial["completed"]) for trial in load["search"]["trials"]] == [
        (1, 2), (2, 4)]


def test_search_for_registrations_after_a_closed_loop_finds_the_phones_gone(rig):
    status, load = open_loop(rig, "--scenario register --registered 0 --phones 20 --t1 10000 "
                             "--rate 2 --search 2 --prime 60 --rounds 1")
    assert status == 0 and load["rounds"][0]["registrations"] == 20, load
    assert [trial["completed"] for trial in load["search"]["trials"]] == [2]


def test_search_fails_a_trial_whose_attempts_only_complete_late(rig):
    """With a store, a 200 that the pause has caught waiting for its commit could become a 503."""
    rig.node = Node(rig.edge, rig.directory,
                    memif_config(rig.directory) | {"store": {"backend": "none"}})
    load = rig.edge.start(
        [LAB, "load", *memif_arguments(rig.directory), "--json", "--scenario", "register",
         *"--registered 0 --phones 40 --t1 2000 --rate 1 --search 1 --seconds 40".split(),
         "--progress"], subprocess.PIPE, subprocess.PIPE)
    eventually(lambda: rig.node.ask("status")["registrations"])
    rig.node.process.send_signal(signal.SIGSTOP)
    assert any(line.startswith("the trial has failed") for line in load.stderr)
    rig.node.process.send_signal(signal.SIGCONT)
    search = json.loads(load.communicate(timeout=120)[0])["search"]
    assert (load.returncode, search["rate"], search["limit"]) == (1, 0, "queue"), search
    [trial] = search["trials"]
    assert trial["completed"] == trial["offered"] < 40


def test_search_lets_the_proxy_rest_after_a_failed_trial(rig):
    rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory))
    load = rig.edge.start(
        [LAB, "load", *memif_arguments(rig.directory), "--progress", "--scenario", "emergency",
         *"--phones 2 --t1 300 --rate 2 --search 2 --seconds 1".split()],
        subprocess.DEVNULL, subprocess.PIPE)
    first, second = [time.monotonic() for line in load.stderr if "; the limit: " in line]
    assert second - first > 8 * 0.3 and load.wait(120) == 1


@pytest.mark.parametrize("authentication, options", [("ims-aka", []), ("digest", ["--digest"])])
def test_closed_loop_registers_a_share_of_the_phones_in_each_round(rig, authentication, options):
    rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory, authentication))
    load = rig.edge.run([LAB, "load", *memif_arguments(rig.directory), "--json", *options,
                         *"--scenario register --phones 100 --rounds 3".split()])
    result = json.loads(load.stdout)
    assert (load.returncode, result["faults"], result["calls"]) == (0, 0, 0), load
    assert [one["registrations"] for one in result["rounds"]] == [33, 33, 34]
    rig.reaches(registrations=100)


@pytest.mark.parametrize("role", ["--giba", "--border"])
def test_far_end_takes_a_proxys_own_cancel_and_no_other_request_of_its_own(rig, role):
    for link, address in ("access", "198.18.1.1"), ("core", "198.18.2.1"):
        rig.edge.join(f"{link}0", rig.outside, f"{link}1")
        rig.edge.ip(f"address add {address}/24 dev {link}0")
    access = rig.keep(Peer(rig.edge, "198.18.1.1", 5060, None))
    proxy = rig.keep(Peer(rig.edge, "198.18.2.1", 5060, "198.18.2.2"))
    load = rig.outside.start([LAB, "load", role, "--json", "--phones", "2", "--t1", "10000",
                              "--access", "af_packet:access1", "--core", "af_packet:core1"],
                             subprocess.PIPE)
    assert access.socket.recv(9000)
    parties = {"From": "<sip:a>;tag=1", "To": "<tel:+1>"}
    for method in "CANCEL", "MESSAGE":
        proxy.send(request(method, "tel:+1", proxy.name, parties))
        proxy.expect(200)
    load.terminate()
    assert "MESSAGE tel:+1" in json.loads(load.communicate(timeout=120)[0])["first_fault"]


@pytest.mark.parametrize("option, value, wanted", [
    ("--phones", "1", "a number from 2 to "), ("--loss", "101", "a number from 0 to 100"),
    ("--domain", "", "a value"), ("--core", "eth0", "af_packet:LINK"),
    ("--phone-prefix", "198.18.1.1", "an address with a prefix length"),
    ("--pcscf", "pcscf", "an IP address"), ("--algorithms", "null/null", "a known ALG/EALG"),
    ("--scenario", "sms,sms", "known scenarios"), ("--watch", "0", "a process id")])
def test_a_wrong_option_says_what_it_needs(option, value, wanted):
    lab = subprocess.run([LAB, "load", option, value], capture_output=True, text=True)
    assert lab.returncode == 2 and f"{option} needs {wanted}" in lab.stderr


@pytest.mark.parametrize("arguments, complaint", [
    ("load --phones", "--phones needs a number"), ("load --phones=1", "--phones needs a number"),
    ("load --nonsense", "unknown argument: --nonsense"), ("load -xy", "unknown argument: -xy"),
    ("load --json=yes", "unknown argument: --json=yes"), ("load --p 5", "unknown argument: --p"),
    ("load call", "unknown argument: call"), ("load -- call", "unknown argument: call"),
    ("--json", "a command is needed"), ("--phones=5 --rate 5 call", "--rate is for load"),
    ("load --scenario call,register", "one of call, volte, call-in and register need --rate"),
    ("load --border --scenario register", "--border has only calls")])
def test_a_wrong_command_line_is_refused_with_the_reason(arguments, complaint):
    lab = subprocess.run([LAB, *arguments.split()], capture_output=True, text=True)
    assert lab.returncode == 2 and complaint in lab.stderr.splitlines()[0]
