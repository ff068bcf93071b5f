import pytest

from socialcache import client, origin
from socialcache.capacity import parse_capacities
from socialcache.topology import load_topology
from socialcache_adapters.chain.launcher import Chain
from socialcache_adapters.chain.origin import MediaStore, serving
from tests.adapters.chain.support import served_by, unshaped

KEY = b"\x0c" * 20


def test_a_name_is_the_truncated_hmac_of_rfc_4231_on_both_sides():
    for side in (client, origin):
        assert side.media_name(b"Test With Truncation", KEY) == "a3b6167473100ee06e0c796c2955552b"


def test_a_short_key_is_refused():
    with pytest.raises(ValueError, match="at least 16 bytes"):
        origin.media_name(b"cat", b"secret")


@pytest.mark.parametrize(("first", "second", "answers"), [(1, 99, "edge"), (99, 1, "origin")])
def test_the_second_post_of_a_file_sets_its_priority_in_three_tiers(first, second, answers):
    tree = unshaped(load_topology("line")).with_capacities(parse_capacities("2,2,2"))
    options = ["--policy", "socialcache", "--trace-time"]
    with (
        serving(MediaStore().app) as url,
        Chain(tree, url, options, free_ports=True) as chain,
        client.Client("http://media.example", chain.topology) as site,
    ):

        def post(body, influence):
            path, clock = "/" + client.media_name(body, KEY), {"Social-Trace-Time": "1000"}
            site.post(path, body, influence=influence, posted=1000, method="PUT", headers=clock)
            return path

        def tiers(path):
            """Ask each tier whether it holds a path, without letting it fetch."""
            fields = {"Host": "media.example", "Cache-Control": "only-if-cached"}
            fields["Social-Trace-Time"] = "1000"
            urls = [f"http://{node.listen}{path}" for node in chain.topology.path("edge")]
            return [site.session.get(url, headers=fields).status_code == 200 for url in urls]

        other = post(b"dog", 10)
        cat = post(b"cat", first)
        assert post(b"cat", second) == cat
        assert tiers(other) == tiers(cat) == [True] * 3  # Two entries, after three posts.
        post(b"owl", 1000)
        assert tiers(cat) == [second > 10] * 3
        assert tiers(other) == [second < 10] * 3
        assert served_by(site.view(cat)) == answers
