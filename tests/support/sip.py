"""A plain reading of SIP for the tests, sharing nothing with the product's parser."""

import itertools
import re

COMPACT = {"v": "via", "f": "from", "t": "to", "i": "call-id", "m": "contact",
           "l": "content-length"}
serial = itertools.count(1)


def unique(prefix):
    return f"{prefix}{next(serial):06}"


def canonical(name):
    name = name.strip().lower()
    return COMPACT.get(name, name)


def split_list(value):
    return [item.strip() for item in re.findall(r'(?:"(?:\\.|[^"\\])*"|<[^>]*>|[^,])+', value)]


def parameters(value):
    return dict(item.strip().partition("=")[::2] for item in value.split(";")[1:])


def uri_of(value):
    return re.search("<([^>]*)>", value)[1]


def host(address):
    return f"[{address}]" if ":" in address else address


class Message:
    def __init__(self, start, headers, body=b""):
        self.start, self.headers, self.body = start, list(headers), body

    @classmethod
    def parse(cls, data):
        head, _, body = data.partition(b"\r\n\r\n")
        start, *lines = re.split("\r\n(?![ \t])", head.decode("latin-1"))
        message = cls(start, [(name, value.strip()) for name, _, value in
                              (line.partition(":") for line in lines)], body)
        message.raw = data
        return message

    def __bytes__(self):
        lines = [self.start, *(f"{name}: {value}" for name, value in self.headers)]
        if "Content-Length" not in self:
            lines.append(f"Content-Length: {len(self.body)}")
        return "\r\n".join([*lines, "", ""]).encode("latin-1") + self.body

    def __repr__(self):
        return bytes(self).decode("latin-1")

    def __contains__(self, name):
        return bool(self.lines(name))

    def __getitem__(self, name):
        (value,) = self.lines(name)
        return value

    def lines(self, name):
        return [value for key, value in self.headers if canonical(key) == canonical(name)]

    def values(self, name):
        return [item for line in self.lines(name) for item in split_list(line)]

    def changed(self, headers):
        """A copy with each of these replaced in place: by a value, a list of lines, or None."""
        result = list(self.headers)
        for name, value in headers.items():
            at = next((i for i, (key, _) in enumerate(result) if canonical(key) == canonical(name)),
                      len(result))
            lines = [] if value is None else [value] if isinstance(value, str) else value
            result[at:] = [(name, line) for line in lines] + [
                pair for pair in result[at:] if canonical(pair[0]) != canonical(name)]
        return Message(self.start, result, self.body)

    @property
    def status(self):
        return int(self.start.split()[1]) if self.start.startswith("SIP/") else None

    @property
    def method(self):
        return None if self.status else self.start.split()[0]

    @property
    def uri(self):
        return self.start.split()[1]

    @property
    def cause(self):
        return re.fullmatch('399 imsedge "(.*)"', self.lines("Warning")[0])[1]

    def response(self, status, headers=None, tag="callee", body=b""):
        to = self["To"]
        if status > 100 and "tag=" not in to:
            to += f";tag={tag}"
        echoed = [(name, line) for name in ("Via", "From") for line in self.lines(name)]
        echoed += [("To", to), ("Call-ID", self["Call-ID"]), ("CSeq", self["CSeq"])]
        if 100 < status < 300:
            echoed += [("Record-Route", line) for line in self.lines("Record-Route")]
        phrase = "OK" if status == 200 else "Reason"
        return Message(f"SIP/2.0 {status} {phrase}", echoed, body).changed(headers or {})

    def hop_request(self, method, to=None):
        """The CANCEL for this INVITE, or the ACK for its failure."""
        kept = [pair for pair in self.headers
                if pair[0] in ("Via", "Max-Forwards", "Route", "From", "To", "Call-ID", "CSeq")]
        return Message(f"{method} {self.uri} SIP/2.0", kept).changed(
            {"CSeq": f"{self['CSeq'].split()[0]} {method}", "To": to or self["To"]})


def request(method, uri, sent_by, headers, body=b""):
    return Message(f"{method} {uri} SIP/2.0", [
        ("Via", f"SIP/2.0/UDP {sent_by};branch={unique('z9hG4bK')}"), ("Max-Forwards", "70"),
        ("Route", ""), ("From", ""), ("To", ""), ("Call-ID", unique("call")),
        ("CSeq", f"{next(serial)} {method}")], body).changed({"Route": None} | headers)


class Dialog:
    """One end's view, made as RFC 3261 12.1 says."""

    def __init__(self, sent_by, initial, response, is_caller):
        self.sent_by, self.initial = sent_by, initial
        self.local, self.remote = (response["From"], response["To"])[::1 if is_caller else -1]
        self.target = uri_of((response if is_caller else initial)["Contact"])
        self.route = (response.values("Record-Route")[::-1] if is_caller
                      else initial.values("Record-Route"))

    def request(self, method, headers=None, body=b""):
        fields = {"Route": self.route, "From": self.local, "To": self.remote,
                  "Call-ID": self.initial["Call-ID"]}
        if method == "ACK":
            fields["CSeq"] = self.initial["CSeq"].split()[0] + " ACK"
        return request(method, self.target, self.sent_by, fields | (headers or {}), body)


class Agent:
    """Something that sends and receives messages."""

    def expect(self, wanted):
        """The very next message, which must have this method or status."""
        message = self.receive()
        assert wanted in (message.method, message.status), message
        return message

    def refused(self, message, status, cause):
        self.send(message)
        response = self.expect(status)
        assert response.cause == cause
        assert response["CSeq"] == message["CSeq"]
        return response


def unproved(route):
    """Our entry without what proves its dialog to a later run, which it must have."""
    plain, count = re.subn(r";dp=[0-9a-f]{24}>$", ">", route)
    assert count == 1, route
    return plain
