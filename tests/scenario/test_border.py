"""The IBCF as exit and entry point: TS 24.229 5.10.2 and 5.10.3."""

import pytest

from agents import DOMAIN, Core, first_to_hear, transact
from border import EVERYTHING, PEER_DOMAIN, SECRETS, Crossing
from rig import eventually
from sip import uri_of

HOME = f"sip:+15550001@{DOMAIN}"


def reaches(sender, receiver, uri, headers=None):
    return transact(sender, receiver, sender.request(uri, "MESSAGE", headers))[0]


def test_requests_leave_by_domain_and_by_the_longest_prefix(border):
    (border.rig.directory / "prefixes").write_text("\ufeff# ported\r\n" + "".join(
        f"+4930{number:06}\r\n" for number in range(100_000)))
    core, first, second, third = border.start(
        {"numbers": ["+49", "0"], "domains": [f"eu.{PEER_DOMAIN}"]},
        {"numbers_file": "prefixes", "domains": ["*"]},
        numbers=["+4930", "+49 30 0123-45 6"], ibcf={"numbers": ["+4940"]})
    for uri, receiver, sent_on in [
            (f"sip:a@{PEER_DOMAIN}", first, None), (f"sip:a@x.{PEER_DOMAIN.upper()}.", first, None),
            (f"sip:+4930@a.eu.{PEER_DOMAIN}", second, None), (f"sip:a@{second.name}", second, None),
            (f"sip:a@not{PEER_DOMAIN}", third, None), ("tel:+33-1", third, None),
            ("tel:+49-30-100000", first, None), ("tel:+4930099999", third, None),
            ("tel:+49300123456;npdi", first, None), ("tel:+49300123457", third, None),
            ("tel:030;phone-context=+49", second, None),
            (f"sip:+4989@{DOMAIN};user=phone", second, f"sip:+4989@eu.{PEER_DOMAIN};user=phone"),
            ("sip:+331@198.18.2.1:5060", third, "sip:+331@198.18.3.4:5060")]:
        assert reaches(core, receiver, uri).uri == (sent_on or uri)
    route = {"Route": [f"<sip:ibcf.{DOMAIN};lr>", f"<sip:{second.name};lr>"]}
    assert reaches(core, second, f"sip:a@{PEER_DOMAIN}", route)["Route"] == route["Route"][1]
    core.refused(core.request("tel:+49401", "MESSAGE"), 404, "no_peer")


def test_peer_has_weights_health_checks_and_failover(border):
    hops = [{"uri": f"sip:198.18.3.{number}", "weight": 1} for number in (2, 3)]
    core, one = border.start(next_hops=hops, sources=["198.18.3.2/31"], hide_topology=True)
    two = border.network(3)
    chosen = set()
    while len(chosen) < 2:
        core.send(sent := core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))
        chosen.add(first := first_to_hear([one, two]))
        first.send(first.expect("MESSAGE").response(503))
        second = two if first is one else one
        second.send(second.expect("MESSAGE").response(200))
        assert core.expect(200).values("Via") == sent.values("Via")

    border.rig.script("OPTIONS")
    border.rig.config["sip"]["health_checks"] = {"interval": "50ms", "failures": 1}
    border.rig.restart()
    for hop, status in (one, 503), (two, 200):
        probe = hop.expect("OPTIONS")
        assert not SECRETS.search(repr(probe))
        hop.send(probe.response(status))
    eventually(lambda: {hop["address"]: hop["state"] for hop in border.rig.node.report("hops")[
        "hops"] if hop.get("peer") == "peer2"} == {one.address: "ailing", two.address: "up"})
    for _ in range(8):
        core.send(core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))
        while two.receive().method != "MESSAGE":
            pass


def test_peer_that_is_down_is_passed_over_for_its_backup_with_that_ones_rules(border):
    border.rig.script("OPTIONS")
    core, *peers = border.start(
        {}, {}, numbers=["+49"], hide_topology=False, backups=["peer3", "peer4"],
        top={"sip": {"health_checks": {"interval": "100ms", "failures": 2},
                     "failover_timeout": "400ms"}})
    first, _, third = peers
    core.ignores = "OPTIONS"

    def serve(alive):
        """Returns the MESSAGE that has come, if one has, and to whom."""
        for peer in peers:
            while peer.has_mail():
                request = peer.receive()
                if request.method == "MESSAGE":
                    return peer, request
                if peer in alive:
                    peer.send(request.response(200))

    def await_states(alive):
        eventually(lambda: not serve(alive) and [
            hop["state"] for hop in border.rig.node.ask("hops")["hops"] if hop.get("peer")] == [
            "up" if peer in alive else "down" for peer in peers])

    def route(alive, headers=None):
        await_states(alive)
        core.send(core.request("tel:+49301", "MESSAGE", headers))
        peer, request = eventually(lambda: serve(alive))
        return peer, bool(SECRETS.search(repr(request)))

    eventually(lambda: route(peers) == (first, True))
    eventually(lambda: route([third]) == (third, False))
    assert route([third], {"Route": f"<sip:{first.name};lr>"}) == (first, True)
    assert route([]) == (first, True)


def test_stranger_gets_silence_and_a_peer_no_relay(border):
    core, peer, other = border.start({"numbers": ["+"]})
    stranger = border.network(99)
    for message in stranger.request(HOME), stranger.request("sip:198.18.3.1", "OPTIONS"), b"junk":
        stranger.send(message)
    border.rig.counted("unknown_peer", 3)
    for uri, headers, cause in [
            (f"sip:a@{other.domain}", None, "transit_forbidden"),
            (f"sip:a@{other.name}", None, "transit_forbidden"),
            (HOME, {"Route": f"<sip:{other.name};lr>"}, "transit_forbidden"),
            (HOME, {"Route": f"<sip:{stranger.name};lr>"}, "route_forbidden"),
            (HOME, {"Route": f"<sip:{core.name};lr>"}, "route_forbidden"),
            (HOME, {"Route": "<sip:198.18.3.1;lr;orig>"}, "untrusted_orig"),
            (HOME, {"To": f"<{HOME}>;tag=1"}, "border_token_missing")]:
        peer.refused(peer.request(uri, "MESSAGE", headers), 403, cause)
    peer.refused(peer.request(f"sip:{DOMAIN}", "REGISTER"), 403, "untrusted_register")
    assert reaches(peer, core, "sip:+331@198.18.3.1;user=phone").uri == (
        f"sip:+331@{DOMAIN};user=phone")

    call = Crossing(peer, core).connect()
    escape = call.within(peer, "INFO", {"Route": [call.dialogs[peer].route[0],
                                                  f"<sip:{other.name};lr>"]})
    peer.refused(escape, 403, "route_forbidden")
    peer.send(peer.request("sip:198.18.3.1", "OPTIONS"))
    peer.expect(200)
    assert not stranger.has_mail() and not other.has_mail()


def test_transit_has_the_rules_of_both_peers(border):
    core, first, second = border.start(
        {"numbers": ["+"], "screening": {"to_peer": {"remove_headers": "X-Second"}}},
        transit=["peer3"], trusted=True, ibcf={"numbers": ["+1555"]},
        screening={"from_peer": {"remove_headers": "X-First",
                                 "numbers": [{"prefix": "00", "replace": "+"}]}})
    call = Crossing(first, second, {"X-First": "1", "X-Second": "2", "X-Third": "3",
                                    "P-Served-User": "<sip:a@b>"}, uri="tel:00331").connect()
    assert call.invite.uri == "tel:+331" and "P-Served-User" not in call.invite
    assert [name for name, _ in call.invite.headers if name.startswith("X-")] == ["X-Third"]
    call.exchange(first, "INFO"), call.exchange(second, "BYE")
    (record,) = border.records(1)
    assert [record[name] for name in ("direction", "from_peer", "to_peer", "ended_by")] == [
        "transit", "peer2", "peer3", "callee"]
    reaches(first, core, "tel:0015550001")
    second.refused(second.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"), 403, "transit_forbidden")


def test_entry_point_adds_orig_and_finds_the_ecscf(border):
    core, trusted, enterprise = border.start(
        {"originating": True, "private_traffic": "always", "private_network": "corp.example"},
        trusted=True, ibcf={"emergency_hops": ["sip:198.18.2.5"],
                            "priority": {"dial_strings": {"*272": "ets.0"}}})
    ecscf = border.network(5, side="core")
    assert "Route" not in reaches(trusted, core, HOME, {"Route": f"<sip:ibcf.{DOMAIN};lr>"})
    orig = "<sip:198.18.2.2;lr;orig>"
    assert reaches(trusted, core, HOME, {"Route": "<sip:198.18.3.1;lr;orig>"})["Route"] == orig
    private = reaches(enterprise, core, f"sip:a@{PEER_DOMAIN}",
                      {"P-Private-Network-Indication": "other.example"})
    assert (private["Route"], private["P-Private-Network-Indication"]) == (orig, "corp.example")
    assert "P-Private-Network-Indication" not in reaches(
        core, enterprise, f"sip:a@{enterprise.domain}",
        {"P-Private-Network-Indication": "corp.example"})
    assert Crossing(trusted, ecscf, uri="urn:service:SOS.fire").invite["Route"] == (
        "<sip:198.18.2.5;lr>")
    Crossing(enterprise, core, uri="urn:service:sos")
    assert Crossing(trusted, core, uri="tel:*2721").invite["Resource-Priority"] == "ets.0"


@pytest.mark.parametrize("hides", [True, False])
def test_home_network_stays_on_a_visitors_path_and_service_route(border, hides):
    core, visited = border.start(trusted=True, hide_topology=hides,
                                 ibcf={"next_hops": ["sip:198.18.2.9", "sip:198.18.2.2"]})
    busy, path = border.network(9, side="core"), f"<sip:token@{visited.name};lr>"
    service_route = f"<sip:scscf@{core.name};lr;orig>"
    visited.send(visited.request(f"sip:{DOMAIN}", "REGISTER", {"Path": path}))
    busy.send(busy.expect("REGISTER").response(480))
    register = core.expect("REGISTER")
    assert register.values("Path")[1:] == [path] and "@198.18.2.1:" in register.values("Path")[0]
    core.send(register.response(200, {"Path": register.lines("Path"),
                                      "Service-Route": service_route}))
    ok = visited.expect(200)
    assert bool(SECRETS.search(repr(ok))) != hides and ok.values("Path")[1:] == [path]

    originating = reaches(visited, core, "sip:a@elsewhere.example",
                          {"Route": ok.values("Service-Route")})
    assert originating["Route"] == service_route
    terminating = reaches(core, visited, "sip:ue@192.0.2.1", {"Route": register.values("Path")})
    assert terminating["Route"] == path

    visited.send(visited.request(f"sip:{DOMAIN}", "REGISTER"))
    for hop in busy, core:
        hop.send(hop.expect("REGISTER").response(302))
    assert visited.expect(504).cause == "border_timeout"


@pytest.mark.parametrize("reveal", [[], ["Path"]])
def test_visited_network_hides_its_pcscf_in_path(border, reveal):
    core, home = border.start(hide_topology=True, hide_also=EVERYTHING, reveal=reveal)
    path, contact = f"<sip:flow@{core.name};lr;ob>", "<sip:ue@192.0.2.1>"
    core.send(core.request(f"sip:{PEER_DOMAIN}", "REGISTER", {"Path": path, "Contact": contact}))
    register = home.expect("REGISTER")
    assert register["Contact"] == contact and bool(SECRETS.search(repr(register))) == bool(reveal)
    home.send(register.response(200, {"Path": register.lines("Path")}))
    assert core.expect(200).values("Path")[1:] == [path]
    assert reaches(home, core, uri_of(contact), {"Route": register.values("Path")})["Route"] == path


def test_one_node_is_pcscf_and_ibcf(border):
    border.rig.links["access"] = "access1"
    core, peer = border.start(top={"pcscf": {}, "dataplane": {"workers": 2}}, hide_topology=True)
    rig = border.rig
    core.close()
    rig.core = rig.keep(Core(rig.outside, core.address, 5060, core.pcscf))
    phone = rig.phone().register()
    phone.call(), phone.is_called()
    transact(rig.core, peer, core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))
    transact(peer, rig.core, peer.request(HOME, "MESSAGE"))
    assert rig.node.report("status")["roles"] == ["pcscf", "ibcf"]


def test_limits_hold_for_the_whole_node_and_spare_emergencies(border):
    core, peer, other = border.start({"limits": {"calls_per_second": 1}}, limits={"calls": 3},
                                     top={"dataplane": {"workers": 4}})

    def is_refused(caller, uri, cause):
        sent = caller.request(uri)
        refusal = caller.refused(sent, 503, cause)
        caller.send(sent.hop_request("ACK", refusal["To"]))

    calls = [Crossing(peer, core).connect(), Crossing(core, peer), Crossing(peer, core)]
    is_refused(peer, HOME, "peer_calls_exceeded")
    is_refused(core, f"sip:a@{PEER_DOMAIN}", "peer_calls_exceeded")
    Crossing(peer, core, uri="urn:service:sos").respond(486)
    calls[1].respond(486)
    Crossing(peer, core)
    (report, _) = border.rig.node.report("peers")["peers"]
    assert report == {"name": "peer2", "retired": False, "trusted": False, "hide_topology": True,
                      "draining": False, "calls": 3,
                      "attempts_from": 5, "answered_from": 1, "attempts_to": 2, "answered_to": 0,
                      "over_limit": 2}
    assert "5 (1)" in border.rig.node.ctl("peers")

    for _ in range(20):
        other.send(other.request(HOME))
    assert "peer_rate_exceeded" in [one.cause for one in (other.receive() for _ in range(20))
                                    if one.status == 503]


@pytest.mark.parametrize("leaves", [True, False])
def test_release_sends_each_party_a_bye_in_its_own_terms(border, leaves):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING)
    call, ringing = (Crossing(*(core, peer)[::1 if leaves else -1]) for _ in range(2))
    call.connect(), ringing.respond(180)
    moved = {party: call.exchange(party, "UPDATE", {"Contact": f"<sip:moved@{party.agent}>"})[1]
             for party in (core, peer)}
    border.rig.node.ctl("release", call.dialogs[core].initial["Call-ID"])
    for party in core, peer:
        bye, earlier = party.expect("BYE"), moved[call.other(party)]
        assert (bye.uri, bye.values("Route")) == (f"sip:moved@{party.agent}", party.recorded)
        assert all(bye[name] == earlier[name] for name in ("From", "To", "Call-ID"))
        assert int(bye["CSeq"].split()[0]) == int(earlier["CSeq"].split()[0]) + 1
        assert party is core or not SECRETS.search(repr(bye))
        party.send(bye.response(200))
    border.rig.node.ctl("release", "peer2")
    ringing.callee.send(ringing.callee.expect("CANCEL").response(200))
    assert ringing.caller.expect(503).cause == "call_released"
    ringing.callee.answer(ringing.invite, 487)
    ringing.callee.expect("ACK")
    assert [one["ended_by"] for one in border.records(2)] == ["operator", None]


def test_two_branches_to_one_peer_each_have_their_own_early_requests(border):
    core, peer = border.start(hide_topology=True)
    same = {"Call-ID": "forked", "From": f"<sip:a@{DOMAIN}>;tag=1", "CSeq": "1 INVITE"}
    branches = {tag: Crossing(core, peer, same).respond(183, tag=tag) for tag in "abc"}
    pracks = {tag: call.exchange(core, "PRACK")[1] for tag, call in branches.items()}
    for tag, call in branches.items():
        call.connect(tag=tag)
    branches["c"].exchange(peer, "BYE", {"Route": branches["c"].dialogs[peer].route[1:]})
    assert border.records(1)[0]["ended_by"] == "callee"
    border.rig.node.ctl("release", "forked")
    byes = {bye["To"][-1]: bye["CSeq"] for bye in (peer.expect("BYE"), peer.expect("BYE"))}
    assert byes == {tag: f"{int(pracks[tag]['CSeq'].split()[0]) + 1} BYE" for tag in "ab"}


def test_session_timer_is_asked_for_and_a_call_has_its_longest_time(border):
    core, peer = border.start(limits={"longest_call": "100ms"},
                              ibcf={"session_timer": {"interval": "10m", "minimum": "5m"}})
    brief = peer.request(HOME, headers={"Supported": "timer", "Session-Expires": "90"})
    assert peer.refused(brief, 422, "session_interval_too_small")["Min-SE"] == "300"
    call = Crossing(peer, core, {"Supported": "timer"}).respond(200)
    assert call.invite["Session-Expires"] == "600"
    assert call.answer["Session-Expires"] == "600;refresher=uac"
    peer.expect("BYE"), core.expect("BYE")
    assert border.records(2)[1]["ended_by"] == "longest_call"
