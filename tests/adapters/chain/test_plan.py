import requests

from socialcache.topology import load_topology
from socialcache_adapters.chain.launcher import Chain
from socialcache_adapters.chain.origin import MediaStore, serving

from .support import served_by, unshaped


def test_only_the_top_adds_the_buckets_path_and_one_purge_stops_there(monkeypatch):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", "secret")
    bucket, seen = MediaStore(), []
    bucket.bodies["/bucket/cat"] = b"cat"

    def origin(environ, start_response):
        seen.append((environ["REQUEST_METHOD"], environ["PATH_INFO"]))
        return bucket.app(environ, start_response)

    tree = unshaped(load_topology("line"))
    with (
        serving(origin) as url,
        Chain(tree, f"{url}/bucket", ["--purge-upstream"], free_ports=True) as chain,
    ):
        cat = f"http://{chain.topology.edges[0].listen}/cat"
        assert [served_by(requests.get(cat)) for _ in range(2)] == ["origin", "edge"]
        assert requests.request("PURGE", cat, headers={"Authorization": "Bearer secret"}).ok
        assert served_by(requests.get(cat)) == "origin"
    assert seen == [("GET", "/bucket/cat")] * 2
