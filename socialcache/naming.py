"""Name media by its content, so that a file which two users post is one entry in each cache."""

import hmac

_SHORTEST_KEY = 16
_NAME_BYTES = 16


def media_name(body: bytes, key: bytes) -> str:
    """Return 32 hexadecimal digits that depend only on ``body`` and the site's secret ``key``.

    It is HMAC-SHA-256 cut to 128 bits. Without the key, nobody can work out a known file's name.
    """
    if len(key) < _SHORTEST_KEY:
        raise ValueError(
            f"the key must have at least {_SHORTEST_KEY} bytes: make one with secrets.token_bytes()"
        )
    return hmac.digest(key, body, "sha256")[:_NAME_BYTES].hex()
