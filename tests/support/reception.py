"""What a real element does while the test looks elsewhere: it takes TCP beside UDP, answers the
node's health checks, and accepts its reg-event subscriptions. The rest waits for the test."""

import collections
import contextlib
import os
import select
import socket
import threading

from sip import Message
from sockets import PATIENCE, Connection, open_socket

ROUTINE = "OPTIONS", "SUBSCRIBE"


def routine_answer(data, name, scripted):
    """The 200 for a request that the node itself has made, unless the test wants to see it."""
    method = data.partition(b" ")[0].decode("latin-1")
    if method not in ROUTINE or method in scripted:
        return None
    message = Message.parse(data)
    if len(message.values("Via")) != 1:
        return None
    if method == "OPTIONS":
        return message.response(200) if message.lines("Max-Forwards") == ["0"] else None
    if message.lines("Event") != ["reg"]:
        return None
    return message.response(200, {"Expires": message["Expires"],
                                  "Contact": f"<sip:notifier@{name}>"})


class Reception:
    """Stands in for the element's UDP socket, also in select."""

    def __init__(self, namespace, datagrams, name, takes_tcp):
        self.datagrams, self.name, self.sendto = datagrams, name, datagrams.sendto
        self.listeners, self.connections, self.came_by = [], {}, {}
        if takes_tcp:
            address, port = datagrams.getsockname()[:2]
            self.listeners.append(open_socket(namespace, address, port, socket.SOCK_STREAM))
            self.listeners[0].listen(64)
        self.mail, self.lock, self.thread = collections.deque(), threading.Lock(), None
        self.waiting, self.ending = os.eventfd(0, os.EFD_SEMAPHORE), os.eventfd(0)

    def start(self, scripted):
        self.scripted = scripted
        self.thread = threading.Thread(target=self.attend, daemon=True)
        self.thread.start()

    def close(self):
        if self.datagrams.fileno() < 0:
            return
        os.eventfd_write(self.ending, 1)
        if self.thread:
            self.thread.join()
        for connection in self.connections.values():
            connection.reset()  # which frees the port at once
        for opened in self.datagrams, *self.listeners:
            opened.close()
        os.close(self.waiting)
        os.close(self.ending)

    def sockets(self):
        return [*self.listeners, *(opened for opened, connection in self.connections.items()
                                   if not connection.is_closed), self.datagrams]

    def attend(self):
        while True:
            with self.lock:
                watched = [opened.fileno() for opened in self.sockets()]
            if self.ending in select.select([self.ending, *watched], [], [])[0]:
                return
            with self.lock:
                self.take_all()
                for ended in [one for one in self.connections.values() if one.is_closed]:
                    self.connections.pop(ended.socket).close()

    def take_all(self):
        while ready := select.select(self.sockets(), [], [], 0)[0]:
            self.take(ready[0])

    def take(self, opened):
        if opened is self.datagrams:
            self.sort(*opened.recvfrom(70000))
        elif opened in self.listeners:
            accepted = opened.accept()[0]
            with contextlib.suppress(OSError):  # it has been reset already
                self.connections[accepted] = Connection(accepted)
        else:
            connection = self.connections[opened]
            connection.fill()
            while message := connection.pop():
                self.came_by[message.values("Via")[0]] = connection
                self.sort(message.raw, (connection.remote[0], 5060))

    def sort(self, data, source):
        if answer := routine_answer(data, self.name, self.scripted):
            with contextlib.suppress(OSError):  # the test has taken the link down
                self.deliver(answer, source)
        else:
            self.mail.append((data, source))
            os.eventfd_write(self.waiting, 1)

    def deliver(self, message, destination):
        """A response goes back on its request's connection, while that lasts."""
        is_response = self.came_by and isinstance(message, Message) and message.status
        connection = is_response and self.came_by.get(next(iter(message.values("Via")), None))
        if connection and not connection.is_closed:
            connection.write(bytes(message))
        else:
            self.sendto(bytes(message), destination)

    def send(self, message, destination):
        with self.lock:
            self.deliver(message, destination)

    def has_mail(self):
        """Whatever has reached the kernel counts, however late the thread is."""
        with self.lock:
            self.take_all()
        return bool(self.mail)

    def fileno(self):
        return self.waiting

    def recvfrom(self, size):
        if not select.select([self.waiting], [], [], PATIENCE)[0]:
            raise TimeoutError("nothing came")
        os.eventfd_read(self.waiting)
        data, source = self.mail.popleft()
        return data[:size], source

    def recv(self, size):
        return self.recvfrom(size)[0]
