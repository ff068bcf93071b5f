"""Eviction policies, one a file. They know nothing of graphs, HTTP or the simulator."""
