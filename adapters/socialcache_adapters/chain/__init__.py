"""A whole topology as real processes: launcher, shaped links, shards, purge and the demo."""
