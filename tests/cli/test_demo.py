import json
import os
import re
import signal
from dataclasses import replace

import pytest

from socialcache.sim import Setup, builtin_graph, simulate
from socialcache_adapters.chain.commands.demo import _feed
from socialcache_adapters.store.entry import ENTRY_BYTES
from tests.adapters.chain.support import command, descendants, linux_only, processes


def demo(*arguments):
    with command("demo", *arguments) as process:
        out, err = process.communicate(timeout=240)
    return process.returncode, out, err


def test_its_json_has_the_simulators_figures_for_each_default_policy():
    status, out, err = demo("--limit", 60, "--capacity", "7MB,8MB", "--json")
    assert status == 0, err
    document = json.loads(out)
    assert "generated" in document["workload"]
    results = {result["policy"]: result for result in document["results"]}
    assert list(results) == ["lru", "socialcache", "adaptive"]
    graph = builtin_graph()
    requests = list(_feed(graph, 60))
    setup = Setup(graph=graph, capacity="7MB,8MB", max_boost=10**9, overhead=ENTRY_BYTES)
    sliced = simulate(requests, ["socialcache"], replace(setup, slice=document["slice"]))
    pairs = [(results[expected.policy], expected) for expected in sliced.results]
    pairs.append((document["lru_whole_objects"], simulate(requests, [], setup)["lru"]))
    for live, expected in pairs:
        for measure in ("fill_bytes", "paper_traffic_gb"):
            assert live[measure] == getattr(expected, measure)
        assert min(live["latency_p95_ms"], live["latency_ms"]) > 10  # The links' own delay.


def test_its_table_says_when_a_policy_loses(tmp_path):
    # The star's post is never viewed, and its boost makes SocialCache drop what is.
    rows = ["0,post,star,a,50000", *(f"{t},view,fan,{'bc'[t % 2]},50000" for t in range(1, 7))]
    (tmp_path / "t.csv").write_text("\n".join(["time,action,user,key,size", *rows]))
    (tmp_path / "g.txt").write_text("fan star\n")
    (tmp_path / "one.toml").write_text("version = 1\n[nodes.edge]\ncapacity = 2")
    status, out, err = demo(
        *("--trace", tmp_path / "t.csv", "--graph", tmp_path / "g.txt"),
        *("--topology", tmp_path / "one.toml", "--policy", "socialcache", "--slice", "1MB"),
        "--details",
    )
    assert status == 0, err
    assert "All 6 views got the right bytes" in out
    assert "slices: 1MB" in out and "whole files" not in out
    assert "socialcache lost to lru, pulling 200.0% more" in out


def test_a_trace_with_ranges_is_sliced_and_set_beside_whole_objects(tmp_path):
    # A viewer leaves early, one seeks into the third slice, one reads nothing, one reads the end.
    ranges = "0,1000", "2200000,1000", "0,0", "3999999,"
    rows = [f"{time},view,ann,clip,4000000,{part}" for time, part in enumerate(ranges)]
    (tmp_path / "t.csv").write_text("\n".join(["time,action,user,key,size,offset,length", *rows]))
    status, out, err = demo(
        *("--trace", tmp_path / "t.csv", "--topology", "single", "--capacity", "10MB"),
        *("--policy", "lru", "--json"),
    )
    assert status == 0, err
    document = json.loads(out)
    assert document["results"][0]["fill_bytes"] == 4_000_000 - 2**20
    assert document["lru_whole_objects"]["fill_bytes"] == 4_000_000


def test_it_tells_the_story_and_then_measures_in_forty_lines():
    status, out, err = demo("--limit", 10)
    assert status == 0, err
    assert len((err + out).splitlines()) <= 40
    assert max(map(len, out.splitlines())) <= 100
    story, measured, paper = re.split(r"\n[23]\. ", out)
    assert "ILLUSTRATION" in story
    assert re.findall(r"effective size ([\d.]+)\n +sends +Social-Priority: (.*)", story) == [
        ("7.0", "p=1700000032.0, t=1700000000"),
        ("1.0", "p=1700000005.7, t=1700000000"),
    ]
    assert re.findall(r"(\w+) +(\w+), in \d+ ms +(\w+), in \d+ ms", story) == [
        ("lru", "top", "top"),
        ("socialcache", "edge", "top"),
    ]
    assert "10 generated requests" in measured
    assert re.search(r"simulated over 20,000\n  lru .*\n  socialcache .*\n  adaptive ", measured)
    assert 10 < float(re.search(r"socialcache moves ([\d.]+)% less", paper)[1]) < 20


@linux_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_it_leaves_no_process(stop):
    with command("demo", "--topology", "line", "--policy", "fifo", "--limit", 5000) as process:
        assert process.stderr.readline().startswith("Sending 5,000 requests")
        started = descendants(process.pid)
        assert len(started) == 2 * (1 + 3)
        os.killpg(process.pid, stop)
        assert process.wait(60) == 130
        assert started.isdisjoint(processes())
        assert "Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--limit", "0"], "--limit"),
        (["--limit", "1"], "no view"),
        (["--policy", "bingo"], "use socialcache simulate"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    status, out, err = demo(*arguments)
    assert (status, out) == (2, "")
    (line,) = err.splitlines()
    assert message in line
