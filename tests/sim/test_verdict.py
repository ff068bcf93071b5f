import random
import re
import shlex
from dataclasses import replace

import pytest

from socialcache import cli
from socialcache.sim import Request, Setup, html_report, read_trace, simulate
from socialcache.sim.matching import matching_scale
from socialcache.sim.report.verdict import verdict
from socialcache.sim.request import Uncacheable

from .formats.samples import START, VISIT


def views(keys, size=1000, **part):
    return [Request(time, False, None, str(key), size, **part) for time, key in enumerate(keys)]


def skewed(count):
    """Keys whose popularity never changes, on which LFU beats LRU and FIFO loses to it."""
    rng = random.Random(1)
    return [int(2000 ** rng.random()) for _ in range(count)]


def said(requests, policies, capacity, scales=(), **settings):
    setup = Setup(topology="single", capacity=capacity, **settings)
    return "\n".join(verdict(simulate(requests, policies, setup, scales=scales, explain=True)))


def test_a_win_gives_the_bytes_the_money_a_matching_lru_and_commands_that_parse():
    requests, setup = views(skewed(12_000), 10**6), Setup(topology="single", capacity="50MB")
    found = simulate(requests, ["lfu"], replace(setup, price=1), explain=True)
    text = "\n".join(verdict(found))
    saved = (found["lru"].fill_bytes - found["lfu"].fill_bytes) / 10**6
    sent = found["lru"].fill_bytes / 10**9
    assert f"saves {saved / 1000:.3f} GB of the {sent:.3f} GB that the origin sends" in text
    assert f"${saved / 1000 * 30 * 86_400 / 11_999:.2f} in 30 days" in text
    assert "too short" not in text and "would have to be about" in text

    larger = replace(setup, capacity=f"{50 * found.lru_scale_to_match:.0f}MB")
    matched = simulate(requests, [], larger)["lru"].fill_bytes
    assert matched == pytest.approx(found["lfu"].fill_bytes, abs=0.1 * saved * 10**6)

    commands = [cli._parse(shlex.split(line)) for line in re.findall("  socialcache (.*)", text)]
    assert [args.policy for args in commands] == ["lfu"] * 2
    assert all(args.dry_run for args in commands)


def test_the_saving_is_a_share_of_all_that_the_origin_sends(saved):
    def replayed(extra):
        rows = (f"{n},GET,/{key}.jpg,200,1000\n{extra(n)}" for n, key in enumerate(skewed(2000)))
        log = read_trace(saved("time,method,url,status,bytes\n" + "".join(rows)))
        return simulate(log, ["lfu"], Setup(topology="single", capacity="50kB"))

    alone = replayed(lambda n: "")
    mixed = replayed(
        lambda n: f"{n},GET,/feed,200,{1000 + n}\n{n},POST,/like,200,70\n{n},GET,/1.jpg,304,0\n"
    )
    feed, lru, lfu = sum(range(1000, 3000)), alone["lru"], alone["lfu"]
    assert (mixed["lfu"].hits, mixed["lfu"].fill_bytes) == (lfu.hits, lfu.fill_bytes + feed)
    share = (lru.fill_bytes - lfu.fill_bytes) / (lru.fill_bytes + feed + 2000 * 70)
    fewer = (lru.fill_requests - lfu.fill_requests) / (lru.fill_requests + 2 * 2000)
    text = " ".join(verdict(mixed))
    assert f"moves {share:.1%} fewer bytes than LRU, in {fewer:.1%} fewer requests" in text
    assert f"{feed / (feed + 2000 * 1000):.1%} of the bytes viewed were judged uncacheable" in text


def test_nothing_may_be_cacheable():
    requests = [Uncacheable(*request) for request in views("aaaa")]
    text = said(requests, ["adaptive", "belady"], "5kB", slice=1000)
    assert "Nothing in this log seems cacheable" in text and "dry-run" not in text


def test_the_verdict_follows_what_is_minimized():
    requests = [r._replace(size=100 * 3 ** (int(r.key) % 5)) for r in views(skewed(10_000))]
    text = said(requests, ["adaptive"], "100kB", minimize="requests")
    assert "--dry-run --minimize requests" in text and "If you pay for bytes" in text


def log_lines(keys, status=200, query=""):
    entry = VISIT[1]._replace(status=status, sent=10**6)
    return "".join(
        entry._replace(time=START + n, url=f"/{key}.mp4{query}").combined + "\n"
        for n, key in enumerate(keys)
    )


@pytest.mark.parametrize(
    ("files", "doubt"),
    [
        ([{}], None),
        ([{"status": 206}], "100% of the bytes are in 206 responses whose range is not in the log"),
        ([{"query": "?Signature=1"}], "100% of the bytes are in signed links"),
        ([{}, {"query": "?other"}], "may be of different sites"),
    ],
)
def test_a_doubt_leads_the_verdict_and_the_page_and_stops_the_advice(tmp_path, files, doubt):
    for number, lines in enumerate(files):
        (tmp_path / f"{number}.log").write_text(log_lines(skewed(10_000), **lines))
    setup = Setup(topology="single", capacity="50MB")
    found = simulate(read_trace(sorted(tmp_path.iterdir())), ["lfu"], setup)
    first, *rest = verdict(found)
    assert "fewer bytes than LRU" in first
    if doubt:
        assert first.startswith("This replay cannot tell") and doubt in first
        assert doubt in html_report(found).partition("<svg")[0]
    assert ("in 30 days" in first) == ("--policy lfu" in rest[-1]) == (doubt is None)


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda n, e: e._replace(url=f"{e.url}?md5={n}"), "differ only in their query"),
        (lambda n, e: e._replace(url=f"/resize?of={e.url}"), None),
        (lambda n, e: e._replace(url=f"/api{e.url[:-4]}"), "an API's answers of a steady size"),
        (lambda n, e: e._replace(url=f"/api{e.url[:-4]}", sent=9000 + n), None),
        (lambda n, e: e._replace(sent=e.sent // (1 + n % 3)), "at very different sizes"),
        (lambda n, e: e._replace(sent=e.sent + n % 3 * 100), None),
        (lambda n, e: e._replace(sent=10**8 // (1 + n % 3)), None),
        (lambda n, e: e._replace(status=304, sent=0) if n % 2 else e, "a HEAD or a 304"),
        (lambda n, e: e._replace(method="HEAD", sent=0) if n % 2 else e, "a HEAD or a 304"),
        (lambda n, e: e._replace(method="HEAD", url="/up", sent=0) if n % 2 else e, None),
    ],
)
def test_a_guess_about_many_of_the_objects_is_a_doubt(saved, change, doubt):
    entries = (VISIT[1]._replace(url=f"/{key}.jpg", sent=9000 + key) for key in skewed(1000))
    log = saved("".join(change(n, entry).combined + "\n" for n, entry in enumerate(entries)))
    found = simulate(read_trace(log), [], Setup(topology="single", capacity="1000GB"))
    assert [doubt in each for each in found.doubts] == ([True] if doubt else [])


@pytest.mark.parametrize("edge", [1.1, 3, 700])
def test_the_matching_size_is_found_at_a_cliff(edge):
    scale = matching_scale(lambda scale: 100 if scale < edge else 0, {1: 100}, 50)
    assert scale == pytest.approx(edge, rel=0.1)


def test_there_may_be_no_matching_size():
    assert matching_scale(lambda scale: 100, {1: 100}, 50) is None


def test_a_loss_is_said_at_each_size():
    text = said(views(skewed(10_000)), ["fifo"], "50kB", scales=[2])
    assert "Keep LRU" in text and "--dry-run" not in text
    assert re.search(r"fifo loses to LRU by [\d.]+% at 50kB and by [\d.]+% at 100kB", text)


def test_a_win_at_another_size_is_said():
    text = said(views(skewed(10_000)), ["lfu"], "1kB", scales=[50])
    assert re.search(r"lfu beats LRU by [\d.]+% at 50kB", text) and "Keep LRU" not in text


@pytest.mark.parametrize(
    ("capacity", "settings", "fits"),
    [("10kB", {}, True), ("10", {}, True), ("9", {}, False), ("10kB", {"overhead": 1}, False)],
)
def test_everything_fits(capacity, settings, fits):
    text = said(views(list(range(10)) * 3), ["fifo"], capacity, **settings)
    assert ("Everything fits" in text) == fits


def test_no_policy_can_help_where_nothing_is_requested_again():
    assert "no policy can save anything" in said(views(range(100)), ["lfu"], "5kB")
    assert "no policy can save anything" not in said(views("aa"), ["lfu"], "0B")


def test_a_log_may_be_too_short_in_views_or_in_turnovers():
    text = said(views(skewed(500)), ["fifo"], "50kB")
    assert "too short to tell: it has 500 views" in text and "Keep LRU" not in text
    assert "too short to tell: it fills the cache only" in said(views(skewed(10_000)), [], "1MB")


def test_belady_is_called_no_bound_only_where_it_loses():
    # Belady gives up the large object for small ones that are wanted sooner, and LFU does not.
    sizes = {"a": 1, "b": 1, "L": 1000}
    requests = [Request(0, False, None, key, sizes[key]) for key in "LLLababL"]
    assert "belady is no bound" in said(requests, ["lfu", "belady"], "2")
    assert "bound" not in said(views("LLLababL"), ["lfu", "belady"], "2")


def test_a_limit_in_objects_is_doubted_and_has_no_command():
    text = said(views(skewed(3000)), ["lfu"], "50")
    assert "count objects" in text and "--dry-run" not in text


def test_a_trace_without_sizes_has_no_bytes_or_money():
    text = said(views(skewed(3000), size=1), ["lfu"], "50")
    assert "fewer misses" in text and "$" not in text and "bytes" not in text


def test_slices_are_offered_where_they_would_save_bytes():
    requests = views(skewed(100), size=3 * 2**20, length=10)
    assert "100 of the 100 views read only a part" in said(requests, [], "5MB")
    assert "--slice" not in said(requests, [], "5MB", slice=2**20)
    assert "--slice" not in said(views(skewed(100), length=10), [], "5kB")
    assert "--slice" not in said(views(skewed(100), size=3 * 2**20, offset=10), [], "5MB")
