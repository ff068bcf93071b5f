"""What a social graph says about a post. This runs at clients and origins, never at a cache.

Each graph is a networkx graph in which an edge a -> b means that a follows b.
"""

from .cascades import CascadeTracker
from .communities import CommunityTracker, detect_communities
from .locality import geodiversity, georange, node_locality
from .metrics import METRICS, influence
from .spreading import epidemic_threshold, spreading_power

__all__ = [
    "METRICS",
    "CascadeTracker",
    "CommunityTracker",
    "detect_communities",
    "epidemic_threshold",
    "geodiversity",
    "georange",
    "influence",
    "node_locality",
    "spreading_power",
]
