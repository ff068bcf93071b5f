"""A node with a store on disk, through crashes, damage and a full disk."""

import resource
import threading

import pytest

from socialcache import header

from .servers import FRESH, PATIENCE, Proxy, content, wait_for

SIZES = [1000, 2_000_000]


def files(folder):
    return [file for file in folder.rglob("*") if file.is_file()]


def damage(file, how):
    data = file.read_bytes()
    middle = len(data) // 2
    match how:
        case "flip":
            file.write_bytes(data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :])
        case "cut":
            file.write_bytes(data[:middle])
        case "delete":
            file.unlink()


def test_after_kill_9_it_is_warm_and_holds_nothing_unfinished_or_purged(origin, path, tmp_path):
    killed, body = threading.Event(), content(1, 2_000_000)

    def unfinished(request):
        request.start(FRESH, len(body))
        request.write(body[:-1])
        killed.wait(PATIENCE)
        request.hang_up()

    origin.serve(path, body, {**FRESH, "Vary": "Size", "Age": "100"})
    origin.routes["/unfinished"] = unfinished
    with Proxy(origin.url, "--store", tmp_path) as proxy, proxy.connect() as connection:
        proxy.get(path, {"Size": "a"})
        proxy.get(f"{path}?purged")
        proxy.purge(f"{path}?purged")
        connection.request("GET", "/unfinished")
        wait_for(lambda: len(files(tmp_path)) == 2)
        proxy.kill()
        killed.set()
        proxy.start()
        reply = proxy.get(path, {"Size": "a"})
        assert (reply.hit, reply.body) == (True, body)
        assert int(reply.fields["Age"]) >= 100
        assert not any(map(proxy.holds, [path, f"{path}?purged", "/unfinished"]))
        assert len(files(tmp_path)) == 1


def test_priorities_survive_a_restart(origin, path, tmp_path):
    origin.serve("/boosted", b"x", {**FRESH, header.NAME: header.encode(1000, 0)})
    origin.serve(path, b"x")
    flags = ("--store", tmp_path, "--policy", "socialcache", "--capacity", "3")
    with Proxy(origin.url, *flags) as proxy:
        for target in ["/boosted", f"{path}?used", f"{path}?idle", f"{path}?used"]:
            proxy.get(target)
        proxy.kill()
        proxy.start()
        proxy.get(f"{path}?new")
        held = [proxy.holds(target) for target in ["/boosted", f"{path}?used", f"{path}?idle"]]
        assert held == [True, True, False]


def test_a_damaged_file_is_a_logged_miss(origin, path, tmp_path):
    origin.routes[path] = lambda request: request.reply(content(1, int(request.path.split("?")[1])))
    with Proxy(origin.url, "--store", tmp_path) as proxy:

        def hits():
            replies = [proxy.get(f"{path}?{size}") for size in SIZES]
            assert [reply.body for reply in replies] == [content(1, size) for size in SIZES]
            return [reply.hit for reply in replies]

        hits()
        for how, restart in [("flip", False), ("cut", False), ("delete", False), ("cut", True)]:
            assert hits() == [True, True]
            for file in files(tmp_path):
                damage(file, how)
            if restart:
                proxy.kill()
                proxy.start()
            assert hits() == [False, False]
        assert "is damaged" in proxy.log()
        assert "removed 2 unfinished or damaged files" in proxy.log()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_with_a_full_disk_bodies_still_flow_and_storing_resumes(origin, path, tmp_path):
    origin.routes[path] = lambda request: request.reply(content(1, int(request.path.split("?")[1])))
    with Proxy(origin.url, "--store", tmp_path) as proxy:
        proxy.get(f"{path}?5")
        for limit in (100_000, 600_000):
            proxy.limit_files(limit)
            for size in (limit, limit + 1, 2_000_000):
                assert proxy.get(f"{path}?{size}").body == content(1, size)
                assert not proxy.holds(f"{path}?{size}")
        assert proxy.holds(f"{path}?5")
        wait_for(lambda: len(files(tmp_path)) == 1)
        assert proxy.metric("faults_total") == 6
        proxy.limit_files(resource.RLIM_INFINITY)
        assert [proxy.get(f"{path}?2000000").hit for _ in range(2)] == [False, True]
