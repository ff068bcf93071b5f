import gzip
import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from socialcache.cli import _replay, main
from socialcache.cli.inputs import tidy_on_sigterm
from socialcache.sim import simulator

TRACE = """time,action,user,key,size
0,post,star,a,1000
1,post,fan,b,1000
2,post,fan,c,1000
3,view,fan,a,1000
"""
ARGUMENTS = ["trace.csv", "--graph", "follows.txt", "--topology", "line", "--capacity", "2kB"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trace.csv").write_text(TRACE)
    Path("follows.txt").write_text("fan star\nother star\n")


def test_json_is_one_object_with_lru_first(capsys):
    assert main(["simulate", *ARGUMENTS, "--policy", "SocialCache", "--json"]) == 0
    out, err = capsys.readouterr()
    results = json.loads(out)["results"]
    assert [(r["policy"], r["fill_bytes"], r["hit_ratio"]) for r in results] == [
        ("lru", 1000, 0.5),
        ("socialcache", 0, 1),
    ]
    assert results[0]["paper_traffic_gb"] == pytest.approx((5 * 3000 + 2 * 1000) / 1024e6)
    assert "trace.csv: CSV with commas, 4 rows" in err


def test_the_table_and_the_report(capsys):
    assert main(["simulate", *ARGUMENTS, "--html", "report.html", "--policy"]) == 0
    for text in (capsys.readouterr().out, Path("report.html").read_text()):
        for words in (
            "request hits",
            "byte hits",
            "belady",
            "0.25x",
            "100.0% fewer bytes than LRU",
        ):
            assert words in text


def write_log(name, keys, start=0):
    rows = (f"{start + n},visitor{n},/{key},50000\n" for n, key in enumerate(keys))
    Path(name).write_text("time,user,key,size\n" + "".join(rows))


def capacities(capsys, *arguments):
    assert main(["simulate", *arguments, "--policy", "lru", "--json", "--jobs", "1"]) == 0
    found = json.loads(capsys.readouterr().out)
    return [[tier["capacity"] for tier in r["tiers"]] for r in found["curves"] or found["results"]]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], [["50kB"], ["500kB"], ["1.5MB"], ["5MB"], ["15MB"]]),
        (["--scale", "2"], [["5MB"], ["10MB"]]),
        (["--capacity", "1MB"], [["1MB"]]),
        (["--capacity", "1MB,9MB"], [["1MB", "9MB", "unlimited"]]),
        (["--topology", "single"], [["256MB"]]),
        (["--topology", "paper"], [["15 objects", "150 objects", "unlimited"]]),
    ],
)
def test_a_log_with_no_places_is_one_cache_unless_the_flags_say_more(capsys, flags, expected):
    write_log("new.csv", range(500), start=500)
    write_log("old.csv", range(500, 1000))
    assert capacities(capsys, "new.csv", "old.csv", *flags) == expected


def test_a_trace_with_places_gets_the_papers_tree(capsys):
    Path("placed.csv").write_text("time,key,size,lat,lon\n0,a,5,52,21\n")
    Path("places.csv").write_text("user,lat,lon\nfan,52,21\n")
    for arguments in (["placed.csv"], ["trace.csv", "--places", "places.csv"]):
        assert capacities(capsys, *arguments) == [["15 objects", "150 objects", "unlimited"]]


def test_a_trace_without_sizes_is_limited_in_objects(capsys):
    Path("keys.csv").write_text("time,key\n" + "".join(f"{n},{n}\n" for n in range(100)))
    assert capacities(capsys, "keys.csv") == [[f"{n} objects"] for n in (1, 3, 10, 30)]
    assert main(["simulate", "keys.csv", "--capacity", "1MB"]) == 2
    assert "must count objects" in capsys.readouterr().err


def test_a_long_log_is_offered_a_sample_whose_capacities_are_the_whole_logs(capsys, monkeypatch):
    monkeypatch.setattr(_replay, "_LONG_LOG", 1000)
    write_log("long.csv", range(4000))
    for flags, offers in ([], 1), (["--sample", "50%"], 0):
        main(["simulate", "long.csv", "--policy", "lru", *flags])
        out, err = capsys.readouterr()
        assert err.count("add --sample") == offers
        assert "With a capacity of 20MB" in out


def test_slices_from_the_command_line(capsys):
    Path("video.csv").write_text("time,key,size,offset,length\n0,v,9000,2500,1000\n")
    main(["simulate", "video.csv", "--capacity", "1MB", "--slice", "1kB", "--json"])
    assert json.loads(capsys.readouterr().out)["results"][0]["fill_bytes"] == 2000


def write_video_log(length):
    rng, rows = random.Random(0), ["time,key,size,offset,length"]
    for second in range(10_000):
        video, part = int(300 ** rng.random()), min(int(rng.expovariate(0.5)), 7)
        rows.append(f"{second},/{video}.mp4,{8 * 2**20},{part * 2**20},{length}")
    Path("video.csv").write_text("\n".join(rows))


def test_the_verdict_on_ranges_is_for_slices_and_json_keeps_whole_objects(capsys):
    write_video_log(2**20)
    command = ["simulate", "video.csv", "--capacity", "100m", "--policy", "lfu", "--jobs", "1"]
    main([*command, "--json"])
    out, err = capsys.readouterr()
    whole = json.loads(out)
    sliced, read = whole["sliced"], 10_000 * 2**20
    assert (whole["slice"], sliced["slice"], sliced["no_cache_fill_bytes"]) == (None, 2**20, read)
    assert sliced["results"][1]["fill_bytes"] < read < whole["results"][1]["fill_bytes"]
    assert f"lfu moves {sliced['results'][1]['byte_saving']:.1%} fewer bytes" in err
    assert "10.49 GB with no cache" in err and "--slice 1MiB" in err and "varnish" not in err

    main([*command, "--slice", "off"])
    said = capsys.readouterr().out
    assert "10.49 GB with no cache" in said and "--dry-run" not in said


def test_slices_that_are_worse_than_no_cache_are_not_advised(capsys):
    write_video_log(1000)
    main(["simulate", "video.csv", "--capacity", "100MB", "--policy", "lfu", "--jobs", "1"])
    said = capsys.readouterr().out
    assert "10.00 MB with no cache" in said and "do not use" in said and "--dry-run" not in said


def write_mixed_sizes():
    rng = random.Random(0)
    keys = (int(300 ** rng.random()) for _ in range(2500))
    rows = (f"{time},/{key},{100 * 3 ** (key % 5)}\n" for time, key in enumerate(keys))
    Path("mixed.csv").write_text("time,key,size\n" + "".join(rows))


def test_plain_text_shows_only_what_an_operator_can_use(capsys, monkeypatch):
    write_mixed_sizes()
    replayed, replay = [], simulator.replay
    monkeypatch.setattr(simulator, "replay", lambda *a: replayed.append(a[2].path) or replay(*a))
    main(["simulate", "mixed.csv", "--jobs", "1"])
    said = capsys.readouterr().out
    assert "adaptive --minimize requests moves" in said and "requests  vs LRU" in said
    assert not [word for word in ("\nsocialcache", "belady", "cache time", "$") if word in said]
    assert {path.split(".")[0] for path in replayed} == {"baselines", "adaptive"}

    main(["simulate", "mixed.csv", "--jobs", "1", "--capacity", "50k", "--json"])
    lru, social, *rest = json.loads(capsys.readouterr().out)["results"]
    assert [result["policy"] for result in rest] == ["adaptive", "belady"]
    assert social == lru | {"policy": "socialcache"}
    assert "social.SocialCachePolicy" not in replayed


def test_minimize_comes_from_the_flag_or_else_the_topology(capsys):
    write_mixed_sizes()
    Path("tree.toml").write_text('version = 1\nminimize = "requests"\n[nodes.edge]\n')

    def requests(*flags):
        main(["simulate", "mixed.csv", "--policy", "adaptive", "--capacity=50k", "--json", *flags])
        found = json.loads(capsys.readouterr().out)
        return found["minimize"], found["results"][1]["fill_requests"]

    usual, fewest = requests(), requests("--minimize", "requests")
    assert (usual[0], fewest[0]) == ("bytes", "requests") and fewest[1] < 0.9 * usual[1]
    assert requests("--topology", "tree.toml") == fewest
    assert requests("--topology", "tree.toml", "--minimize", "bytes") == usual


def test_sizes_may_be_spelled_as_nginx_and_varnish_do(capsys):
    main(["simulate", "trace.csv", "--capacity=10g", "--slice=1m", "--overhead=2K", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert (found["results"][0]["tiers"][0]["capacity"], found["slice"]) == ("10GiB", 2**20)


def test_weights_come_from_the_argument_or_a_file(capsys):
    Path("weights.toml").write_text("version = 1\nsocial = 0\n")
    for weights in ("social=0", "weights.toml"):
        main(["simulate", *ARGUMENTS, "--policy", "socialcache", "--weights", weights, "--json"])
        assert json.loads(capsys.readouterr().out)["results"][1]["fill_bytes"] == 1000


def test_gzip_on_standard_input_with_no_proxy_extra():
    code = "import sys; sys.modules['mitmproxy'] = None; import socialcache.cli as c; c.main()"
    command = [sys.executable, "-c", code, "simulate", "-", "--policy", "all", "--json"]
    done = subprocess.run(command, input=gzip.compress(TRACE.encode()), capture_output=True)
    assert json.loads(done.stdout)["census"]["posts"] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["follows.txt"], "follows.txt, line 1"),
        (["trace.csv", "--policy", "best"], "unknown policy 'best'"),
        (["trace.csv", "--capacity", "1.5"], "add a unit"),
        (["trace.csv", "--scale", "0"], "--scale: '0' is not a number from"),
        (["trace.csv", "--sample", "0"], "--sample: '0' is not a number from"),
        (["trace.csv", "--slice", "4"], "not a slice's size"),
        (["trace.csv", "--cacheable", "*.jpg"], "'*.jpg' is not a regular expression"),
        (["trace.csv", "--overhead", "unlimited"], "--overhead"),
        (["trace.csv", "--price", "nan"], "--price"),
        (["trace.csv", "--warmup", "9"], "leaves none"),
        (["trace.csv", "--html", "./trace.csv"], "would lose"),
        (["trace.csv", "--html", "absent/report.html"], "folder that exists"),
        (["-", "--graph", "-"], "only one file can be -"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, cause):
    assert main(["simulate", *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert Path("trace.csv").read_text() == TRACE


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, SIGKILL does leave them")
@pytest.mark.parametrize(("name", "status"), [("SIGHUP", 129), ("SIGKILL", -9)])
def test_a_run_that_is_stopped_leaves_no_temporary_files(tmp_path, name, status):
    (spare := tmp_path / "spare").mkdir()
    code = f"""
import signal
from socialcache import cli, sim
signal.signal(signal.SIGHUP, signal.SIG_DFL)
sim.simulator.replay = lambda *spooled: signal.raise_signal(signal.{name})
cli.main(["simulate", "trace.csv"])
"""
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(spare)})
    assert (done.returncode, list(spare.iterdir())) == (status, [])


def test_nohup_is_respected():
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with tidy_on_sigterm():
        during = signal.getsignal(signal.SIGHUP)
    signal.signal(signal.SIGHUP, previous)
    assert during == signal.SIG_IGN


def test_an_empty_value_is_a_mistake(capsys):
    assert main(["simulate", "trace.csv", "--graph", ""]) == 2
    assert "graph is empty" in capsys.readouterr().err


def test_text_that_the_terminal_cannot_show_is_escaped():
    Path("trace.csv").write_text("time,key,size,备注\n1,a,5,3\n", "utf-8")
    command = [sys.executable, "-m", "socialcache", "simulate", "trace.csv", "--policy", "lru"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u5907" in subprocess.check_output(command, env=environment)
