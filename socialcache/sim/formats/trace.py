"""A trace from any number of files, in any of the formats, in order of time."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import NamedTuple

from ...errors import InputError
from ...textfile import Source, name_of, open_bytes
from ..request import Columns, Request
from . import detect, rules
from .cacheability import Cacheability
from .fields import Fields, parse_fields
from .ordering import Sorter
from .reading import Reading
from .sizes import Sizes
from .table import Parsed
from .values import Values

# What logrotate adds to a file's name.
_ROTATION = re.compile(r"[._-]?\d{4}-?\d\d-?\d\d(?:-?\d+)?|(?:\.\d+)?(?:\.(?:gz|zst|bz2|xz))?$")
# Rotated files overlap by a few seconds at most, as a server writes a line when a response ends.
_LONG_OVERLAP = 600


@dataclass
class Contents:
    """What a trace holds, of the keys in its sample."""

    requests: int = 0
    objects: int = 0
    object_bytes: int = 0
    """The sum of the objects' sizes."""
    places: bool = False
    sizes: bool = False
    """False if the files give none. Every request's size is then 1."""


class _File(NamedTuple):
    """An open file whose format has been found."""

    parsed: Parsed
    reading: Reading
    closing: ExitStack


class Trace(Iterator[Request]):
    """The files' requests, read once. ``reading`` says how, and is complete when they run out.

    An object's size and a row's turn can depend on the last line. So the files are first parsed
    into a temporary file, and only each key's size is kept in memory.
    """

    def __init__(
        self,
        sources: list[Source],
        log_format: str | None,
        fields: Fields,
        sample: float,
        progress: Callable[[int], object] | None,
        cacheability: Cacheability,
        site_per_file: bool,
    ) -> None:
        more = f" and {len(sources) - 1:,} more" if len(sources) > 1 else ""
        self.reading = Reading(name_of(sources[0]) + more, sample=sample)
        self._log_format, self._fields = log_format, fields
        self._cacheability, self._site_per_file = cacheability, site_per_file
        self._hostless: dict[str, tuple[float, float]] = {}
        first = self._open(sources[0])
        self.reading.format = first.parsed.format
        self._files = chain([first], map(self._open, sources[1:]))
        self._progress = progress or (lambda lines: None)
        self._sizes, self._sorter = Sizes(), Sorter()
        self._sized: dict[bool, str] = {}
        self._unsized: list[tuple[Reading, dict[str, int]]] = []
        self._bodiless: set[int] = set()
        self._beginnings: dict[int, str] = {}
        self._batches = self._completed()
        self._begun: Iterator[Request] = iter(())

    def __next__(self) -> Request:
        if (request := next(self._begun, None)) is None:
            self._begun = next(self._batches).requests()
            return next(self._begun)
        return request

    def batches(self) -> Iterator[Columns]:
        """Yield the rest of the requests in bulk, which is quicker than iterating."""
        if begun := list(self._begun):
            yield Columns.of(begun)
        yield from self._batches

    def _completed(self) -> Iterator[Columns]:
        _ = self.contents
        for rows in self._sorter.merged():
            yield self._sizes.completed(rows, self.reading)

    @cached_property
    def contents(self) -> Contents:
        """What the files hold. The first use reads them all."""
        contents = Contents()
        for file in self._files:
            part = file.reading
            try:
                late = self._sorter.add_file(self._rows(file, contents))
            except OSError as error:
                cause = f"{error.strerror}, in the folder for temporary files: set TMPDIR"
                raise part.error(None, cause) from None
            if late:
                part.notes["rows were put in order of time"] = late
            self.reading.add(part)
        self._check()
        self.reading.requeried_bytes = self._sizes.repeated_by_queries()
        self.reading.bodiless_urls = len(self._bodiless)
        self._sizes.leave_out(self._cacheability.inferred(self.reading.counts_headers))
        self.reading.overlapping = _overlapping(self._hostless)
        contents.requests, contents.sizes = self.reading.rows, True in self._sized
        if not contents.sizes:
            self.reading.format += ", with no sizes"
        contents.objects, contents.object_bytes = len(self._sizes.of), sum(self._sizes.of.values())
        return contents

    def _open(self, source: Source) -> _File:
        part = Reading(name_of(source), sample=self.reading.sample)
        with ExitStack() as stack:
            head, stream = stack.enter_context(open_bytes(source))
            parsed = detect.parse(head, stream, self._log_format, self._fields, part)
            part.format = parsed.format
            return _File(parsed, part, stack.pop_all())

    def _rows(self, file: _File, contents: Contents) -> Iterator[Columns]:
        parsed, part, closing = file
        values, reported = Values(parsed, part, self._cacheability), 0
        self._cacheability.begin_file()
        with closing:
            for table in parsed.tables:
                self._progress(part.lines - reported)
                reported = part.lines
                if table.lines:
                    self._sized.setdefault(table.has_sizes, part.file)
                if self._site_per_file:
                    site = _ROTATION.sub("", part.file).replace("/", ":")
                    table.columns.setdefault("host", [site] * len(table.lines))
                views = rules.sampled(rules.views(table, self._fields, part), part)
                rules.note_queries(views, part)
                if part.sample == 1:
                    self._bodiless.update(map(hash, rules.bodiless(table)))
                if rows := values.rows(views):
                    if len(rows.keys) == part.rows:
                        self._refuse_a_copy(rows, part)
                    self._sizes.learn(rows)
                    if "action" not in table.columns:
                        self._note_hours(rows, part.file)
                    yield rows
        contents.places |= values.places
        self._unsized.append((part, values.unsized))

    def _note_hours(self, rows: Columns, file: str) -> None:
        """Keep the first and last times of a log whose keys have no host."""
        if rows.keys[0].startswith("/") and "host" not in self._fields:
            times = [*rows.times, *self._hostless.get(file, ())]
            self._hostless[file] = min(times), max(times)

    def _refuse_a_copy(self, first_rows: Columns, part: Reading) -> None:
        """A log beside its own compressed copy would make every second request a hit."""
        digest = hash((*map(tuple, first_rows), part.lines))
        if digest in self._beginnings:
            cause = f"it begins with the same requests as {self._beginnings[digest]}: leave one out"
            raise part.error(None, cause)
        self._beginnings[digest] = part.file

    def _check(self) -> None:
        reading = self.reading
        if not reading.rows:
            if reading.unsampled_views:
                raise reading.error(None, "none of the keys is in the sample: take a larger one")
            reasons = "".join(f"; skipped {n:,}: {why}" for why, n in reading.skipped.items())
            raise reading.error(None, f"there are no requests{reasons}")
        if len(self._sized) > 1:
            raise InputError(f"{self._sized[True]} has sizes and {self._sized[False]} has none")
        for part, lines in self._unsized:
            for key, line in lines.items():
                if key not in self._sizes.of:
                    raise part.error(line, "the size is empty, and no other row gives it")
        self._unsized.clear()


def _overlapping(hours: Mapping[str, tuple[float, float]]) -> list[str]:
    """Return two files that were written side by side, and not one after the other, if any were."""
    for (one, (start, end)), (other, (began, ended)) in combinations(hours.items(), 2):
        longer = max(end - start, ended - began)
        if min(end, ended) - max(start, began) > min(_LONG_OVERLAP, longer / 10):
            return [one, other]
    return []


def read_trace(
    source: Source | Iterable[Source],
    *,
    log_format: str | None = None,
    fields: str | Mapping[str, str | int] | None = None,
    sample: float = 1.0,
    progress: Callable[[int], object] | None = None,
    cacheable: str | None = None,
    uncacheable: str | None = None,
    site_per_file: bool = False,
) -> Trace:
    """Open traces or access logs, in any order, compressed or not; ``-`` is standard input.

    Each file's format is found from its content, unless nginx's or Apache's ``log_format`` is
    given. ``fields`` says what a log calls each field, as in ``time=ts,key=req.url,size=3``.
    ``sample`` is the share of the keys to keep, and ``progress`` is called with the number of lines
    in each batch read. ``cacheable`` and ``uncacheable`` are regular expressions for URLs, which
    overrule the log. With ``site_per_file``, a log that has no host takes its file's name for one.
    Anything malformed or ambiguous raises an InputError that names the file, line and cause.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not sources:
        raise InputError("name at least one trace")
    if not 0 < sample <= 1:
        raise InputError(f"a sample is a share above 0 and at most 1, which {sample} is not")
    for path in sources:
        if path != "-" and not os.path.exists(path):
            raise InputError(f"{name_of(path)}: No such file or directory")
    judge = Cacheability(cacheable, uncacheable)
    return Trace(sources, log_format, parse_fields(fields), sample, progress, judge, site_per_file)
