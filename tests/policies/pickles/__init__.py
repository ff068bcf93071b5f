"""Pickles that earlier releases wrote, and the program that wrote them.

To add a release's, put it first on PYTHONPATH and run ``write("its-name")``.
"""

import lzma
import pickle
import threading
from pathlib import Path

from socialcache import (
    AdaptiveSocialPolicy,
    Hint,
    LRUPolicy,
    LRUSocialPolicy,
    SocialCachePolicy,
)
from socialcache.policies.bingo import BingoPolicy
from socialcache.policies.geo import GeoMixedPolicy

BOOSTS = [0, 90, 0, 30, 0, 60, 0, 0]


class Timer:
    now = 100

    def __call__(self):
        return self.now


class Locked(SocialCachePolicy):
    """A subclass that pickles itself, as one of LRUCache would."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.lock, self.label = threading.Lock(), "mine"

    def __getstate__(self):
        return {name: part for name, part in vars(self).items() if name != "lock"}

    def __setstate__(self, state):
        vars(self).update(state, lock=threading.Lock())


POLICIES = [SocialCachePolicy, LRUSocialPolicy, AdaptiveSocialPolicy, BingoPolicy, GeoMixedPolicy]
POLICIES += [LRUPolicy, Locked]


def filled(policy, **options):
    timer = Timer()
    cache = policy(16, len, timer=timer, **options)
    for key, boost in enumerate([0, 0, *BOOSTS], -2):
        timer.now += 10
        cache.put(key, f"{key:2}", Hint(boost))
    cache.get(next(iter(cache)))
    return cache


def write(release, more=(), protocol=None):
    """Write each cache's pickle, with its items and the order in which it would evict them."""
    records = {}
    for name, cache in [*((policy.__name__, filled(policy)) for policy in POLICIES), *more]:
        data, items = pickle.dumps(cache, protocol), dict(cache.items())
        records[name] = data, items, [cache.popitem()[0] for _ in items]
    Path(__file__).with_name(f"{release}.xz").write_bytes(lzma.compress(pickle.dumps(records)))


def read(release):
    return pickle.loads(lzma.decompress(Path(__file__).with_name(f"{release}.xz").read_bytes()))
