"""SIP over TCP without ESP, against Linux's TCP."""

import random
import socket

import pytest

from agents import SDP, open_socket, transact
from rig import eventually, merged
from streams import over

TCP_CORE = {"next_hops": ["sip:198.18.2.2;transport=tcp"]}


def tcp_core(rig, **changes):
    core = rig.start_fixed(**merged({"pcscf": TCP_CORE}, changes)).core
    core.listen()
    core.route_over("tcp")
    return core


@pytest.mark.parametrize("device, family, workers", [
    ("af_packet", 4, 1), ("af_packet", 6, 3), ("tap", 4, 3), ("tap", 6, 1)])
def test_calls_cross_tcp_on_both_sides(rig, device, family, workers):
    core = tcp_core(rig, device=device, access=family, dataplane={"workers": workers})
    phones = [rig.fixed_phone("TCP").register() for _ in range(4)]
    core.way = core.dial()
    for phone in phones:
        assert ";transport=tcp;" in phone.path
        for near, far in phone.call(), phone.is_called():
            assert all(";transport=tcp;" in entry for entry in near.route + far.route)
            assert transact(core, phone, far.request("INFO"))[1].way is core.way
            assert transact(phone, core, near.request("BYE"))[0].way.transport == "TCP"
    assert 1 <= rig.counter("connections_opened") <= workers
    assert all(len(phone.ways) == 1 for phone in phones)
    rig.reaches(stream_bytes=0)
    assert not rig.node.causes()


def test_responses_find_the_cores_connection_on_any_worker(rig):
    core = rig.start_fixed(dataplane={"workers": 3}).core
    phones = [rig.fixed_phone().register() for _ in range(4)]
    for _ in range(6):
        core.way = core.dial()
        for phone in phones:
            assert phone.is_reached()[1].way is core.way


def test_messages_are_framed_across_any_segmentation(rig):
    phone = rig.start_fixed(sip={"large_requests": "udp"}).fixed_phone("TCP").register()
    dice = random.Random(1)
    sent = [phone.request("MESSAGE", body=dice.randbytes(size) + b"\r\n\r\n")
            for size in (0, 1, 900, 5000, 0, 64000, 30)]
    stream = b"\r\n".join(bytes(over("TCP", message)) for message in sent)
    while stream:
        size = dice.choice([1, 1, 2, 7, 50, 700, 3000])
        phone.way.write(stream[:size])
        stream = stream[size:]
    assert [phone.core.expect("MESSAGE").body for _ in sent] == [one.body for one in sent]


def test_datagram_without_content_length_gets_one_for_the_stream(rig):
    phone = rig.start_fixed().fixed_phone("TCP").register()
    message = bytes(phone.core.request(phone, "MESSAGE", body=b"hello"))
    phone.core.udp.write(message.replace(b"Content-Length: 5\r\n", b""))
    assert phone.expect("MESSAGE").body == b"hello"


@pytest.mark.parametrize("length, status, cause", [
    (b"", 400, "stream_unframeable"), (b"Content-Length: 1\r\nl: 1\r\n", 400, "stream_unframeable"),
    (b"Content-Length: x\r\n", 400, "stream_unframeable"),
    (b"Content-Length: 65536\r\n", 513, "stream_message_too_large")])
def test_unframeable_message_is_refused_and_closes_its_connection_alone(rig, length, status, cause):
    rig.start_fixed()
    phone, other = rig.fixed_phone("TCP").register(), rig.fixed_phone("TCP").register()
    bad = bytes(phone.request("MESSAGE")).replace(b"Content-Length: 0\r\n", length)
    phone.way.write(bad + bytes(phone.request("INFO")))
    assert phone.expect(status).cause == cause
    phone.way.await_close()
    rig.counted(cause)
    other.exchange()


@pytest.mark.parametrize("data, cause", [
    (b"GET / HTTP/1.1\r\nHost: a\r\n\r\n", "stream_unframeable"),
    (b"a" * 2001, "stream_message_too_large")], ids=["http", "endless"])
def test_what_is_not_sip_closes_the_connection(rig, data, cause):
    way = rig.start_fixed(sip={"tcp": {"message_size": 2000}}).fixed_phone("TCP").way
    way.write(data)
    way.await_close()
    assert not way.buffer
    rig.counted(cause)
    rig.reaches(stream_bytes=0)


def test_malformed_but_framed_request_keeps_the_connection(rig):
    phone = rig.start_fixed().fixed_phone("TCP").register()
    phone.refused(phone.request("MESSAGE", {"CSeq": "many"}), 400, "bad_cseq")
    phone.exchange()


def test_sender_that_stalls_is_reset(rig):
    rig.start_fixed(sip={"tcp": {"stall_timeout": "2s"}})
    phone, other = rig.fixed_phone("TCP").register(), rig.fixed_phone("TCP").register()
    phone.way.write(bytes(phone.request("MESSAGE", body=b"hello"))[:-1])
    phone.way.await_close()
    rig.counted("sender_stalled")
    other.exchange()


def test_only_a_registration_keeps_an_idle_connection(rig):
    rig.start_fixed(sip={"tcp": {"unused_timeout": "2s"}})
    phone = rig.fixed_phone("TCP").register()
    rig.fixed_phone("TCP").way.await_close()
    rig.counted("connection_unused")
    assert phone.is_reached()[0].way is phone.way  # and it was sent no OPTIONS meanwhile


def test_strangers_are_limited_and_leave_room_for_the_core(rig):
    rig.start_fixed(limits={"pending_registrations": 2})
    phone = rig.fixed_phone("TCP").register()
    strangers = [rig.fixed_phone("TCP") for _ in range(2)]
    eventually(lambda: rig.counter("connections_accepted") == 3)
    with pytest.raises(ConnectionRefusedError):
        strangers[0].dial()
    rig.counted("unregistered_connections_full")
    phone.core.way = phone.core.dial()
    phone.is_reached()
    strangers[0].way.close()
    rig.reaches(connections=3)
    strangers[0].dial()


@pytest.mark.parametrize("port", [5061, 5062, 5064])
def test_other_ports_refuse_unprotected_tcp(rig, port):
    with pytest.raises(ConnectionRefusedError):
        rig.start_fixed().fixed_phone().dial(port)
    rig.counted("port_closed")


def test_ping_gets_its_pong(rig):
    way = rig.start_fixed().fixed_phone("TCP").way
    for _ in range(2):
        way.write(b"\r\n\r\n")
        assert way.socket.recv(10) == b"\r\n"
    assert rig.counter("keep_alives_received") == 2


def test_nothing_is_retransmitted_over_tcp(rig):
    core = tcp_core(rig, sip={"timers": {"t1": "30ms", "t4": "30ms"}}, pcscf={"restoration": False})
    phone = rig.fixed_phone("TCP").register()
    phone.invite()
    timeout = phone.expect(408)
    assert timeout.cause == "request_timeout"
    rig.reaches(transactions=0)
    assert rig.counter("retransmissions_sent") == 0 and len(core.ways) == 2


def test_request_over_1300_bytes_takes_tcp_and_a_smaller_one_udp(rig):
    phone = rig.start_fixed().fixed_phone().register()
    phone.core.listen()
    overhead = len(phone.exchange(phone.request("MESSAGE", body=b"x" * 100))[0].raw) - 100
    for size, transport in (1300, "UDP"), (1301, "TCP"), (1300, "UDP"):
        received = phone.exchange(phone.request("MESSAGE", body=b"x" * (size - overhead)))[0]
        assert (len(received.raw), received.way.transport) == (size, transport)


def test_cancel_and_ack_follow_a_large_invite_over_tcp(rig):
    phone = rig.start_fixed().fixed_phone().register()
    core = phone.core
    core.listen()
    sent, invite = phone.invite(body=SDP)
    core.answer(invite, 180)
    phone.expect(180)
    phone.send(sent.hop_request("CANCEL"))
    phone.expect(200)
    assert core.expect("CANCEL").way is invite.way
    core.answer(invite, 487)
    assert core.expect("ACK").way is invite.way is not core.udp


@pytest.mark.parametrize("is_dropped, cause", [(False, "connection_refused"),
                                               (True, "connect_timeout")])
def test_large_request_falls_back_to_udp_and_the_next_goes_there_at_once(rig, is_dropped, cause):
    rig.start_fixed(sip={"tcp": {"connect_timeout": "300ms" if is_dropped else "60s"}})
    if is_dropped:
        rig.firewall("tcp dport 5060 drop")
    phone = rig.fixed_phone().register()
    for _ in range(2):
        near, _ = phone.call()
        phone.exchange(near.request("BYE"))
        phone.is_called()
    rig.counted(cause)
    assert rig.counter("udp_fallbacks") == 1


def test_hop_that_asks_for_tcp_gets_no_udp(rig):
    phone = rig.start_fixed().fixed_phone()
    phone.core.route_over("tcp")
    phone.register()
    phone.refused(phone.request("MESSAGE"), 504, "service_route_dead")
    rig.counted("connection_refused")
    assert not phone.core.has_mail()


def test_register_moves_on_at_once_from_a_hop_that_refuses_tcp(rig):
    rig.start_fixed(pcscf={"next_hops": ["sip:198.18.2.2;transport=tcp", "sip:198.18.2.2"]})
    rig.fixed_phone().register()
    rig.counted("connection_refused")


def test_request_survives_a_connection_that_the_core_has_forgotten(rig):
    core = tcp_core(rig)
    phone = rig.fixed_phone().register()
    old = phone.exchange()[0].way
    rig.reaches(stream_bytes=0)
    rig.firewall("tcp flags rst drop", "output")
    old.reset()
    rig.outside.run(["nft", "flush ruleset"])
    assert phone.exchange()[0].way is not old
    rig.counted("connection_reset")
    assert len(core.ways) == 3


def shut_down(way):
    """Returns once the node has acknowledged the FIN."""
    fin_wait_2 = 5
    way.socket.shutdown(socket.SHUT_WR)
    state = socket.IPPROTO_TCP, socket.TCP_INFO, 1
    eventually(lambda: way.socket.getsockopt(*state)[0] >= fin_wait_2)


@pytest.mark.parametrize("is_reset", [False, True])
def test_response_opens_a_connection_when_its_own_has_gone(rig, is_reset):
    phone = rig.start_fixed().fixed_phone().register()
    core = phone.core
    core.listen()
    core.way = core.dial()
    sent, invite = phone.is_invited()
    if is_reset:
        core.way.reset()
        rig.reaches(connections=0)
    else:
        shut_down(core.way)
        core.way.close()
    phone.answer(invite, 200)
    assert core.expect(200).way.local == (core.address, 5060)


@pytest.mark.parametrize("is_from_phone", [True, False])
def test_half_closed_connection_gets_its_responses_and_is_then_closed(rig, is_from_phone):
    phone = rig.start_fixed().fixed_phone("TCP" if is_from_phone else "UDP").register()
    core = phone.core
    sender, receiver = (phone, core) if is_from_phone else (core, phone)
    if not is_from_phone:
        core.way = core.dial()
    requests = []
    for _ in range(2):
        sender.send(phone.request("MESSAGE") if is_from_phone else core.request(phone, "MESSAGE"))
        requests.append(receiver.expect("MESSAGE"))
    shut_down(sender.way)
    for request in requests:
        receiver.send(request.response(200))
        assert sender.expect(200).way is sender.way
    sender.way.await_close()
    rig.reaches(connections=0)


def stalled_hop(rig, phone):
    """Gives the phone a Service-Route to a host that accepts, and never reads."""
    address = rig.host("core", 4)
    listener = rig.keep(open_socket(rig.outside, address, 5060, socket.SOCK_STREAM, buffer=4096))
    listener.listen()
    route = f"<sip:{address};transport=tcp;lr>"
    phone.complete(headers={"Service-Route": route})
    return listener, {"Route": route}


def test_stalled_core_connection_holds_up_nothing_else(rig):
    tcp_core(rig, sip={"tcp": {"stall_timeout": "10m"}})
    stuck, other = rig.fixed_phone("TCP"), rig.fixed_phone("TCP").register()
    route = stalled_hop(rig, stuck)[1]
    for _ in range(72):
        stuck.send(stuck.request("MESSAGE", route, b"x" * 60000))
    assert stuck.expect(500).cause == "undeliverable"
    assert rig.node.causes()["connection_congested"]
    other.call()


def test_receiver_that_stalls_is_reset_and_its_requests_fail(rig):
    tcp_core(rig, sip={"tcp": {"stall_timeout": "2s"}}, pcscf={"restoration": False})
    phone = rig.fixed_phone("TCP")
    route = stalled_hop(rig, phone)[1]
    phone.refused(phone.request("MESSAGE", route, b"x" * 60000), 500, "undeliverable")
    rig.counted("receiver_stalled")
    rig.reaches(stream_bytes=0)


def test_full_stream_memory_closes_the_stranger_and_spares_the_registered(rig):
    phone = rig.start_fixed(limits={"stream_memory": 1}).fixed_phone("TCP").register()
    for size in [40000] * 12 + [3000] * 16:  # each within its share
        rig.fixed_phone("TCP").way.write(b"a" * size)
    eventually(lambda: "stream_memory_full" in rig.node.causes())
    phone.is_reached(phone.core.request(phone, "MESSAGE", body=b"x" * 15000))


def test_keep_alive_finds_a_dead_peer_and_keeps_a_live_one(rig):
    core = rig.start_fixed(sip={"tcp": {"core_keep_alive": "400ms"}}).core
    live, dead = core.dial(), core.dial()
    rig.reaches(connections=2)
    rig.firewall(f"tcp dport {dead.local[1]} drop")
    rig.counted("connection_dead")
    phone = rig.fixed_phone().register()
    core.way = live
    phone.is_reached()
