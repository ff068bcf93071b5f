"""contrib's Mastodon configuration, in real nginx before moto's S3 server."""

import re
from contextlib import closing
from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.rig import HOST, free_port, hinted, wait_for

CONFIGURATION = (Path(__file__).parents[2] / "contrib/mastodon/nginx.conf").read_text()


class Mastodon(Nginx):
    """The configuration on loopback, and so without TLS or a resolver."""

    s3_port = None

    def configure(self, printed):
        text = re.sub(r"(ssl_certificate|resolver).*;", "", CONFIGURATION)
        for theirs, ours in {
            "443 ssl http2": f"{HOST}:{self.port}",
            "https://": "http://",
            "S3_HOST": f"{HOST}:{self.s3_port}",
            "BUCKET": "media",
            "/var/cache/socialcache": f'"{self.cache}"',
            "min_free=1g": "min_free=1m",
        }.items():
            text = text.replace(theirs, ours)
        super().configure(text)

    def status(self, path, fields=None):
        return self.get(path, fields).getheader("X-Cache-Status")


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(Mastodon, "s3_port", free_port())
    server = ThreadedMotoServer(HOST, Mastodon.s3_port, verbose=False)
    server.start()
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    endpoint = f"http://{HOST}:{Mastodon.s3_port}"
    with closing(boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)) as client:
        client.create_bucket(Bucket="media")
        yield client
    server.stop()


def test_serves_evicts_and_purges_a_buckets_files(s3, tmp_path):
    star = "/media_attachments/files/1/a%20b.png"
    metadata = hinted(3600, name="social-priority")[1]
    objects = {star[1:].replace("%20", " "): metadata} | {f"{key}.png": {} for key in range(8)}
    for key, metadata in objects.items():
        s3.put_object(
            Bucket="media", Key=key, Body=bytes(20_000), ACL="public-read", Metadata=metadata
        )
    with (
        Mastodon(tmp_path, "--capacity", "80kB") as nginx,
        nginx.attached("--policy", "socialcache") as sidecar,
    ):
        response = nginx.get(star, {"Authorization": "Bearer x", "Range": "bytes=0-9"})
        assert (response.status, response.body) == (206, bytes(10))
        assert "priority" not in str(response.headers)
        assert [nginx.status(f"/{key}.png") for key in range(8)] == ["MISS"] * 8
        wait_for(lambda: sidecar.metric("requests_total") == 9 and nginx.size() <= 80_000)
        assert [nginx.status(path) for path in (f"{star}?acl", "/0.png")] == ["HIT", "MISS"]
        assert sidecar.purge(f"https://files.example.com{star}").body == b"Purged 1.\n"
        assert nginx.status(star) == "MISS"
        refused = [nginx.get("/"), nginx.get("/a/../?list-type=2"), nginx.get(star, None, "DELETE")]
        assert [response.status for response in refused] == [404, 404, 405]
    assert "warning" not in sidecar.said
