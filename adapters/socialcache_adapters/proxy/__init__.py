"""One caching node, which knows no host program. Start at ``request/steps.py``.

``request`` is a client's side of the cache, and ``fetch`` is upstream's. Both use the parts of a
``node``: its store, its ``network`` and its ``monitoring``.
"""

__all__: list[str] = []
