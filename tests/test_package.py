import subprocess
import sys

import socialcache


def test_the_public_names_are_the_promised_ones():
    policies = ["", "AdaptiveSocial", "FIFO", "LFU", "LRU", "LRUSocial", "Random", "SocialCache"]
    others = {"Hint", "Weights", "effective_size", "effective_size_from_lists", "effective_sizes"}
    assert set(socialcache.__all__) == {f"{name}Policy" for name in policies} | others
    assert all(hasattr(socialcache, name) for name in socialcache.__all__)


def test_importing_loads_nothing_heavy():
    code = "import socialcache, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cachetools" in loaded
    assert not {"networkx", "requests", "mitmproxy", "socialcache_adapters"} & set(loaded)
