"""Where a server is: ``HOST:PORT``, or a URL."""

import os
import re
from contextlib import suppress
from typing import NamedTuple

from .errors import InputError

_FORM = re.compile(r"(?:([a-z0-9_][a-z0-9_.-]{0,252})|\[([0-9a-f:.]{2,45})\]):([0-9]{1,5})")
_ORIGIN = re.compile(r"(https?)://(.+?)(:[0-9]+)?/?", re.IGNORECASE)
_WITH_PATH = re.compile(r"([^/]*//[^/]*)((?:/(?!\.\.?(?:/|$))[\w.~%!$&'()*+,;=:@-]+)*)/?", re.ASCII)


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


class Upstream(NamedTuple):
    """What a proxy fetches from."""

    scheme: str
    address: Address

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


def parse_origin(url: str) -> Upstream:
    """Read an origin's URL, which has no path."""
    try:
        if match := _ORIGIN.fullmatch(url):
            scheme = match[1].lower()
            port = match[3] or (":443" if scheme == "https" else ":80")
            return Upstream(scheme, parse_address(match[2] + port))
    except InputError:
        pass
    raise InputError(f"{url!r} is not an origin: write a URL with no path, as in http://host:8000")


def parse_upstream(url: str) -> tuple[Upstream, str]:
    """Read an origin's URL into its server and its path, which has no final slash."""
    with suppress(InputError):
        if match := _WITH_PATH.fullmatch(url):
            return parse_origin(match[1]), match[2]
    raise InputError(
        f"{url!r} is not an origin: write a URL with no query, as in http://host:8000/bucket"
    )


def cannot_listen(address: Address, error: BaseException | None) -> InputError:
    """Return the error for an address that is taken, forbidden or unknown."""
    number = getattr(error, "errno", None) or 0
    return InputError(f"cannot listen on {address}: {os.strerror(number) if number > 0 else error}")
