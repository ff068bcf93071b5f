"""A whole nginx configuration, for an operator who has no cache yet."""

import re
from pathlib import Path

from socialcache.address import Address, Upstream
from socialcache.errors import InputError

from ..http.hints import HINT_FIELDS
from .advice import zone_mib
from .log import FORMAT

_MIN_ZONE_MIB, _MAX_ZONE_MIB = 32, 4096

_TEMPLATE = """\
# For nginx's http block: on Debian, a file in /etc/nginx/conf.d/.

# When keys_zone is full, nginx drops the keys of files that were deleted long ago, and logs each as
# [crit]. To silence that, have these two lines in nginx.conf:
#     error_log /var/log/nginx/error.log alert;    in place of the one at the top
#     error_log /var/log/nginx/error.log;          in the http block

# socialcache decides what stays, and these limits are only a backstop.
proxy_cache_path {folder}{levels} use_temp_path=off
                 keys_zone=socialcache:{zone}m {limits} inactive=1y;
{log_format}
upstream socialcache {{
    server {upstream};
    keepalive 64;
}}

server {{
    listen {listen};
    # Debian turns this on, which can delay a response by 40 ms on a reused loopback connection.
    tcp_nopush off;

    location / {{
        proxy_cache socialcache;
        proxy_cache_key "{key}";
        proxy_cache_lock on;
        proxy_cache_revalidate on;
        proxy_no_cache $http_authorization;
        open_file_cache off;

        proxy_pass {scheme}://socialcache;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header Host {host};
        # Uploads stream through, and upstream limits their size.
        proxy_request_buffering off;
        client_max_body_size 0;
{more}    }}
}}
"""

_SLICES = """\
        slice {size};
        proxy_set_header Range $slice_range;
"""

_TLS = """\
        proxy_ssl_name {name};
        proxy_ssl_server_name on;
        proxy_ssl_verify on;
        proxy_ssl_verify_depth 4;
        proxy_ssl_trusted_certificate /etc/ssl/certs/ca-certificates.crt;
"""

_LOG = """\
        # For --trace-time. It hides any access_log outside the location: repeat yours here.
        access_log {path} socialcache if=$http_social_trace_time;
"""


def parse_levels(text: str) -> tuple[int, ...]:
    """Read the value of nginx's ``levels=``, or ``none``."""
    if text == "none":
        return ()
    if not re.fullmatch(r"[12](:[12]){0,2}", text):
        raise InputError(
            f"{text!r} is not a value for levels: write it as nginx does (1:2), or none"
        )
    return tuple(map(int, text.split(":")))


def render(
    *,
    folder: Path,
    levels: tuple[int, ...],
    log: Path | None,
    capacity: int,
    min_free: int,
    backstop: int | None,
    slice_size: int | None,
    upstream: Upstream,
    listen: Address,
    inner: bool,
) -> str:
    """Return the directives for a cache in front of ``upstream``."""
    scheme, address = upstream
    host = str(address).removesuffix(":443" if scheme == "https" else ":80")
    key = f"{host}$request_uri"
    more = _SLICES.format(size=slice_size) if slice_size else ""
    if scheme == "https":
        more += _TLS.format(name=address.host)
    if not inner:
        more += "".join(f"        proxy_hide_header {name};\n" for name in HINT_FIELDS)
    if log:
        more += _LOG.format(path=_quote(log))
    # max_size goes on counting deleted files, and so evicts what the policy keeps. min_free asks
    # the disk.
    limits = f"min_free={min_free}"
    zone = zone_mib(max(capacity, (backstop or 0) // 4))
    return _TEMPLATE.format(
        folder=_quote(folder),
        levels=f" levels={':'.join(map(str, levels))}" if levels else "",
        zone=min(max(zone, _MIN_ZONE_MIB), _MAX_ZONE_MIB),
        limits=f"max_size={backstop} {limits}" if backstop else limits,
        log_format=f"log_format socialcache '{FORMAT}';\n" if log else "",
        upstream=address,
        listen=listen,
        key=f"{key}$slice_range" if slice_size else key,
        scheme=scheme,
        host=host,
        more=more,
    )


def _quote(path: Path) -> str:
    text = str(path.absolute())
    if not text.isprintable() or re.search(r'["$\\]', text):
        raise InputError(f"nginx would misread the path {text!r}: choose a plainer one")
    return f'"{text}"'
