"""A node is killed under load. It, or its standby, must come back with every phone."""

import re
import secrets
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from harness.namespace import Namespace
from harness.node import Json, Node, say, start_until_ready
from trials.stand import FAILURES, Load, Report, Stand

MIX = "call=300,call-in=300,sms=50,refresh=100,register=250"
GCM = "null/aes-gcm"


@dataclass(frozen=True)
class Plan:
    phones: int
    rate: int
    hold: int  # seconds. The kill comes after one more, so calls are in every state.
    seconds: int
    t1: int


FULL = Plan(phones=100_000, rate=2_000, hold=3, seconds=10, t1=250)
QUICK = Plan(phones=2_000, rate=500, hold=1, seconds=5, t1=100)


@dataclass(frozen=True)
class Comeback:
    """Seconds, by the monotonic clock that the lab reads too."""

    started: float  # the process, or the takeover
    ready: float
    node: Node


def start_mixed_load(stand: Stand, plan: Plan, **options: str) -> Load:
    return stand.start_load(
        phones=plan.phones + plan.rate * plan.seconds, registered=plan.phones, rate=plan.rate,
        poisson=True, scenario=MIX, hold=1000 * plan.hold, warmup=0, seconds=1,
        rounds=plan.seconds, t1=plan.t1, core_t1=plan.t1, progress=True, concurrency=256,
        **options)


def kill_under_load(load: Load, plan: Plan, node: Node, come_back: Callable[[], Comeback],
                    since: str, veth: bool) -> Report:
    """On veth the sweep itself takes longer, as the kernel works on each frame."""
    load.await_line(f"round {plan.hold + 1}:")
    calls = node.ask("status")["dialogs"]
    node.process.kill()
    killed = time.monotonic()
    node.process.wait()
    back = come_back()
    load.process.send_signal(signal.SIGUSR1)
    result = load.result()
    report = Report(details=result | {"node_causes": back.node.causes()})
    reached = max(result["sweep"]["last_reached_ms"] / 1000, back.ready)
    report.note(f"from {since} to ready, s", round(back.ready - back.started, 2))
    if veth:
        report.at_most(f"from {since} to the last phone, s", round(reached - back.started, 2), 3)
        report.note("from the kill to the last phone, s", round(reached - killed, 2))
    else:
        report.at_most("from the kill to the last phone, s", round(reached - killed, 2), 2)
    report.check_sweep(result, plan.phones)
    report.note("calls that were up at the kill", calls)
    judge_survivors(report, result, killed)
    return report


def judge_survivors(report: Report, load: Json, killed: float) -> None:
    tallies = load["scenarios"]
    report.at_most("answered calls that could not be ended",
                   tallies["call"]["unended"] + tallies["call-in"]["unended"], 0)
    if load["earliest_unended_ms"]:
        report.note("the oldest of them at the kill, ms",
                    round(1000 * killed - load["earliest_unended_ms"]))
    report.at_most("phones that must register again",
                   load["lapsed_registrations"] + load["reauthentications"], 0)
    report.at_most("ESP sequence numbers used twice", load["reused_sequence_numbers"], 0)
    if load["ivs_checked"]:
        report.at_most("GCM IVs used twice", load["reused_ivs"], 0)
    report.check_messages(load)
    for name, tally in tallies.items():
        if failed := sum(tally[outcome] for outcome in FAILURES):
            report.note(f"{name}: failed, of {tally['offered']:,}",
                        f"{failed:,} ({tally['first_failure']})")


def restart(quick: bool, workers: int, veth: bool, **options: str) -> Report:
    plan = QUICK if quick else FULL
    say(f"crash: registering {plan.phones:,} phones; the restart has {workers} worker(s)")
    with Stand(veth, pinned=workers == 1) as stand:
        def come_back() -> Comeback:
            stand.config["dataplane"]["workers"] = workers
            started = time.monotonic()
            node = stand.start_node()
            return Comeback(started, time.monotonic(), node)

        first = stand.start_node()
        return kill_under_load(start_mixed_load(stand, plan, **options), plan, first, come_back,
                               "the restart", veth)


def crash(quick: bool) -> Report:
    return restart(quick, 1, False)


def crash_veth(quick: bool) -> Report:
    return restart(quick, 1, veth=True)


def crash_workers(quick: bool) -> Report:
    return restart(quick, 2, False, algorithms=GCM)


def upgrade(quick: bool) -> Report:
    """The documented command, twice, while calls ring. The kernel keeps the links meanwhile."""
    plan = QUICK if quick else FULL
    say(f"upgrade: registering {plan.phones:,} phones")
    with Stand(veth=True) as stand:
        del stand.config["node"]["stop_timeout"]
        node, report = stand.start_node(), Report()
        load = start_mixed_load(stand, replace(plan, rate=plan.rate // 2, t1=500), ringing="6000")
        for second in plan.hold + 1, plan.seconds - 1:
            load.await_line(f"round {second}:")
            began = time.monotonic()
            outcome = node.report("upgrade")
            report.note("from the command to ready, s", round(time.monotonic() - began, 2))
            report.at_least("ringing calls that are handed on", outcome["ringing_calls"], 1)
            report.at_most("ringing calls that are lost", outcome["ringing_calls_lost"], 0)
        result = report.details = load.result()
        report.check_completed("calls", result, "call", "call-in")
        report.check_completed("registrations", result, "register", "refresh")
        report.check_completed("messages", result, "sms")
        report.at_most("phones that must register again",
                       result["lapsed_registrations"] + result["reauthentications"], 0)
        report.check_messages(result)
        return report


def write_secret(path: Path) -> str:
    path.touch(0o600)
    path.write_text(secrets.token_hex(32) + "\n")
    return str(path)


def start_redis(namespace: Namespace, directory: Path) -> Json:
    """Returns the configuration of a store on it."""
    password = write_secret(directory / "redis.password")
    config = directory / "redis.conf"
    config.touch(0o600)
    config.write_text(f'bind 127.0.0.1\nport 6379\nsave ""\ndir {directory}\n'
                      f"requirepass {Path(password).read_text()}")
    start_until_ready(namespace, ["redis-server", config], directory / "redis.log", "Ready to")
    return {"backend": "redis", "redis": {
        "server": "127.0.0.1:6379", "password_file": password, "node": "edge-1",
        "key_file": write_secret(directory / "store.key")}}


def lease_end(namespace: Namespace, store: Json) -> float:
    """When Redis lets a dead node's lease go, and a takeover may begin."""
    password = Path(store["redis"]["password_file"]).read_text().strip()
    script = "return redis.call('PTTL', redis.call('KEYS', '*:lease')[1])"
    with namespace.entered():
        client = socket.create_connection(("127.0.0.1", 6379), timeout=10)
    with client, client.makefile() as replies:
        asked = time.monotonic()
        client.sendall(f'AUTH {password}\r\nEVAL "{script}" 0\r\n'.encode())
        reply = [replies.readline(), replies.readline()][1]
    if not reply.startswith(":"):
        raise RuntimeError(f"Redis holds no lease: {reply}")
    return asked + int(reply[1:]) / 1000


def await_log(node: Node, word: str) -> float:
    deadline = time.monotonic() + 60
    while not re.search(rf"\b{word}\b", node.log.read_text()):
        if node.process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the node has not said '{word}':\n{node.log.read_text()}")
        time.sleep(0.005)
    return time.monotonic()


def takeover(quick: bool, veth: bool = False) -> Report:
    plan = QUICK if quick else FULL
    say(f"takeover: registering {plan.phones:,} phones")
    with Stand(veth) as stand:
        stand.config["store"] = start_redis(stand.edge, stand.directory)
        # A node takes no lease while its link is down, and a memif is down until the lab connects.
        active = Node(stand.edge, stand.directory, stand.config, "probing")
        load = start_mixed_load(stand, plan, algorithms=GCM)
        await_log(active, "ready")
        (stand.directory / "standby").mkdir()
        standby = Node(stand.edge, stand.directory / "standby",
                       stand.config | {"admin": {"http": "off"}}, "standby:")

        def come_back() -> Comeback:
            started = lease_end(stand.edge, stand.config["store"])
            await_log(standby, "probing")
            load.process.send_signal(signal.SIGUSR2)
            return Comeback(started, await_log(standby, "ready"), standby)

        return kill_under_load(load, plan, active, come_back, "the lease's end", veth)


def takeover_veth(quick: bool) -> Report:
    return takeover(quick, veth=True)
