"""The former name of ``errors``."""

from .errors import is_own_error, without_credentials

__all__ = ["is_own_error", "without_credentials"]
