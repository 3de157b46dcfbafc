"""Linux's sockets, in a namespace."""

import re
import select
import socket
import ssl
import struct

from sip import Message

PATIENCE = 30


def open_socket(namespace, address, port, kind=socket.SOCK_DGRAM, protocol=0, buffer=None):
    with namespace.entered():
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        opened = socket.socket(family, kind, protocol)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer or 1 << 22)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
    opened.settimeout(PATIENCE)
    opened.bind((address, port))
    return opened


class Connection:
    def __init__(self, opened):
        self.socket, self.buffer, self.is_closed = opened, b"", False
        self.transport = "TLS" if isinstance(opened, ssl.SSLSocket) else "TCP"
        opened.settimeout(PATIENCE)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.local, self.remote = opened.getsockname()[:2], opened.getpeername()[:2]

    def write(self, data):
        self.socket.sendall(data)

    def fill(self):
        assert select.select([self.socket], [], [], PATIENCE)[0], "nothing came"
        self.socket.settimeout(0)
        try:
            data = self.socket.recv(70000)
        except ssl.SSLWantReadError:  # a session ticket, or part of a record
            return
        except (ConnectionError, ssl.SSLError):
            data = b""
        finally:
            self.socket.settimeout(PATIENCE)
        self.buffer += data
        self.is_closed = not data

    def pop(self):
        head, blank, rest = self.buffer.partition(b"\r\n\r\n")
        if not blank:
            return None
        length = int(re.search(rb"\r\n(?:content-length|l) *: *(\d+)", head, re.I)[1])
        if len(rest) < length:
            return None
        self.buffer = rest[length:]
        return Message.parse(head + blank + rest[:length])

    def await_close(self):
        while not self.is_closed:
            self.fill()
        self.close()

    def close(self):
        self.is_closed = True
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()
