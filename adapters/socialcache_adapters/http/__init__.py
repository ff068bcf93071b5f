"""What a shared HTTP cache may do: pure functions of messages and ``now``, with no I/O."""

__all__: list[str] = []
