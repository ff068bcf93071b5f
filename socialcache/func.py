"""A memoizing decorator, in the manner of ``cachetools.func`` and ``functools.lru_cache``."""

import inspect
import math
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Protocol, TypeVar, overload

from cachetools import cached, keys

from .core.policy import GetHint, GetSizeOf, Timer
from .policies.adaptive import AdaptiveSocialPolicy

__all__ = ["adaptive_cache"]

R = TypeVar("R", covariant=True)


class _Memoized(Protocol[R]):
    __wrapped__: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> R: ...
    def cache_info(self) -> Any: ...
    def cache_clear(self) -> None: ...
    def cache_parameters(self) -> dict[str, Any]: ...


class _Unbounded(AdaptiveSocialPolicy[Any, Any]):
    maxsize: Any = None  # What cache_info() reports.


@overload
def adaptive_cache(maxsize: Callable[..., R]) -> _Memoized[R]: ...
@overload
def adaptive_cache(
    maxsize: float | None = 128,
    typed: bool = False,
    *,
    getsizeof: GetSizeOf[Any] | None = None,
    timer: Timer = time.monotonic,
    gethint: GetHint[Any, Any] | None = None,
    ttl: float | timedelta | None = None,
    minimize: str = "bytes",
) -> Callable[[Callable[..., R]], _Memoized[R]]: ...
def adaptive_cache(maxsize: Any = 128, typed: bool = False, **options: Any) -> Any:
    """Memoize a function in an ``AdaptiveSocialPolicy``, which takes the other keywords.

    The function is safe to call from threads, and gains ``cache_info()``, ``cache_clear()`` and
    ``cache_parameters()``. With ``typed``, 1 and 1.0 are different arguments.
    """
    if callable(maxsize):
        return adaptive_cache(128, typed, **options)(maxsize)
    if typed not in (True, False):
        raise TypeError(f"typed must be True or False, not {typed!r}: give a lifetime as ttl=")

    def decorate(function: Callable[..., Any]) -> Any:
        policy = _Unbounded if maxsize is None else AdaptiveSocialPolicy
        cache = policy(math.inf if maxsize is None else maxsize, **options)
        locks: dict[str, Any] = {"lock": threading.RLock()}
        if "condition" in inspect.signature(cached).parameters:  # From cachetools 6 on.
            locks["condition"] = threading.Condition(locks["lock"])  # Coalesces equal calls.
        key = keys.typedkey if typed else keys.hashkey
        memoized: Any = cached(cache, key, info=True, **locks)(function)
        memoized.cache_parameters = lambda: {"maxsize": maxsize, "typed": typed}
        return memoized

    return decorate
