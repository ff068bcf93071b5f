"""One caching node: its settings, its fetches and what it reports. It knows no host program."""

__all__: list[str] = []
