import pytest

from socialcache_adapters.redis import RedisCache

from .servers import deploy


@pytest.fixture(scope="package", params=[1, 3], ids=["alone", "cluster"])
def servers(request, tmp_path_factory):
    with deploy(tmp_path_factory.mktemp("redis"), request.param) as deployment:
        yield deployment


@pytest.fixture
def client(servers):
    servers.everywhere("FLUSHALL")
    with servers.connect() as client:
        yield client


@pytest.fixture
def build(client):
    return lambda *args, **options: RedisCache(client, "test", *args, **options)
