"""http-cache-tests 0.4.5, from the folder that HTTP_CACHE_TESTS names."""

import json
import os
import subprocess
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import program, unavailable

from .servers import Proxy

# The suite's server would listen on every interface.
SERVER = """
import http from 'http'
const listen = http.Server.prototype.listen
http.Server.prototype.listen = function () { return listen.call(this, 0, '127.0.0.1') }
await import('./server/server.mjs')
"""
KINDS = """
import groups from './tests/index.mjs'
import surrogate from './tests/surrogate-control.mjs'
const tests = [...groups, surrogate].flatMap(group => group.tests).filter(t => !t.browser_only)
console.log(JSON.stringify(Object.fromEntries(tests.map(t => [t.id, t.kind || 'required']))))
"""

# docs/http.md gives the reason for each.
COOKIE_FAILURES = {"headers-store-Set-Cookie", "304-etag-update-response-Set-Cookie"}
FAILURES = {
    *(f"age-parse-{name}" for name in ("nonnumeric", "negative", "float", "prefix-twoline")),
    *(f"age-parse-dup-{name}" for name in ("0", "0-twoline", "old")),
    *(f"stale-close-{name}" for name in ("must-revalidate", "proxy-revalidate", "no-cache")),
    "stale-close-s-maxage=2",
    *(
        f"partial-store-partial-reuse-partial{end}"
        for end in ("", "-byterange", "-absent", "-suffix")
    ),
    "partial-store-partial-complete",
    "conditional-lm-fresh-no-lm",
    "vary-normalise-lang-select",
    "method-POST",
}


@pytest.fixture(scope="module")
def node():
    """Start node in the suite's folder."""
    folder = os.environ.get("HTTP_CACHE_TESTS")
    if not folder or not Path(folder, "cli.mjs").exists():
        unavailable("npm install http-cache-tests@0.4.5, and set HTTP_CACHE_TESTS to its folder")
    executable = program("node", "nodejs")
    with ExitStack() as stack:

        def start(*arguments, **settings):
            environment = os.environ | {f"npm_{name}": value for name, value in settings.items()}
            process = subprocess.Popen(
                [executable, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process.stdout

        yield start


@pytest.fixture(scope="module")
def suite_origin(node):
    settings = {"config_protocol": "http", "config_port": "0", "config_pidfile": os.devnull}
    return node("--input-type=module", "-e", SERVER, **settings).readline().split()[-1].decode()


@pytest.mark.parametrize(
    ("tiers", "flags", "required", "optimal"),
    [(1, [], 144, 78), (1, ["--share-cookies"], 146, 78), (3, [], 144, 78)],
    ids=["one node", "one node that shares cookies", "three tiers"],
)
def test_only_the_documented_tests_fail(node, suite_origin, tiers, flags, required, optimal):
    kinds = json.load(node("--input-type=module", "-e", KINDS))
    core = {name: kind for name, kind in kinds.items() if not name.startswith("surrogate-")}
    assert Counter(core.values()).items() >= {"required": 157, "optimal": 86}.items()
    with ExitStack() as stack:
        url = suite_origin
        for _ in range(tiers):
            url = stack.enter_context(Proxy(url, *flags)).url
        results = json.load(node("cli.mjs", config_base=url, package_config_id=""))
    scored = [name for name, kind in kinds.items() if kind != "check"]
    failed = {name: results.get(name) for name in scored if results.get(name) is not True}
    expected = FAILURES if flags else FAILURES | COOKIE_FAILURES
    assert {name: why for name, why in failed.items() if name not in expected} == {}
    passed = Counter(kinds[name] for name in scored if name in core and name not in failed)
    assert passed == {"required": required, "optimal": optimal}
