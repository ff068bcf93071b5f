"""What the records of Varnish's log mean. See vsl(7).

Of a hit, only the record with its object's id is read, since hits are most of the log. An object is
described by the records of its fetch. One that is older than the log is described by all the
records of a hit, which are looked up afterwards.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

from . import describe
from .describe import Records
from .objects import Object, Purge

_FAULTS = (ArithmeticError, LookupError, ValueError)  # Of a transaction that the log has cut.


def options(*, trace_time: bool) -> list[str]:
    """Return varnishlog's options for the lines that ``Reader`` takes."""
    tags = "Hit,ExpBan,TTL,Storage,Length,BereqAcct,BereqURL,BereqHeader,BerespHeader,BerespUnset"
    wanted = ["Begin:^bereq", "Timestamp:^(Beresp|socialcache):", "VCL_Log:^socialcache-(?!hit)"]
    wanted += ["ReqHeader:^(?i)Social-Trace-Time:"] * trace_time
    return ["-g", "raw", "-i", tags, *(word for each in wanted for word in ("-I", each))]


def hit_options(ids: Iterable[str]) -> list[str]:
    """Return varnishlog's options for the lines that ``from_hits`` takes."""
    tags = "Hit,ReqURL,ReqHeader,RespStatus,RespHeader,ReqAcct,VCL_Log"
    return ["-v", "-i", tags, "-q", f'Hit ~ "^({"|".join(ids)}) "']


class Fetch(NamedTuple):
    """A request to upstream."""

    id: str
    result: str | None
    """In the proxy's words. None if the viewer was answered from the cache meanwhile."""
    stored: Object | None
    pulled: bool
    """False if a 304 let the old body stay."""


class Listener(Protocol):
    """Hears of what Varnish did."""

    def hit(self, id: str, record: str) -> None: ...
    def fetched(self, fetch: Fetch) -> None: ...
    def banned(self, id: str) -> None: ...
    def purged(self, purge: Purge) -> None: ...
    def evicted(self, id: str) -> None:
        """The id is that of our request to evict."""

    def trace_time(self, text: str) -> None: ...


class Reader:
    """Turns lines into calls of a listener."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._fetches: dict[str, Records] = {}
        self._purge_time = 0.0

    def read(self, lines: list[str]) -> None:
        """Take the next lines."""
        hit = self._listener.hit
        for line in lines:
            if len(words := line.split(None, 3)) == 4:
                id, tag, side, text = words
                if tag == "Hit":
                    hit(text.partition(" ")[0], text)
                elif side == "b":
                    self._backend(id, tag, text)
                else:
                    self._other(id, tag, text)

    def _backend(self, id: str, tag: str, text: str) -> None:
        if tag == "Begin":
            parent, _, reason = text.removeprefix("bereq ").partition(" ")
            if reason.startswith(("pass", "pipe")):
                self._listener.fetched(Fetch(id, "pass", None, True))
            elif not reason.startswith("retry"):
                self._fetches[id] = [(tag, reason)]
            elif parent in self._fetches:  # The first try has the URL as vcl_recv left it.
                tried = self._fetches.pop(parent)
                self._fetches[id] = [each for each in tried if not each[0].startswith("Beresp")]
        elif (records := self._fetches.get(id)) is not None:
            records.append((tag, text))
            if tag == "BereqAcct":
                del self._fetches[id]
                self._listener.fetched(_fetch(id, records))

    def _other(self, id: str, tag: str, text: str) -> None:
        label, _, rest = text.partition(":")
        if tag == "ExpBan":
            self._listener.banned(text.partition(" ")[0])
        elif tag == "ReqHeader":
            self._listener.trace_time(rest)
        elif tag == "Timestamp":
            with suppress(*_FAULTS):
                self._purge_time = float(rest.split()[0])
        elif label == "socialcache-purged":
            self._listener.purged(Purge.parse(rest, self._purge_time))
        elif text == "socialcache-purge:evicted":
            self._listener.evicted(id)


def from_hits(lines: list[str], hits: dict[str, Records]) -> Iterator[Object]:
    """Yield the objects that some hits tell of. ``hits`` keeps those whose end has not come."""
    for line in lines:
        if len(words := line.split(None, 4)) == 5 and words[0] == "-":
            _, id, tag, _, text = words
            hits.setdefault(id, []).append((tag, text))
            if tag == "ReqAcct":
                with suppress(*_FAULTS):
                    yield describe.hit(hits.pop(id))


def _fetch(id: str, records: Records) -> Fetch:
    last, stored, pulled = dict(records), None, True
    with suppress(*_FAULTS):
        stored = describe.fetch(id, records)
        pulled = not (stored and stored.size and last["BereqAcct"].split()[4] == "0")
    if last["Begin"].startswith("bgfetch"):
        return Fetch(id, None, stored, pulled)
    if last.get("TTL", "").endswith("uncacheable"):
        return Fetch(id, "pass", None, pulled)
    return Fetch(id, "miss" if pulled else "revalidated", stored, pulled)
