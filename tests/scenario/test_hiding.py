"""TS 24.229 5.10.4."""

import base64
import hashlib
import hmac
import re
import subprocess
import time
from urllib.parse import quote, unquote

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from agents import DOMAIN, transact
from border import EVERYTHING, PEER_DOMAIN, SECRETS, Crossing, echoed
from rig import eventually
from sip import Dialog, parameters, unique, uri_of

HOST = r"(?:[a-z2-7]{1,60}\.){1,4}invalid"
VIA_TOKEN = rf"SIP/2\.0/UDP ({HOST});branch=z9hG4bK-(?:;more=(\w+))?;tokenized-by={DOMAIN}"
ROUTE_TOKEN = rf"<sip:({HOST});lr(?:;more=(\w+))?>;tokenized-by={DOMAIN}"
KEY_FILE = "imsedge hiding keys, format 1\n{}\n".format
OLD, NEW = "11" * 32, "22" * 32


def is_clean(*messages):
    return not any(SECRETS.search(repr(one)) for one in messages)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("leaves", [True, False], ids=["exit", "entry"])
@pytest.mark.matrix
def test_call_shows_nothing_of_our_network_and_both_sides_see_their_own(border, family, leaves):
    core, peer = border.start(family=family, hide_topology=True, hide_also=EVERYTHING,
                              top={"dataplane": {"workers": 3}})
    call = Crossing(*(core, peer)[::1 if leaves else -1])
    outside = [call.invite if leaves else call.respond(180).answer]
    call.connect()
    outside.append(call.ack if leaves else call.answer)
    assert echoed(call.answer) == echoed(call.sent)
    assert call.answer.values("Record-Route")[-2:] == call.caller.recorded
    for party, method in (core, "INFO"), (peer, "UPDATE"), (call.callee, "BYE"):
        sent, received, response = call.exchange(party, method)
        other = call.other(party)
        assert echoed(response) == echoed(sent)
        assert (received.uri, received.values("Route")) == (other.contact, other.recorded)
        assert received["Call-ID"] == call.dialogs[other].initial["Call-ID"]
        outside.append(received if party is core else response)
    assert is_clean(*outside)
    border.rig.reaches(border_calls=0)
    assert not border.rig.node.causes()


def test_each_run_is_one_token_that_python_can_open(border):
    (border.rig.directory / "keys").write_text(KEY_FILE(OLD))
    core, peer = border.start(hide_topology=True, ibcf={"keys": {"file": "keys"}})
    foreign = f"SIP/2.0/TCP as.{PEER_DOMAIN};branch=z9hG4bKas"
    other = "SIP/2.0/UDP abc.invalid;branch=z9hG4bK1;tokenized-by=elsewhere.example"
    vias = [*core.vias(), foreign, "SIP/2.0/UDP cscf.internal;branch=z9hG4bK2", other]
    call = Crossing(core, peer, {"Via": [", ".join(vias[:2]), *vias[2:]],
                                 "Record-Route": "<sip:a>"})
    ours, first, kept, second, last = call.invite.values("Via")
    assert " 198.18.3.1:5060;" in ours and (kept, last) == (foreign, other)

    def opened(pattern, entry):
        name, more = re.fullmatch(pattern, entry).groups()
        text = name.removesuffix("invalid").replace(".", "") + (more or "")
        token = base64.b32decode(text.upper() + "=" * (-len(text) % 8))
        period = int(time.time()) // 86400
        period -= (period - int.from_bytes(token[2:4], "big")) % 65536
        derived = [hmac.digest(bytes.fromhex(OLD), label, hashlib.sha512)
                   for label in (b"identifier", b"period %d" % period)]
        assert len(name) <= 253 and token[:2] == bytes([0x10, derived[0][0]])
        return AESSIV(derived[1][:32]).decrypt(token[4:], None)[5:].decode()

    assert opened(VIA_TOKEN, first) == ", ".join(vias[:3]) and ";more=" in first
    assert opened(VIA_TOKEN, second) == vias[4]
    assert opened(ROUTE_TOKEN, call.invite.values("Record-Route")[1]) == "<sip:a>"
    shouted = call.invite.changed({"Via": [ours, first.upper(), kept, second, last]})
    peer.answer(shouted, 180)
    assert core.expect(180).values("Via") == vias


def test_route_back_into_our_network_is_hidden_behind_our_own_uri(border):
    core, peer = border.start(hide_topology=True)
    server, back = f"<sip:{peer.name};lr>", [f"<sip:odi@{core.name};lr>", "<sip:10.9.1.1;lr>"]
    sent = core.request("tel:+1555", "MESSAGE", {"Route": [server, *back]})
    core.send(sent)
    outside = peer.expect("MESSAGE")
    _, ours, token = outside.values("Route")
    assert ours == "<sip:198.18.3.1:5060;lr>" and re.fullmatch(ROUTE_TOKEN, token)

    peer.send(outside.changed({"Route": [ours, token],
                               "Via": [peer.vias()[0], *outside.values("Via")]}))
    again = core.expect("MESSAGE")
    assert again.values("Route") == back and again.values("Via")[3:] == sent.values("Via")
    core.send(again.response(200))
    response = peer.expect(200)
    assert not SECRETS.search("".join(response.values("Via")))
    peer.send(response.changed({"Via": response.values("Via")[1:]}))
    assert core.expect(200).values("Via") == sent.values("Via")


def test_altered_or_misplaced_token_opens_no_route(border):
    core, peer, third = border.start({"hide_topology": True}, hide_topology=True,
                                     hide_also=["Contact"])
    call, other = Crossing(core, peer).connect(), Crossing(core, peer).connect()
    own, token = call.dialogs[peer].route
    name = re.fullmatch(ROUTE_TOKEN, token)[1]
    via_name = re.fullmatch(VIA_TOKEN, call.invite.values("Via")[1])[1]

    def flipped(text, at):
        return text[:at] + ("b" if text[at] == "a" else "a") + text[at + 1:]

    for route, cause in [
            *(([own, token.replace(name, flipped(name, at))], "border_token_forged")
              for at in (0, 10, 40, -9)),
            ([own, token.replace(name, flipped(name, 5))], "border_key_unknown"),
            ([own, token.replace(name, name[8:])], "border_token_forged"),
            ([own, token.replace(name, via_name)], "border_token_forged"),
            ([own, other.dialogs[peer].route[1]], "border_token_forged"),
            ([flipped(own, 35), token], "border_token_forged"),
            ([other.dialogs[peer].route[0], token], "border_token_forged"),
            ([own, token.replace(DOMAIN, "elsewhere.example")], "route_forbidden"),
            ([own, f"<sip:{core.name};lr>"], "route_forbidden")]:
        peer.refused(call.within(peer, "INFO", {"Route": route}), 403, cause)
    peer.refused(call.within(peer, "INFO", {"Route": None, "To": f"<sip:a@{DOMAIN}>;tag=other"}),
                 403, "border_token_missing")
    stolen = call.within(peer, "INFO", {"Via": third.vias()})
    third.refused(stolen, 403, "border_token_forged")
    initial = peer.request(f"sip:a@{DOMAIN}", "MESSAGE", {
        "Route": token, "Call-ID": call.invite["Call-ID"]})
    peer.refused(initial, 403, "border_token_forged")
    peer.refused(peer.request(flipped(call.dialogs[peer].target, 30), "MESSAGE"), 403,
                 "border_token_forged")

    pending = Crossing(core, peer)
    peer.answer(pending.invite.changed({"Via": [pending.invite.values("Via")[0],
                                                call.invite.values("Via")[1]]}), 180)
    pending.respond(183)
    call.exchange(peer, "BYE", {"Route": [own, token.partition(";tokenized-by")[0]]})


def test_keys_rotate_under_a_live_dialog_until_their_lifetime_ends(border):
    keys = border.rig.directory / "keys"
    keys.write_text(KEY_FILE(OLD))
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              ibcf={"keys": {"file": "keys", "rotation": "1s"}})
    node, call = border.rig.node, Crossing(core, peer).connect()
    before = node.report("reload-keys")
    eventually(lambda: node.report("reload-keys")["period"] > before["period"])
    keys.write_text("\ufeff" + KEY_FILE(f"{NEW}  # in use\n\n{OLD}").replace("\n", "\r\n"))
    after = node.report("reload-keys")
    assert after["secrets"] == [after["secret"], before["secret"]]
    for party in core, peer:
        assert call.exchange(party, "INFO")[1]["Call-ID"] == call.dialogs[
            call.other(party)].initial["Call-ID"]
    border.rig.restart()
    node, newer = border.rig.node, Crossing(core, peer).connect()
    call.exchange(peer, "UPDATE")

    keys.write_text(KEY_FILE("nonsense"))
    with pytest.raises(subprocess.CalledProcessError) as failure:
        node.report("reload-keys")
    assert "keys:2: a secret is 64 hexadecimal digits" in failure.value.stderr
    keys.write_text(KEY_FILE(NEW))
    node.report("reload-keys")
    newer.exchange(peer, "BYE")
    peer.refused(call.within(peer, "BYE"), 403, "border_key_unknown")
    assert OLD not in node.log.read_text()


def test_answer_is_not_forwarded_unhidden_once_its_secret_is_gone(border):
    keys = border.rig.directory / "keys"
    keys.write_text(KEY_FILE(OLD))
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              ibcf={"keys": {"file": "keys"}})
    call = Crossing(peer, core)
    keys.write_text(KEY_FILE(NEW))
    border.rig.node.report("reload-keys")
    core.send(call.invite.response(200, {"Contact": f"<{core.contact}>"}))
    eventually(lambda: border.rig.node.causes().get("border_keys_missing"))
    Crossing(peer, core).connect()


def test_another_ibcf_with_the_same_keys_carries_the_dialog_on(border):
    (border.rig.directory / "keys").write_text(KEY_FILE(OLD))
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              ibcf={"keys": {"file": "keys"}})
    call = Crossing(core, peer).connect()
    border.rig.config["node"]["state_dir"] = "another"
    border.rig.config["dataplane"]["workers"] = 3
    border.rig.config["ibcf"]["peers"].insert(0, {
        "name": "first", "sources": "198.18.3.9", "next_hops": "sip:198.18.3.9"})
    border.rig.restart()
    assert is_clean(call.exchange(core, "INFO")[1])
    bye = call.exchange(peer, "BYE")[1]
    assert (bye.uri, bye.values("Route"), bye["Call-ID"]) == (
        core.contact, core.recorded, call.sent["Call-ID"])


def test_dialog_of_the_first_release_keeps_its_tags_in_clear(border):
    """The two passes are never made again."""
    (border.rig.directory / "keys").write_text(KEY_FILE(OLD))
    core, peer = border.start(ibcf={"keys": {"file": "keys"}})
    ours, theirs = "<sip:a@b>;tag=10.9.0.7+1", "<sip:c@d>;tag=callee"
    left, _ = transact(core, peer, core.request(f"sip:{peer.name}", "INFO", {
        "Route": "<sip:81204003ff6f3b6f0000004edd4d2217b26e@198.18.2.1:5060;lr>",
        "Call-ID": "1@10.9.0.7", "From": ours, "To": theirs}))
    assert (left["From"], left["Call-ID"]) == (
        ours, "h-cebqaaek46y6kp5dxk3kb5zrr67mhh2236rftsmwwzawbpqfewbf6wtg")


def test_registration_token_of_version_1_still_leads_to_its_phone(border):
    (border.rig.directory / "keys").write_text(KEY_FILE(OLD))
    core, home = border.start(ibcf={"keys": {"file": "keys"}})
    route = ["<sip:81485003006f3b6f000000ecd5044979a473@198.18.3.1:5060;lr>",
             f"<sip:flow@{core.name};lr>"]
    sent = home.request("sip:ue@192.0.2.1", "MESSAGE", {"Route": route})
    assert transact(home, core, sent)[0].values("Route") == route[1:]


def test_token_expires_with_its_key(border):
    core, peer = border.start(hide_topology=True,
                              ibcf={"keys": {"rotation": "100ms", "lifetime": "100ms"}})
    core.send(core.request(f"sip:a@{PEER_DOMAIN}", "SUBSCRIBE"))
    route = peer.expect("SUBSCRIBE").values("Record-Route")[1]
    period = border.rig.node.report("reload-keys")["period"]
    eventually(lambda: border.rig.node.report("reload-keys")["period"] > period + 2)
    peer.refused(peer.request("sip:a@b", "MESSAGE", {"Route": route}), 403, "border_key_unknown")


def test_transfer_finds_hidden_contacts_and_dialogs(border):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING)
    ours, theirs = Crossing(core, peer).connect(), Crossing(peer, core).connect()
    assert theirs.invite["Call-ID"] == "peer~" + theirs.sent["Call-ID"]
    assert ours.invite["Contact"].endswith("@198.18.3.1:5060>;audio")

    for call in ours, theirs:
        inner, outer = (call.dialogs[party].initial["Call-ID"] for party in (core, peer))
        for party, before, after, target, wanted in [
                (core, inner, outer, core.contact, None),
                (peer, outer, inner, ours.dialogs[peer].target, core.contact)]:
            _, refer, _ = ours.exchange(party, "REFER", {
                "Refer-To": f"<{target}?Replaces={quote(before + ';to-tag=1')}&Subject=x>",
                "Target-Dialog": f"{before};local-tag=1"})
            uri, _, headers = uri_of(refer["Refer-To"]).partition("?")
            assert unquote(headers) == f"Replaces={after};to-tag=1&Subject=x"
            assert refer["Target-Dialog"] == f"{after};local-tag=1"
            assert uri == wanted if wanted else is_clean(refer)
        replacing = Crossing(peer, core, {"Replaces": f"{outer};to-tag=1"},
                             uri=ours.dialogs[peer].target)
        assert (replacing.invite.uri, replacing.invite["Replaces"]) == (
            core.contact, f"{inner};to-tag=1")

    for contact in f"<sip:a@{DOMAIN};gr=1>", f"<sip:room@{DOMAIN}>;isfocus":
        assert Crossing(core, peer, {"Contact": contact}).invite["Contact"] == contact
    assert is_clean(Crossing(core, peer, {"Contact": "sip:room@10.9.0.1;isfocus"}).invite)


def test_replaces_names_each_dialog_by_its_own_secret_on_any_worker(border):
    keys, secrets = border.rig.directory / "keys", [OLD]
    keys.write_text(KEY_FILE(OLD))
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              ibcf={"keys": {"file": "keys"}}, top={"dataplane": {"workers": 3}})
    calls = []
    for secret in NEW, "33" * 32, None:
        calls += [Crossing(core, peer, {"Call-ID": unique(padding)}).connect()
                  for padding in ("short", "long" * 50)]
        if secret:
            secrets.insert(0, secret)
            keys.write_text(KEY_FILE("\n".join(secrets)))
            border.rig.node.report("reload-keys")
            for _ in range(2):  # each passes every worker, after the keys
                border.rig.node.report("calls")
    assert len({call.invite["Call-ID"][:5] for call in calls}) == 3
    for named in calls:
        inner, outer = named.sent["Call-ID"], named.invite["Call-ID"]
        assert Crossing(core, peer, {"Replaces": inner}).invite["Replaces"] == outer
        for call in calls:
            _, info, _ = call.exchange(core, "INFO", {"Target-Dialog": inner})
            assert info["Target-Dialog"] == outer


def test_other_headers_lose_our_hosts(border):
    core, peer = border.start(trusted=True, hide_topology=True, hide_also=EVERYTHING)
    vector = f"icid-value=1-10.9.0.1;icid-generated-at=10.9.0.1;orig-ioi={DOMAIN};pdngw=10.9.0.2"
    call = Crossing(core, peer, {
        "From": '"A" <sip:+1@10.9.0.1:5060;user=phone>;tag=1', "P-Charging-Vector": vector,
        "P-Asserted-Identity": f"<sip:+1@MGCF.{DOMAIN}>, <tel:+1>", "X-Node": "[2001:db8:2::9]:80",
        "History-Info": "<sip:a@10.9.0.3>;index=1, <sip:b@192.0.2.1>;index=1.1"})
    assert is_clean(call.invite)
    assert call.invite["From"] == f'"A" <sip:+1@{DOMAIN};user=phone>;tag=1'
    assert call.invite.values("History-Info")[1] == "<sip:b@192.0.2.1>;index=1.1"
    assert parameters(call.invite["P-Charging-Vector"]) == {"orig-ioi": DOMAIN}
    call.respond(183, {"P-Charging-Vector": call.invite["P-Charging-Vector"] + ";term-ioi=peer"})
    assert call.answer["P-Charging-Vector"].startswith("icid-value=1-10.9.0.1;")
    assert call.answer["From"] == call.sent["From"]

    call = Crossing(peer, core, {"P-Charging-Vector": "icid-value=theirs"})
    call.respond(488, {"P-Charging-Vector": "icid-value=theirs", "Warning": [
        f'305 as.{DOMAIN} "No codec, sorry", 399 10.9.0.1:5060 "from 10.9.0.2"']})
    assert call.answer.values("Warning") == [f'305 {DOMAIN} "No codec, sorry"', f'399 {DOMAIN} ""']
    assert call.answer["P-Charging-Vector"] == "icid-value=theirs"

    matched = {
        "Proxy-Authenticate": f'Digest realm="as.{DOMAIN}"',
        "Proxy-Authorization": 'Digest uri="sip:10.9.0.1"',
        "Identity": f"a.b.c;info=<https://sti.{DOMAIN}/a>"}
    invite = Crossing(core, peer, matched | {
        "Content-ID": "<all@10.9.0.1>", "Referred-By": '<sip:a@b>;cid="token@10.9.0.1"',
        "Geolocation": "<https://10.9.0.2/a>, <CID:loc1@10.9.0.1>, <sip:b@10.9.0.3>"}).invite
    assert {name: invite[name] for name in matched} == matched
    assert invite["Geolocation"] == f"<https://{DOMAIN}/a>, <CID:loc1@xxxxxxxx>, <sip:b@{DOMAIN}>"
    assert (invite["Content-ID"], invite["Referred-By"]) == (
        "<all@xxxxxxxx>", '<sip:a@b>;cid="token@xxxxxxxx"')


def test_icid_leaves_in_clear_only_if_it_is_the_peers_own(border):
    core, peer = border.start(trusted=True, hide_topology=True, hide_also=["all"])
    name = "P-Charging-Vector"
    theirs, later, ours = ({name: f"icid-value={one}"} for one in ("theirs", "later", "1-0a090001"))

    def is_sealed(message):
        return message[name].startswith("icid-value=h-")

    call = Crossing(peer, core, theirs)
    assert is_sealed(call.respond(183, ours).answer)
    assert call.connect(theirs).answer[name] == theirs[name]
    assert call.exchange(core, "INFO", theirs)[1][name] == theirs[name]
    assert is_sealed(call.exchange(core, "INFO", ours)[1])
    call = Crossing(core, peer).connect(theirs)
    assert call.exchange(core, "BYE", theirs)[1][name] == theirs[name]

    peer.send(peer.request(f"sip:a@{DOMAIN}", "SUBSCRIBE", theirs))
    subscribe = core.expect("SUBSCRIBE")
    dialog = Dialog(core.name, subscribe, core.answer(subscribe, 200, theirs), False)
    assert peer.expect(200)[name] == theirs[name]
    assert is_sealed(transact(core, peer, dialog.request("NOTIFY", ours))[0])
    assert transact(core, peer, dialog.request("NOTIFY", theirs))[0][name] == theirs[name]

    call = Crossing(core, peer, ours).connect()
    peer.send(call.within(peer, "INFO", later))
    core.send(core.expect("INFO").response(200, later))
    assert peer.expect(200)[name] == later[name]


def test_our_own_failures_and_repeats_are_restored_too(border):
    quick = {"t1": "20ms", "t2": "120s"}
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              top={"sip": {"timers": quick}})
    call = Crossing(core, peer)
    assert peer.expect("INVITE").raw == call.invite.raw
    timeout = core.expect(408)
    assert echoed(timeout) == echoed(call.sent)
    (record,) = border.records(1)
    assert (record["status"], record["cause"]) == (408, "request_timeout")


def test_cancel_and_a_repeated_bye_cross_a_hiding_border(border):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING)
    call = Crossing(core, peer).respond(180)
    core.send(call.sent.hop_request("CANCEL"))
    core.expect(200)
    cancel = peer.expect("CANCEL")
    assert is_clean(cancel) and cancel["Call-ID"] == call.invite["Call-ID"]
    peer.send(cancel.response(200))
    call.respond(487)

    call = Crossing(core, peer).connect()
    sent = call.within(core, "BYE")
    _, first = transact(core, peer, sent)
    core.send(sent)
    assert echoed(core.expect(200)) == echoed(first) == echoed(sent)


@pytest.mark.parametrize("length", [48, 49, 200])
def test_call_id_keeps_one_hidden_form_whether_or_not_its_record_holds_it_whole(border, length):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING)
    call = Crossing(core, peer, {"Call-ID": "c" * length}).connect()
    assert call.ack["Call-ID"] == call.invite["Call-ID"] != call.sent["Call-ID"]
    assert call.exchange(core, "BYE")[1]["Call-ID"] == call.invite["Call-ID"]
