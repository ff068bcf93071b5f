import re
import subprocess
import sys
from importlib.metadata import entry_points

import socialcache


def test_the_public_names_are_the_promised_ones():
    policies = ["", "AdaptiveSocial", "FIFO", "LFU", "LRU", "LRUSocial", "Random", "SocialCache"]
    others = {"Hint", "Weights", "effective_size", "effective_size_from_lists", "effective_sizes"}
    others.add("adaptive_cache")
    assert set(socialcache.__all__) == {f"{name}Policy" for name in policies} | others
    assert all(hasattr(socialcache, name) for name in socialcache.__all__)


def test_importing_loads_nothing_heavy():
    code = "import socialcache, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cachetools" in loaded
    assert not {"networkx", "requests", "mitmproxy", "socialcache_adapters"} & set(loaded)


def test_every_command_shows_its_help_without_the_extras():
    code = """
import sys
from importlib.metadata import entry_points
sys.modules.update(dict.fromkeys(["h11", "mitmproxy", "prometheus_client", "redis"]))
from socialcache.cli import main
for command in entry_points(group="socialcache.commands"):
    try:
        main([command.name, "--help"])
    except SystemExit:
        pass
"""
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    commands = {command.name for command in entry_points(group="socialcache.commands")}
    assert set(re.findall(r"usage: socialcache (\w+)", shown)) == commands >= {"proxy", "demo"}
