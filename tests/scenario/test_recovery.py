"""What outlives SIGKILL, and what a store that is full or damaged leads to."""

import os
import stat
import struct

import pytest

from agents import DOMAIN
from esp import GCM, SHA1_AES
from harness.node import IMSEDGE
from notifier import Notifier, actions, reginfo
from rig import eventually, fill
from sip import Dialog
from test_nat import NatPhone

OTHER = f"sip:other@{DOMAIN}"
LONG = 100_000  # seconds: beyond the rig's transactions, so that an old set stays in use


def sequence_of(message):
    return struct.unpack("!I", message.esp[4:8])[0]


def is_saved(rig):
    rig.reaches(store_unsaved=0)


@pytest.fixture
def memory(rig, monkeypatch):
    (directory := rig.directory / "run").mkdir()
    monkeypatch.setenv("RUNTIME_DIRECTORY", f"{directory}:/run/xdp")
    return directory


def replay_file(memory):
    (path,) = memory.glob("*.esp")
    return path


def refusal_to_start(rig):
    result = rig.edge.run([IMSEDGE, "run", "--config", rig.node.config])
    rig.node = None
    assert result.returncode == 1
    return result.stderr


@pytest.mark.parametrize("family, before, after", [(4, 1, 3), (6, 3, 2)])
def test_phones_go_on_after_a_crash_with_another_number_of_workers(rig, family, before, after):
    rig.start(access=family, dataplane={"workers": before})
    phones = [rig.phone(pairs=[pair]).register() for pair in (SHA1_AES, GCM) * 3]
    rig.crash(dataplane={"workers": after})
    rig.reaches(registrations=6, sa_sets=6, store_restored=6, store_lost=0)
    for phone in phones:
        phone.is_reached()
        assert phone.identity in phone.asserted()["P-Asserted-Identity"]
        path = phone.path
        phone.set = phone.reauthenticate()
        assert phone.path == path
    newcomer = rig.phone().register()
    rig.crash()
    for phone in *phones, newcomer:
        phone.is_reached()


def test_everything_that_ctl_shows_of_a_registration_is_restored(rig):
    rig.start(interfaces={"access": {"authentication": ["ims-aka", "giba"]}})
    rig.phone().register().reauthenticate()
    rig.plain_phone().register()
    sos = rig.phone()
    sos.contact += ";sos"
    sos.register()

    def timeless(value):
        if isinstance(value, dict):
            return {key: timeless(one) for key, one in value.items() if "expires" not in key}
        return list(map(timeless, value)) if isinstance(value, list) else value

    before = rig.registrations()
    rig.crash()
    assert timeless(rig.registrations()) == timeless(before)


def test_no_sequence_number_or_iv_is_sent_twice(rig):
    phone = rig.start().phone(pairs=[GCM]).register()
    received = []
    for restart in rig.crash, rig.restart, rig.crash, lambda: None:
        received += [phone.is_reached()[0] for _ in range(2)]
        restart()
    numbers = list(map(sequence_of, received))
    assert numbers == [2, 3] + [run * 2**20 + n for run in (1, 2, 3) for n in (1, 2)]
    assert [int.from_bytes(one.esp[8:10], "big") >> 3 for one in received] == [
        4096 + run for run in range(4) for _ in range(2)]


@pytest.mark.parametrize("is_orderly", [False, True])
def test_what_came_before_the_last_checkpoint_cannot_be_replayed(rig, is_orderly, memory):
    phone = rig.start(store={"checkpoint": "1h" if is_orderly else "100ms"}).phone().register()
    eventually(lambda: rig.registrations()[0]["subscription"] == "active")
    is_saved(rig)
    records = rig.node.ask("status")["store_records"]
    packet = phone.set.seal(phone.request("MESSAGE"))
    phone.send_esp(packet)
    rig.core.send(rig.core.expect("MESSAGE").response(200))
    phone.expect(200)
    if is_orderly:
        rig.restart()
    else:
        rig.reaches(store_records=records + 1, store_unsaved=0)
        rig.kill()
        replay_file(memory).unlink()  # as a loss of power would
        rig.revive()
    phone.send_esp(packet)
    rig.counted("esp_replayed")
    phone.exchange()


def delivered(phone):
    """A packet that has reached the core."""
    packet = phone.set.seal(phone.request("MESSAGE"))
    phone.send_esp(packet)
    phone.core.send(phone.core.expect("MESSAGE").response(200))
    phone.expect(200)
    return packet


def test_no_packet_is_accepted_twice_across_crashes(rig, memory):
    rig.start(store={"checkpoint": "1h"}, dataplane={"workers": 2})
    phones = [rig.phone(pairs=[pair]).register() for pair in (SHA1_AES, GCM)]
    sent = []
    for crashes, workers in (1, 1), (2, 3):
        sent += [(phone, delivered(phone)) for phone in phones for _ in range(2)]
        for _ in range(crashes):
            rig.crash(dataplane={"workers": workers})
        for phone, packet in sent:
            phone.send_esp(packet)
        rig.counted("esp_replayed", len(sent))
    for phone in phones:
        phone.exchange()
    assert stat.S_IMODE(replay_file(memory).stat().st_mode) == 0o600
    rig.check_exit()
    assert not list(memory.glob("*.esp"))


@pytest.mark.parametrize("harm", [lambda data: b"imsedge esp 2\n\0\0" + b"\xff" * 4096,
                                  lambda data: data[:20]], ids=["later", "cut"])
def test_replay_file_that_cannot_be_read_costs_no_phone(rig, memory, harm):
    phone = rig.start().phone().register()
    rig.kill()
    replay_file(memory).write_bytes(harm(replay_file(memory).read_bytes()))
    rig.revive()
    packet = delivered(phone)
    rig.crash()
    phone.send_esp(packet)
    rig.counted("esp_replayed")


def test_set_whose_mark_has_gone_to_another_is_not_restored(rig, memory):
    """Its deletion was too late for the store, and nothing says what it had received."""
    phone = rig.start().phone().register()
    packet = delivered(phone)
    rig.kill()
    marks = bytearray(replay_file(memory).read_bytes())
    marks[16 + 15] ^= 1
    replay_file(memory).write_bytes(marks)
    rig.revive()
    phone.send_esp(packet)
    rig.counted("esp_unknown_spi")


def test_replay_file_that_others_can_write_is_refused_aloud(rig, memory):
    phone = rig.start().phone().register()
    rig.kill()
    replay_file(memory).chmod(0o666)
    rig.revive()
    rig.logged("could be replayed")
    assert "replay_possible" in rig.node.ask("status")["reasons"]
    phone.exchange()


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("crashes", [1, 2])
def test_phone_that_missed_its_200_is_reached_on_the_sas_that_it_has(rig, is_first, crashes):
    """It repeats its REGISTER, is challenged again, and replaces what it takes for temporary."""
    phone = rig.start().phone()
    if not is_first:
        phone.register(LONG).offer_anew()
    before, temporary = phone.set, phone.get_challenged(protected=not is_first)
    for _ in range(crashes):
        phone.complete(temporary, LONG)
        rig.crash()
        phone.set = replaced = temporary
        temporary = phone.get_challenged(protected=True)
        phone.sets.remove(replaced)
    phone.complete(temporary, LONG)
    phone.set = before or temporary
    assert phone.is_reached()[0].set is temporary
    phone.set = temporary
    phone.exchange()


def test_what_has_ended_stays_ended(rig):
    rig.start()
    gone, brief, pending = rig.phone().register(), rig.phone().register(1), rig.phone()
    gone.deregister()
    pending.set = pending.get_challenged()
    rig.crash()
    rig.reaches(registrations=0)
    for phone in gone, brief:
        rig.core.refused(rig.core.request(phone, "MESSAGE"), 430, "flow_gone")
    pending.register().is_reached()


def test_store_is_empty_once_the_last_phone_has_gone(rig):
    rig.start(store={"checkpoint": "100ms"})
    phone = rig.phone().register()
    # Its sequence numbers get a record of their own once they have moved on from the saved ones.
    eventually(lambda: phone.exchange() and rig.node.ask("status")["store_records"] == 2)
    rig.reload(sip={"timers": {"t1": "10ms"}})
    rig.node.ctl("deregister", phone.address)
    rig.reaches(store_records=0)


def test_phones_behind_nat_and_without_esp_are_reached_before_they_speak(rig):
    rig.start_fixed({"authentication": ["ims-aka", "digest"]})
    tunnel = NatPhone(rig, rig.host("access", 4), 30000).register()
    plain = rig.fixed_phone().register()
    rig.crash()
    for phone in tunnel, plain:
        phone.is_reached()
        phone.exchange()


def test_subscription_and_what_it_has_told_go_on(rig):
    notifier = Notifier(rig.script("SUBSCRIBE").start().phone().register())
    phone = notifier.phone
    notifier.tell(notifier.bound(OTHER, actions("privSender")))
    rig.crash()
    assert rig.registrations()[0]["subscription"] == "active"
    claimed = {"P-Asserted-Identity": "<sip:anyone@example.net>", "P-Preferred-Identity": OTHER}
    assert "anyone" in str(phone.asserted(claimed).lines("P-Asserted-Identity"))
    notifier.send(reginfo(version=9, state="partial"))
    refresh = rig.core.expect("SUBSCRIBE")
    assert (refresh["Call-ID"], refresh["To"]) == (notifier.subscribe["Call-ID"], notifier.ok["To"])
    assert int(refresh["CSeq"].split()[0]) > 2


@pytest.mark.parametrize("is_caller", [True, False])
def test_answered_call_is_refreshed_and_ended_from_either_side(rig, phone, core, is_caller):
    calls = [phone.call() if is_caller else phone.is_called() for _ in range(3)]
    rig.crash(dataplane={"workers": 2})
    for near, far in calls[:2]:
        phone.is_reached(far.request("UPDATE"))
        assert phone.exchange(near.request("UPDATE"))[0].values("Route") == [core.record_route]
    rig.reaches(dialogs=2)
    phone.exchange(calls[0][0].request("BYE"))
    phone.is_reached(calls[1][1].request("BYE"))
    rig.reaches(dialogs=0)

    phone.exchange(calls[2][0].request("UPDATE"))
    rig.node.ctl("release", phone.address)
    assert int(phone.expect("BYE")["CSeq"].split()[0]) == 2**31 - 1
    assert core.expect("BYE")["Call-ID"] == calls[2][0].initial["Call-ID"]


def test_proof_serves_only_its_own_phone_dialog_and_route(rig, phone, core):
    other = rig.phone().register()
    ended, _ = phone.call()
    phone.exchange(ended.request("BYE"))
    phone.refused(ended.request("UPDATE"), 403, "unknown_dialog")
    near, _ = phone.call()
    sent, invite = phone.invite()
    core.answer(invite, 200, {"Record-Route": invite["Record-Route"]})
    direct = Dialog(phone.name, sent, phone.expect(200), True)
    rig.crash()

    ours, theirs = near.route
    promoted = ours.replace(";dp=0220", ";dp=0228")
    assert promoted != ours
    for change in ({"Route": [ours, "<sip:198.18.2.66;lr>"]}, {"Route": [ours]},
                   {"Route": [promoted, theirs]}, {"Call-ID": "another"},
                   {"To": f"<sip:far@{DOMAIN}>;tag=another"}):
        phone.refused(near.request("UPDATE", change), 403, "unknown_dialog")
    near.sent_by = other.name
    other.refused(near.request("UPDATE"), 403, "unknown_dialog")
    target, direct.target = direct.target, "sip:far@198.18.2.66"
    phone.refused(direct.request("BYE"), 403, "unknown_dialog")
    direct.target = target
    phone.exchange(direct.request("BYE"))


def test_unregistered_emergency_call_can_be_ended(rig):
    rig.start(pcscf={"emergency": {"next_hops": ["sip:198.18.2.2"], "allow_unregistered": True}},
              interfaces={"access": {"authentication": ["giba"]}})
    caller = rig.plain_phone()
    sent = caller.calling("urn:service:sos", {"Route": None})
    rig.core.answer(caller.place(sent), 200)
    near = Dialog(caller.name, sent, caller.expect(200), True)
    is_saved(rig)
    rig.crash()
    sent = caller.calling("urn:service:sos", {"Route": None})
    rig.core.answer(caller.place(sent), 200)
    second = Dialog(caller.name, sent, caller.expect(200), True)
    rig.restart()
    caller.exchange(near.request("BYE"))
    caller.register()
    caller.exchange(second.request("BYE"))


def test_only_the_owner_reads_the_store(rig, phone):
    assert {stat.S_IMODE(path.stat().st_mode) for path in rig.node.state.iterdir()} == {0o600}
    assert stat.S_IMODE(rig.node.state.stat().st_mode) == 0o700


def test_changed_configuration_is_no_silent_loss(rig):
    rig.start()
    for _ in range(4):
        rig.phone().register()
    limits = {"phones": 1, "pending_registrations": 1, "emergency_callers": 1}
    rig.kill()
    with pytest.raises(RuntimeError, match="Raise limits.phones to what it was"):
        rig.revive(limits=limits)
    rig.revive(limits=None)
    rig.reaches(registrations=4)
    rig.crash(pcscf={"ipsec": {"server_port": 5070}})
    rig.reaches(registrations=0, store_lost=4)
    rig.logged("4 registrations are dropped")


def test_damaged_record_is_reported_and_the_others_are_restored(rig):
    hurt, sound = rig.start().phone().register(), rig.phone().register()
    rig.kill()
    path = rig.node.state / "store.mdb"
    path.write_bytes(path.read_bytes().replace(hurt.imsi.encode(), b"x" * len(hurt.imsi)))
    rig.revive()
    rig.logged("is damaged: 1 records are lost")
    rig.reaches(registrations=1, store_lost=1)
    sound.is_reached()
    rig.core.refused(rig.core.request(hurt, "MESSAGE"), 430, "flow_gone")
    rig.crash()
    rig.reaches(registrations=1, store_lost=0)


@pytest.mark.parametrize("harm", [
    lambda data: b"", lambda data: data[:8192], lambda data: bytes(len(data)),
    lambda data: data[:8192] + b"\xa5" * (len(data) - 8192)],
    ids=["emptied", "cut", "zeroed", "overwritten"])
def test_damaged_file_is_left_alone_and_named(rig, phone, harm):
    rig.kill()
    path = rig.node.state / "store.mdb"
    path.write_bytes(damaged := harm(path.read_bytes()))
    assert f"{path} is damaged. Move it away" in refusal_to_start(rig)
    assert path.read_bytes() == damaged


def test_store_that_has_gone_back_in_time_is_reported_and_repeats_no_number(rig, phone):
    path = rig.node.state / "store.mdb"
    rig.kill()
    older = path.read_bytes()
    rig.revive()
    first = sequence_of(phone.is_reached()[0])
    rig.kill()
    path.write_bytes(older)
    rig.revive()
    rig.logged("older than it has been")
    assert sequence_of(phone.is_reached()[0]) == first + 2**20


def test_store_of_a_later_version_is_refused(rig, phone):
    rig.kill()
    path = rig.node.state / "store.mdb"
    path.write_bytes(path.read_bytes().replace(b"\xffimsedge\1", b"\xffimsedge\2"))
    assert "is from a later version" in refusal_to_start(rig)


def register_until_unsaved(rig):
    """LMDB has a few pages to spare. Returns the last phone's final response."""
    identities = ", ".join(f"<sip:{'x' * 100}{n}@{DOMAIN}>" for n in range(60))
    for _ in range(20):
        phone = rig.phone()
        phone.set = phone.get_challenged()
        phone.send(phone.protected_register())
        rig.core.accept(rig.core.expect("REGISTER"), phone,
                        headers={"P-Associated-URI": identities})
        response = phone.receive()
        if rig.node.causes().get("state_not_saved"):
            return phone, response
    pytest.fail("the disk never filled")


def test_full_disk_refuses_new_phones_and_keeps_the_old(rig, disk):
    old = rig.start(node={"state_dir": f"{disk}/state"}).phone().register()
    fill(disk)
    refused, response = register_until_unsaved(rig)
    assert (response.status, response.cause) == (503, "state_not_saved")
    rig.logged("Its disk is full")
    assert "store.mdb" in rig.node.ask("status")["store_problem"]
    refused.plain.refused(refused.register_request(), 503, "state_not_saved")
    old.set = old.reauthenticate()
    old.call()

    os.unlink(f"{disk}/filler")
    rig.logged("the state store works again")
    refused.register()
    rig.crash()
    old.is_reached()
    refused.is_reached()


def test_full_disk_may_take_new_phones_and_saves_them_later(rig, disk):
    rig.start(node={"state_dir": f"{disk}/state"}, store={"when_failing": "continue"})
    fill(disk)
    phone, response = register_until_unsaved(rig)
    assert response.status == 200
    os.unlink(f"{disk}/filler")
    eventually(lambda: "store_problem" not in rig.node.ask("status"))
    is_saved(rig)
    rig.crash()
    phone.is_reached()


def test_unanswered_challenges_make_way_for_a_phone_that_answers(rig):
    rig.start(limits={"pending_registrations": 2})
    old, idlers = rig.phone().register(), [rig.phone(), rig.phone()]
    for idler in idlers:
        idler.get_challenged()
    late, sos = rig.phone(), rig.phone()
    late.plain.refused(late.register_request(), 503, "registrations_full")
    old.set = old.reauthenticate()
    sos.contact += ";sos"
    sos.register()
    rig.counted("challenge_unanswered")
    rig.phone().get_challenged()
    rig.reload(sip={"radio_timers": {"t1": "10ms"}})
    eventually(lambda: rig.node.ask("status")["uptime_seconds"])
    late.get_challenged()
    rig.counted("challenge_unanswered", 2)
