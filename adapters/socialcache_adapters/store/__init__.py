"""Where a proxy keeps responses: in memory or in a folder, in the order that a policy decides."""

__all__: list[str] = []
