import re

import pytest

from socialcache.cli import main

PRINT = ["--print-config", "--upstream", "http://127.0.0.1"]
RUN = ["--workdir", "/", "--listen", "127.0.0.1:1", "--capacity", "1GB"]


@pytest.mark.parametrize("inner", [False, True])
def test_prints_the_upstream_and_hides_the_hint_at_the_edge(monkeypatch, capsys, inner):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", "secret")
    assert main(["varnish", *PRINT, *["--inner"] * inner]) == 0
    printed = capsys.readouterr().out
    assert '.host = "127.0.0.1:80";' in printed and 'Host = "127.0.0.1";' in printed
    assert ("unset resp.http.social-priority;" in printed) != inner


def test_the_lines_to_include_leave_the_key_and_the_request_alone(monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", "@hide@\\1")
    assert main(["varnish", "--print-config"]) == 0
    printed = capsys.readouterr().out
    assert '"Bearer @hide@\\1"' in printed and "import xkey;" in printed
    assert not re.search(r"vcl_hash|restart|^backend|set (be)?req\.(url|http\.Host)", printed, re.M)


@pytest.mark.parametrize(
    ("options", "token", "message"),
    [
        (PRINT, " ", "set SOCIALCACHE_PURGE_TOKEN"),
        (RUN, "", "set SOCIALCACHE_PURGE_TOKEN"),
        (PRINT, 'a") {} #', "no double quote"),
        (PRINT, "a\nb", "printable ASCII"),
        (["--print-config"], "", "set SOCIALCACHE_PURGE_TOKEN"),
        ([*PRINT, "--upstream", "https://127.0.0.1"], "a", "cannot speak TLS"),
        ([*RUN, "--inner"], "a", "add --print-config"),
        (RUN[2:], "a", "--workdir is required"),
        ([*RUN, "--purge", "a.example"], "a", "is not a URL"),
        ([*RUN, "--purge", "/a", "--dry-run"], "a", "does not go with --dry-run"),
        ([*RUN[:2], *RUN[4:]], "a", "--listen is required"),
        ([*RUN, "--workdir", "/absent"], "a", "/absent is not a folder"),
    ],
)
def test_a_mistake_is_one_line(monkeypatch, capsys, options, token, message):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", token)
    assert main(["varnish", *options]) == 2
    printed, error = capsys.readouterr()
    assert message in error and error.count("\n") == 1 and not printed
