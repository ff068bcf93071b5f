"""What a purge reaches, what it leaves, and that it lets others run."""

import asyncio
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache_adapters.http.canonical import canonical, canonical_prefix
from socialcache_adapters.http.partial import Version
from socialcache_adapters.store import purging
from socialcache_adapters.store.body import Record
from socialcache_adapters.store.disk import Folder
from tests.adapters.http.heads import request

from .test_store import head, new_store, put

FILE = "site.test/~%C3%A9/a%20b"
SPELLINGS = [
    FILE,
    "site.test/%7e%c3%a9/%61+b",
    "site.test//~%C3%A9/./c/../a%20b?",
    "site.test/~%C3%A9%2Fa%20b",
    "site.test.:443/~%C3%A9/a%20b",
    f"{FILE}?X-Amz-Date=1&X-Amz-Signature=0&response-content-type=a",
    f"{FILE}?md5=0&expires=1",
    "site.test/bcdn_token=0&expires=1/~%C3%A9/a%20b",
]
QUERIES = [f"{FILE}?w=1&h=2", f"{FILE}?h=%32&w=1&token=0", f"{FILE}?w=2"]
OTHERS = [f"{FILE}c", f"{FILE}/", f"{FILE}%3Fw=1", "site.test/~%C3%A9/A%20b"]
ELSEWHERE = [
    "site.test/~%C3%A9x",
    "site.test/~%E9/a%20b",
    "site.test:81/~%C3%A9/a%20b",
    "site.test.example/~%C3%A9/a%20b",
]
URLS = SPELLINGS + QUERIES + OTHERS + ELSEWHERE


def at(url):
    host, _, rest = url.partition("/")
    return request(target=f"/{rest}")._replace(authority=host)


@pytest.fixture
def store():
    store = new_store("unlimited")
    for url in URLS:
        put(store, at(url), b"")
    return store


def gone(store):
    return [url for url in URLS if not store.find(at(url))]


@pytest.mark.parametrize(
    ("url", "reached"),
    [
        *((spelling, SPELLINGS + QUERIES) for spelling in SPELLINGS),
        (QUERIES[0], QUERIES[:2]),
        (f"{FILE}?*", SPELLINGS + QUERIES),
        (f"{FILE}?%77=1*", QUERIES[:1]),
        ("site.test/%7E%c3%a9/*", SPELLINGS + QUERIES + OTHERS),
        ("site.test/~%C3%A9/.*", []),
        ("site.test/*", URLS[:-2]),
    ],
)
def test_a_purge_reaches_what_is_stored_and_what_is_being_fetched(store, url, reached):
    removed = asyncio.run(purging.purge(store, url.removesuffix("*"), prefix=url.endswith("*")))
    assert (gone(store), removed) == (reached, len(reached))
    voided = {url for url in URLS if store.invalidations.since(0, url)}
    assert set(reached) <= voided <= {*reached, *SPELLINGS, *QUERIES}


def test_a_write_leaves_other_queries_alone_since_anyone_may_post(store):
    purging.invalidate(store, FILE)
    assert gone(store) == [url for url in URLS if store.invalidations.since(0, url)] == SPELLINGS


@given(st.lists(st.sampled_from(["/", ".", "a", "%2F", "%", "%FF", "+", "?", "&", "=", "token"])))
def test_any_url_is_under_its_own_site_and_has_one_query(parts):
    name = canonical("site.test/" + "".join(parts))
    assert name.startswith(canonical_prefix("site.test/"))
    assert name.count("?") == 1


@pytest.mark.parametrize("abandoned", [False, True])
def test_others_run_between_the_slices_of_a_purge_which_always_ends(
    tmp_path, monkeypatch, abandoned
):
    async def watch():
        purge, sizes = asyncio.create_task(purging.purge(store, "site.test/a")), set()
        for _ in range(100):
            await asyncio.sleep(0)
            sizes.add(len(store))
            if abandoned:
                purge.cancel()
        await asyncio.wait([purge])
        return sizes

    monkeypatch.setattr(purging, "_TURN_SECONDS", -1)
    with closing(Folder(tmp_path)) as folder:
        store = new_store("unlimited", folder)
        for offset in range(20):
            with store.allocator.new_body() as body:
                store.put(request(), Record(head(request()), Version('"1"', 20, 1), offset), body)
        assert asyncio.run(watch()) >= set(range(20))
    assert not list(tmp_path.glob("*/*"))
