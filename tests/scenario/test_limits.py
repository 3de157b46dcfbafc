"""docs/limits.md: a message at each limit passes, and one just past it is refused."""

SDP = "Content-Type: application/sdp\r\n\r\nv=0\r\nm=audio 4 RTP/AVP 8\r\n"


def nested(depth):
    part = SDP
    for level in range(depth):
        part = (f"Content-Type: multipart/mixed;boundary=b{level}\r\n\r\n"
                f"--b{level}\r\n{part}--b{level}--\r\n")
    head, body = part.split("\r\n\r\n", 1)
    return dict([head.split(": ")]), body.encode()


def with_lines(message, count):
    return message.changed({"X": ["1"] * (count + 1 - len(bytes(message).strip().splitlines()))})


def with_size(message, size):
    return message.changed({"X": "x" * (size - len(bytes(message)) - len("X: \r\n"))})


def with_routes(message, count):
    return message.changed({"Route": ", ".join([message["Route"]] + ["<sip:a;lr>"] * (count - 1))})


def test_each_limit_is_where_the_manual_puts_it(rig):
    rig.start("tap", pcscf={"sdp": {"media": {"audio": {}}}},
              interfaces={"access": {"authentication": ["giba"]}})
    phone, core = rig.plain_phone(), rig.core
    phone.refused(with_size(phone.bare_register(), 8193), 513, "message_too_large")
    phone.send(with_size(phone.bare_register(), 8192))
    core.accept(core.expect("REGISTER"), phone)
    phone.expect(200)

    phone.is_reached(with_lines(core.request(phone, "MESSAGE"), 232))
    for count in 233, 251:
        core.refused(with_lines(core.request(phone, "MESSAGE"), count), 513, "too_many_headers")

    phone.is_reached(with_routes(core.request(phone, "MESSAGE"), 32))
    core.refused(with_routes(core.request(phone, "MESSAGE"), 33), 400, "bad_route")

    phone.is_reached(with_size(core.request(phone, "MESSAGE"), 64000))
    core.refused(with_size(core.request(phone, "MESSAGE"), 65200), 513, "message_too_large")

    phone.refused(phone.request("INVITE", *nested(4)), 488, "sdp_unreadable")
    phone.invite(*nested(3))


def test_record_route_leaves_room_for_our_entry(phone, core):
    routes = [core.record_route] * 31
    core.refused(core.request(phone, "INVITE", {"Record-Route": [*routes, core.record_route]}), 400,
                 "bad_route")
    _, invite = phone.is_invited({"Record-Route": routes})
    phone.answer(invite, 200, {"Record-Route": invite.lines("Record-Route")})
    assert len(", ".join(core.expect(200).lines("Record-Route")).split(",")) == 32
