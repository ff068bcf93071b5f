"""The cache as a mitmproxy addon: put ``addons = [SocialCache()]`` in a ``mitmdump -s`` script."""

from .script import SocialCache

__all__ = ["SocialCache"]
