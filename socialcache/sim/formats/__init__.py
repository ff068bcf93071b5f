"""The files that people have: traces, access logs, edge lists and communities."""
