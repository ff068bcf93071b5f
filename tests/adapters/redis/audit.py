"""A reading of the stored layout that does not go through the cache's script."""


def audit(client, cache):
    """Check that each shard's three keys and its accounts agree; return each shard's bytes."""
    sizes = []
    for shard in cache._shards.all:
        values, entries = client.hgetall(shard.values), client.hgetall(shard.entries)
        records = {key: text.split() for key, text in entries.items() if not key.startswith(b"#")}
        assert {key: len(value) for key, value in values.items()} == {
            key: int(size) for key, (size, _, _) in records.items()
        }
        assert set(client.zrange(shard.order, 0, -1)) == {
            tick + key for key, (_, _, tick) in records.items()
        }
        sizes.append(sum(map(len, values.values())))
        count, total = entries.get(b"#accounts", b"0 0").split()[:2]
        assert (int(count), int(total)) == (len(values), sizes[-1])
    return sizes
