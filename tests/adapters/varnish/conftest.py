"""One Varnish for all these tests, which load their VCL into it."""

import pytest

from .rig import STORAGE, Varnish


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    parameters = ["default_grace=0", "shortlived=0", "vsl_space=1m", "lru_interval=0"]
    folder, options = tmp_path_factory.mktemp("varnish"), ("--policy", "socialcache")
    with Varnish(folder, *options, storage=str(STORAGE), parameters=parameters, vcl="") as varnish:
        varnish.origin.RequestHandlerClass = varnish.handler()
        yield varnish


@pytest.fixture
def varnish(server, tmp_path, monkeypatch):
    """An empty Varnish with our lines, in front of objects of 10 kB."""
    server.origin.objects, server.origin.usual_size, server.answer = {}, 10_000, None
    server.origin.fetches.clear()
    server.use(server.own(""))
    server.restart_child()
    monkeypatch.setattr(server, "command", [*server.command, "--state", str(tmp_path)])
    return server


@pytest.fixture(params=["lines", "whole", "version1"])
def any_form(request, varnish):
    """The same with each VCL that we print or have printed."""
    varnish.use(getattr(varnish, request.param)())
    return varnish
