"""The routes of the admin listener."""

import h11

from ..http.messages import plain_text
from .report import Report
from .wire import Client


async def answer_admin(report: Report, request: h11.Request, client: Client) -> None:
    """Serve /health and /metrics from the proxy's own event loop, so a stuck node fails both."""
    path = request.target.partition(b"?")[0]
    if request.method not in (b"GET", b"HEAD"):
        response, body = plain_text(405, "Use GET.", ("Allow", "GET, HEAD"))
    elif path == b"/health":
        response, body = plain_text(200, "ok")
    elif path == b"/metrics":
        response, body = plain_text(200, report.metrics().removesuffix("\n"))
        response = response.replacing(("Content-Type", "text/plain; version=0.0.4; charset=utf-8"))
    else:
        response, body = plain_text(404, "Try /health or /metrics.")
    await client.respond(response, b"" if request.method == b"HEAD" else body)
