"""Configuration that spreads a node over its workers: nginx's consistent hash, and systemd."""

import re
from collections.abc import Sequence

from socialcache.topology import Node

from .plan import flags

_SERVER = """\
# A file's signed links, and requests with a player's CMCD, go to the worker of the plain URL.
map $args $socialcache_query {{
    default $is_args$args;
    "~*(^|&)[^&=]*(cmcd|token|sig|expir)[^&=]*=" "";
}}

upstream socialcache_{name} {{
    # Each URL has one worker. When a worker is down, only its URLs move.
    hash {key} consistent;
{workers}
    keepalive 64;
}}

server {{
    listen {listen};
    underscores_in_headers on;
    client_max_body_size 0;
    gzip off;

    location / {{
        proxy_pass http://socialcache_{name};
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header Host $http_host;
        proxy_redirect off;
        # A cache below works out an object's age from the origin's Date.
        proxy_pass_header Date;
        proxy_pass_header Server;
        proxy_request_buffering off;
        # With a file to fill, nginx would pull a whole video for a viewer who soon leaves.
        proxy_max_temp_file_size 0;
        # Headers that overflow this buffer would mark every worker as down.
        proxy_buffer_size 128k;
        proxy_buffers 4 128k;
        proxy_connect_timeout 2s;
        # Longer than a worker waits for upstream, so that a slow origin marks no worker as down.
        proxy_read_timeout 300s;
    }}
}}
"""

_STANDALONE = """\
daemon off;
master_process off;
pid {name}.pid;
error_log stderr;
events {{ worker_connections 4096; }}
http {{
access_log off;
{temp_paths}
{server}}}
"""

_UNIT = """\
[Unit]
Description=SocialCache proxy {name}
Wants=network-online.target
After=network-online.target

[Service]
ExecStart=/usr/bin/env {command}
ExecReload=/bin/kill -HUP $MAINPID
Environment=PATH=/opt/socialcache/bin:/usr/local/bin:/usr/bin
# Put SOCIALCACHE_PURGE_TOKEN=... in this file to allow purging.
EnvironmentFile=-/etc/socialcache/environment
DynamicUser=yes
StateDirectory=socialcache-{name}
Environment=HOME=%S/socialcache-{name}
LimitNOFILE=65536
Restart=always
RestartSec=1

[Install]
WantedBy=multi-user.target
"""


def nginx_server(node: Node, options: Sequence[str] = ()) -> str:
    """Return a sharded node's configuration, for nginx's ``http`` block.

    ``options`` are the flags that its workers have beside the topology's.
    """
    given = {flag.partition("=")[0] for flag in (*flags(node.options), *options)}
    # Requests that share a key must share a worker, so what a key may leave out is not hashed.
    host = "" if "--host" in given else "$host"
    key = host + ("$uri" if "--ignore-query" in given else "$uri$socialcache_query")
    workers = "\n".join(f"    server {worker} fail_timeout=5s;" for worker in node.workers)
    return _SERVER.format(name=node.name, listen=node.address(), key=key, workers=workers)


def nginx_standalone(node: Node, options: Sequence[str] = ()) -> str:
    """Return a whole configuration for one process that writes only under nginx's prefix."""
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temp_paths = "\n".join(f"{kind}_temp_path .;" for kind in kinds)
    server = nginx_server(node, options)
    return _STANDALONE.format(name=node.name, temp_paths=temp_paths, server=server)


def systemd_unit(name: str, command: list[str]) -> str:
    """Return the unit that runs a proxy."""
    return _UNIT.format(name=name, command=" ".join(map(_literal, command)))


def _literal(word: str) -> str:
    """Keep systemd from reading a specifier, a variable or a quotation in a word."""
    return re.sub(r"""['"\\]""", r"\\\g<0>", word).replace("%", "%%").replace("$", "$$")
