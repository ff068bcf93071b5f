"""The simulator: traces, workloads, and their replay through a tree of caches."""

from .formats.csv_trace import write_trace
from .formats.edges import read_graph
from .formats.trace import read_trace
from .request import Request
from .workloads.paper import socialcache_workload
from .workloads.people import builtin_graph

__all__ = [
    "Request",
    "builtin_graph",
    "read_graph",
    "read_trace",
    "socialcache_workload",
    "write_trace",
]
