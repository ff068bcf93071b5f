"""The commands that run, deploy and purge a topology, and the demo."""
