"""Objects at an origin that answers ranges, as a bucket does, and players that read them."""

import http.client
import math
import re
import select
import socket
import threading
import time
import zlib
from contextlib import closing, contextmanager, suppress

from .servers import FRESH, PATIENCE


class Video:
    """A route. ``sent`` counts the bytes that it has written, and ``ranges`` has each Range."""

    def __init__(self, body, fields=FRESH, *, ranges=True):
        self.sent, self.ranges, self.fields = 0, [], fields
        self.honours_ranges = ranges
        self.cut_after = None
        """If set, each response breaks off after this many bytes."""
        self.replace(body)

    def replace(self, body):
        self._current = body, f'"{zlib.crc32(body):x}"'

    @property
    def body(self):
        return self._current[0]

    @property
    def tag(self):
        return self._current[1]

    def __call__(self, request):
        body, tag = self._current
        fields = {name: value for name, value in {"ETag": tag, **self.fields}.items() if value}
        self.ranges.append(request.headers["Range"])
        if request.headers["If-None-Match"] == tag:
            return request.reply(b"", fields, 304)
        start, stop, status = 0, len(body), 200
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", request.headers["Range"] or "")
        if asked and self.honours_ranges and request.headers["If-Range"] in (None, tag):
            first, last = asked.groups()
            start = int(first) if first else max(stop - int(last), 0)
            stop = min(int(last) + 1, stop) if first and last else stop
            if start >= stop:
                return request.reply(b"", {"Content-Range": f"bytes */{len(body)}"}, 416)
            fields["Content-Range"], status = f"bytes {start}-{stop - 1}/{len(body)}", 206
        request.start(fields, stop - start, status)
        if self.cut_after is not None and start + self.cut_after < stop:
            stop = start + self.cut_after
            request.hang_up()
        for at in range(start, stop if request.command == "GET" else 0, 65536):
            block = body[at : min(at + 65536, stop)]
            self.sent += len(block)
            request.write(block)

    def settled(self):
        """Return ``sent`` once it has stopped growing."""
        before = None
        while before != self.sent:
            before = self.sent
            time.sleep(0.5)
        return self.sent


@contextmanager
def playing(port, path, fields):
    """Yield a response whose socket holds little, so that reading it slowly slows the sender."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.sock = socket.socket()
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        connection.sock.settimeout(PATIENCE)
        connection.sock.connect(("127.0.0.1", port))
        connection.request("GET", path, headers=fields)
        with connection.getresponse() as response:
            yield response


class Link:
    """A TCP relay that carries ``rate`` bytes a second, and delays each request by a round trip.

    It holds next to nothing, so ``received`` is what has reached the clients' sockets.
    """

    def __init__(self, port, rate=math.inf, round_trip=0.0):
        self.received, self.requests = 0, 0
        self.spans = []
        """For each GET, the first byte that it asked for and about where its answer ended."""
        self._far, self._rate, self._round_trip = ("127.0.0.1", port), rate, round_trip
        self._lock, self._free = threading.Lock(), 0.0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[near], daemon=True).start()

    def _relay(self, near):
        with near, socket.socket() as far, suppress(OSError):
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 1)
            far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
            far.connect(self._far)
            time.sleep(self._round_trip)  # The handshake.
            span = [0, 0]
            while True:
                source = select.select([near, far], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                if source is near:
                    time.sleep(self._round_trip)
                    far.sendall(data)
                else:
                    time.sleep(self._delay(len(data)))
                    near.sendall(data)
                with self._lock:
                    if source is far:
                        self.received += len(data)
                        span[1] += len(data)
                    elif data.startswith(b"GET "):
                        self.requests += 1
                        first = re.search(rb"(?i)\nrange: bytes=(\d+)", data)
                        self.spans.append(span := [int(first[1]) if first else 0] * 2)

    def _delay(self, size):
        """All connections share the rate. A sleep that overran by a little is made up for."""
        with self._lock:
            now = time.monotonic()
            self._free = max(self._free, now - 0.005) + size / self._rate
            return max(self._free - now, 0)
