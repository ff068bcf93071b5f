import json
import os
import re
import signal

import pytest

from socialcache.sim import Setup, builtin_graph, simulate, socialcache_workload
from tests.adapters.chain.support import command, descendants, linux_only, processes


def demo(*arguments):
    with command("demo", *arguments) as process:
        out, err = process.communicate(timeout=240)
    return process.returncode, out, err


def test_its_json_has_the_simulators_figures_for_each_default_policy():
    status, out, err = demo("--limit", 60, "--capacity", "1,2", "--json")
    assert status == 0, err
    document = json.loads(out)
    assert "generated" in document["workload"]
    results = {result["policy"]: result for result in document["results"]}
    assert list(results) == ["lru", "socialcache", "adaptive"]
    graph = builtin_graph()
    setup = Setup(graph=graph, capacity="1,2", max_boost=10**9)
    for expected in simulate(socialcache_workload(graph, 60), ["socialcache"], setup).results:
        for measure in ("fill_bytes", "hit_ratio", "paper_traffic_gb"):
            assert results[expected.policy][measure] == getattr(expected, measure)
        assert results[expected.policy]["latency_ms"] >= expected.latency_ms * 0.9 > 0


def test_its_table_says_when_a_policy_loses(tmp_path):
    # The star's post is never viewed, and its boost makes SocialCache drop what is.
    rows = ["0,post,star,a,50000", *(f"{t},view,fan,{'bc'[t % 2]},50000" for t in range(1, 7))]
    (tmp_path / "t.csv").write_text("\n".join(["time,action,user,key,size", *rows]))
    (tmp_path / "g.txt").write_text("fan star\n")
    (tmp_path / "one.toml").write_text("version = 1\n[nodes.edge]\ncapacity = 2")
    status, out, err = demo(
        *("--trace", tmp_path / "t.csv", "--graph", tmp_path / "g.txt"),
        *("--topology", tmp_path / "one.toml", "--policy", "socialcache"),
    )
    assert status == 0, err
    assert "views: 6, with every body correct" in out
    assert "socialcache lost to lru, moving 200.0% more bytes" in out


def test_a_generated_workload_is_called_so_and_set_beside_a_longer_one():
    status, out, err = demo("--limit", 10, "--topology", "line", "--policy", "fifo")
    assert status == 0, err
    assert out.startswith("10 requests generated over a built-in graph")
    assert re.search(r"fifo tied with lru.\n\n.*Simulated over 20,000 such requests:\nfifo ", out)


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
