"""What can stand between a party and the aggregator: a slow or failing link, or a proxy."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    """Passes bytes on to a loopback port, at up to `rate` a second each way.

    It `cuts` each connection after so many bytes one way. With a `proxy` status it first answers
    a CONNECT, and keeps the request in `asked`. It queues what it reads, as a real relay does.
    """

    def __init__(self, port, *, rate=None, cuts=None, proxy=None):
        self.rate, self._port, self._cuts, self._proxy = rate, port, cuts, proxy
        self.asked, self.carried, self.connections = [], 0, 0
        self._sockets, self._silenced = [], set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        _start(self._accept)

    def silence(self):
        """The connections that are open now carry nothing more, and neither end is told."""
        self._silenced.update(self._sockets)

    def close(self):
        _hang_up(self._listener, *self._sockets)

    def _accept(self):
        while True:
            near, _ = self._listener.accept()
            self._sockets.append(near)
            self.connections += 1
            _start(self._connect, near)

    def _connect(self, near):
        if self._proxy:
            self.asked.append(near.recv(4096).decode("latin-1"))
            near.sendall(f"HTTP/1.1 {self._proxy} Said the proxy\r\n\r\n".encode())
        try:
            far = socket.create_connection(("127.0.0.1", self._port))
        except OSError:
            return _hang_up(near)
        self._sockets.append(far)
        _start(self._carry, far, near)
        self._carry(near, far)

    def _carry(self, source, sink):
        carried = 0
        with suppress(OSError):
            while carried < (self._cuts or float("inf")) and (data := source.recv(4096)):
                if source not in self._silenced:
                    sink.sendall(data)
                    carried += len(data)
                    self.carried += len(data)
                    time.sleep(len(data) / self.rate if self.rate else 0)
        if source not in self._silenced:
            _hang_up(source, sink)


def _start(work, *arguments):
    def until_closed():
        with suppress(OSError):
            work(*arguments)

    threading.Thread(target=until_closed, daemon=True).start()


def _hang_up(*sockets):
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
        one.close()
