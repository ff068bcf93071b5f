import pytest

from socialcache_adapters.http.ignoring import trimmed

from .heads import request

LINK = "/a?AWSAccessKeyId=a&Expires=4102444800&Signature=0"


@pytest.mark.parametrize(
    ("asked", "target"),
    [
        (request(target="/a?CMCD=bl%3D100"), "/a"),
        (request(target="/a?v=1&CMCD=bl%3D100&NOTCMCD=2"), "/a?v=1&NOTCMCD=2"),
        (request(target=f"{LINK}&CMCD=su"), LINK),
        (request(target="/a?CMCD=su", method="POST"), "/a?CMCD=su"),
        (request("Authorization: AWS4-HMAC-SHA256", target="/a?CMCD=su"), "/a?CMCD=su"),
    ],
)
def test_cmcd_is_dropped_from_what_the_cache_may_answer(asked, target):
    assert trimmed(asked, parameters=None, reload=False).target == target
