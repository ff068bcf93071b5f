"""What every policy must do. A policy's test class inherits it and names its ``policy``."""

import copy
import math
import operator
import pickle
import random
from unittest import mock

import pytest
from cachetools import Cache, LRUCache, cached, cachedmethod
from hypothesis import given
from hypothesis import strategies as st

from socialcache import Hint
from tests.support import Clock


def churn(cache, seed, steps=300):
    """Send a cache a fixed mix of requests, and return what it held after each."""
    rng = random.Random(seed)
    held = []
    for _ in range(steps):
        key = int(rng.paretovariate(0.5)) % 40
        if cache.get(key) is None:
            cache.put(key, b"x" * (1 + key % 3), Hint(boost=key % 4))
        held.append(sorted(cache))
    return held


def drain(cache):
    """Empty a cache, and return its keys in the order of eviction."""
    return [cache.popitem()[0] for _ in range(len(cache))]


class Contract:
    policy = None

    def build(self, maxsize, getsizeof=None, **options):
        return self.policy(maxsize, getsizeof, timer=Clock(), **options)

    def test_is_a_generic_cachetools_cache(self):
        cache = self.policy[str, bytes](2)
        assert isinstance(cache, Cache)
        assert repr(cache) == f"{self.policy.__name__}({{}}, maxsize=2, currsize=0)"

    def test_assignment_always_stores(self):
        cache = self.build(2)
        cache.put("a", 1, Hint(boost=1e6))
        cache.put("b", 2, Hint(boost=1e6))
        cache["c"] = 3
        assert (cache["c"], len(cache)) == (3, 2)

    def test_a_value_larger_than_the_cache_changes_nothing(self):
        cache = self.build(4, len)
        assert cache.put("a", b"123") is True
        assert cache.put("a", b"12345") is False
        with pytest.raises(ValueError, match="too large"):
            cache["b"] = b"12345"
        assert dict(cache.items()) == {"a": b"123"}

    @pytest.mark.parametrize("boost", [math.nan, math.inf, -math.inf])
    def test_a_hint_that_is_not_finite_changes_nothing(self, boost):
        cache = self.build(1)
        cache["a"] = 1
        with pytest.raises(ValueError, match="finite"):
            cache.put("b", 2, Hint(boost=boost))
        with pytest.raises(TypeError, match="must be a Hint"):
            cache.put("b", 2, boost)
        assert dict(cache.items()) == {"a": 1}

    def test_a_selective_put_of_a_stored_key_is_never_refused(self):
        cache = self.build(10, len)
        cache["a"] = b"12"
        cache.put("b", b"12345678", Hint(boost=3600))
        assert cache.put("a", b"123", selective=True)
        assert cache.peek("a") == b"123"

    def test_missing_is_called_only_by_indexing(self):
        class Loading(self.policy):
            def __missing__(self, key):
                self[key] = key * 2
                return key * 2

        cache = Loading(2)
        assert (cache.get(1), cache.peek(1), cache.pop(1, None)) == (None, None, None)
        assert cache[1] == cache.peek(1) == 2

    @pytest.mark.parametrize("late", [False, True], ids=["in its body", "patched in later"])
    def test_overrides_are_honoured_as_lrucache_honours_them(self, late):
        def seen(base):
            class Negating(base):
                def get(self, key, default=None):
                    return super().get(key, default)

            methods = {
                "__setitem__": lambda self, key, value: base.__setitem__(self, key, -value),
                "__getitem__": lambda self, key: -base.__getitem__(self, key),
                "__contains__": lambda self, key: key != "hidden" and base.__contains__(self, key),
                "__delitem__": lambda self, key: deleted.append(base.__delitem__(self, key)),
            }
            cache, deleted = type("Sub", (Negating,), {} if late else methods)(4), []
            for name, method in methods.items():
                setattr(type(cache), name, method)
            cache.update(a=1, b=2, hidden=3)
            looks = [cache.get("a"), cache.get("hidden"), cache.setdefault("c", 4), cache.pop("b")]
            looks += [list(cache.values()), dict(cache.items()), ("a", 1) in cache.items()]
            looks += [cache == {"a": 1, "hidden": 3, "c": 4}, repr(cache)]
            return looks, len(deleted)

        assert seen(self.policy) == seen(LRUCache)

    def test_an_override_is_honoured_beneath_a_mixin_that_takes_init_subclass(self):
        class Registered:
            def __init_subclass__(cls):
                pass

        class Own(Registered, self.policy):
            def __getitem__(self, key):
                return "own"

        cache = Own(1)
        cache["a"] = 1
        assert cache.get("a") == "own"

    def test_a_key_error_holds_the_key(self):
        for verb in (operator.getitem, operator.delitem, self.policy.pop):
            with pytest.raises(KeyError) as error:
                verb(self.build(1), (1, 2))
            assert error.value.args == ((1, 2),)

    def test_every_eviction_goes_through_a_subclass_s_delitem(self):
        cache = type("Sub", (self.policy,), {})(1)
        with mock.patch.object(
            type(cache), "__delitem__", autospec=True, side_effect=self.policy.__delitem__
        ) as delete:
            cache.update(a=1, b=2, c=3)
        assert [call.args[1] for call in delete.call_args_list] == ["a", "b"]

    @pytest.mark.parametrize("where", ["class", "instance"])
    def test_a_subclass_may_take_any_name_that_lrucache_leaves_free(self, where):
        names = set(dir(self.build(1))) - set(dir(LRUCache(1))) - {"priority", "choice"}
        own = dict.fromkeys({name for name in names if "__" not in name} | {"ttl", "timer"}, "own")
        cache = type("Sub", (self.policy,), own if where == "class" else {})(2)
        for name in own if where == "instance" else ():
            setattr(cache, name, "own")
        cache.update(a=1, b=2, c=3)
        for each in (cache, copy.copy(cache), copy.deepcopy(cache)):
            assert (each.get("c"), len(dict(each.items())), each.currsize) == (3, 2, 2)
            assert each.popitem()[0] not in each
            assert (each.ttl, each.timer, each.put) == ("own",) * 3

    def test_the_methods_of_cache_itself_reach_the_entries(self):
        cache = self.build(6, len)
        cache.update(a="1", b="22")
        Cache.__setitem__(cache, "a", "111")
        assert {key: Cache.__getitem__(cache, key) for key in Cache.__iter__(cache)} == cache
        assert (cache["a"], cache.currsize, Cache.__len__(cache)) == ("111", 5, 2)
        assert not Cache.__contains__(cache, "c")
        cache._Cache__maxsize = 9  # How cachetools' users resize.
        cache["c"] = "4444"
        assert (len(cache), cache.maxsize) == (3, 9)

    @pytest.mark.parametrize(
        ("arguments", "options", "cause"),
        [
            ((100, 60), {}, "getsizeof"),
            ((None,), {}, "maxsize"),
            (("1MB",), {}, "maxsize"),
            ((100,), {"timer": 60}, "timer"),
            ((100,), {"gethint": Hint(60)}, "gethint"),
        ],
    )
    def test_a_wrong_argument_is_refused_at_once(self, arguments, options, cause):
        with pytest.raises(TypeError, match=f"^{cause} must be"):
            self.policy(*arguments, **options)

    def test_every_eviction_goes_through_popitem(self):
        evicted = []

        class Observed(self.policy):
            def popitem(self):
                evicted.append(super().popitem())
                return evicted[-1]

        cache = Observed(10, len)
        stored = {key: b"x" * (1 + key % 4) for key in range(50)}
        for key, value in stored.items():
            cache.put(key, value, Hint(boost=key % 5))
        assert sorted([*evicted, *cache.items()]) == sorted(stored.items())

    def test_evictions_go_through_a_patched_popitem(self):
        cache = self.build(1)
        with mock.patch.object(cache, "popitem", wraps=cache.popitem) as popitem:
            cache.update(a=1, b=2, c=3)
        assert popitem.call_count == 2

    def test_looking_is_not_using(self):
        watched, alone = self.build(12), self.build(12)
        for cache in (watched, alone):
            churn(cache, seed=1)
        for key in reversed(list(watched)):
            assert (key, watched.peek(key)) in watched.items()
            assert watched.peek(key) in watched.values()
        assert watched == dict(alone.items())
        assert list(watched.values()) == list(alone.values())
        assert churn(watched, seed=2) == churn(alone, seed=2)

    @pytest.mark.parametrize(
        "clone", [copy.copy, copy.deepcopy, lambda cache: pickle.loads(pickle.dumps(cache))]
    )
    def test_a_clone_evicts_as_its_source_and_apart_from_it(self, clone):
        source = self.build(20, len)
        churn(source, seed=1)
        twin = clone(source)
        assert churn(twin, seed=2) == churn(source, seed=2)
        assert drain(twin) == drain(source)

    def test_a_copy_shares_keys_and_values(self):
        source, key, value = self.build(2), object(), []
        source[key] = value
        twin = copy.copy(source)
        assert twin.popitem()[1] is value
        assert source[key] is value

    def test_a_large_cache_pickles(self):
        source = self.build(3000)
        source.update((key, key) for key in range(3000))
        assert pickle.loads(pickle.dumps(source)) == copy.copy(source) == source
        assert dict(pickle.loads(pickle.dumps(source.items()))) == source

    def test_clear_leaves_a_working_cache(self):
        cache = self.build(8, len)
        churn(cache, seed=1)
        cache.clear()
        assert (len(cache), cache.currsize) == (0, 0)
        with pytest.raises(KeyError):
            cache.popitem()
        assert churn(cache, seed=1)[-1] == sorted(drain(cache))

    def test_resize_evicts_what_no_longer_fits_and_makes_room(self):
        cache = self.build(20, len)
        churn(cache, seed=1)
        with mock.patch.object(cache, "popitem", wraps=cache.popitem) as popitem:
            before = len(cache)
            cache.resize(6)
        assert 3 < cache.currsize <= cache.maxsize == 6
        assert popitem.call_count == before - len(cache)
        assert not cache.put("large", bytes(7))
        with pytest.raises(ValueError, match="non-negative"):
            cache.resize(math.nan)
        kept = set(cache)
        cache.resize(50)
        cache["large"] = bytes(44)
        assert set(cache) == kept | {"large"}

    def test_works_under_the_decorators(self):
        calls = []

        @cached(self.build(4, gethint=lambda key, value: Hint(boost=value)))
        def double(number):
            calls.append(number)
            return number * 2

        class Service:
            cache = self.build(4)

            @cachedmethod(lambda self: self.cache)
            def triple(self, number):
                calls.append(number)
                return number * 3

        service = Service()
        assert [double(1), double(1), service.triple(2), service.triple(2)] == [2, 2, 6, 6]
        assert calls == [1, 2]

    @given(
        st.lists(
            st.tuples(
                st.sampled_from(["put", "put", "offer", "get", "rehint", "delete", "popitem"]),
                st.integers(0, 8),
                st.integers(0, 7),
                st.sampled_from([0, 0, 1, 2.5, 100, -3, 1e300]),
            ),
            min_size=20,
            max_size=80,
        )
    )
    def test_accounts_stay_right(self, steps):
        cache, latest = self.build(12, len), {}
        for number, (verb, key, size, boost) in enumerate(steps):
            value = bytes([number]) * size
            if verb in ("put", "offer"):
                held = key in cache
                if cache.put(key, value, Hint(boost=boost), selective=verb == "offer"):
                    latest[key] = value
                    assert key in cache
                else:
                    assert verb == "offer" and key not in cache and not held
            elif key not in cache:
                with pytest.raises(KeyError):
                    cache.rehint(key, Hint())
            elif verb == "get":
                assert cache[key] == latest[key]
            elif verb == "rehint":
                cache.rehint(key, Hint(boost=boost))
            elif verb == "delete":
                del cache[key]
            else:
                assert cache.popitem()[0] not in cache
            assert cache.currsize == sum(map(len, cache.values())) <= 12
            assert cache.items() <= latest.items()
        assert sorted(cache) == sorted(drain(cache))
