"""The weights of Equation 1 in a TOML file: ``socialcache tune`` writes it and clients read it."""

import os
import tomllib
from dataclasses import asdict, fields
from typing import Any

from .errors import InputError
from .priority import Weights
from .textfile import Source, name_of, read_text, writing

__all__ = ["load_weights", "save_weights"]

_VERSION = 1
_LARGEST = 1e12


def load_weights(source: Source) -> Weights:
    """Read a weights file. A weight that it leaves out takes its default."""
    text = read_text(source)
    try:
        table = {key.lower(): value for key, value in tomllib.loads(text).items()}
        version = table.pop("version", None)
        if version is None:
            raise InputError(f"a weights file must begin with 'version = {_VERSION}'")
        if version != _VERSION:
            raise InputError(f"this release reads version {_VERSION}, not version {version!r}")
        return _weights(table)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name_of(source)}: {error}") from None


def save_weights(weights: Weights, path: Source) -> None:
    """Write a weights file."""
    lines = [f"{name} = {float(weight)!r}" for name, weight in asdict(weights).items()]
    note = "# Seconds of boost for each unit of influence, each KiB and each 1/km."
    with writing(path) as file:
        file.write("\n".join([f"version = {_VERSION}", "", note, *lines, ""]))


def parse_weights(text: str) -> Weights:
    """Read a command's argument: ``social=90,size=50.5,distance=0.05``, or a file's path."""
    if text == "-" or os.path.exists(text):
        return load_weights(text)
    if "=" not in text:
        raise InputError(f"{text!r} is neither a file nor weights such as social=5,size=0")
    table: dict[str, Any] = {}
    for part in text.split(","):
        name, _, value = (word.strip().lower() for word in part.partition("="))
        if name in table:
            raise InputError(f"the {name} weight is given twice")
        try:
            table[name] = float(value)
        except ValueError:
            raise InputError(f"{part!r} is not a weight: write it as in social=2.5") from None
    return _weights(table)


def _weights(table: dict[str, Any]) -> Weights:
    known = [field.name for field in fields(Weights)]
    for name, value in table.items():
        if name not in known:
            raise InputError(f"unknown weight {name!r}: choose from {', '.join(known)}")
        if type(value) not in (int, float) or not abs(value) <= _LARGEST:
            raise InputError(
                f"the {name} weight must be a number within ±{_LARGEST:g}, not {value!r}"
            )
    return Weights(**table)
