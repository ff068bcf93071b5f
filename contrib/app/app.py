"""A small social site to run behind a chain: upload, feed and media. See README.md beside it."""

import argparse
import json
import secrets
import time
from pathlib import Path
from socketserver import ThreadingMixIn
from urllib.parse import parse_qs
from wsgiref.simple_server import WSGIServer, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

import networkx as nx

from socialcache import Weights, effective_size, header
from socialcache.origin import WSGIHints, media_name, vouch

Answer = tuple[str, dict[str, str], bytes]

TYPES = {"image/jpeg", "image/png", "image/gif", "image/webp"}
LARGEST = 10_000_000
KEY = secrets.token_bytes()  # A real site keeps one key for good, with its other secrets.

# An edge a -> b means that a follows b.
graph = nx.DiGraph([("bo", "ada"), ("cy", "ada"), ("di", "ada"), ("ada", "bo"), ("di", "cy")])
posts: list[dict[str, str]] = []
media: dict[str, tuple[dict[str, str], bytes]] = {}


def upload(user: str, environ: WSGIEnvironment) -> Answer:
    kind, length = environ.get("CONTENT_TYPE", ""), environ.get("CONTENT_LENGTH", "")
    if not (length.isdecimal() and 0 < int(length) <= LARGEST):
        return refusal("413 Content Too Large", f"Send 1 to {LARGEST:,} bytes, with their length.")
    body = environ["wsgi.input"].read(int(length))
    if kind not in TYPES or len(body) < int(length):
        return refusal("415 Unsupported Media Type", "Send a whole JPEG, PNG, GIF or WebP image.")
    path = f"/media/{media_name(body, KEY)}"
    served = {
        "Content-Type": kind,
        "Cache-Control": "public, max-age=86400",
        "X-Content-Type-Options": "nosniff",
    }
    # Two users who post one file share it, and the second may not change its type.
    served, _ = media.setdefault(path, (served, body))
    posts.append({"user": user, "media": path})
    # This site knows its graph, so it sets the priority itself. Leave it out to take the client's.
    priority = header.encode(Weights().boost(effective_size(graph, user), len(body)), time.time())
    return "201 Created", {"Location": path, header.NAME: priority, **vouch(body, served)}, b""


def feed(user: str) -> Answer:
    shown = [post for post in posts if post["user"] in (user, *graph.successors(user))]
    headers = {"Content-Type": "application/json", "Cache-Control": "private, no-cache"}
    return "200 OK", headers, json.dumps(shown[::-1]).encode()


def refusal(status: str, text: str) -> Answer:
    return status, {"Content-Type": "text/plain", "Cache-Control": "no-store"}, text.encode()


def route(environ: WSGIEnvironment) -> Answer:
    # A real site takes the user from a login.
    user = parse_qs(environ.get("QUERY_STRING", "")).get("user", [""])[0]
    match environ["REQUEST_METHOD"], environ["PATH_INFO"]:
        case "GET", "/":
            page = Path(__file__).with_name("index.html").read_bytes()
            return "200 OK", {"Content-Type": "text/html; charset=utf-8"}, page
        case "GET", path if path in media:
            return "200 OK", *media[path]
        case "GET", "/feed" if user in graph:
            return feed(user)
        case "POST", "/posts" if user in graph:
            return upload(user, environ)
    return refusal("404 Not Found", "There is no such page or user.")


def site(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
    status, headers, body = route(environ)
    start_response(status, list(headers.items()))
    return [body]


app = WSGIHints(site, hints={})


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    with make_server("127.0.0.1", parser.parse_args().port, app, Server) as server:
        print(f"http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
