vcl 4.1;

# For socialcache varnish. This file holds the purge token, so keep it from other users.
# Add your own code at the end, with no vcl_hash that returns.

import blob;
import std;

backend default {
    .host = "127.0.0.1:3000";
}

sub vcl_recv {
    if (req.method == "PURGE") {
        if (req.http.Authorization != "Bearer TOKEN") {
            return (synth(401));
        }
        if (req.url ~ "\*$") {
            call socialcache_purge_prefix;
        }
    } elsif (req.restarts == 0) {
        unset req.http.SocialCache-Key;
    }
    # Remove this line if upstream serves several sites.
    set req.http.Host = "127.0.0.1:3000";

    # socialcache purges an object by its key, so that it never has to repeat a viewer's URL.
    if (!req.http.SocialCache-Key) {
        if (req.http.Host ~ "^[\w.:-]{1,60}$" && req.url ~ "^/[!#-\[\]-~]{0,160}$") {
            set req.http.SocialCache-Key = req.http.Host.lower() + req.url;
        } elsif (req.method ~ "^(GET|HEAD|PURGE)$") {
            set req.http.SocialCache-Key = "unknown";
            return (pass);
        }
    }
    if (req.method == "PURGE") {
        return (purge);
    }
}

sub vcl_pass {
    # A long or odd URL comes by here only to take Varnish's hash of it as its key.
    if (req.http.SocialCache-Key == "unknown") {
        set req.http.SocialCache-Key = blob.encode(HEX, blob=req.hash);
        return (restart);
    }
}

sub vcl_hash {
    if (req.http.SocialCache-Key && req.http.SocialCache-Key != "unknown") {
        std.log("socialcache-key:" + req.http.SocialCache-Key);
        hash_data(req.http.SocialCache-Key);
        return (lookup);
    }
}

sub vcl_purge {
    if (req.http.SocialCache-Evict) {
        std.log("socialcache-purge:evicted");
    } else {
        std.log("socialcache-purge:url");
    }
}

sub socialcache_purge_prefix {
    set req.url = regsub(req.url, "\*$", "");
    if (std.ban("obj.http.SocialCache-URL ~ ^" + regsuball(req.url, "\W", "\\\0"))) {
        std.log("socialcache-purge:prefix");
        return (synth(200, "Purged"));
    }
    return (synth(400));
}

sub vcl_synth {
    if (req.method == "PURGE") {
        set resp.http.Cache-Status = "socialcache; detail=purge";
        if (resp.status == 401) {
            set resp.http.WWW-Authenticate = "Bearer";
        }
        return (deliver);
    }
}

sub vcl_backend_fetch {
    std.log("socialcache-key:" + bereq.http.SocialCache-Key);
    unset bereq.http.SocialCache-Key;
}

sub vcl_backend_response {
    # Set ttl, grace and keep above this line.
    std.log("socialcache-ttl:" + beresp.ttl + " " + beresp.grace + " " + beresp.keep);
    set beresp.http.SocialCache-URL = bereq.url;
}

sub vcl_deliver {
    unset resp.http.SocialCache-URL;
    unset resp.http.social-priority;
    unset resp.http.x-amz-meta-social-priority;
    unset resp.http.x-goog-meta-social-priority;
    unset resp.http.x-ms-meta-social_priority;
}
