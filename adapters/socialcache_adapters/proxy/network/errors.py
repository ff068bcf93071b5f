"""The ways in which a transfer fails."""

from collections.abc import Iterator
from contextlib import contextmanager

import h11


class TransferError(Exception):
    """The other side broke the protocol, went away or stayed silent."""

    def __init__(self, message: str, *, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out

    @classmethod
    @contextmanager
    def wrapping(cls) -> Iterator[None]:
        """Raise this error in place of a socket's, a parser's or a timeout's."""
        try:
            yield
        except TimeoutError as cause:
            raise cls("timed out", timed_out=True) from cause
        except (OSError, h11.ProtocolError) as cause:
            raise cls(str(cause)) from cause


class ClientError(TransferError):
    """A failure on the client's side."""


class UpstreamError(TransferError):
    """A failure on upstream's side."""
