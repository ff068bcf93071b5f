"""Cache keys as JSON, written so that keys equal in Python are equal in every process."""

import json
from typing import Any

from cachetools.keys import hashkey

# cachetools puts classes in keys: one before keyword arguments, and in typedkey each argument's.
_CLASSES: dict[str, Any] = {
    "keywords": hashkey(name=None)[0],
    **{cls.__name__: cls for cls in (str, bytes, int, float, bool, tuple, type(None))},
}
_CLASS_NAMES = {cls: name for name, cls in _CLASSES.items()}
_to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def encode(key: object) -> bytes:
    """Return a key's stored form, or raise TypeError if it has none."""
    return _to_json(_flatten(key)).encode("utf-8", "surrogatepass")


def decode(stored: bytes) -> Any:
    """Return a key equal to the one that was encoded."""
    return _restore(json.loads(stored.decode("utf-8", "surrogatepass")))


def _flatten(key: object) -> object:
    if key is None or isinstance(key, str):
        return key
    if isinstance(key, tuple):
        return [_flatten(part) for part in key]
    if isinstance(key, int):
        return int(key)
    if isinstance(key, float):
        return int(key) if key.is_integer() else key
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    if isinstance(key, type) and key in _CLASS_NAMES:
        return {"class": _CLASS_NAMES[key]}
    raise TypeError(
        "a shared key must be a str, bytes, a number, None or a tuple of them, not"
        f" {type(key).__name__}: convert it, or give @cached a key= that does"
    )


def _restore(flat: object) -> object:
    if isinstance(flat, list):
        return tuple(map(_restore, flat))
    if isinstance(flat, dict):
        return bytes.fromhex(flat["bytes"]) if "bytes" in flat else _CLASSES[flat["class"]]
    return flat
