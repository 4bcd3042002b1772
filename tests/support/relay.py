"""A TCP relay on loopback that a test can cut, silence, slow down or listen to."""

import contextlib
import select
import socket
import threading
import time


class Relay:
    def __init__(self, target_port, bits_per_second=None, idle_seconds=None):
        self._bits_per_second = bits_per_second
        self._idle_seconds = idle_seconds
        self.target_port = target_port
        self.heard = bytearray()
        self.connections = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._refusing = False
        self._sockets = []
        self._silenced = set()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()
        for end in self._sockets:
            end.close()

    def cut(self):
        """Reset every connection, and each new one until `mend`."""
        self._refusing = True
        for end in list(self._sockets):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self._refusing = False

    def silence(self):
        """Swallow the open connections' bytes for good, as a NAT that forgot them does."""
        self._silenced.update(self._sockets)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        with near, contextlib.suppress(OSError, ValueError):
            if self._refusing:
                return
            with socket.create_connection(("127.0.0.1", self.target_port)) as far:
                self._sockets += [near, far]
                while True:
                    ready = select.select([near, far], [], [], self._idle_seconds)[0]
                    if not ready:
                        return
                    for end in ready:
                        data = end.recv(1024 if self._bits_per_second else 1 << 16)
                        if self._bits_per_second:
                            time.sleep(8 * len(data) / self._bits_per_second)
                        if near in self._silenced:
                            threading.Event().wait(600)
                        if not data:
                            return
                        self.heard += data
                        (far if end is near else near).sendall(data)
