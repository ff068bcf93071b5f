"""The addon for a user's own mitmdump, which takes its settings from ``--set socialcache_*``."""

# mypy: allow-untyped-calls

import logging
from typing import Optional

from mitmproxy import addonmanager, ctx, exceptions

from socialcache.errors import InputError

from ..proxy.settings import OPTIONS, Settings, read_settings
from .addon import Caching
from .routing import is_cdn, modes

_FORWARD_TIMEOUT = "600"
"""Any site may have long polls, and mitmproxy alone waits this long."""

logger = logging.getLogger(__name__)


class SocialCache:
    """A shared HTTP cache. It acts after every other addon, wherever it is listed.

    The cache itself is an addon of mitmproxy's, so that it outlasts a reload of the script.
    """

    _is_running = False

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
        if self._is_running and any(_spell(name) in updated for name in OPTIONS):
            raise exceptions.OptionsError("restart mitmproxy to change SocialCache's settings")

    def running(self) -> None:
        """Start caching, or make mitmproxy exit with the reason."""
        addons = ctx.master.addons
        try:
            settings, caching = _settings(), addons.get(Caching.name)
            if caching and caching.cache.settings != settings:
                addons.remove(caching)
            if not addons.get(Caching.name):
                addons.add(Caching(settings, is_guest=True))
        except InputError as error:
            logger.error("SocialCache cannot start: %s", error)
            return
        self._is_running = True
        if all(map(is_cdn, modes())):
            # Otherwise mitmproxy dials upstream for each client, and hits fail while it is down.
            ctx.options.update(connection_strategy="lazy")

    def done(self) -> None:
        """Stop caching, unless the script is only being reloaded."""
        ctx.master.event_loop.call_soon(_stop_unless_loaded)


def _stop_unless_loaded() -> None:
    addons = ctx.master.addons
    is_loaded = any(isinstance(addon, SocialCache) for addon in addons.lookup.values())
    if not is_loaded and (caching := addons.get(Caching.name)):
        addons.remove(caching)


def _spell(name: str) -> str:
    return f"socialcache_{name}"


def _settings() -> Settings:
    values = {name: getattr(ctx.options, _spell(name)) for name in OPTIONS}
    for name, option in OPTIONS.items():
        if values[name] is None:
            values[name] = option.default
    if not (ctx.options.has_changed(_spell("timeout")) or any(map(is_cdn, modes()))):
        values["timeout"] = _FORWARD_TIMEOUT
    return read_settings(values, _spell)
