"""The parts of ``socialcache nginx``, which decides what stays in one of nginx's caches.

``watch`` reports what nginx does in the cache's ``folder``, and ``follower`` tells a policy of it.
``host`` deletes what the policy evicts, and ``dry_run`` does not. nginx's configuration is read by
``zones``, for ``advice`` and for the ``patterns`` that a ``purge`` looks for, which take in its
``variables`` and ``rewrites``.
"""

__all__: list[str] = []
