"""What the demo prints. A newcomer reads it with no manual, so it explains its own words."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict

from socialcache import header
from socialcache.capacity import Capacity
from socialcache.sim import Result, Simulation
from socialcache.sim.report.tables import fill, render

from . import illustration
from .comparison import Comparison
from .illustration import Post

_WIDTH = 96


def story(posts: Mapping[str, Mapping[str, Post]]) -> Iterator[str]:
    """Tell the illustration, given each user's post under each policy."""
    yield _wrap(
        "SocialCache chooses what a full cache drops. The usual policy, lru, drops the least"
        " recently used file. The socialcache policy keeps a post longer if its poster is a bridge"
        " between groups."
    )
    yield "\n1. AN ILLUSTRATION of the mechanism, not a measurement"
    yield _wrap(
        "Two users post an image through three tiers of real caches: edge (the nearest), middle and"
        " top. A user's effective size is the number of their contacts, less the overlap among"
        " them."
    )
    for user, post in posts["socialcache"].items():
        yield f"  {user} knows {_contacts(user)}: effective size {post.influence:.1f}"
        yield f"      sends  {header.NAME}: {post.hint}"
    yield _wrap(
        "That header is all that a cache is told. It holds no name or contact: t is the time of"
        " posting, and p is t plus the extra seconds to keep the post. Then"
        f" {illustration.OTHER_IMAGES} other images pass, with room for"
        f" {illustration.EDGE_IMAGES} at the edge and {illustration.MIDDLE_IMAGES} in the middle."
        " A follower views each post, and gets it from:"
    )
    rows = [["policy", *(f"{user}'s image" for user in illustration.COMMUNITIES)]]
    for policy, outcome in posts.items():
        rows.append([policy, *(f"{p.tier}, in {p.milliseconds:.0f} ms" for p in outcome.values())])
    yield _table(rows)


def measured(comparison: Comparison, longer: Simulation | None = None) -> Iterator[str]:
    """Set the policies beside LRU, and beside a ``longer`` run of the same in the simulator."""
    yield from map(_wrap, comparison.notes)
    lru, *others = results = [run.counts for run in comparison.runs]
    rows = [["policy", "pulled between tiers", "against lru"]]
    rows += [[result.policy, *fill(result.fill_bytes, lru.fill_bytes)] for result in results]
    if longer:
        rows[0].append(f"simulated over {_requests(longer):,}")
        for row in rows[1:]:
            row.append(fill(longer[row[0]].fill_bytes, longer["lru"].fill_bytes)[1])
    yield _table(rows)
    sentences = [f"Less is better. All {comparison.views:,} views got the right bytes."]
    if any(result.policy == "adaptive" for result in others):
        sentences.append(
            "The adaptive policy, our default, learns what will be viewed again, from the header"
            " and from each file's views so far."
        )
    yield _wrap(" ".join(sentences))
    if not longer:
        yield from (_verdict(result, lru) for result in others)


def details(comparison: Comparison, slice_size: int | None) -> Iterator[str]:
    """Give the settings, the viewers' waits, each tier's counts, and LRU without slices."""
    runs = {run.counts.policy: run for run in comparison.runs}
    if comparison.whole:
        runs["lru, whole files"] = comparison.whole
    lru = runs["lru"].counts
    yield f"posts: {comparison.posts:,}; views: {comparison.views:,}"
    yield "capacity of each node: " + "; ".join(f"{t.name} {t.capacity}" for t in lru.tiers)
    yield f"slices: {Capacity(slice_size, in_bytes=True) if slice_size else 'off'}"
    yield "weights: " + ",".join(f"{k}={v:g}" for k, v in asdict(comparison.weights).items())
    rows = [["policy", "pulled between tiers", "against lru", "mean latency", "95th percentile"]]
    for label, run in runs.items():
        pulled = fill(run.counts.fill_bytes, lru.fill_bytes)
        rows.append([label, *pulled, f"{run.mean_ms:.0f} ms", f"{run.p95_ms:.0f} ms"])
    yield "\n" + _table(rows)
    rows = [["tier", "policy", "hits", "pulled from above", "against lru"]]
    for level, base in enumerate(lru.tiers):
        for label, run in runs.items():
            tier = run.counts.tiers[level]
            pulled = fill(tier.fill_bytes, base.fill_bytes)
            rows.append([tier.name, label, f"{tier.hits:,}", *pulled])
    yield "\n" + _table(rows)


def paper(simulation: Simulation) -> Iterator[str]:
    """Report the paper's set-up, in the paper's own measure of traffic."""
    lru, ours = simulation["lru"].paper_traffic_gb, simulation["socialcache"].paper_traffic_gb
    requests = _requests(simulation)
    yield f"3. SIMULATED: the set-up of the SocialCache paper, on {requests:,} generated requests"
    yield _wrap(
        f"socialcache moves {_difference(ours, lru)} traffic than lru; the paper reports 13.8% less"
        " on its own requests. Its caches count files, so it can favour large ones for free. Under"
        " a limit in bytes, which real caches have, a large file pushes out many small"
        " ones, so socialcache gains little."
    )


def _contacts(user: str) -> str:
    groups = illustration.COMMUNITIES[user]
    if len(groups) == 1:
        return f"{sum(groups)} people, who all know each other"
    return f"{sum(groups)} people, in {len(groups)} groups that know nothing of each other"


def _requests(simulation: Simulation) -> int:
    return simulation.census.posts + simulation.census.views


def _verdict(result: Result, lru: Result) -> str:
    if abs(result.fill_bytes - lru.fill_bytes) <= 0.0005 * lru.fill_bytes or not lru.fill_bytes:
        return f"{result.policy} tied with lru."
    outcome = "beat" if result.fill_bytes < lru.fill_bytes else "lost to"
    return (
        f"{result.policy} {outcome} lru, pulling {_difference(result.fill_bytes, lru.fill_bytes)}."
    )


def _difference(own: float, lru: float) -> str:
    return f"{abs(own / lru - 1):.1%} {'less' if own < lru else 'more'}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def _table(rows: list[list[str]]) -> str:
    return "\n".join(f"  {line}".rstrip() for line in render(rows).splitlines())
