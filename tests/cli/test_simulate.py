import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from socialcache.cli import main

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


def test_sigterm_leaves_no_temporary_files(tmp_path):
    (spare := tmp_path / "spare").mkdir()
    command = [sys.executable, "-m", "socialcache", "simulate", "-"]
    environment = os.environ | {"TMPDIR": str(spare)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        # This is more than a pipe holds, so the write ends only once the replay is reading.
        process.stdin.write(b"time,key,size\n" + b"1,a,1\n" * 60_000)
        process.stdin.flush()
        assert list(spare.iterdir())
        process.terminate()
    assert (process.returncode, list(spare.iterdir())) == (143, [])


def test_an_empty_value_is_a_mistake(capsys):
    assert main(["simulate", "trace.csv", "--graph", ""]) == 2
    assert "graph is empty" in capsys.readouterr().err


def test_text_that_the_terminal_cannot_show_is_escaped():
    Path("trace.csv").write_text("time,key,size,备注\n1,a,5,3\n", "utf-8")
    command = [sys.executable, "-m", "socialcache", "simulate", "trace.csv", "--policy", "lru"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u5907" in subprocess.check_output(command, env=environment)
