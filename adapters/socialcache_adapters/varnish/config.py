"""The VCL that goes with ``socialcache varnish``: lines to include, or a whole file.

Neither has a ``vcl_hash``, or changes a viewer's request. The lines tag each object with the id of
its fetch, and evict by that tag. The whole file must load without the module for tags, so it evicts
by repeating the URL, once it has seen that this gives the object's hash.
"""

import re

from socialcache.address import Upstream
from socialcache.errors import InputError

from ..http.hints import HINT_FIELDS
from .objects import LONGEST_URL, PIECE

# An @name@ is filled in. The statuses 27200 and 27401 go out as 200 and 401.
_SHARED = r"""
sub vcl_backend_response { call socialcache_mark; }
sub vcl_backend_error { call socialcache_mark; }

sub vcl_recv {
    if (req.method == "PURGE" && req.http.Authorization == "Bearer @token@") {
        if (req.http.SocialCache-Evict) {
            std.log("socialcache-purge:evicted");
            @evict@
        }
        # A purge goes on as a viewer's request would, so that your code tidies its URL too.
        set req.http.SocialCache-Purge = req.http.Authorization;
        set req.http.SocialCache-Site = req.http.Host;
        unset req.http.Authorization;
        set req.method = "GET";
        set req.hash_ignore_busy = true;
        # Your code may look up another URL before this one.
        if (req.url !~ "\*$") { call socialcache_ban; }
    } elsif (req.method == "PURGE"@refused@) {
        return (synth(27401));
    }
}

sub socialcache_ban {
    set req.http.SocialCache-URL = @clip(req.url)@;
    # An address in place of a site's name means every site.
    if (req.http.SocialCache-Site !~ "^([\d.]+|\[.*\]|localhost)(:\d+)?$") {
        set req.http.SocialCache-URL = std.tolower(req.http.Host) + req.http.SocialCache-URL;
    }
    std.timestamp("socialcache");
    std.log("socialcache-purged:" + req.http.SocialCache-URL);
    set req.http.SocialCache-Ban = regsuball(req.http.SocialCache-URL, "\W", "\\\0") + "$";
    set req.http.SocialCache-Ban = regsub(req.http.SocialCache-Ban, "^\\/", "[^/]*/");
    ban("obj.http.SocialCache-URL ~ ^" + regsub(req.http.SocialCache-Ban, "\\\*\$$", ""));
}
sub socialcache_purge {
    if (req.http.SocialCache-Purge == "Bearer @token@") {
        call socialcache_ban;
        return (synth(27200, "Purged"));
    }
}
sub vcl_hit {
    @hit@
    # What a purge finds may be older than this VCL, or have come under another spelling.
    if (req.http.SocialCache-Purge == "Bearer @token@") {
        if (!obj.http.SocialCache-URL) {
            ban("req.url == " + req.url + " && req.http.Host == " + req.http.Host);
        } elsif (obj.http.SocialCache-URL != req.http.Host + req.url) {
            ban("obj.http.SocialCache-URL == " + obj.http.SocialCache-URL);
        }
    }
    call socialcache_purge;
}
sub vcl_miss { call socialcache_purge; }
sub vcl_pass { call socialcache_purge; }
sub vcl_pipe { call socialcache_purge; }

sub vcl_synth {
    if (resp.status == 27200 || resp.status == 27401) {
        @synth@
        set resp.http.Cache-Status = "socialcache; detail=purge";
        set resp.http.SocialCache-URL = req.http.SocialCache-URL;
        return (deliver);
    }
}
"""

_LINES = r"""# For socialcache varnish. Include this before any sub of your own.
# It holds the purge token, so keep it from other users.
import blob;
import std;
import var;
import xkey;

sub vcl_backend_fetch {
    if (bereq.retries == 0) {
        var.set("socialcache", std.tolower(bereq.http.Host) + @clip(bereq.url)@);
    }
}

sub socialcache_mark {
    # xkey reads this header as it does its own, which stays yours.
    set beresp.http.X-HashTwo =
        regsub(beresp.http.X-HashTwo, " ?socialcache-\d+$|$", " socialcache-" + bereq.xid);
    set beresp.http.SocialCache-URL = var.get("socialcache");
    std.log("socialcache-tag:" + blob.encode(BASE64, blob=bereq.hash));
}

sub vcl_deliver {
    unset resp.http.X-HashTwo;
    unset resp.http.SocialCache-URL;
    @hide@
}
"""

_LINES_PARTS = {
    "evict": """xkey.purge(req.http.SocialCache-Evict);
            return (synth(27200));""",
    "refused": " && req.http.SocialCache-Key",  # Any other PURGE is the operator's own.
    "hit": "",
    "synth": "",
}

_WHOLE = r"""vcl 4.1;

# For socialcache varnish. This file holds the purge token, so keep it from other users.
# Add your own code at the end. If that has a vcl_hash, print without --upstream instead.

import blob;
import std;

backend default {
    .host = "@address@";
}

sub vcl_backend_fetch {
    if (bereq.retries == 0) {
        set bereq.http.SocialCache-URL = std.tolower(bereq.http.Host) + @clip(bereq.url)@;
        if (bereq.url ~ "^.{@piece@}") {  # The log cuts a long record.
            @pieces@
        }
    }
    # Remove this line and the next if upstream serves several sites.
    set bereq.http.Host = "@host@";
}
sub vcl_pipe { set bereq.http.Host = "@host@"; }

sub socialcache_mark {
    set beresp.http.SocialCache-URL = bereq.http.SocialCache-URL;
    std.log("socialcache-hash:" + blob.encode(BASE64, blob=bereq.hash));
}

sub vcl_deliver {
    unset resp.http.SocialCache-URL;
    @hide@
}

# An eviction passes by here to see that its URL has the object's hash, and then purges.
sub vcl_pass {
    if (req.http.SocialCache-Evict && req.http.Authorization == "Bearer @token@") {
        if (req.http.SocialCache-Evict == blob.encode(BASE64, blob=req.hash)) {
            return (restart);
        }
        return (synth(27200, "Another hash"));
    }
}

sub vcl_purge {
    if (req.http.SocialCache-Evict && req.http.Authorization == "Bearer @token@") {
        return (synth(27200, "Evicted"));
    }
}
"""

_WHOLE_PARTS = {
    "evict": """set req.url = req.http.SocialCache-URL;
            if (req.restarts > 0) {
                return (purge);
            }
            return (pass);""",
    "refused": "",
    "hit": 'std.log("socialcache-hit:" + blob.encode(BASE64, blob=req.hash));',
    "synth": """if (resp.status == 27401) {
            set resp.http.WWW-Authenticate = "Bearer";
        }""",
}


def lines(token: str, *, inner: bool) -> str:
    """Return the lines to include in an operator's VCL."""
    return _fill(_LINES + _SHARED, _LINES_PARTS, token, inner)


def whole(upstream: Upstream, token: str, *, inner: bool) -> str:
    """Return a whole VCL for a cache in front of ``upstream``."""
    if upstream.scheme != "http":
        raise InputError("Varnish cannot speak TLS to upstream: give --upstream an http:// URL")
    piece = r'std.log("socialcache-url:" + regsub(bereq.url, "^.{0,%d}(.{0,%d}).*", "\1"));'
    pieces = (piece % (start, PIECE) for start in range(PIECE, LONGEST_URL, PIECE))
    parts = {
        "address": str(upstream.address),
        "host": str(upstream.address).removesuffix(":80"),
        "piece": str(PIECE),
        "pieces": "\n            ".join(pieces),
    }
    return _fill(_WHOLE + _SHARED, _WHOLE_PARTS | parts, token, inner)


def _fill(template: str, parts: dict[str, str], token: str, inner: bool) -> str:
    hide = "" if inner else "\n    ".join(f"unset resp.http.{name};" for name in HINT_FIELDS)
    text = re.sub(r"@clip\((.*?)\)@", rf'regsub(\1, "^(.{{{LONGEST_URL}}}).*", "\\1")', template)
    for name, part in (parts | {"hide": hide}).items():
        text = text.replace(f"@{name}@", part)
    return re.sub(r"\n +\n", "\n", text).replace("@token@", token)
