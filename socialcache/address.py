"""Where a server listens: ``HOST:PORT``."""

import re
from typing import NamedTuple

from .errors import InputError

_FORM = re.compile(r"(?:([a-z0-9_][a-z0-9_.-]{0,252})|\[([0-9a-f:.]{2,45})\]):([0-9]{1,5})")


class Address(NamedTuple):
    """A host and a port, in the form that sockets take."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """Read ``HOST:PORT``. The result holds nothing that a URL or a config file must escape."""
    match = _FORM.fullmatch(text.strip().lower())
    if not match or not 0 < int(match[3]) < 2**16:
        raise InputError(f"{text!r} is not an address: write HOST:PORT, as in 127.0.0.1:8080")
    return Address(match[1] or match[2], int(match[3]))
