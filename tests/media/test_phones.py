"""Two baresip phones hear each other's tone through rtpengine."""

import contextlib

import pytest

from baresip import Baresip, start_registrar
from border import EVERYTHING, PEER_DOMAIN
from harness.namespace import Namespace
from rig import address, eventually

PUBLIC = "198.18.8.2"


def connect(caller, callee):
    caller.tell("dial", callee.uri)
    callee.awaits("CALL_INCOMING")
    callee.tell("accept")
    for phone in caller, callee:
        phone.awaits("CALL_ESTABLISHED")
    eventually(lambda: caller.hears(callee.tone), caller.log)
    eventually(lambda: callee.hears(caller.tone), callee.log)


def talk(gateways, caller, callee):
    """Returns what the gateway knows of each side's stream."""
    connect(caller, callee)
    (name,) = gateways.all[0].calls()
    return {tag: party["medias"][0]
            for tag, party in gateways.all[0].ask("query", **{"call-id": name})["tags"].items()}


def hang_up(gateways, one, other):
    one.tell("hangup")
    one.awaits("CALL_CLOSED"), other.awaits("CALL_CLOSED")
    gateways.are_clean()


def start_access(rig, gateways, **anchoring):
    """Returns a phone in the core, whose media no P-CSCF sees."""
    gateways.start_pcscf(start=rig.start_fixed, top={"interface": {"gateways": ["198.18.1.2"]}},
                         **anchoring)
    rig.core.close()
    start_registrar(rig)
    bob = Baresip(rig, "bob", rig.host("core", 4), "198.18.2.2", tone=1000, account="regint=600")
    eventually(lambda: "200 OK" in bob.log(), bob.log)
    return bob


@pytest.fixture
def home(rig):
    """A network behind an nftables NAT, which is made once the rig has its links."""
    with contextlib.closing(Namespace()) as router, contextlib.closing(Namespace()) as inside:
        def connect():
            rig.host("access", 4, 2)
            router.join("wan0", rig.outside, "wan1")
            router.join("lan0", inside, "lan1")
            rig.outside.ip("address add 198.18.8.1/24 dev wan1")
            router.ip(f"address add {PUBLIC}/24 dev wan0\nroute add default via 198.18.8.1\n"
                      "address add 192.168.1.1/24 dev lan0")
            inside.ip("address add 192.168.1.2/24 dev lan1\nroute add default via 192.168.1.1")
            assert rig.outside.run(["sysctl", "net.ipv4.ip_forward=1"]).returncode == 0
            for command in (["sysctl", "net.ipv4.ip_forward=1"],
                            ["nft", "table ip nat { chain out { type nat hook postrouting priority "
                                    "100; oif wan0 masquerade random; }; }"]):
                assert router.run(command).returncode == 0
            return inside

        yield connect


@pytest.mark.parametrize("has_ice", [False, True], ids=["latching", "ice"])
def test_phone_behind_nat_calls_and_is_called(rig, gateways, home, has_ice):
    bob = start_access(rig, gateways, anchor="nat",
                       access={"interface": "access", "ice": "offer" if has_ice else "answer"})
    alice = Baresip(rig, "alice", "192.168.1.2", "198.18.1.1", namespace=home(),
                    modules=["g711", "ice"],
                    account="sipnat=outbound" + ";medianat=ice" * has_ice)
    rig.reaches(registrations=1)
    for caller, callee in (alice, bob), (bob, alice):
        for phone in alice, bob:
            for recording in phone.directory.glob("dump-*"):
                recording.unlink()
        sides = talk(gateways, caller, callee)
        assert sides["outer"]["streams"][0]["endpoint"]["address"] == PUBLIC
        assert ("ICE" in sides["outer"]["flags"], "ICE" in sides["inner"]["flags"]) == (has_ice,
                                                                                        False)
        hang_up(gateways, alice, bob)


@pytest.mark.parametrize("is_caller", [True, False])
def test_srtp_is_on_the_access_side_alone(rig, gateways, is_caller):
    bob = start_access(rig, gateways, anchor="nat", srtp="always")
    alice = Baresip(rig, "alice", rig.host("access", 4), "198.18.1.1", modules=["g711", "srtp"],
                    account="sipnat=outbound;mediaenc=srtp-mand")
    rig.reaches(registrations=1)
    sides = talk(gateways, *(alice, bob)[::1 if is_caller else -1])
    assert (sides["outer"]["protocol"], sides["inner"]["protocol"]) == ("RTP/SAVP", "RTP/AVP")
    assert sides["outer"]["streams"][0]["crypto suite"] == "AES_CM_128_HMAC_SHA1_80"
    hang_up(gateways, bob, alice)


def test_two_anchored_phones_of_one_node_talk(rig, gateways):
    gateways.start_pcscf(start=rig.start_fixed)
    rig.core.close()
    start_registrar(rig)
    phones = [Baresip(rig, user, rig.host("access", 4), "198.18.1.1", tone=tone)
              for user, tone in (("alice", 440), ("bob", 1000))]
    rig.reaches(registrations=2)
    connect(*phones)
    rig.reaches(anchored_calls=2)
    hang_up(gateways, *phones)


def across_border(border, gateways, family, codecs, **anchoring):
    """The two are each network's next hop."""
    _, ours, theirs = gateways.start_border(
        border, family=family, peer={"hide_topology": True, "hide_also": EVERYTHING}, **anchoring)
    ours.close(), theirs.close()
    return (Baresip(border.rig, "alice", ours.address, "198.18.2.1", modules=codecs[:1],
                    account="regint=0"),
            Baresip(border.rig, "bob", theirs.address, address("border", family, 1), tone=1000,
                    modules=codecs[1:], account="regint=0", domain=PEER_DOMAIN))


@pytest.mark.parametrize("is_outward", [True, False])
def test_ipv4_talks_to_ipv6_across_the_border(border, gateways, is_outward):
    phones = across_border(border, gateways, 6, ["g711", "g711"])[::1 if is_outward else -1]
    sides = talk(gateways, *phones)
    assert [sides[tag]["streams"][0]["family"] for tag in ("inner", "outer")] == ["IPv4", "IPv6"]
    hang_up(gateways, *phones)
    (record,) = border.records(1)
    assert record["media"]["gateway"] == gateways.all[0].name
    assert record["media"]["caller"]["packets"] and record["media"]["callee"]["packets"]


def test_phones_with_no_codec_in_common_talk_and_rtcp_rates_their_call(border, gateways):
    phones = across_border(border, gateways, 4, ["g722", "g711"], transcode=["PCMA"])
    sides = talk(gateways, *phones)
    assert (sides["inner"]["codec"], sides["outer"]["codec"]) == ("G722/8000", "PCMA/8000")
    gateway = gateways.all[0]
    eventually(lambda: gateway.ask("query", **{"call-id": gateway.calls()[0]})["SSRC"])
    hang_up(gateways, *phones)
    (record,) = border.records(1)
    assert any(1 <= (record["media"][party]["mos"] or 0) <= 5 for party in ("caller", "callee"))
