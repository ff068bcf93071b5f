"""A mitmproxy with only the addons that a cache needs, as ``socialcache proxy`` runs it."""

# mypy: allow-untyped-calls

import asyncio
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from mitmproxy import ctx, exceptions, http, master, options, tcp, tls
from mitmproxy.addons import core, next_layer, proxyserver, tlsconfig

from socialcache.address import Address, Upstream, cannot_listen
from socialcache.errors import InputError

from ..proxy.monitoring.throttle import Throttle
from ..proxy.settings import Settings
from .addon import Caching
from .messages import EXPECT, takes_interim

_GRACE_SECONDS = 3.0


class _Tls(tlsconfig.TlsConfig):
    """Writes no certificate authority into the user's home until a client asks for TLS."""

    name = "tlsconfig"

    def running(self) -> None:
        pass

    def request(self, flow: http.HTTPFlow) -> None:
        """Skip mitmproxy 12's revocation list, which only an intercepting proxy has to serve."""

    def tls_clienthello(self, tls_clienthello: tls.ClientHelloData) -> None:
        if self.certstore is None:
            self.configure({"confdir"})
        super().tls_clienthello(tls_clienthello)


class _Streaming:
    """No other addon is here to read a body, so mitmproxy need hold none."""

    def requestheaders(self, flow: http.HTTPFlow) -> None:
        request = flow.request
        request.stream = True
        # It is for upstream to say 100 Continue. mitmproxy's own look-up of a field is slow.
        expects = any(name.lower() == b"expect" for name, _ in request.headers.fields)
        if expects and takes_interim(flow):
            flow.metadata[EXPECT] = request.headers.pop("expect")

    def tcp_message(self, flow: tcp.TCPFlow) -> None:
        """A WebSocket passes as plain bytes, all of which mitmproxy would keep while it is open."""
        del flow.messages[:-1]


def run(
    upstream: Upstream, path: str, listen: Address, settings: Settings, extra: Sequence[str]
) -> None:
    """Serve until SIGINT or SIGTERM. ``extra`` holds mitmproxy's options as ``NAME=VALUE``."""
    logging.basicConfig(format=f"%(asctime)s {settings.name}: %(message)s", level=logging.WARNING)
    logging.root.handlers[0].addFilter(Throttle())
    if sys.platform != "win32":
        import resource

        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Unless there is an access log to reopen.
        # A miss holds two sockets and a file, and the usual soft limit is 1,024.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    asyncio.run(_serve(upstream, path, listen, settings, extra))


async def _serve(
    upstream: Upstream, path: str, listen: Address, settings: Settings, extra: Sequence[str]
) -> None:
    host = master.Master(options.Options())
    server = proxyserver.Proxyserver()
    host.addons.add(core.Core(), server, next_layer.NextLayer())
    host.addons.add(_Tls(), _Streaming())
    choices = {name: option.choices for name, option in ctx.options.items() if option.choices}
    for name, _, value in (setting.partition("=") for setting in extra):
        if name in choices and value not in choices[name]:  # mitmproxy does not check.
            raise InputError(f"--set: {name} must be one of {', '.join(choices[name])}")
    try:
        ctx.options.update(
            mode=[f"reverse:{upstream}"],
            listen_host=listen.host,
            listen_port=listen.port,
            connection_strategy="lazy",
            keep_host_header=True,
            websocket=False,
        )
        ctx.options.set(*extra)
    except exceptions.OptionsError as error:
        raise InputError(f"--set: {error}") from None
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):
            loop.add_signal_handler(number, stop.set)
    caching = Caching(settings, is_guest=False, path=path)
    host.addons.add(caching)
    try:
        await _listen(server, listen)
        await host.running()
        about = f"{settings.capacity}, {settings.policy}"
        print(f"{settings.name}: caching {upstream}{path} on {listen} ({about})", file=sys.stderr)
        await stop.wait()
        await server.servers.update([])
        with suppress(TimeoutError):
            async with asyncio.timeout(_GRACE_SECONDS):
                while caching.cache.tasks:
                    await asyncio.wait(caching.cache.tasks)
    finally:
        # Connections that are cancelled as the loop ends have nothing to report.
        logging.disable()
        await host.done()


async def _listen(server: proxyserver.Proxyserver, address: Address) -> None:
    logging.disable()
    listening = await server.setup_servers()
    logging.disable(logging.NOTSET)
    if not listening:
        raise cannot_listen(address, next(iter(server.servers)).last_exception)
