"""The addon for a user's own mitmdump, which takes its settings from ``--set socialcache_*``."""

# mypy: allow-untyped-calls

import logging
from typing import Optional

from mitmproxy import addonmanager, ctx, exceptions

from socialcache.errors import InputError

from ..proxy.settings import OPTIONS, Settings, read_settings
from .addon import Caching

logger = logging.getLogger(__name__)


class SocialCache:
    """A shared HTTP cache. It acts after every other addon, wherever it is listed."""

    def __init__(self) -> None:
        self.addons: list[Caching] = []

    def load(self, loader: addonmanager.Loader) -> None:
        """Declare an option for each flag of ``socialcache proxy``."""
        for name, option in OPTIONS.items():
            if option.metavar is None:
                loader.add_option(_spell(name), bool, False, option.help)
            else:
                text = Optional[str]  # noqa: UP045 (mitmproxy compares it by equality)
                loader.add_option(_spell(name), text, option.default, option.help)  # type: ignore[arg-type]

    def configure(self, updated: set[str]) -> None:
        """Refuse a change that a running cache cannot follow."""
        if self.addons and any(_spell(name) in updated for name in OPTIONS):
            raise exceptions.OptionsError("restart mitmproxy to change SocialCache's settings")

    def running(self) -> None:
        """Start caching, or make mitmproxy exit with the reason."""
        if self.addons:
            return
        try:
            caching = Caching(_settings(), is_guest=True)
        except InputError as error:
            logger.error("SocialCache cannot start: %s", error)
            return
        if caching.cache.routing.serves_any:
            # Otherwise mitmproxy dials upstream for each client, and hits fail while it is down.
            ctx.options.update(connection_strategy="lazy")
        self.addons.append(ctx.master.addons.register(caching))


def _spell(name: str) -> str:
    return f"socialcache_{name}"


def _settings() -> Settings:
    values = {name: getattr(ctx.options, _spell(name)) for name in OPTIONS}
    for name, option in OPTIONS.items():
        if values[name] is None:
            values[name] = option.default
    return read_settings(values, _spell)
