import pytest

from socialcache.cli import main
from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.rig import hinted, wait_for


def test_runs_beside_nginx_which_outlives_it(tmp_path):
    def visit(prefix):
        assert all(nginx.get(f"/{prefix}{number}").body == bytes(1000) for number in range(10))
        # nginx stores the last file before it reads this request, whose response it does not store.
        nginx.get("/private", {"Authorization": "Bearer secret"})

    with Nginx(tmp_path, "--capacity", "13kB") as nginx:
        with nginx.attached("--policy", "lru", admin=False) as sidecar:
            visit("a")
            wait_for(lambda: len(nginx.files()) == 3)
            sidecar.process.kill()
        visit("b")
        wait_for(lambda: len(nginx.files()) == 13)
        with nginx.attached("--policy", "lru", admin=False) as sidecar:
            wait_for(lambda: len(nginx.files()) == 3)
            visit("c")
            wait_for(lambda: len(nginx.files()) == 3)
        assert sidecar.process.returncode == 0
        totals = {"requests": 10, "deleted": 20, "files": 3, "bytes": nginx.size()}
        assert sidecar.totals.items() >= totals.items()
    assert (tmp_path / "error.log").read_text() == ""


def test_nginx_evicts_only_at_a_backstop(tmp_path):
    def start(name, **options):
        (tmp_path / name).mkdir()
        return Nginx(tmp_path / name, "--capacity", "100kB", **options)

    with (
        start("usual") as usual,
        start("bounded", printing=["--backstop", "400kB"]) as bounded,
        start("full", edits=[(r"min_free=\d+", "min_free=999999g")]) as full,
        usual.attached("--policy", "socialcache"),
    ):
        usual.origin.objects["/star"] = hinted(3600)
        for nginx in (usual, bounded, full):
            nginx.origin.usual_size = 30_000
            nginx.hits(["star", *range(40)])
            nginx.wake_manager()
        wait_for(lambda: bounded.size() <= 400_000 and not full.files())
        wait_for(lambda: usual.size() <= 100_000)
        assert usual.get("/star").hit and bounded.get("/39").hit
    assert (tmp_path / "usual/error.log").read_text() == ""


@pytest.mark.parametrize(
    ("upstream", "lines"),
    [
        ("HTTP://LocalHost/", ["server localhost:80;", "Host localhost;"]),
        ("https://[::1]", ["server [::1]:443;", "proxy_ssl_verify on;", "Host [::1];"]),
        ("https://a:8443", ["server a:8443;", "proxy_ssl_name a;", "Host a:8443;"]),
    ],
)
def test_prints_the_upstream(capsys, upstream, lines):
    command = ["nginx", "--cache", "c", "--capacity", "1GB", "--print-config"]
    assert main([*command, "--upstream", upstream]) == 0
    printed = capsys.readouterr().out
    assert all(line in printed for line in [*lines, "min_free=", "tcp_nopush off;"])
    assert "max_size=" not in printed  # It would count deleted files, and evict those kept.
    assert "access_log" not in printed


PRINT = ["--print-config", "--upstream", "http://origin"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--capacity", "150"], "needs a unit"),
        (["--capacity", "unlimited"], "not the size of a folder"),
        (["--policy", "belady"], "needs the future"),
        (["--levels", "3"], "not a value for levels"),
        (["--max-boost", "nan"], "not a number of seconds"),
        (["--cache", "absent"], "absent is not a folder"),
        (["--log", "absent", "--trace-time"], "absent does not exist"),
        (["--log", "."], "not a plain file"),
        (["--inner"], "add --print-config"),
        (["--slice", "1MiB"], "add --print-config"),
        (["--purge", "a.jpg"], "not a URL with a path"),
        (["--purge", "/a", "--dry-run"], "does not go with --dry-run"),
        ([*PRINT, "--slice", "7"], "not a slice's size"),
        (["--print-config"], "needs --upstream"),
        ([*PRINT, "--upstream", "origin:80"], "not an origin"),
        ([*PRINT, "--upstream", "http://origin/media"], "not an origin"),
        ([*PRINT, "--upstream", "http://origin;}"], "not an origin"),
        ([*PRINT, "--listen", "80"], "not an address"),
        ([*PRINT, "--backstop", "1MB"], "below --capacity"),
        ([*PRINT, "--log", "$uri"], "would misread"),
        ([*PRINT, "--cache", 'a";\nb'], "would misread"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    assert main(["nginx", "--cache", ".", "--log", "log", "--capacity", "10MB", *options]) == 2
    printed, error = capsys.readouterr()
    assert message in error and error.count("\n") == 1 and not printed
