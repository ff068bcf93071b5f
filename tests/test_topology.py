import math
from pathlib import Path

import pytest

from socialcache.address import Address, parse_address
from socialcache.capacity import UNLIMITED, Capacity, parse_capacities
from socialcache.errors import InputError
from socialcache.topology import Node, Topology, load_topology
from socialcache_adapters.chain.plan import flags

# Frozen: every later release must read this as the test below says.
VERSION_1 = """\
version = 1

[nodes.top]
capacity = "unlimited"
counted = false
listen = "[::1]:9000"
workers = ["10.0.0.1:80", "cache.internal:80"]

[nodes.paris]
parent = "top"
place = [48.85, 2.35]
capacity = "1.5MB"
delay_ms = 12.5
mbit_per_s = 80
listen = "127.0.0.1:8000"
workers = 2

[nodes.lima]
place = [-12, -77]
capacity = 15
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "t.toml").write_bytes(text.encode(encoding))
        return load_topology(tmp_path / "t.toml")

    return load


def names(nodes):
    return [node.name for node in nodes]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_version_1_reads_the_same_however_it_was_saved(load, encoding, newline):
    assert list(load(VERSION_1.replace("\n", newline), encoding).nodes.values()) == [
        Node(
            "paris",
            "top",
            (48.85, 2.35),
            Capacity(1_500_000, in_bytes=True),
            delay=0.0125,
            rate=10_000_000,
            listen=Address("127.0.0.1", 8000),
            workers=(Address("127.0.0.1", 8001), Address("127.0.0.1", 8002)),
        ),
        Node("lima", None, (-12, -77), Capacity(15, in_bytes=False), 0, math.inf, True),
        Node(
            "top",
            counted=False,
            listen=Address("::1", 9000),
            workers=(Address("10.0.0.1", 80), Address("cache.internal", 80)),
        ),
    ]


def test_the_papers_tree():
    paper = load_topology("paper")
    assert [len(tier) for tier in paper.tiers] == [5, 3, 1]
    assert [{node.capacity.limit for node in tier} for tier in paper.tiers] == [
        {15},
        {150},
        {math.inf},
    ]
    assert [node.name for node in paper.nodes.values() if not node.counted] == ["us-west2"]
    tokyo = paper.nearest((35.68, 139.65))
    assert names(paper.path(tokyo.name)) == ["asia-east1", "asia-northeast1", "us-west2"]
    assert (tokyo.delay, tokyo.rate) == pytest.approx((0.0169, 718e6 / 8))
    assert paper.nearest((51.5, 0)).name == "europe-central2"
    assert paper.nearest(None) == paper.edges[0]


def test_a_lone_edge_needs_no_place():
    assert load_topology("line").nearest((10, 10)).name == "edge"


def test_several_edges_need_places_to_be_chosen_between():
    with pytest.raises(InputError, match="edge 'b' needs a place"):
        Topology([Node("a", place=(0, 0)), Node("b")]).nearest((1, 1))


def test_a_node_is_one_tier_above_its_highest_child():
    uneven = Topology([Node("top"), Node("near", "top"), Node("mid", "top"), Node("far", "mid")])
    assert [names(tier) for tier in uneven.tiers] == [["near", "far"], ["mid"], ["top"]]


def test_capacities_go_from_the_edge_up_and_a_tier_left_out_is_unlimited():
    line = load_topology("line").with_capacities(parse_capacities("5,2MB"))
    assert [node.capacity for node in line.path("edge")] == [(5, False), (2e6, True), UNLIMITED]
    with pytest.raises(InputError, match="4 capacities are too many"):
        line.with_capacities(parse_capacities("1,2,3,4"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must begin with 'version = 1'"),
        ("version = 2", "not version = 2"),
        ("version = true", "not version = True"),
        ("version = 1", "needs a node"),
        ("version = 1\n[node.a]", "unknown key 'node'"),
        ("version = 1\n[[nodes]]\nname = 'a'", r"such as \[nodes.edge\]"),
        ("version = 1\n[nodes]\na = 3", r"such as \[nodes.edge\]"),
        ("version = 1\n[nodes.'a;b']", "cannot name a node"),
        ("version = 1\nx = " + "[" * 5000, "nested"),
    ],
)
def test_a_bad_file_names_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"t.toml.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("delay = 3", "unknown key 'delay': choose from .*delay_ms"),
        ("counted = true\nCounted = false", "counted is given twice"),
        ("delay_ms = 1,5", "line 3.*delay_ms = 1,5"),
        ("delay_ms = -1", "node 'a', delay_ms: expected a number from 0"),
        ("delay_ms = nan", "not nan"),
        ("delay_ms = '5'", "not '5'"),
        ("mbit_per_s = 0", "mbit_per_s: expected a number"),
        ("place = [48,85, 2,35]", r"expected \[latitude, longitude\]"),
        ("place = [139.6, 35.7]", "from -90 to 90, not 139.6"),
        ("capacity = 1.5", "add a unit"),
        ("capacity = true", "not a capacity"),
        ("counted = 'no'", "true or false"),
        ("listen = 8080", "HOST:PORT"),
        ("parent = 'b'", "its parent 'b' is not a node"),
        ("parent = 'a'", "'a' is its own ancestor"),
        ("parent = 'b'\n[nodes.b]\nparent = 'c'\n[nodes.c]\nparent = 'b'", "'b' is its own"),
        ("workers = 0", "from 1 to"),
        ("workers = 2.0", "a count or a list"),
        ("workers = 3", "need a listen address"),
        ("workers = 3\nlisten = 'h:65534'", "3 ports after it"),
        ("workers = 2\nlisten = 'h:1'\n[nodes.b]\nlisten = 'h:2'", "h:2 is used twice"),
        ("[nodes.a]", "twice"),
        ("[nodes.A]", "two nodes are named"),
    ],
)
def test_a_bad_node_names_the_cause(load, lines, message):
    with pytest.raises(InputError, match=f"t.toml.*{message}"):
        load(f"version = 1\n[nodes.a]\n{lines}")


def test_a_mistyped_name_lists_the_built_in_topologies():
    with pytest.raises(InputError, match=r"papr.*paper, line"):
        load_topology("papr")


@pytest.mark.parametrize("text", ["h", ":80", "h:0", "h:65536", "h;x:80", "a b:80", "::1:80"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError, match="not an address"):
        parse_address(text)


@pytest.mark.parametrize("text", ["example.com:80", "127.0.0.1:65535", "[::1]:8080"])
def test_an_address_prints_as_it_was_written(text):
    assert str(parse_address(text)) == text


def test_the_examples_in_contrib_load():
    folder = Path(__file__).parents[1] / "contrib" / "topologies"
    shapes = {file.stem: list(map(len, load_topology(file).tiers)) for file in folder.iterdir()}
    assert shapes == {"clusters": [4], "sharded": [2, 1], "three-tiers": [3, 2, 1]}


def test_keys_and_parents_may_be_in_any_letter_case(load):
    topology = load("VERSION = 1\n[Nodes.Paris]\nCapacity = '2mb'\nParent = 'TOP'\n[Nodes.Top]")
    assert topology.edges == (Node("Paris", "Top", capacity=Capacity(2_000_000, in_bytes=True)),)


def test_a_proxys_settings_hold_for_every_node_that_has_none_of_its_own(load):
    topology = load(
        'version = 1\nslice = "2 MiB"\nignore_query = ["fbclid", "utm_*"]\nprefix_purge = true\n'
        '[nodes.a]\n[nodes.b]\nslice = "off"\ndefault_ttl = 60\nprefix_purge = false\n'
        'host = "b.test:81"'
    )
    query = "--ignore-query=fbclid,utm_*"
    assert flags(topology.nodes["a"].options) == ["--slice=2MiB", query, "--prefix-purge"]
    assert flags(topology.nodes["b"].options) == [
        "--slice=off",
        query,
        "--host=b.test:81",
        "--default-ttl=60",
    ]


def test_each_node_may_minimize_something_else(load):
    topology = load('version = 1\nminimize = "Both"\n[nodes.a]\n[nodes.b]\nminimize = "requests"')
    assert [flags(node.options) for node in topology.edges] == [
        ["--minimize=both"],
        ["--minimize=requests"],
    ]


@pytest.mark.parametrize(
    "line",
    [
        "slice = 5",
        'minimize = "money"',
        'host = "a b"',
        "default_ttl = -1",
        'ignore_query = "a&b"',
        'ignore_no_cache = "yes"',
    ],
)
def test_a_bad_setting_is_named(load, line):
    with pytest.raises(InputError, match=f"node 'a': {line.split()[0]}: "):
        load(f"version = 1\n[nodes.a]\n{line}")
