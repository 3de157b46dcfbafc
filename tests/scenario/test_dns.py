"""RFC 3263 against dnsmasq, on the loopback of the node's own namespace."""

import collections
import signal

import pytest

from agents import Core, first_to_hear, open_socket, transact
from dnsmasq import reading, serve
from harness.namespace import stop
from harness.node import Node
from rig import eventually
from sip import Dialog
from streams import StreamCore

HOSTS = ["host-record=a.example.org,198.18.2.2", "host-record=b.example.org,198.18.2.3",
         "host-record=c.example.org,198.18.2.4"]
SLOW = "server=/slow.example.net/127.0.0.2"


def queries(rig):
    return [" ".join(line.split()[1:3])
            for line in (rig.directory / "dnsmasq.log").read_text().splitlines()
            if "query[" in line]


def registered_with(rig, route):
    rig.core.service_route = route
    phone = rig.phone().register()
    message = phone.request("MESSAGE")
    return phone, lambda: phone.request("MESSAGE", {"Route": message["Route"]})


def test_naptr_chooses_the_transport_and_srv_the_port(rig):
    serve(rig, *HOSTS,
          "naptr-record=ims.example.org,5,10,s,SIP+D2S,,_sip._sctp.ims.example.org",
          "naptr-record=ims.example.org,6,10,s,SIPS+D2T,,_sips._tcp.ims.example.org",
          "naptr-record=ims.example.org,20,10,s,SIP+D2U,,_sip._udp.ims.example.org",
          "naptr-record=ims.example.org,10,10,S,SIP+D2T,,_chosen._tcp.example.org",
          "srv-host=_chosen._tcp.example.org,b.example.org,4060",
          "srv-host=_sip._udp.ims.example.org,a.example.org,5060")
    rig.start(pcscf={"next_hops": ["sip:IMS.example.org"]}, dataplane={"workers": 3})
    icscf = rig.peer("core", 4060, StreamCore, 3)
    icscf.listen(4060)
    for _ in range(6):
        phone = rig.phone()
        phone.core = icscf
        assert phone.register().path.endswith("@198.18.2.1:5060;transport=tcp;lr;ob>")
    assert sorted(queries(rig)) == ["query[AAAA] b.example.org", "query[A] b.example.org",
                                    "query[NAPTR] ims.example.org",
                                    "query[SRV] _chosen._tcp.example.org"]


def test_each_step_of_rfc_3263_falls_back_to_the_next(rig):
    serve(rig, *HOSTS, "srv-host=_sip._tcp.tcp.example.org,b.example.org,5070",
          "srv-host=_sip._udp.b.example.org,c.example.org,5060",
          "cname=alias.example.org,c.example.org",
          "host-record=six.example.org,2001:db8:2::6",
          "host-record=refusing.example.com,198.18.2.4")
    rig.start()
    b, c, stream = rig.hop(3), rig.hop(4), rig.keep(StreamCore(rig.outside, "198.18.2.3", 5070,
                                                               "198.18.2.1"))
    stream.listen(5070)
    six = rig.keep(Core(rig.outside, rig.host("core", 6, 6), 5060, "2001:db8:2::1"))
    for place, hop in [
            ("tcp.example.org", stream), ("tcp.example.org;transport=tcp", stream),
            ("b.example.org", c), ("b.example.org:5060", b), ("c.example.org.", c),
            ("alias.example.org", c), ("nowhere.invalid;maddr=c.example.org", c),
            ("refusing.example.com", c), ("six.example.org", six),
            ("absent.example.org", rig.core)]:
        phone, message = registered_with(rig, f"<sip:orig@{place};lr>")
        assert transact(phone, hop, message())[0]["Route"] == f"<sip:orig@{place};lr>"
    rig.logged("DNS has no usable address for absent.example.org")


def test_srv_priorities_and_weights_order_the_servers(rig):
    serve(rig, *HOSTS, *(f"srv-host=_sip._udp.scscf.example.org,{host}.example.org,5070,{order}"
                         for host, order in (("a", "10,3"), ("b", "10,1"), ("c", "20,100"))))
    rig.start()
    hops = [rig.keep(Core(rig.outside, "198.18.2.2", 5070, "198.18.2.1")), rig.hop(3, 5070),
            rig.hop(4, 5070)]
    phone, message = registered_with(rig, "<sip:scscf.example.org;lr>")
    taken = collections.Counter()
    for _ in range(400):
        phone.send(message())
        hop = first_to_hear(hops)
        hop.send(hop.expect("MESSAGE").response(200))
        phone.expect(200)
        taken[hop] += 1
    assert 248 <= taken[hops[0]] <= 352 and not taken[hops[2]]  # six standard deviations

    sent = phone.request("INVITE")
    phone.send(sent)
    phone.expect(100)
    for _ in range(2):
        hop = first_to_hear(hops[:2])
        hop.send(hop.expect("INVITE").response(503))
        hop.expect("ACK")
    invite = hops[2].expect("INVITE")
    hops[2].answer(invite, 200, {
        "Record-Route": ["<sip:scscf.example.org;lr>", invite["Record-Route"]]})
    # The dialog stays with the server that has its state.
    transact(phone, hops[2], Dialog(phone.name, sent, phone.expect(200), True).request("BYE"))


def test_dialog_follows_names_in_record_route_and_contact(rig):
    serve(rig, *HOSTS)
    phone = rig.start().phone().register()
    b, c = rig.hop(3), rig.hop(4)
    for hop, route, contact in [(b, ["<sip:b.example.org;lr>"], "<sip:far@c.example.org>"),
                                (c, [], "<sip:far@c.example.org:5060>")]:
        sent, invite = phone.invite()
        rig.core.answer(invite, 200, {"Record-Route": [*route, invite["Record-Route"]],
                                      "Contact": contact})
        near = Dialog(phone.name, sent, phone.expect(200), True)
        phone.send(near.request("ACK"))
        phone.send(near.request("INFO"))
        assert hop.expect("ACK").values("Route") == route
        hop.send(hop.expect("INFO").response(200))
        phone.expect(200)
    rig.node.ctl("release", phone.address)
    b.expect("BYE"), c.expect("BYE")


def test_answer_is_kept_for_its_ttl_and_outlives_the_server(rig):
    server = serve(rig, "host-record=scscf.example.org,198.18.2.3", ttl=1)
    rig.start()
    hops = [rig.hop(3), rig.hop(4), rig.core]
    phone, message = registered_with(rig, "<sip:scscf.example.org:5060;lr>")

    def taker():
        phone.send(message())
        hop = first_to_hear(hops)
        hop.send(hop.expect("MESSAGE").response(200))
        phone.expect(200)
        return hops.index(hop)

    assert taker() == 0
    stop(server)
    while "its last addresses stay in use" not in rig.node.log.read_text():
        assert taker() == 0
    serve(rig, "host-record=scscf.example.org,198.18.2.4")
    eventually(lambda: taker() == 1)
    assert [taker() for _ in range(20)] == [1] * 20
    assert queries(rig).count("query[A] scscf.example.org") == 1


def test_slow_name_delays_its_own_requests_alone(rig):
    upstream = rig.keep(open_socket(rig.edge, "127.0.0.2", 53))
    serve(rig, *HOSTS, SLOW)
    rig.start(dns={"timeout": "5m"})
    b = rig.hop(3)
    waiting, slow_message = registered_with(rig, "<sip:slow.example.net:5060;lr>")
    sent, cancelled = waiting.request("INVITE"), waiting.request("INVITE")
    for message in sent, sent, cancelled:
        waiting.send(message)
        waiting.expect(100)
    waiting.send(slow_message())
    asked = [upstream.recvfrom(2000) for _ in ("A", "AAAA")]

    other, message = registered_with(rig, "<sip:b.example.org;lr>")
    transact(other, b, message())
    waiting.is_reached()
    waiting.send(cancelled.hop_request("CANCEL"))
    waiting.expect(200)
    assert waiting.expect(487).cause == "cancelled_while_waiting"

    for query, source in asked:
        question = query[12:query.index(0, 12) + 5]
        record = b"\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4\xc6\x12\2\3" if question[-3] == 1 else b""
        upstream.sendto(query[:2] + b"\x81\x80\0\1\0" + bytes([bool(record)]) + b"\0\0\0\0"
                        + question + record, source)
    assert b.expect("INVITE")["Call-ID"] == sent["Call-ID"]
    b.expect("MESSAGE")
    assert not b.has_mail()


@pytest.mark.parametrize("is_dead", [True, False])
def test_register_with_no_address_gets_504_and_a_literal_hop_stands_in(rig, is_dead):
    server = serve(rig)
    if is_dead:
        server.send_signal(signal.SIGSTOP)
    rig.start(dns={"timeout": "20ms" if is_dead else "5m"}, pcscf={
        "next_hops": ["sip:icscf.example.org"], "exit_points": ["sip:ibcf.example.org",
                                                                "sip:198.18.2.2"]})
    phone = rig.phone()
    phone.plain.refused(phone.register_request(), 504, "name_unresolved")
    rig.logged(("no DNS server answers for" if is_dead else "no usable address for")
               + " icscf.example.org")
    phone.home = "partner.example.net"
    phone.register()
    server.send_signal(signal.SIGCONT)


def test_node_stops_cleanly_with_a_look_up_open(rig):
    silent = rig.keep(open_socket(rig.edge, "127.0.0.1", 5353))
    rig.start(dns={"servers": ["127.0.0.1:5353"], "timeout": "5m"},
              pcscf={"next_hops": ["sip:icscf.example.org"]})
    phone = rig.phone()
    phone.plain.send(phone.register_request())
    assert b"\5icscf\7example\3org\0" in silent.recv(2000)


def test_ecscf_by_name_gets_its_route_and_an_address_outside_the_core_is_not_used(rig):
    serve(rig, *HOSTS)
    rig.start(pcscf={"core_prefixes": ["198.18.2.2/31"], "emergency": {
        "next_hops": ["sip:c.example.org", "sip:b.example.org"], "allow_unregistered": True}})
    phone = rig.plain_phone()
    invite = phone.place(phone.calling("urn:service:sos"), rig.hop(3))
    assert invite["Route"] == "<sip:b.example.org;lr>"


def test_servers_of_a_name_are_health_checked(rig):
    serve(rig, "host-record=icscf.example.org,198.18.2.2",
          "host-record=icscf.example.org,198.18.2.3")
    rig.script("OPTIONS")
    rig.start(pcscf={"next_hops": ["sip:icscf.example.org"]},
              sip={"health_checks": {"interval": "50ms"}})
    rig.hop(3)
    rig.restart()  # a check that came before its hop was listening would stay unanswered
    rig.core.expect("OPTIONS")
    eventually(lambda: {hop["address"] for hop in rig.node.report("hops")["hops"]} == {
        "198.18.2.2", "198.18.2.3"})


def test_hosts_file_comes_before_dns_and_is_read_again_at_a_reload(rig):
    serve(rig, "host-record=icscf.example.org,198.18.2.4")
    hosts = rig.directory / "hosts"
    hosts.write_text("# 198.18.2.4 icscf.example.org\n198.18.2.4 other # icscf.example.org\n"
                     "junk icscf.example.org\n 198.18.2.2\tfirst  ICSCF.example.org\r\n")
    rig.start(pcscf={"next_hops": ["sip:icscf.example.org:5060"]}).check_exit()
    rig.node = Node(rig.edge, rig.directory, rig.config, launcher=reading(hosts, "/etc/hosts"))
    hops, phone = [rig.core, rig.hop(3), rig.hop(4)], rig.phone()

    def taker():
        phone.plain.send(phone.register_request())
        hop = first_to_hear(hops)
        hop.send(hop.expect("REGISTER").response(403))
        phone.plain.expect(403)
        return hops.index(hop)

    assert taker() == 0
    for content, wanted in ("198.18.2.3 icscf.example.org", 1), ("", 2):
        hosts.write_text(content)
        rig.reload()
        eventually(lambda: taker() == wanted)
