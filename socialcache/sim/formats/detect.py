"""Finding a file's format from its first lines."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO

from ...textfile import MAX_LINE, Block, numbered, read_blocks
from . import access_log, csv_trace, headerless, json_log, oracle_general, timeline, w3c
from .fields import Fields
from .log_format import compile_format
from .reading import Reading, is_filler, quote
from .table import Parsed
from .wrappers import is_wrapped, unwrapped

_ENOUGH_LINES, _ENOUGH_BLOCKS = 500, 8


def parse(
    start: bytes, stream: BinaryIO, log_format: str | None, fields: Fields, reading: Reading
) -> Parsed:
    """Return the tables of what ``textfile.open_bytes`` opened."""
    if oracle_general.begins(start):
        return Parsed("oracleGeneral", oracle_general.read(stream, reading))
    blocks = _counted(read_blocks(start, stream, reading.file), reading)
    firsts = list(islice(blocks, _ENOUGH_BLOCKS))
    head = [line for _, lines in firsts for line in lines]
    if len(firsts) < _ENOUGH_BLOCKS and all(map(is_filler, head)):
        return Parsed("", iter(()))  # As a log is, just after it was rotated.
    head, blocks = [line[: MAX_LINE + 1] for line in head[:_ENOUGH_LINES]], chain(firsts, blocks)
    parsed = None
    if is_wrapped(head):
        bare = ((number, unwrapped(lines)) for number, lines in blocks)
        parsed = _as_log(unwrapped(head), bare, log_format, fields, reading)
    parsed = parsed or _as_log(head, blocks, log_format, fields, reading)
    if not log_format:
        parsed = parsed or _as_trace(head, blocks, fields, reading)
    if parsed:
        return parsed
    lines = numbered([(1, head)], reading.file)
    number, line = next((row for row in lines if not is_filler(row[1])), (1, ""))
    if log_format:
        raise reading.error(number, f"{quote(line)} does not match the log format")
    raise reading.error(
        number,
        f"{quote(line)} does not begin a trace or a log in a known format: give nginx's or"
        " Apache's format with --log-format, or the columns with --fields, as in"
        " time=1,key=4,size=6",
    )


def _counted(blocks: Iterator[Block], reading: Reading) -> Iterator[Block]:
    for block in blocks:
        reading.lines += len(block[1])
        yield block


def _as_log(
    head: list[str],
    blocks: Iterator[Block],
    log_format: str | None,
    fields: Fields,
    reading: Reading,
) -> Parsed | None:
    if log_format:
        pattern = compile_format(log_format, fields)
        tables = access_log.read(blocks, pattern, reading)
        return Parsed("log in the given format", tables) if any(map(pattern.match, head)) else None
    if any(line.startswith(w3c.DIRECTIVE) for line in head):
        return Parsed("W3C extended log", w3c.read(blocks, fields, reading))
    if parsed := json_log.parse(head, blocks, fields, reading):
        return parsed
    if not any(fields.values()) and (layout := access_log.find_layout(head, reading)):
        reading.counts_headers = layout[0].endswith(access_log.WITH_HEADERS)
        return Parsed(layout[0], access_log.read(blocks, layout[1], reading, without=fields))
    return None


def _as_trace(
    head: list[str], blocks: Iterator[Block], fields: Fields, reading: Reading
) -> Parsed | None:
    if any(timeline.LINE.fullmatch(line.strip()) for line in head):
        return timeline.parse(numbered(blocks, reading.file), reading)
    return csv_trace.parse(head, blocks, fields, reading) or headerless.parse(
        head, blocks, fields, reading
    )
