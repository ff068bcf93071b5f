"""Every policy by name: the one list that the simulator, the proxy and nginx share."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, Literal, NamedTuple

from ..core.policy import GetSizeOf, Policy, Timer
from ..errors import InputError
from . import adaptive

Signal = Literal[
    "none",
    "equation",  # Equation 1's boost, in seconds
    "rank",  # any measure of expected demand; also reads a hint's age, size and upload
    "spreading-power",
    "geosocial",
    "geocascade",
    "community",
    "popularity",
    "future",  # when the object is next requested, which no live cache knows
]

MINIMIZE = tuple(adaptive.MINIMIZE)
"""What a miss may cost, with the default first. Only the adaptive policy reads it."""


class Spec(NamedTuple):
    """How to build and feed a policy."""

    path: str
    """Its module and class, in this package. The module is imported on first use."""
    signal: Signal = "none"
    """What it expects a hint's boost to be."""
    selective: bool = False
    """What a host passes to ``put``: whether the policy may turn an object away."""
    minimize: str = MINIMIZE[0]

    def build(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[Any] | None = None,
        timer: Timer = time.monotonic,
        evicted: Callable[[Any, Any], None] | None = None,
    ) -> Policy[Any, Any]:
        """Return an empty cache, which calls ``evicted(key, value)`` after each eviction."""
        module, name = self.path.split(".")
        cls = getattr(import_module(f"{__package__}.{module}"), name)
        if evicted is not None:
            cls = _reporting(cls, evicted)
        options = (
            {"minimize": self.minimize} if issubclass(cls, adaptive.AdaptiveSocialPolicy) else {}
        )
        cache: Policy[Any, Any] = cls(maxsize, getsizeof, timer=timer, **options)
        return cache


def _reporting(policy: Any, evicted: Callable[[Any, Any], None]) -> Any:
    class Reporting(policy):  # type: ignore[misc]
        def popitem(self) -> tuple[Any, Any]:
            key, value = super().popitem()
            evicted(key, value)
            return key, value

    return Reporting


POLICIES = {
    "lru": Spec("baselines.LRUPolicy"),
    "fifo": Spec("baselines.FIFOPolicy"),
    "lfu": Spec("baselines.LFUPolicy"),
    "random": Spec("baselines.RandomPolicy"),
    "socialcache": Spec("social.SocialCachePolicy", "equation"),
    "lru-social": Spec("lru_social.LRUSocialPolicy", "spreading-power"),
    "adaptive": Spec("adaptive.AdaptiveSocialPolicy", "rank", selective=True),
    "mixed": Spec("geo.GeoMixedPolicy"),
    "geosocial-lru": Spec("geo.GeoLRUPolicy", "geosocial"),
    "geosocial-lfu": Spec("geo.GeoLFUPolicy", "geosocial"),
    "geosocial-mixed": Spec("geo.GeoMixedPolicy", "geosocial"),
    "geocascade-lru": Spec("geo.GeoLRUPolicy", "geocascade"),
    "geocascade-lfu": Spec("geo.GeoLFUPolicy", "geocascade"),
    "geocascade-mixed": Spec("geo.GeoMixedPolicy", "geocascade"),
    "bingo": Spec("bingo.BingoPolicy", "community"),
    "mpc": Spec("mpc.MPCPolicy", "popularity", selective=True),
    "belady": Spec("belady.BeladyPolicy", "future", selective=True),
}

DEFAULT = "adaptive"
"""The policy of a proxy that was not given one."""


def names(*, live: bool = False) -> list[str]:
    """Return the policies' names; with ``live``, only those that a running cache can use."""
    return [name for name, spec in POLICIES.items() if not live or spec.signal != "future"]


def lookup(name: str, *, live: bool = False, minimize: str = MINIMIZE[0]) -> Spec:
    """Return a policy by name, or raise an InputError that lists the choices."""
    spec = POLICIES.get(name.strip().lower())
    if spec is None:
        raise InputError(f"unknown policy {name!r}: choose from {', '.join(names(live=live))}")
    if live and spec.signal == "future":
        raise InputError(f"policy {name!r} needs the future, so only the simulator can run it")
    if minimize not in MINIMIZE:
        raise InputError(f"cannot minimize {minimize!r}: choose from {', '.join(MINIMIZE)}")
    return spec._replace(minimize=minimize)
