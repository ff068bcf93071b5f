"""http-cache-tests 0.4.5, from the folder that HTTP_CACHE_TESTS names."""

import json
import os
import subprocess
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import program, unavailable

from .clock import Clock
from .servers import Proxy

# The suite's server would listen on every interface, and go by the real time.
SERVER = """
import fs from 'fs'
import http from 'http'
const [clock, date] = process.argv.slice(1)
Date.now = () => date * 1000 + fs.statSync(clock).size
const { listen } = http.Server.prototype, { writeHead } = http.ServerResponse.prototype
http.Server.prototype.listen = function () { return listen.call(this, 0, '127.0.0.1') }
http.ServerResponse.prototype.writeHead = function (...given) {
  if (!this.hasHeader('date')) this.setHeader('Date', new Date(Date.now()).toUTCString())
  return writeHead.apply(this, given)
}
await import('./server/server.mjs')
"""
# Some responses are fresh for 2 s. So time passes only when every test in hand has paused.
CLIENT = """
import fs from 'fs'
import fetch from 'node-fetch'
import * as config from './client/config.mjs'
import { makeCacheTest, testResults } from './client/test.mjs'
import groups from './tests/index.mjs'
import surrogate from './tests/surrogate-control.mjs'
const [clock, base] = process.argv.slice(1), paused = []
config.setFetch(fetch)
config.setBaseUrl(base)
const tests = [...groups, surrogate].flatMap(group => group.tests)
  .filter(t => !t.browser_only && t.kind !== 'check')
let running = 0
function skipIfAllPaused () {
  if (paused.length < running) return
  fs.truncateSync(clock, fs.statSync(clock).size + 3000)
  paused.splice(0).forEach(resume => resume())
}
globalThis.setTimeout = resume => { paused.push(resume); skipIfAllPaused() }
for (let first = 0; first < tests.length; first += 20) {
  const batch = tests.slice(first, first + 20)
  running = batch.length
  await Promise.all(batch.map(t => makeCacheTest(t).then(() => { running--; skipIfAllPaused() })))
}
console.log(JSON.stringify(tests.map(t => [t.id, t.kind || 'required', testResults[t.id]])))
"""

# Set-Cookie is not replayed, since it may hand one user's session to the next.
COOKIE_FAILURES = {"headers-store-Set-Cookie", "304-etag-update-response-Set-Cookie"}
FAILURES = {
    # These want an invalid or repeated Age to mean stale. RFC 9111 section 5.1, like later
    # versions of the suite, ignores an invalid one and takes the first of several.
    *(f"age-parse-{name}" for name in ("nonnumeric", "negative", "float", "prefix-twoline")),
    *(f"age-parse-dup-{name}" for name in ("0", "0-twoline", "old")),
    # These want an answer from an origin that hangs up. Later versions accept our 502.
    *(f"stale-close-{name}" for name in ("must-revalidate", "proxy-revalidate", "no-cache")),
    "stale-close-s-maxage=2",
    # A partial response is stored only as aligned slices.
    *(
        f"partial-store-partial-reuse-partial{end}"
        for end in ("", "-byterange", "-absent", "-suffix")
    ),
    "partial-store-partial-complete",
    # It wants 304 although Date is later than If-Modified-Since. Section 4.3.2 compares the two.
    "conditional-lm-fresh-no-lm",
    # We do not guess which language the origin would choose.
    "vary-normalise-lang-select",
    # The reply to a POST is not stored for later GETs.
    "method-POST",
}


@pytest.fixture(scope="module")
def node():
    """Start a script in the suite's folder."""
    folder = os.environ.get("HTTP_CACHE_TESTS")
    if not folder or not Path(folder, "cli.mjs").exists():
        unavailable("npm install http-cache-tests@0.4.5, and set HTTP_CACHE_TESTS to its folder")
    executable = program("node", "nodejs")
    with ExitStack() as stack:

        def start(script, *arguments, **settings):
            environment = os.environ | {f"npm_{name}": value for name, value in settings.items()}
            command = [executable, "--input-type=module", "-e", script, *arguments]
            process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process.stdout

        yield start


@pytest.fixture(scope="module")
def clock():
    with Clock(int(time.time())) as clock:
        yield clock


@pytest.fixture(scope="module")
def suite_origin(node, clock):
    settings = {"config_protocol": "http", "config_port": "0", "config_pidfile": os.devnull}
    return (
        node(SERVER, clock.file.name, str(clock.date), **settings).readline().split()[-1].decode()
    )


@pytest.mark.parametrize(
    ("tiers", "flags", "required", "optimal"),
    [(1, [], 144, 78), (1, ["--share-cookies"], 146, 78), (3, [], 144, 78)],
    ids=["one node", "one node that shares cookies", "three tiers"],
)
def test_only_the_documented_tests_fail(node, clock, suite_origin, tiers, flags, required, optimal):
    expected = FAILURES if flags else FAILURES | COOKIE_FAILURES
    with ExitStack() as stack:
        url = suite_origin
        for _ in range(tiers):
            url = stack.enter_context(Proxy(url, *flags, clock=clock)).url
        tests = json.load(node(CLIENT, clock.file.name, url))
    failed = {name: result for name, _, result in tests if result is not True}
    assert {name: failed[name] for name in failed.keys() - expected} == {}
    assert expected <= failed.keys()
    counted = [(name, kind) for name, kind, _ in tests if not name.startswith("surrogate-")]
    assert Counter(kind for _, kind in counted) == {"required": 157, "optimal": 86}
    passed = Counter(kind for name, kind in counted if name not in expected)
    assert passed == {"required": required, "optimal": optimal}
