"""The cache as a mitmproxy addon: put ``addons = [SocialCache()]`` in a ``mitmdump -s`` script."""

from .internals import check_internals

check_internals()

from .script import SocialCache  # noqa: E402 (it imports what has just been checked)

__all__ = ["SocialCache"]
