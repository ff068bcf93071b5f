"""Text files as people save them: gzipped or not, in UTF-8 or UTF-16, with any line ending."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from .errors import InputError

Source = str | os.PathLike[str]
"""A file's path, or ``-`` for standard input."""

MAX_LINE = 65_536
"""The most characters in a line."""

MAX_TEXT = 1_048_576
"""The most characters in a file that is read whole."""

_HEAD = 512
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"BZh91AY&SY": "compressed with bzip2: pipe it through bzcat",
    b"\xfd7zXZ\x00": "compressed with xz: pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it through zstdcat",
}


def name_of(source: Source) -> str:
    """Return what a message calls a file."""
    return "standard input" if source == "-" else os.fspath(source)


def read_text(source: Source) -> str:
    """Return a small file's text, with ``\\n`` line endings and no byte-order mark."""
    with _open(source, errors="replace") as file:
        text = file.read(MAX_TEXT + 1)
    if len(text) > MAX_TEXT:
        raise InputError(f"{name_of(source)}: longer than the limit of {MAX_TEXT:,} characters")
    return text


def read_lines(source: Source) -> Generator[tuple[int, str], None, None]:
    """Yield each line's number and its text, without the ending.

    Bytes that are not UTF-8 become surrogates, so names in another code page stay distinct.
    """
    with _open(source, errors="surrogateescape") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
            line = line.removesuffix("\n")
            if len(line) > MAX_LINE:
                raise InputError(
                    f"{name_of(source)}, line {number}:"
                    f" longer than the limit of {MAX_LINE:,} characters"
                )
            # Files joined by cat carry a byte-order mark each.
            yield number, line.removeprefix("\ufeff")


@contextmanager
def writing(target: Source) -> Iterator[TextIO]:
    """Open a file for UTF-8 text: ``-`` for standard output, and gzipped if its name ends in .gz.

    An existing file is replaced only once the new one is complete.
    """
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdout.buffer if target == "-" else stack.enter_context(_draft(target))
            if os.fspath(target).endswith(".gz"):
                raw = stack.enter_context(gzip.GzipFile("", "wb", fileobj=raw, mtime=0))
            file = io.TextIOWrapper(raw, "utf-8", "surrogateescape", newline="")
            stack.callback(file.detach)
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{os.fspath(target)}: {error.strerror or error}") from None


@contextmanager
def _draft(target: Source) -> Iterator[BinaryIO]:
    if os.path.exists(target) and not os.path.isfile(target):
        with open(target, "wb") as device:
            yield device
        return
    path = Path(target).resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with open(draft, "xb") as file:
            yield file
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _open(source: Source, errors: str) -> Iterator[TextIO]:
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
            head, stream = _peek(raw)
            if head.startswith(b"\x1f\x8b"):
                head, stream = _peek(gzip.GzipFile(fileobj=stream))
            yield io.TextIOWrapper(stream, _encoding(head, source), errors)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name_of(source)}: the gzip data is damaged or cut short") from None
    except UnicodeError:
        raise InputError(f"{name_of(source)}: the UTF-16 text is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{name_of(source)}: {error.strerror or error}") from None


def _encoding(head: bytes, source: Source) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f"{name_of(source)}: this is {kind}")
    if 0 not in head:
        return "utf-8-sig"
    for low, high, encoding in ((0, 1, "utf-16-le"), (1, 0, "utf-16-be")):
        if head[high::2].count(0) > len(head) / 4 > head[low::2].count(0) * 10:
            return encoding
    raise InputError(f"{name_of(source)}: this is not a text file")


def _peek(stream: Any) -> tuple[bytes, "io.BufferedReader[_Rewound]"]:
    # A pipe cannot seek, and its own peek may return a single byte.
    head = stream.read(_HEAD)
    return head, io.BufferedReader(_Rewound(head, stream))


class _Rewound(io.RawIOBase):
    """A stream with the bytes already taken from it put back."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto1(buffer)
