"""The nginx configuration that goes with ``socialcache nginx``."""

import re
from pathlib import Path

from socialcache import header
from socialcache.address import Address
from socialcache.errors import InputError

from .log import FORMAT

# nginx keeps about 8,000 keys in a MiB. This allows for files of 16 kB on average.
_BYTES_PER_ZONE_MIB = 8000 * 16_000
_MIN_ZONE_MIB, _MAX_ZONE_MIB = 8, 4096

_TEMPLATE = """\
# For nginx's http block: on Debian, a file in /etc/nginx/conf.d/.

# max_size is only a backstop, and still counts the files that socialcache has deleted.
proxy_cache_path {folder}{levels} use_temp_path=off
                 keys_zone=socialcache:{zone}m max_size={backstop} inactive=30d;

log_format socialcache '{format}';

upstream socialcache {{
    server {upstream};
    keepalive 64;
}}

server {{
    listen {listen};

    location / {{
        set $socialcache_key "{host}$request_uri";
        proxy_cache socialcache;
        proxy_cache_key $socialcache_key;
        proxy_cache_lock on;
        proxy_cache_revalidate on;
        proxy_no_cache $http_authorization;
        open_file_cache off;

        # This hides any access_log outside the location: repeat yours here to keep it.
        access_log {log} socialcache buffer=64k flush=5ms if=$upstream_cache_status;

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

_TLS = """\
        proxy_ssl_name {name};
        proxy_ssl_server_name on;
        proxy_ssl_verify on;
        proxy_ssl_verify_depth 4;
        proxy_ssl_trusted_certificate /etc/ssl/certs/ca-certificates.crt;
"""


def render(
    *,
    folder: Path,
    levels: tuple[int, ...],
    log: Path,
    backstop: int,
    scheme: str,
    upstream: Address,
    listen: Address,
    inner: bool,
) -> str:
    """Return the directives for a cache in front of ``upstream``."""
    more = _TLS.format(name=upstream.host) if scheme == "https" else ""
    if not inner:
        more += f"        proxy_hide_header {header.NAME};\n"
    return _TEMPLATE.format(
        folder=_quote(folder),
        levels=f" levels={':'.join(map(str, levels))}" if levels else "",
        zone=min(max(backstop // _BYTES_PER_ZONE_MIB, _MIN_ZONE_MIB), _MAX_ZONE_MIB),
        backstop=backstop,
        format=FORMAT,
        upstream=upstream,
        listen=listen,
        log=_quote(log),
        scheme=scheme,
        host=str(upstream).removesuffix(":443" if scheme == "https" else ":80"),
        more=more,
    )


def _quote(path: Path) -> str:
    text = str(path.absolute())
    if not text.isprintable() or re.search(r'["$\\]', text):
        raise InputError(f"nginx would misread the path {text!r}: choose a plainer one")
    return f'"{text}"'
