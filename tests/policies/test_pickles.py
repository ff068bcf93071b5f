"""A pickle is plain data with a version, and those of earlier releases still open."""

import copy
import io
import pickle

import pytest

from socialcache import AdaptiveSocialPolicy, Hint, SocialCachePolicy
from socialcache.core import restart
from tests.policies import pickles
from tests.policies.contract import churn, drain
from tests.policies.pickles import BOOSTS, Locked, filled

RELEASES = ["cce35fb", "5437730-protocol-0", "5437730", "5437730-compiled", "version-1"]
WRITTEN = [(release, name) for release in RELEASES for name in pickles.read(release)]
PROTOCOLS = range(pickle.HIGHEST_PROTOCOL + 1)


class Slotted(SocialCachePolicy):
    __slots__ = ("label",)


class Rebuilt(SocialCachePolicy):
    def __setstate__(self, state):
        self.__init__(0)
        vars(self).update(state)


class Reopening:
    def __getstate__(self):
        return [vars(self) | {"file": None}]

    def __setstate__(self, state):
        vars(self).update(state[0], file="reopened")


class MixinLast(SocialCachePolicy, Reopening):
    pass


def our_names(data):
    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            names.update([name] if module.startswith("socialcache") else [])
            return super().find_class(module, name)

    names = set()
    Watching(io.BytesIO(data)).load()
    return names


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("ttl", [None, 1000])
@pytest.mark.parametrize("policy", pickles.POLICIES[:5])
def test_a_pickle_names_nothing_internal(policy, ttl, protocol):
    source = filled(policy, ttl=ttl)
    data = pickle.dumps(source, protocol)
    assert our_names(data) == {policy.__name__}
    assert churn(pickle.loads(data), seed=1) == churn(source, seed=1)


@pytest.mark.parametrize(("release", "name"), WRITTEN)
def test_an_earlier_pickle_keeps_its_values_and_its_order(release, name):
    data, items, order = pickles.read(release)[name]
    cache = pickle.loads(data)
    assert (dict(cache.items()), cache.currsize, cache.maxsize) == (items, 16, 16)
    if not name.startswith("Adaptive"):  # Whose model has changed.
        assert drain(pickle.loads(pickle.dumps(cache))) == order
    assert churn(cache, seed=1)[-1] == sorted(drain(cache))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["SocialCachePolicy", "AdaptiveSocialPolicy"])
def test_an_earlier_pickle_keeps_its_boosts(release, name):
    cache = pickle.loads(pickles.read(release)[name][0])
    boosts = {key: restart.history(cache, key)[0] for key in cache if key >= 0}
    if (release, name) == ("cce35fb", "AdaptiveSocialPolicy"):  # It kept only their ranks.
        ranks = {key: restart.history(cache, key)[-2] for key in boosts}
        assert {key for key, rank in ranks.items() if rank > 0.1} == {k for k in ranks if BOOSTS[k]}
    else:
        assert boosts == {key: BOOSTS[key] for key in boosts}
    assert any(boosts.values())


@pytest.mark.parametrize("release", RELEASES[1:])
def test_an_earlier_pickle_keeps_its_times_of_expiry(release):
    cache = pickle.loads(pickles.read(release)["SocialCachePolicy with ttl"][0])
    assert (cache.ttl, cache.expire(1129), cache.expire(1130)) == (1000, [], [(0, " 0")])


def test_a_later_version_is_refused():
    state = SocialCachePolicy(1).__getstate__()
    state["__store__"]["version"] = 2
    with pytest.raises(ValueError, match="version 2"):
        SocialCachePolicy.__new__(SocialCachePolicy).__setstate__(state)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda cache: pickle.loads(pickle.dumps(cache))])
@pytest.mark.parametrize("policy", [Locked, Slotted, Rebuilt, MixinLast])
def test_a_subclass_keeps_what_is_its_own(policy, clone):
    source = filled(policy)
    source.label = "changed"
    twin = clone(source)
    assert (twin.label, drain(twin)) == ("changed", drain(source))


def test_a_value_may_refer_to_its_cache():
    source = AdaptiveSocialPolicy(2)
    source.put("a", [source], Hint(3))
    twin = pickle.loads(pickle.dumps(source))
    assert twin["a"][0] is twin
