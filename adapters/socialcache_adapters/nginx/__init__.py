"""The parts of ``socialcache nginx``, which decides what stays in nginx's ``proxy_cache``."""

__all__: list[str] = []
